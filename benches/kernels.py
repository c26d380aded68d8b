"""Each kernel's rate, beside what OpenBLAS and a plain read of memory reach in the same run."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

import calmed
from calmed import _core
from calmed._engine.estimate import Estimator
from calmed._engine.fit import Replicates
from calmed._engine.progress import ProgressBar
from calmed._engine.term_names import TermNames
from measure import duration, fit, race, workload

THREADS = _core.default_threads()
ROWS = 1_000_000


class Recorder:
    """A source of rows that keeps each pass over all of them, to run it again alone."""

    is_streamed = False
    sample = None

    def __init__(self, result: calmed.Result) -> None:
        self.part, self.profile = result._fit.source.part, result._fit.profile
        self.passes: list[Callable[[], bytes]] = []

    def rows(self, threads: int, tick: object) -> Callable[[bytes, bool], bytes]:
        return self.run

    def run(self, request: bytes, is_sample: bool) -> bytes:
        stride = _core.sample_stride(self.profile.n) if is_sample else 1
        again = partial(_core.run_pass, request, self.part, stride, THREADS)
        self.passes.extend([] if is_sample else [again])
        return again()


def fit_passes(result: calmed.Result) -> list[Callable[[], bytes]]:
    done, recorder = result._fit, Recorder(result)
    known = TermNames(done.roles, done.profile.levels)
    Estimator(done.settings, done.choice, known).fit(recorder, done.roles, ProgressBar(False, ""))
    return recorder.passes


def bootstrap_passes(result: calmed.Result, replicates: int) -> list[Callable[[], bytes]]:
    recorder = Recorder(result)
    replace(result._fit, source=recorder).bootstrap(Replicates("bayesian", 0, replicates, 0.5, True))
    return recorder.passes


def cases() -> Iterator[tuple[str, Callable[[], object], float, str]]:
    """Yield each kernel with its useful operations or bytes."""
    data = workload(ROWS, 20)
    narrow = fit(data, basis="linear", variance="hc0")
    splitter = _core.Splitter(data.t.to_numpy(), 2, THREADS)
    columns = [(data[name].to_numpy(), np.ones(ROWS)) for name in data if name != "t"]
    yield (
        "copy by arm, 22 columns (read and written)",
        lambda: [splitter.split(*column) for column in columns],
        2 * 176 * ROWS,
        "GB/s",
    )
    *_, gram, scores = fit_passes(narrow)
    yield "hc0 scores, 22 terms", scores, 176 * ROWS, "GB/s"
    yield "weights, gradient and Gram matrix, 22 terms", gram, ROWS * 2 * (23 * 24 + 4 * 23), "f32 GFLOP/s"
    *_, gram, scores = fit_passes(fit(workload(ROWS, 10), basis=calmed.Polynomial(2)))
    yield "weights, gradient and Gram matrix, 78 terms", gram, ROWS * 2 * (79 * 80 + 4 * 79), "f32 GFLOP/s"
    yield "hc3 leverages and scores, 78 terms", scores, ROWS * (67 * 68 + 79 * 80 + 20 * 79), "f32 GFLOP/s"
    # Before it come the fit's Hessians, its leverages, and a pass in which all have the same coefficients.
    replicates = bootstrap_passes(narrow, 128)[3]
    yield "bootstrap pass, 128 replicates, 22 terms", replicates, ROWS * 128 * 8 * 23, "f32 GFLOP/s"


def shares() -> Iterator[list[str]]:
    square, long = np.ones((2000, 2000), np.float32), np.array_split(np.ones(50_000_000), THREADS)
    with ThreadPoolExecutor(THREADS) as threads:
        limits = {
            "f32 GFLOP/s": (lambda: square @ square, 2 * 2000**3),
            "GB/s": (lambda: list(threads.map(np.max, long)), 4e8),
        }
        for name, kernel, amount, unit in cases():
            reference, size = limits[unit]
            ours, theirs = race(kernel, reference, rounds=5)
            rate, limit = amount / ours / 1e9, size / theirs / 1e9
            yield [name, duration(ours), f"{rate:.1f} {unit}", f"{limit:.1f}", f"{rate / limit:.0%}"]
