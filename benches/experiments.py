"""What a grid, quantiles, buckets and a plan cost. Usage: python benches/experiments.py [section]...

The sections are `grid`, `quantiles`, `buckets`, `coverage` and `power`. The real table is `flights`, grown.
"""

import measure  # isort: skip

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import calmed
from grown import grown_table
from measure import duration, race

ROWS = 1_000_000
METRICS = 20
REPLICATES = 10_000
EXACT_REPLICATES = 200
"""The exact bootstrap is timed on these, and scaled."""
COVERAGE_SAMPLES = 200
COVERAGE_ROWS = 20_000
"""Enough that the replicates are not exact."""

Study = tuple[pd.DataFrame, dict[str, Any]]


def users(rows: int, seed: int = 0) -> Study:
    """A randomised test of an app. The treatment adds 0.2 sessions, and a session brings 1 on average."""
    random = np.random.default_rng(seed)
    keenness = random.gamma(4, 0.25, rows)
    t = random.integers(0, 2, rows)
    sessions = random.poisson(2 * keenness + 0.2 * t)
    orders = random.binomial(sessions, 0.05)
    columns = {
        "past": random.poisson(5 * keenness),
        "tenure": random.exponential(300, rows),
        "country": pd.Categorical(random.integers(0, 12, rows)),
        "t": t,
        "m": sessions,
        "y": 20 * orders * random.lognormal(-0.5, 1, rows),
    }
    roles = {"outcome": "y", "treatment": "t", "mediators": "m", "covariates": ["past", "tenure", "country"]}
    return pd.DataFrame(columns), roles | {"progress": False}


def flights(rows: int) -> Study:
    table = grown_table("nycflights13/flights")
    roles = {"outcome": "y", "treatment": "t", "mediators": "m", "covariates": list(table.columns)}
    return table.draw(rows, np.random.default_rng(0))[0], roles | {"progress": False}


def with_metrics(data: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Sums, counts and yes/no metrics in turn, which all go with the outcome and the mediator."""
    random = np.random.default_rng(1)
    rank = (data.y.rank(pct=True) + data.m.rank(pct=True)).to_numpy() / 2
    kinds = [
        lambda: data.y * random.lognormal(0, 0.5, len(data)),
        lambda: random.poisson(3 * rank),
        lambda: random.random(len(data)) < 0.3 * rank,
    ]
    metrics = {f"metric_{number}": kinds[number % len(kinds)]() for number in range(METRICS)}
    return data.assign(**metrics), list(metrics)


def of_grid(data: pd.DataFrame, roles: dict[str, Any]) -> list[str]:
    """The single fit is of all the rows, with the treated as one arm."""
    data, metrics = with_metrics(data)
    arms = data.assign(t=data.t * np.random.default_rng(2).integers(1, 4, len(data)))
    crossed = roles | {"outcome": metrics, "control": 0, "over": ["treated", "outcome"]}
    one, grid = race(
        lambda: calmed.mediate(data, **roles).effects,
        lambda: calmed.mediate_each(arms, **crossed).lifts(),
        rounds=2,
    )
    return [duration(one), duration(grid), f"{grid / one:.1f}"]


def of_quantiles(data: pd.DataFrame, roles: dict[str, Any]) -> list[str]:
    fits: list[calmed.Result] = []
    one, deciles = race(
        lambda: fits.append(calmed.mediate(data, **roles)),
        lambda: fits.pop().quantiles(np.arange(1, 10) / 10),
        rounds=2,
    )
    return [duration(one), duration(deciles), f"{deciles / one:.1f}"]


def of_buckets(data: pd.DataFrame, roles: dict[str, Any]) -> list[str]:
    result = calmed.mediate(data, **roles)
    one, buckets, exact = race(
        lambda: calmed.mediate(data, **roles),
        lambda: result.bootstrap(REPLICATES, seed=1, method="buckets").effects,
        lambda: result.bootstrap(EXACT_REPLICATES, seed=1).effects,
        rounds=2,
    )
    exact *= REPLICATES / EXACT_REPLICATES
    return [duration(one), duration(buckets), f"{buckets / one:.2f}", f"{exact / buckets:.0f}×"]


def on_both(cells: Callable[[pd.DataFrame, dict[str, Any]], list[str]]) -> Iterator[list[str]]:
    yield ["simulated users", *cells(*users(ROWS))]
    yield ["flights", *cells(*flights(ROWS))]


def coverage(name: str, draw: Callable[[int], Study], truth: dict[str, float]) -> Iterator[list[str]]:
    """Each cell is the % of intervals that cover, and their mean length."""
    found = []
    for seed in range(COVERAGE_SAMPLES):
        data, roles = draw(seed)
        result = calmed.mediate(data, **roles, basis="linear", variance="adjusted")
        boots = [result.bootstrap(400, seed=seed, method=one) for one in ("bayesian", "buckets")]
        found.append([one.effects.loc[list(truth), ["ci_low", "ci_high"]] for one in (result, *boots)])
    for place, (effect, value) in enumerate(truth.items()):
        low, high = np.array(found)[:, :, place].T
        covered = ((low < value) & (value < high)).mean(axis=1)
        cells = zip(covered, (high - low).mean(axis=1), strict=True)
        yield [name, f"`{effect}`", *(f"{100 * share:.1f} / {length:.3f}" for share, length in cells)]


def normal(seed: int) -> Study:
    roles = {"outcome": "y", "treatment": "t", "mediators": "m", "covariates": ["x0", "x1"]}
    return measure.workload(COVERAGE_ROWS, 2, seed), roles | {"progress": False}


def coverages() -> Iterator[list[str]]:
    yield from coverage("normal", normal, {"nie": 0.45, "nde": 1.0})
    yield from coverage("revenue", lambda seed: users(COVERAGE_ROWS, seed), {"nie": 0.2, "nde": 0.0})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = sys.argv[1:] or ["grid", "quantiles", "buckets", "coverage", "power"]
    costs = ["1,000,000 rows", "one default fit", "time", "in fits"]
    if "grid" in sections:
        measure.table(f"{METRICS} metrics by three arms and a control", costs, on_both(of_grid))
    if "quantiles" in sections:
        measure.table("Nine quantiles", costs, on_both(of_quantiles))
    if "buckets" in sections:
        measure.table(f"{REPLICATES:,} replicates", [*costs, "over the exact bootstrap"], on_both(of_buckets))
    if "coverage" in sections:
        measure.table("Coverage", ["outcome", "effect", "fit", "exact", "buckets"], coverages())
    if "power" in sections:
        time = measure.seconds(lambda: calmed.power(a=0.5, b=0.3, n=[100, 200, 300], seed=1, progress=False))
        measure.table("Power", ["sizes", "time"], [["100, 200 and 300", duration(time)]])
