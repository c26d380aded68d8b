"""The benchmark data, and fair ways to take time and memory. Import it before NumPy."""

import os
import re
import statistics
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

# A pinned OpenBLAS kernel would slow the rivals.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)

import numpy as np
import pandas as pd

import calmed


def workload(rows: int, covariates: int, seed: int = 0) -> pd.DataFrame:
    """Normal covariates that confound a treatment, one mediator and an outcome."""
    random = np.random.default_rng(seed)
    x = random.standard_normal((covariates, rows))
    risk = x.mean(axis=0) * covariates**0.5
    t = (random.logistic(size=rows) < risk / 2).astype(np.int8)
    m = t / 2 + 0.4 * x[0] + random.standard_normal(rows)
    y = t + (0.6 + 0.3 * t) * m + risk + random.standard_normal(rows)
    return pd.DataFrame(
        {f"x{j}": column for j, column in enumerate(x)} | {"t": t, "m": m, "y": y}, copy=False
    )


def skewed(rows: int) -> pd.DataFrame:
    """Long-tailed covariates with bent effects, for which the search finds many terms."""
    random = np.random.default_rng(0)
    a, b, c, e, f = random.standard_normal((5, rows))
    t = (random.logistic(size=rows) < 0.5 * a + 0.3 * np.tanh(b)).astype(np.int8)
    m = t / 2 + 0.4 * a + e
    y = t + 0.6 * m + 0.1 * m**2 + a + np.tanh(b) + 0.3 * a * c + f
    return pd.DataFrame(
        {"x0": np.exp(a), "x1": np.sinh(1.5 * b), "x2": np.exp(c / 2), "t": t, "m": m, "y": y}
    )


def with_levels(rows: int) -> pd.DataFrame:
    """Five numbers, and categories of 300 and 12 levels."""
    random = np.random.default_rng(1)
    city, device = (pd.Categorical(random.integers(0, levels, rows)) for levels in (300, 12))
    return workload(rows, 5).assign(x_city=city, x_device=device)


def with_outcomes(rows: int, count: int) -> tuple[pd.DataFrame, list[str]]:
    data, random = workload(rows, 20), np.random.default_rng(1)
    metrics = {f"y{j}": data.y + random.standard_normal(rows) for j in range(count)}
    return data.assign(**metrics), list(metrics)


def names(data: pd.DataFrame) -> list[str]:
    return [name for name in data if name.startswith("x")]


def fit(data: Any, **options: Any) -> calmed.Result:
    covariates = options.pop("covariates", None) or names(data)
    return calmed.mediate(
        data, outcome="y", treatment="t", mediators="m", covariates=covariates, progress=False, **options
    )


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def race(*calls: Callable[[], object], rounds: int = 3) -> list[float]:
    """Take turns, so that a busy spell of the machine falls on all alike, and give the medians."""

    def rested(call: Callable[[], object]) -> float:
        time.sleep(0.3)  # BLAS threads spin for a while after their work.
        return seconds(call)

    laps = [[rested(call) for call in calls] for _ in range(rounds)]
    return [statistics.median(times) for times in zip(*laps, strict=True)]


def resident(field: str) -> int:
    """Read VmRSS or its peak VmHWM, in bytes. This needs Linux."""
    return 1024 * int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def time_and_memory(call: Callable[[], object]) -> tuple[float, int]:
    """Give a call's seconds, and how far it raised the resident memory."""
    Path("/proc/self/clear_refs").write_text("5")
    before = resident("VmRSS")
    return seconds(call), resident("VmHWM") - before


def in_new_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as worker:
        return worker.submit(function, *arguments).result()


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """Give what a call returns, and its seconds."""
    answers = []
    taken = seconds(lambda: answers.append(function(*arguments, **options)))
    return answers[0], taken


def duration(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def table(title: str, header: Sequence[str], rows: Any) -> None:
    """Print Markdown, a row at a time."""
    title = f"{title} ({calmed._core.instruction_set()})"
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
