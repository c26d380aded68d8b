"""Confidence limits and p-values from bootstrap draws."""

from __future__ import annotations

import math
import sys
from typing import Literal, TypeAlias

import numpy as np

from . import _core
from ._estimates import Floats, p_values

Interval: TypeAlias = Literal["percentile", "basic", "normal", "bca"]


def _phi(z: float) -> float:
    return _core.t_tail(-z, math.inf)


def _probit(share: float) -> float:
    return -_core.t_critical(share, math.inf)


def _tails(draws: Floats, value: float) -> tuple[float, float]:
    """Give the shares at or below and at or above a value, counting it as one more draw."""
    below, above = int(np.count_nonzero(draws <= value)), int(np.count_nonzero(draws >= value))
    return (below + 1) / (len(draws) + 1), (above + 1) / (len(draws) + 1)


def summarise(
    estimate: float, draws: Floats, kind: str, level: float, df: float, acceleration: float
) -> list[float]:
    """Give a row of an effects table. Its p-value is the level at which the interval reaches zero."""
    draws = draws[~np.isnan(draws)]
    if math.isnan(estimate) or len(draws) < 2:
        return [estimate, *[math.nan] * 4]
    error, tail = float(np.std(draws, ddof=1)), (1 - level) / 2
    if kind == "normal":
        reach = _core.t_critical(tail, df) * error
        (p,) = p_values(np.array([estimate]), np.array([error]), np.array([df]))
        return [estimate, error, estimate - reach, estimate + reach, max(p, sys.float_info.min)]
    if kind == "basic":
        draws = 2 * estimate - draws
    shares, one_side = [tail, 1 - tail], min(_tails(draws, 0))
    if kind == "bca":
        shares, one_side = _corrected(estimate, draws, tail, acceleration)
    return [estimate, error, *np.quantile(draws, shares), min(2 * one_side, 1.0)]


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
