"""Tests that an effect is the same in several analyses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core import f_tail
from .._spec.arrays import Floats


@dataclass(frozen=True)
class Effect:
    """One effect in several analyses, made linear about each one's (pooled) means."""

    values: Floats
    departures: Floats
    """How far each imputation lies from `values`."""
    variances: Floats
    """In complete data."""
    dfs: Floats
    covariance: Floats | None
    """In complete data, unless the analyses are independent."""

    def of(self, kept: Sequence[int]) -> Effect:
        """Keep some of the analyses."""
        covariance = None if self.covariance is None else self.covariance[np.ix_(kept, kept)]
        return Effect(
            self.values[kept], self.departures[:, kept], self.variances[kept], self.dfs[kept], covariance
        )


@dataclass(frozen=True)
class Wald:
    """A statistic, and the F to which `shrinkage` times it, over `contrasts`, is referred."""

    squares: Floats
    """The statistic of the values, and then of each imputation's departure from them."""
    contrasts: int
    denominator: float
    shrinkage: float

    def row(self) -> list[float]:
        """Give the statistic, the two degrees of freedom and the p-value."""
        if not self.contrasts:
            return [0.0, 0, self.denominator, 1.0]
        statistic = float(self.squares[0])
        denominator = self.denominator
        imputations = len(self.squares) - 1
        if imputations > 1 and (between := float(self.squares[1:].sum())):
            # The D1 test of Li, Raghunathan and Rubin (1991).
            size = self.contrasts * (imputations - 1)
            increase = (1 + 1 / imputations) * between / size
            if size > 4:
                imputed = 4 + (size - 4) * (1 + (1 - 2 / size) / increase) ** 2
            else:
                imputed = size * (1 + 1 / self.contrasts) * (1 + 1 / increase) ** 2 / 2
            statistic = statistic / (1 + increase)
            denominator = 1 / (1 / imputed + (1 + increase) / denominator)
        p_value = f_tail(self.shrinkage * statistic / self.contrasts, self.contrasts, denominator)
        return [statistic, self.contrasts, denominator, p_value]


def welch(effect: Effect) -> Wald:
    """Compare independent analyses, as Welch's analysis of variance does."""
    vectors = np.vstack([effect.values, effect.departures])
    contrasts = len(effect.values) - 1
    shares = (1 / effect.variances) / (1 / effect.variances).sum()
    squares = ((vectors - (vectors @ shares)[:, None]) ** 2 / effect.variances).sum(axis=1)
    noise = float(((1 - shares) ** 2 / effect.dfs).sum()) / (contrasts * (contrasts + 2))
    return Wald(
        squares, contrasts, 1 / (3 * noise) if noise else math.inf, 1 / (1 + 2 * (contrasts - 1) * noise)
    )


def hotelling(effect: Effect, covariance: Floats, df: float, least: float) -> Wald:
    """Compare correlated analyses. A contrast with under a share `least` of their variance is passed over."""
    vectors = np.vstack([effect.values, effect.departures])
    scales = np.sqrt(effect.variances[1:] + effect.variances[0])
    gaps = covariance[1:, 1:] - covariance[:1, 1:] - covariance[1:, :1] + covariance[0, 0]
    sizes, axes = np.linalg.eigh(gaps / np.outer(scales, scales))
    is_real = sizes > least
    rotated = (vectors[:, 1:] - vectors[:, :1]) / scales @ axes[:, is_real]
    contrasts = int(is_real.sum())
    denominator = float(df - max(contrasts, 1) + 1)
    shrinkage = denominator / df if math.isfinite(df) else 1.0
    return Wald((rotated**2 / sizes[is_real]).sum(axis=1), contrasts, denominator, shrinkage)
