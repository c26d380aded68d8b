"""Example data whose effects are known in closed form."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._errors import one_of
from .._inference.contrasts import Contrasts
from .._inference.estimates import Estimates
from .._inference.study import with_proportion
from .._spec.arrays import Floats
from .._spec.questions import natural
from .._spec.roles import Roles, as_blocks
from .._spec.settings import whole_number

_Drawn: TypeAlias = tuple[dict[str, Floats], list[float]]
"""The columns, and the true means in the order of the natural question."""


class Simulation(NamedTuple):
    """Data, and the effects in the population that they were drawn from."""

    data: pd.DataFrame
    truth: pd.Series[float]


def _coin(random: np.random.Generator, chance: Floats) -> Floats:
    return (random.random(len(chance)) < chance).astype(float)


def _treatment(random: np.random.Generator, log_odds: Floats) -> Floats:
    return _coin(random, 1 / (1 + np.exp(-log_odds)))


def _means(mean: Callable[[int, int], float]) -> list[float]:
    return [mean(0, 0), mean(1, 1), mean(0, 1), mean(1, 0)]


def _linear(random: np.random.Generator, n: int) -> _Drawn:
    x1, x2, e, f = random.normal(size=(4, n))
    t = _treatment(random, 0.4 * x1 - 0.3 * x2)
    m = 0.6 * t + 0.3 * x1 + e
    y = 0.7 * t + (0.5 + 0.25 * t) * m + 0.8 * x1 - 0.3 * x2 + f
    return {"x1": x1, "x2": x2, "t": t, "m": m, "y": y}, _means(
        lambda a, b: 0.7 * a + (0.5 + 0.25 * a) * 0.6 * b
    )


def _curved(random: np.random.Generator, n: int) -> _Drawn:
    (x1, x2) = random.uniform(-(3**0.5), 3**0.5, (2, n))
    (e, f) = random.normal(size=(2, n))
    bend = x1**2 - 1  # mean 0, variance 0.8
    t = _treatment(random, 0.5 * bend + 0.3 * x1 * x2)
    m = 0.6 * t + 0.5 * bend + e
    y = 0.8 * t + 0.4 * m + 0.1 * m**2 + 0.7 * bend + 0.5 * x1 * x2 + f
    return {"x1": x1, "x2": x2, "t": t, "m": m, "y": y}, _means(
        lambda a, b: 0.8 * a + 0.24 * b + 0.1 * (0.36 * b + 1.2)
    )


def _binary(random: np.random.Generator, n: int) -> _Drawn:
    x1, x2 = random.uniform(-1, 1, (2, n))
    t = _treatment(random, 0.7 * x1 - 0.5 * x2)
    m = _coin(random, 0.3 + 0.3 * t + 0.2 * x1)
    y = _coin(random, 0.2 + 0.1 * t + 0.3 * m + 0.1 * x1 + 0.08 * x2)
    return {"x1": x1, "x2": x2, "t": t, "m": m, "y": y}, _means(
        lambda a, b: 0.2 + 0.1 * a + 0.3 * (0.3 + 0.3 * b)
    )


def _ordered(random: np.random.Generator, n: int) -> _Drawn:
    x1, x2, d, e, f = random.normal(size=(5, n))
    t = _treatment(random, 0.4 * x1 - 0.3 * x2)
    m1 = 0.5 * t + 0.3 * x1 + d
    m2 = 0.3 * t + 0.4 * m1 - 0.2 * x2 + e
    y = 0.6 * t + 0.5 * m1 + 0.6 * m2 + 0.8 * x1 + f

    def mean(a: int, first: int, second: int) -> float:
        return 0.6 * a + (0.5 + 0.6 * 0.4) * 0.5 * first + 0.6 * 0.3 * second

    chain = [(0, 0, 0), (1, 1, 1), (0, 1, 0), (1, 0, 1), (0, 1, 1), (1, 0, 0)]
    return {"x1": x1, "x2": x2, "t": t, "m1": m1, "m2": m2, "y": y}, [mean(*arms) for arms in chain]


_DESIGNS = {"linear": _linear, "curved": _curved, "binary": _binary, "ordered": _ordered}


def simulate(
    n: int, design: Literal["linear", "curved", "binary", "ordered"] = "linear", seed: int | None = None
) -> Simulation:
    """Draw example data with known effects.

    The columns are the confounders ``x1`` and ``x2``, the treatment ``t``, the mediator ``m`` and
    the outcome ``y``.

    Parameters
    ----------
    n : int
        The number of rows.
    design : {"linear", "curved", "binary", "ordered"}, default "linear"
        "curved" needs more than a linear basis. "binary" has a binary mediator and outcome.
        "ordered" has the mediators ``m1`` and ``m2``, of which the first affects the second.
    seed : int, optional
        Fixes the data.

    Returns
    -------
    named tuple
        ``data``, a frame; and ``truth``, a series with the index of `Result.effects`.

    Examples
    --------
    >>> data, truth = calmed.simulate(1000, design="linear", seed=0)
    >>> round(float(truth["nie"]), 2)
    0.45
    """
    one_of("design", design, _DESIGNS)
    random = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    columns, means = _DESIGNS[design](random, whole_number("n", n, 1))
    is_ordered = design == "ordered"
    roles = Roles("y", "t", as_blocks(["m1", "m2"] if is_ordered else "m", is_ordered), ordered=is_ordered)
    question = natural(roles.outline, "all")
    exact = Estimates(np.asarray(means, float), np.zeros((len(means), len(means))), math.inf, 0.95)
    effects = with_proportion(Contrasts.of(exact, question.means).sums(question.effects), question.estimand)
    truth = pd.Series(effects.estimate, list(effects.names), name="truth")
    return Simulation(pd.DataFrame(columns).astype({"t": np.int64}), truth)
