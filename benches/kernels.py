"""Each kernel's rate, beside what OpenBLAS and a plain read of memory reach in the same run."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import calmed
from calmed import _core
from measure import duration, fit, race, workload

THREADS = _core.default_threads()
ROWS = 1_000_000


def passes(result: calmed.Result, analysis: Callable[[_core.Engine], object]) -> list[Callable[[], object]]:
    """Record the passes over all rows that an analysis asks for, to run each again alone."""
    part, recorded = result._fit.source.part, []

    def run(request: bytes, is_sample: bool) -> bytes:
        again = partial(
            _core.run_pass, request, part, _core.sample_stride(result.n) if is_sample else 1, THREADS
        )
        recorded.extend([] if is_sample else [again])
        return again()

    analysis(_core.Engine(run, THREADS, None))
    return recorded


def fit_passes(result: calmed.Result, degree: int, variance: str) -> list[Callable[[], object]]:
    basis = {"Polynomial": {"degree": degree, "interactions": True}}
    options = json.dumps({"basis": basis, "distance": 0, "population": "all", "variance": variance})
    return passes(
        result, lambda engine: engine.fit(result._fit.source.survey.schema(result._fit.roles), options)
    )


def cases() -> Iterator[tuple[str, Callable[[], object], float, str]]:
    """Yield each kernel with its useful operations or bytes."""
    data = workload(ROWS, 20)
    narrow, wide = fit(data, basis="linear"), fit(workload(ROWS, 10), basis="linear")
    splitter = _core.Splitter(data.t.to_numpy(), THREADS)
    columns = [data[name].to_numpy() for name in data if name != "t"]
    yield (
        "split by arm, 22 columns (read and written)",
        lambda: [splitter.split(column) for column in columns],
        2 * 176 * ROWS,
        "GB/s",
    )
    linear = fit_passes(narrow, 1, "hc0")
    yield "hc0 scores, 22 terms", linear[-1], 176 * ROWS, "GB/s"
    yield "weights, gradient and Gram matrix, 22 terms", linear[0], ROWS * 2 * (23 * 24 + 4 * 23), "GFLOP/s"
    quadratic = fit_passes(wide, 2, "hc3")
    yield (
        "weights, gradient and Gram matrix, 78 terms",
        quadratic[0],
        ROWS * 2 * (79 * 80 + 4 * 79),
        "GFLOP/s",
    )
    yield "hc3 leverages and scores, 78 terms", quadratic[-1], ROWS * (67 * 68 + 79 * 80 + 20 * 79), "GFLOP/s"
    resampling = json.dumps({"method": "bayesian", "seed": 0})
    replicates = passes(narrow, lambda engine: engine.bootstrap(narrow._fit.model, resampling, 128, 1))
    yield "bootstrap pass, 128 replicates, 22 terms", replicates[2], ROWS * 128 * 8 * 23, "GFLOP/s"


def shares() -> Iterator[list[str]]:
    square, long = np.ones((2000, 2000)), np.array_split(np.ones(50_000_000), THREADS)
    with ThreadPoolExecutor(THREADS) as threads:
        limits = {
            "GFLOP/s": (lambda: square @ square, 2 * 2000**3),
            "GB/s": (lambda: list(threads.map(np.max, long)), 4e8),
        }
        for name, kernel, amount, unit in cases():
            reference, size = limits[unit]
            ours, theirs = race(kernel, reference, rounds=5)
            rate, limit = amount / ours / 1e9, size / theirs / 1e9
            yield [name, duration(ours), f"{rate:.1f} {unit}", f"{limit:.1f}", f"{rate / limit:.0%}"]
