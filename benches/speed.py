"""Speed and memory, as Markdown tables. Usage: python benches/speed.py [section ...]"""

import measure  # isort: skip

import contextlib
import os
import signal
import statistics
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import calmed
import kernels
import peers
from baseline import Study
from measure import duration, fit, in_new_process, names, race, seconds, time_and_memory, workload

Rows = Iterator[list[str]]


def against_numpy() -> Rows:
    for covariates, degree in ((20, 1), (10, 2)):
        data = workload(10**6, covariates)
        ours = partial(fit, data, basis=calmed.Polynomial(degree), variance="hc0")
        theirs = partial(lambda data, degree: Study(data, degree).table(), data, degree)
        want = theirs()
        np.testing.assert_allclose(ours().means.loc[want.index, want.columns], want, rtol=1e-4)
        yield compared(f"fit, 1,000,000 × {covariates}, degree {degree}", *race(ours, theirs))
        if degree == 1:
            yield compared("default call, against NumPy's linear fit", *race(partial(fit, data), theirs))
    for rows, replicates in ((10**5, 1024), (1000, 20_000)):
        data = workload(rows, 20)
        ours, theirs = race(
            partial(fit(data, basis="linear").bootstrap, replicates),
            partial(Study(data).bootstrap, replicates // 32),
        )
        yield compared(f"bootstrap replicate, {rows:,} × 20", ours / replicates, theirs / (replicates // 32))


def compared(work: str, ours: float, theirs: float) -> list[str]:
    return [work, duration(ours), duration(theirs), f"{theirs / ours:.1f}×"]


def against_peers() -> Rows:
    data = workload(10**5, 20)
    result = fit(data, basis="linear")
    np.testing.assert_allclose(
        peers.empirical_calibration_means(data)["y10"], result.means.estimate["y10"], rtol=1e-4
    )
    fits = race(partial(fit, data, basis="linear"), partial(peers.empirical_calibration_means, data))
    yield [
        *compared("empirical-calibration, one fit", *fits),
        "the same four sets of weights, but no variance",
    ]
    rivals = {
        "statsmodels": (
            lambda count: peers.statsmodels_effects(data, names(data), count, "boot"),
            "fits two linear models, and simulates the mediator",
        ),
        "pingouin": (partial(peers.pingouin_bootstrap, data), "fits two linear models, with no interaction"),
    }
    for name, (bootstrap, work) in rivals.items():
        # The difference leaves out a rival's fixed costs.
        ours, few, more = race(partial(result.bootstrap, 1024), partial(bootstrap, 4), partial(bootstrap, 14))
        yield [*compared(f"{name}, one replicate", ours / 1024, (more - few) / 10), work]


def real_tables() -> Rows:
    """The rivals get a linear basis and ready-made indicators, and calmed gets the table as it is."""

    def against_all(
        work: str, ours: Callable[[], object], data: pd.DataFrame, outcomes: list[str], rounds: int = 3
    ) -> list[str]:
        rivals = (
            lambda: list(Study(data).tables(data[outcomes])),
            partial(peers.empirical_calibration_means, data),
            partial(peers.statsmodels_slopes, data, outcomes),
        )
        own, *theirs = race(ours, *rivals, rounds=rounds)
        return [work, duration(own), *(f"{duration(time)} ({time / own:.1f}×)" for time in theirs)]

    data = measure.skewed(10**6)
    yield against_all("skewed, 1,000,000 × 3, linear", partial(fit, data, basis="linear"), data, ["y"])
    terms = fit(data).diagnostics.n_terms.max()
    yield against_all(f"the same, default: the search ends at {terms} terms", partial(fit, data), data, ["y"])
    data = measure.with_levels(50_000)
    spread = pd.get_dummies(data, drop_first=True, dtype=float)
    # One rival takes a minute here.
    yield against_all(
        "50,000 × 5, and categories of 300 and 12 levels, default",
        partial(fit, data),
        spread,
        ["y"],
        rounds=1,
    )
    data, metrics = measure.with_outcomes(200_000, 50)
    roles = {
        "treatment": "t",
        "mediators": "m",
        "covariates": names(data),
        "basis": "linear",
        "variance": "hc0",
    }
    one = partial(calmed.mediate, data, outcome="y", **roles)
    yield against_all("1 outcome, 200,000 × 20, linear", lambda: one().effects, data, ["y"])
    each = partial(calmed.mediate_each, data, over="outcome", outcome=metrics, **roles)
    yield against_all("the same, 50 outcomes", lambda: each().effects, data, metrics)


def three_jobs(threads: int | None) -> list[float]:
    narrow, wide = workload(10**6, 20), workload(10**6, 10)
    result = fit(narrow[: 10**5], basis="linear", threads=threads)
    return race(
        partial(fit, narrow, basis="linear", threads=threads),
        partial(fit, wide, basis=calmed.Polynomial(2), threads=threads),
        partial(result.bootstrap, 512),
    )


def hardware() -> Rows:
    best, lesser = None, [("avx2", 2)] * (instruction_set() == "avx512")
    for instructions, threads in (("", 2), ("", 1), *lesser, ("scalar", 2)):
        os.environ["CALMED_SIMD"] = instructions
        times, used = in_new_process(three_jobs, threads), in_new_process(instruction_set)
        best = best or times
        yield [
            used,
            str(threads),
            *(f"{duration(time)} ({time / first:.1f}×)" for time, first in zip(times, best, strict=True)),
        ]
    del os.environ["CALMED_SIMD"]


def instruction_set() -> str:
    return calmed._core.instruction_set()


def one_size(rows: int, covariates: int, degree: int | None, replicates: int) -> list[str]:
    data, basis = workload(rows, covariates), "auto" if degree is None else calmed.Polynomial(degree)
    fit(data[:5000], basis="linear")
    results = []

    def work() -> None:
        results.append(fit(data, basis=basis))
        if replicates:
            results[0].bootstrap(replicates)

    elapsed, extra = time_and_memory(work)
    what = "auto" if degree is None else f"degree {degree}"
    what += f", {replicates:,} replicates" if replicates else ""
    terms = f"{results[0].diagnostics.n_terms.max():,}"
    return [
        f"{rows:,} × {covariates}",
        what,
        terms,
        duration(elapsed),
        f"{extra / 1e6:,.0f} MB",
        f"{extra / data.memory_usage().sum():.2f}",
    ]


def scaling() -> Rows:
    sizes = [(10**power, 20, 1, 0) for power in (4, 5, 6, 7)]
    sizes += [(10**7, 10, None, 0), (10**7, 10, 2, 0), (10**6, 20, 2, 0), (10**6, 29, 2, 0)]
    for size in [*sizes, (10**6, 20, 1, 100), (10**6, 20, 1, 1000)]:
        yield in_new_process(one_size, *size)


def time_to_stop(work: Callable[[], object]) -> float:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    start = time.perf_counter()
    threading.Timer(2, signal.raise_signal, [signal.SIGINT]).start()
    with contextlib.suppress(KeyboardInterrupt):
        work()
    return time.perf_counter() - start - 2


def latency() -> Rows:
    data = workload(300, 4)
    for basis in ("linear", "auto"):
        times = [seconds(lambda basis=basis: fit(data, basis=basis).effects) for _ in range(300)]
        yield [f"fit and table of effects, 300 × 4, {basis}", duration(statistics.median(times))]
    shops = workload(200_000, 4).assign(shop=lambda data: data.index % 1000)
    roles = {"outcome": "y", "treatment": "t", "mediators": "m", "covariates": names(shops)}
    yield [
        "`mediate_by`, 1,000 groups of 200 × 4, auto",
        duration(seconds(partial(calmed.mediate_by, shops, by="shop", **roles))),
    ]
    result = fit(workload(10**6, 20), basis="linear")
    wide = workload(10**6, 10)
    for name, work in (
        ("fit of 364 terms", partial(fit, wide, basis=calmed.Polynomial(3))),
        ("bootstrap", result.bootstrap),
    ):
        yield [f"Ctrl-C in a {name}, 1,000,000 rows", duration(time_to_stop(work))]
    large = fit(workload(10**7, 4), basis="linear")
    for plot in (large.plot_weights, large.plot_balance):
        yield [f"`{plot.__name__}`, 10,000,000 × 4", duration(seconds(plot))]


SECTIONS = {
    "numpy": (against_numpy, ["work", "calmed", "NumPy", "ratio"]),
    "peers": (against_peers, ["100,000 × 20", "calmed", "peer", "ratio", "what the peer does"]),
    "tables": (real_tables, ["work", "calmed", "NumPy", "empirical-calibration", "statsmodels"]),
    "kernels": (kernels.shares, ["1,000,000 rows", "time", "rate", "limit", "share"]),
    "hardware": (hardware, ["instructions", "threads", "fit, 22 terms", "fit, 78 terms", "512 replicates"]),
    "scaling": (scaling, ["data", "work", "terms", "time", "peak extra memory", "times the columns"]),
    "latency": (latency, ["work", "time"]),
}

warnings.simplefilter("ignore", calmed.CalmedWarning)
if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        rows, header = SECTIONS[section]
        measure.table(section, header, rows())
