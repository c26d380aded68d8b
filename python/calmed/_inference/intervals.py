"""Confidence limits and p-values from bootstrap draws."""

from __future__ import annotations

import math
import sys
from typing import Literal, TypeAlias

import numpy as np

from .._core import p_value, t_critical, t_tail
from .._spec.arrays import Floats

Interval: TypeAlias = Literal["adjusted", "percentile", "basic", "normal", "bca"]

_HALVINGS = 24
"""Enough to find a p-value to more digits than the draws support."""


def _phi(z: float) -> float:
    return t_tail(-z, math.inf)


def _probit(share: float) -> float:
    return -t_critical(share, math.inf)


def _tails(draws: Floats, value: float) -> tuple[float, float]:
    """Give the shares at or below and at or above a value, counting it as one more draw."""
    below = int(np.count_nonzero(draws <= value))
    above = int(np.count_nonzero(draws >= value))
    return (below + 1) / (len(draws) + 1), (above + 1) / (len(draws) + 1)


def summarise(
    estimate: float, draws: Floats, kind: str, level: float, df: float, acceleration: float, stretch: float
) -> list[float]:
    """Give a row of an effects table. Its p-value is the level at which the interval reaches zero."""
    draws = draws[~np.isnan(draws)]
    if math.isnan(estimate) or len(draws) < 2:
        return [estimate, *[math.nan] * 4]
    error = float(np.std(draws, ddof=1))
    tail = (1 - level) / 2
    if kind == "adjusted":
        return [estimate, error, *_adjusted(estimate, np.sort(draws), tail, df, stretch)]
    if kind == "normal":
        margin = t_critical(tail, df) * error
        p = p_value(estimate, error, df)
        return [estimate, error, estimate - margin, estimate + margin, max(p, sys.float_info.min)]
    if kind == "basic":
        draws = 2 * estimate - draws
    shares = [tail, 1 - tail]
    one_side = min(_tails(draws, 0))
    if kind == "bca":
        shares, one_side = _corrected(estimate, draws, tail, acceleration)
    return [estimate, error, *np.quantile(draws, shares), min(2 * one_side, 1.0)]


def _adjusted(estimate: float, ranked: Floats, tail: float, df: float, stretch: float) -> list[float]:
    """Stretch the percentiles about the estimate, and then from the normal's tails to Student's."""

    def limit(tail: float, is_upper: bool) -> float:
        # The k-th of n draws has a share k / (n + 1) of their law below it.
        rank = min(max((1 - tail if is_upper else tail) * (len(ranked) + 1) - 1, 0), len(ranked) - 1)
        below = min(int(rank), len(ranked) - 2)
        quantile = ranked[below] + (rank - below) * (ranked[below + 1] - ranked[below])
        heavier = t_critical(tail, df) / t_critical(tail, math.inf)
        return float(estimate + (quantile - estimate) * stretch * heavier)

    clear = math.log(0.5)
    reaching = -math.log(len(ranked) + 1)
    for _ in range(_HALVINGS):
        middle = (clear + reaching) / 2
        reaches_zero = limit(math.exp(middle), is_upper=estimate < 0) * estimate <= 0
        clear, reaching = (clear, middle) if reaches_zero else (middle, reaching)
    return [limit(tail, False), limit(tail, True), 1.0 if estimate == 0 else 2 * math.exp(reaching)]


def _corrected(estimate: float, draws: Floats, tail: float, acceleration: float) -> tuple[list[float], float]:
    """Apply Efron's (1987) bias correction and acceleration, and invert them for the p-value."""
    below, above = _tails(draws, estimate)
    bias = _probit(below / (below + above))

    def share(z: float) -> float:
        stretch = 1 - acceleration * (bias + z)
        return _phi(bias + (bias + z) / stretch) if stretch > 0 else float(bias + z > 0)

    below, above = _tails(draws, 0)
    least = 1 / (len(draws) + 1)
    gap = _probit(below / (below + above)) - bias
    stretch = 1 + acceleration * gap
    one_side = _phi(-abs(gap / stretch - bias)) if stretch > 0 else least
    return [share(_probit(tail)), share(-_probit(tail))], max(one_side, least)
