"""A study with a known truth for each further question. Each gives its sample, and how to analyse it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

import calmed
from designs import Array, coin

ROLES = {"outcome": "y", "treatment": "t", "mediators": "m", "covariates": ["a", "b"], "threads": 1}
POPULATION = 3_000_000


@dataclass
class Trial:
    """A sample, its own people's average effects, and the call that estimates them."""

    data: pd.DataFrame
    effects: dict[str, float]
    options: dict[str, Any]
    analyse: Callable[..., calmed.Result] = calmed.mediate

    def result(self, **changes: Any) -> calmed.Result:
        return self.analyse(self.data, **ROLES | self.options | changes)


def natural(
    outcome: Callable[..., Array], mediator: Callable[..., Array], low: Any = 0, high: Any = 1
) -> dict[str, float]:
    y11, y10, y00 = (outcome(a, mediator(b)).mean() for a, b in ((high, high), (high, low), (low, low)))
    return {"nie": y11 - y10, "nde": y10 - y00}


def bent(
    random: Generator, n: int, bend: float = 1
) -> tuple[dict[str, Array], Callable[..., Array], Callable[..., Array]]:
    """Give confounders and a treatment, and the mediator and outcome that any treatment would bring."""
    (a, b), (e, f) = random.uniform(-1.7, 1.7, (2, n)), random.normal(size=(2, n))
    curve = bend * (a**2 - 1)
    return (
        {"a": a, "b": b, "t": coin(random, 0.4 * curve + 0.4 * b)},
        lambda t: 0.6 * t + 0.3 * curve + 0.3 * b + e,
        lambda t, m: 0.5 * t + (0.5 + 0.2 * t) * m + 0.1 * bend * m**2 + 0.6 * curve + 0.5 * b + f,
    )


def observed(
    columns: dict[str, Array], mediator: Callable[..., Array], outcome: Callable[..., Array]
) -> pd.DataFrame:
    m = mediator(columns["t"])
    return pd.DataFrame(columns | {"m": m, "y": outcome(columns["t"], m)})


def dose(random: Generator, n: int, bend: float = 0) -> Trial:
    columns, mediator, _ = bent(random, n, bend)
    a, b, f = columns["a"], columns["b"], random.normal(size=n)
    columns["t"] = t = 0.4 * b + 0.4 * bend * (a**2 - 1) + random.normal(size=n)

    def outcome(t: Array, m: Array) -> Array:
        return 0.4 * t + 0.5 * m + bend * (np.tanh(t) + 0.15 * t * m + 0.5 * a**2) + 0.5 * b + f

    return Trial(
        observed(columns, mediator, outcome),
        natural(outcome, mediator, t, t + 0.5),
        {"treatment": calmed.Dose("t", 0.5)},
    )


def curved_dose(random: Generator, n: int) -> Trial:
    return dose(random, n, bend=1)


def arms(random: Generator, n: int) -> Trial:
    columns, mediator, outcome = bent(random, n)
    columns["t"] = columns["t"] * (1 + coin(random, 0.5 * columns["a"]))

    def analyse(data: pd.DataFrame, **options: Any) -> Any:
        return calmed.mediate_each(data, over="treated", **options)[2]

    return Trial(observed(columns, mediator, outcome), natural(outcome, mediator, high=2), {}, analyse)


def outcomes(random: Generator, n: int) -> Trial:
    columns, mediator, outcome = bent(random, n)
    data = observed(columns, mediator, outcome)
    data = data.assign(other=data.b**3 + random.normal(size=n), high=data.y > 1)

    def analyse(data: pd.DataFrame, **options: Any) -> Any:
        return calmed.mediate_each(data, over="outcome", **options)["y"]

    return Trial(data, natural(outcome, mediator), {"outcome": ["other", "high", "y"]}, analyse)


def mediators(random: Generator, n: int) -> Trial:
    """Two mediators, of which neither causes the other."""
    (columns, mediator, outcome), noise = bent(random, n), random.normal(size=n)

    def both(t: Array, m: Array) -> Array:
        return outcome(t, m) + 0.4 * (0.5 * t + noise)

    def analyse(data: pd.DataFrame, **options: Any) -> Any:
        return calmed.mediate_each(data, over="mediators", **options)["m"]

    data = observed(columns, mediator, both).assign(other=0.5 * columns["t"] + noise)
    return Trial(data, natural(both, mediator), {"mediators": ["other", "m"]}, analyse)


def controlled(random: Generator, n: int, is_binary: bool = False) -> Trial:
    """The treatment moves a confounder of the mediator and the outcome."""
    (columns, mediator, outcome), noise = bent(random, n), random.normal(size=n)
    t, held = columns["t"], 0.0 if is_binary else 0.5
    m = mediator(t) + 0.5 * (0.5 * t + noise)
    m = (m > 0.3) * 1.0 if is_binary else m

    def both(t: Array, m: Array) -> Array:
        return outcome(t, m) + 0.6 * (0.5 * t + noise)

    def analyse(data: pd.DataFrame, **options: Any) -> calmed.Result:
        return calmed.mediate(data, **options).controlled({"m": held})

    data = pd.DataFrame(columns | {"stress": 0.5 * t + noise, "m": m, "y": both(t, m)})
    return Trial(
        data,
        {"cde": (both(1, held) - both(0, held)).mean()},
        {"mediators": ["stress", "m"], "ordered": True},
        analyse,
    )


