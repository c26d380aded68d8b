"""Runs the estimators on many samples of a design. Each run gives a row for each method and effect."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from multiprocessing import Pool
from typing import Any

import numpy as np
import pandas as pd

import calmed
import designs
import peers
import question_designs

DRAWS = 400
BOOTSTRAPPED = 3
"""One sample in this many is bootstrapped."""
GIVEN_TO_PEER = 10
SMALL_TRIAL = 120

Record = dict[str, Any]
NO_ANSWER = pd.Series(np.nan, ["estimate", "ci_low", "ci_high"])


def records(
    method: str, effects: pd.DataFrame | None, truth: dict[str, float], signs: tuple[str, ...] = ()
) -> Iterator[Record]:
    for effect, value in truth.items():
        row = NO_ANSWER if effects is None else effects.loc[effect]
        yield {
            "method": method,
            "effect": effect,
            "error": row.estimate - value,
            "length": row.ci_high - row.ci_low,
            "covers": row.ci_low < value < row.ci_high,
            "excludes_zero": row.ci_low > 0 or row.ci_high < 0,
            "warnings": signs,
        }


def judged(
    method: str, fit: Callable[[], calmed.Result], truth: dict[str, float], seed: int
) -> Iterator[Record]:
    try:
        result = fit()
    except calmed.CalmedError:
        yield from records(method, None, truth)
        return
    signs = set(result.checks.query("severity != 'note'").code)
    yield from records(method, result.effects, truth, tuple(signs))
    if method == "default" and seed % BOOTSTRAPPED == 0:
        yield from records("bootstrap", result.bootstrap(DRAWS, seed=seed).effects, truth)


def listed(sample: Callable[[int], Iterator[Record]], seed: int) -> list[Record]:
    warnings.simplefilter("ignore")
    return list(sample(seed))


def repeated(sample: Callable[[int], Iterator[Record]], samples: int) -> pd.DataFrame:
    with Pool() as workers:
        found = workers.map(partial(listed, sample), range(samples), chunksize=10)
    return pd.DataFrame([record for some in found for record in some])


def design_sample(
    design: designs.Design, n: int, truth: dict[str, float], has_rivals: bool, seed: int
) -> Iterator[Record]:
    data, roles = designs.draw(design, n, seed)
    fit = partial(calmed.mediate, data, **roles, threads=1)
    yield from judged("default", fit, truth, seed)
    if not has_rivals:
        return
    yield from judged("linear", partial(fit, basis="linear"), truth, seed)
    if seed % GIVEN_TO_PEER == 0 and not (roles["ordered"] or roles.keys() & {"weights", "cluster"}):
        effects = peers.statsmodels_effects(data, roles["covariates"], DRAWS // 2, "parametric", seed)
        yield from records("statsmodels", effects, truth)


@cache
def of_design(design: designs.Design, n: int, samples: int, has_rivals: bool) -> pd.DataFrame:
    return repeated(partial(design_sample, design, n, designs.truth(design), has_rivals), samples)


def question_sample(
    question: question_designs.Question, n: int, truth: dict[str, float], seed: int
) -> Iterator[Record]:
    trial = question(np.random.default_rng(seed), n)
    yield from judged("default", trial.result, truth, seed)
    if trial.options.get("missing") == "weight":
        yield from judged("drop", partial(trial.result, missing="drop"), truth, seed)


def of_question(question: question_designs.Question, n: int, samples: int) -> pd.DataFrame:
    return repeated(partial(question_sample, question, n, question_designs.truth(question)), samples)


def sobel(data: pd.DataFrame) -> pd.DataFrame:
    """The product of two least-squares slopes, with its first-order standard error."""

    def last_slope(y: pd.Series, columns: list[str]) -> tuple[float, float]:
        x = np.column_stack([np.ones(len(data)), data[columns]])
        slopes, (squares,), *_ = np.linalg.lstsq(x, y, rcond=None)
        return slopes[-1], squares / (len(x) - len(slopes)) * np.linalg.inv(x.T @ x)[-1, -1]

    a, variance_a = last_slope(data.m, ["x1", "x2", "t"])
    b, variance_b = last_slope(data.y, ["x1", "x2", "t", "m"])
    margin = 1.96 * np.sqrt(a * a * variance_b + b * b * variance_a)
    return pd.DataFrame(
        {"estimate": a * b, "ci_low": a * b - margin, "ci_high": a * b + margin}, ["indirect"]
    )


def small_trial_sample(paths: tuple[float, float], seed: int) -> Iterator[Record]:
    """A trial in which both linear models are right."""
    (a, b), random = paths, np.random.default_rng(seed)
    x1, x2, e, f = random.normal(size=(4, SMALL_TRIAL))
    t = random.permutation(np.arange(SMALL_TRIAL) % 2)
    m = a * t + 0.3 * x1 + e
    data = pd.DataFrame({"x1": x1, "x2": x2, "t": t, "m": m, "y": 0.3 * t + b * m + 0.5 * x1 + f})
    result = calmed.mediate(
        data, outcome="y", treatment="t", mediators="m", covariates=["x1", "x2"], threads=1
    )
    tables = {
        "nie": result.effects.rename({"nie": "indirect"}),
        "averaged": result.averaged(),
        "bootstrap": result.bootstrap(DRAWS, seed=seed).averaged(),
        "sobel": sobel(data),
    }
    for method, effects in tables.items():
        yield from records(method, effects, {"indirect": a * b})


def of_small_trial(paths: tuple[float, float], samples: int) -> pd.DataFrame:
    return repeated(partial(small_trial_sample, paths), samples)