def controlled_binary(random: Generator, n: int) -> Trial:
    return controlled(random, n, is_binary=True)


def attrition(random: Generator, n: int) -> Trial:
    """A third drop out, above all the treated whose mediator is high."""
    columns, mediator, outcome = bent(random, n)
    data = observed(columns, mediator, outcome)
    is_lost = random.random(n) < expit(-1 + 0.7 * data.m * data.t - 0.3 * data.b)
    return Trial(data.assign(y=data.y.mask(is_lost)), natural(outcome, mediator), {"missing": "weight"})


def survival(random: Generator, n: int, measure: str = "risk") -> Trial:
    (columns, mediator, _), draw, lost = bent(random, n), random.exponential(size=n), random.uniform(0, 14, n)

    def life(t: Array, m: Array) -> Array:
        return 6 * draw * np.exp(0.3 * t + 0.4 * m - 0.3 * columns["a"] ** 2 + 0.3 * columns["b"])

    def outcome(t: Array, m: Array) -> Array:
        return life(t, m) <= 5 if measure == "risk" else np.minimum(life(t, m), 5)

    data = observed(columns, mediator, life)
    data = data.assign(y=np.minimum(data.y, lost), died=data.y <= lost)
    return Trial(data, natural(outcome, mediator), {"outcome": calmed.Survival("y", "died", 5, measure)})


def mean_time(random: Generator, n: int) -> Trial:
    return survival(random, n, "rmst")


def strata(random: Generator, n: int) -> Trial:
    """Twenty strata of two clusters each, numbered 0 and 1, with unequal chances of being sampled."""
    (columns, mediator, outcome), count = bent(random, n), 40 if n < POPULATION else n
    unit = random.integers(0, count, n)
    stratum, (lift, push) = unit // 2 % 20, random.normal(size=(2, count))[:, unit]
    weight = 1 + stratum % 4

    def moved(t: Array) -> Array:
        return mediator(t) + 0.2 * push * t

    def lifted(t: Array, m: Array) -> Array:
        return outcome(t, m) + (0.1 * (stratum % 4) + 0.3 * lift) * t + 0.1 * stratum

    data = observed(columns, moved, lifted).assign(stratum=stratum, unit=unit % 2, weight=weight)
    effects = natural(lambda t, m: lifted(t, m) * weight / weight.mean(), moved)
    return Trial(data, effects, {"strata": "stratum", "cluster": "unit", "weights": "weight"})


def counts(random: Generator, n: int) -> Trial:
    """A table of how many people have each pattern."""
    (a, b), (e, f) = random.integers(0, 4, (2, n)), random.random((2, n))

    def mediator(t: Array) -> Array:
        return (e < expit(t - 1 + 0.3 * a)) * 1

    def outcome(t: Array, m: Array) -> Array:
        return (f < expit(0.4 * t + m - 1.5 + 0.15 * a * b)) * 1

    data = observed({"a": a, "b": b, "t": coin(random, 0.15 * a * b - 0.4)}, mediator, outcome)
    return Trial(data.value_counts().reset_index(), natural(outcome, mediator), {"counts": "count"})


Question = Callable[[Generator, int], Trial]


@dataclass(frozen=True)
class OnChessboard:
    """Adds two covariates, on whose chessboard the outcome and the treatment both jump. That needs trees."""

    question: Question

    @property
    def __name__(self) -> str:
        return self.question.__name__

    def __call__(self, random: Generator, n: int) -> Trial:
        trial = self.question(random, n)
        is_black = random.random(n) < np.where(trial.data.t > 0, 0.6, 0.4)
        square = 2 * random.integers(0, 4, n) + ~is_black
        c = square // 3 + random.random(n)
        d = square % 3 + random.random(n)
        data = trial.data.assign(c=c, d=d, y=trial.data.y + is_black)
        return Trial(data, trial.effects, trial.options | {"covariates": list("abcd")}, trial.analyse)


CHESSBOARDS = [
    (OnChessboard(question), 12_000)
    for question in (curved_dose, arms, outcomes, mediators, controlled, attrition, strata)
]
CELLS: list[tuple[Question, int]] = [
    (dose, 200),
    (curved_dose, 500),
    (curved_dose, 5000),
    (arms, 1500),
    (outcomes, 1000),
    (mediators, 1000),
    (controlled, 1000),
    (controlled_binary, 1000),
    (attrition, 1000),
    (survival, 1000),
    (mean_time, 1000),
    (strata, 2000),
    (counts, 5000),
]


@cache
def truth(question: Question) -> dict[str, float]:
    return question(np.random.default_rng([0, 1]), POPULATION).effects
