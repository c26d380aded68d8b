"""A vector of estimates with its covariance, and inference on any smooth function of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from .._core import t_critical, t_tail
from .._spec.arrays import Floats
from .._storage import Stored

COLUMNS = ("estimate", "std_error", "ci_low", "ci_high", "p_value")
ROUNDING = 1e-7
"""A contrast this small beside the standard errors of its terms is zero but for rounding."""
SKEW_ALLOWANCE = 3.0
"""How far a sample understates the skewness when its interval misses. Tuned on zero-inflated revenue."""
_BALANCE = 30
"""Weights balance only to about this many times the floor, so an effect of zero may be that large."""


def critical_values(level: float, df: Floats) -> Floats:
    """Give the multiples of a standard error that make a two-sided interval."""
    known = {value: t_critical((1 - level) / 2, value) for value in set(df.tolist())}
    return np.array([known[value] for value in df.tolist()])


def far_limits(critical: Floats, skewness: Floats) -> Floats:
    """Give the standard errors from each estimate to its limit away from zero.

    A skewed effect that comes out too small has too small an error as well. So, as in Wilson's interval,
    the limit d uses the variance that would hold there: d² = t² + 2 a d. To first order it moves out by a,
    which is the Cornish-Fisher term of a t statistic, (2t² + 1) / 6 times the skewness.
    """
    first_order = SKEW_ALLOWANCE * skewness * (2 * critical**2 + 1) / 6
    limits: Floats = first_order + np.hypot(critical, first_order)
    return limits


def p_values(estimate: Floats, error: Floats, df: Floats) -> Floats:
    """Test each estimate against zero, on both sides."""
    sizes = (
        0.0 if value == 0 else abs(value / spread) if spread else math.inf
        for value, spread in zip(estimate.tolist(), error.tolist(), strict=True)
    )
    return np.array([2 * t_tail(t, freedom) for t, freedom in zip(sizes, df.tolist(), strict=True)])


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Stored):
    """Estimates, of which any that do not exist are NaN and have no variance."""

    values: Floats
    within: Floats
    """Their covariance in complete data."""
    df: float
    """The degrees of freedom in complete data."""
    level: float
    between: Floats | None = None
    """What imputation adds to the covariance."""
    imputations: int = 1
    floor: float = 0.0
    """A standard error below this is rounding, in the outcome's units."""
    noise: Floats | None = None
    """With the adjusted variance, two rows: each value's share of the noise, and its degrees of freedom."""
    skewed: Floats | None = None
    """A row for each effect with skewed scores: its Lyapunov ratio, then its multiples of the values."""
    settled: Floats | None = None
    """Likewise, for an effect whose bound an earlier result has given. It keeps that, and so its interval."""

    @classmethod
    def pool(cls, fits: Sequence[Estimates], df: float) -> Estimates:
        """Apply Rubin's rules. One fit is its own pool."""
        if len(fits) == 1:
            return fits[0]
        values = np.array([fit.values for fit in fits])
        count = len(fits)
        between = np.nan_to_num(np.atleast_2d(np.cov(values, rowvar=False))) * (1 + 1 / count)
        return cls(
            values.mean(axis=0),
            np.mean([fit.within for fit in fits], axis=0),
            df,
            fits[0].level,
            between,
            count,
            fits[0].floor,
            None
            if any(fit.noise is None for fit in fits)
            else np.mean([np.asarray(fit.noise) for fit in fits], axis=0),
            _mean_of_rows([fit.skewed for fit in fits if fit.skewed is not None]),
            _mean_of_rows([fit.settled for fit in fits if fit.settled is not None]),
        )

    def with_scales(self, scales: Floats, covariance: Floats) -> Estimates:
        """Add some positive quantities. `covariance` is of these estimates, and then of their logarithms."""
        from_logs = np.concatenate([np.ones(len(self.values)), scales])
        noise = None if self.noise is None else np.hstack([self.noise, np.tile([[0], [np.inf]], len(scales))])
        within = covariance * np.outer(from_logs, from_logs)
        return replace(self, values=np.concatenate([self.values, scales]), within=within, noise=noise)

    @property
    def covariance(self) -> Floats:
        """The total covariance."""
        return self.within if self.between is None else self.within + self.between

    def combine(self, weights: Floats, values: Floats | None = None) -> Floats:
        """Take linear combinations, which are NaN only if they use a missing value."""
        values = self.values if values is None else values
        gaps = np.isnan(values)
        combined: Floats = np.where(gaps @ (weights != 0).T, np.nan, np.where(gaps, 0, values) @ weights.T)
        return combined

    @cached_property
    def _deviations(self) -> Floats:
        deviations: Floats = np.sqrt(np.abs(self.covariance.diagonal()))
        return deviations

    def rounding(self, gradients: Floats) -> Floats:
        """Give the size below which each function's value or standard error is only rounding."""
        sizes = np.abs(gradients)
        rounding: Floats = ROUNDING * (sizes @ self._deviations) + self.floor * sizes.max(axis=1)
        return rounding

    def zeroed(self, values: Floats, gradients: Floats, errors: Floats | None = None) -> Floats:
        """Give as zero the values of each function that has no variance, if they are only rounding."""
        errors = self.errors(gradients) if errors is None else errors
        if errors.all():
            return values
        is_zero = (errors == 0) & (np.abs(values) <= _BALANCE * self.rounding(gradients))
        return np.where(is_zero, 0.0, values)

    def errors(self, gradients: Floats) -> Floats:
        """Give the delta method's standard errors."""
        errors = np.sqrt(np.abs(_quadratic(gradients, self.covariance)))
        return np.where(errors <= self.rounding(gradients), 0.0, errors)

    def imputed_share(self, gradients: Floats) -> Floats:
        """Give the share of each variance that is due to the missing values."""
        if self.between is None:
            return np.zeros(len(gradients))
        total = self.errors(gradients) ** 2
        share = np.divide(
            _quadratic(gradients, self.between), total, out=np.zeros(len(total)), where=total > 0
        )
        return np.clip(share, 0, 1 - 1e-12)

    def complete_freedom(self, gradients: Floats) -> Floats:
        """Give the degrees of freedom in complete data: Satterthwaite's, if each value has its own."""
        if self.noise is None:
            return np.full(len(gradients), self.df)
        parts = gradients**2 * self.noise[0]
        shares = parts / np.maximum(parts.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        inverse = (shares**2 / self.noise[1]).sum(axis=1)
        freedom: Floats = np.minimum(
            np.divide(1, inverse, out=np.full(len(inverse), np.inf), where=inverse > 0), self.df
        )
        return freedom

    def freedom(self, gradients: Floats) -> Floats:
        """Give the degrees of freedom, by Barnard and Rubin (1999) where there are imputations."""
        df = self.complete_freedom(gradients)
        if self.between is None:
            return df
        share = self.imputed_share(gradients)
        observed = (df + 1) / (df + 3) * df * (1 - share)
        freedom: Floats = 1 / (share**2 / (self.imputations - 1) + 1 / observed)
        return freedom

    def skewness(self, gradients: Floats) -> Floats:
        """Bound the skewness of each function.

        One that has the correlation ρ with a skewed effect, and is otherwise normal, has ρ³ of its skewness.
        """
        if self.skewed is None:
            return np.zeros(len(gradients))
        effects = np.zeros((len(self.skewed), len(self.values)))
        effects[:, : self.skewed.shape[1] - 1] = self.skewed[:, 1:]
        scales = np.outer(self.errors(gradients), self.errors(effects))
        covariances = np.abs(gradients @ self.within @ effects.T)
        correlations = np.divide(covariances, scales, out=np.zeros(scales.shape), where=scales > 0)
        skewness: Floats = (correlations**3 * self.skewed[:, 0]).max(axis=1)
        if self.settled is not None and len(self.settled) == 1 + gradients.shape[1]:
            skewness[(gradients == self.settled[1:]).all(axis=1)] = self.settled[0]
        return skewness

    def infer(self, estimate: Floats, gradients: Floats) -> Floats:
        """Give `COLUMNS` for functions with these values and gradients, a row for each."""
        gradients = np.where(np.isnan(gradients), 0.0, gradients)
        errors = np.where(np.isnan(estimate), math.nan, self.errors(gradients))
        df = self.freedom(gradients)
        estimate = self.zeroed(estimate, gradients, errors)
        critical = critical_values(self.level, df)
        far = critical if self.skewed is None else far_limits(critical, self.skewness(gradients))
        low = estimate - np.where(estimate < 0, far, critical) * errors
        high = estimate + np.where(estimate > 0, far, critical) * errors
        return np.array([estimate, errors, low, high, p_values(estimate, errors, df)]).T

    def table(self, names: Sequence[str], estimate: Floats, gradients: Floats) -> pd.DataFrame:
        """Tabulate functions with these values and gradients."""
        return self.labelled(names, self.infer(estimate, gradients), gradients)

    def labelled(self, names: Sequence[str], inferred: Floats, gradients: Floats) -> pd.DataFrame:
        """Make a table of what `infer` gave, with the columns that imputation adds."""
        table = pd.DataFrame(inferred, _index(tuple(names)).copy(), _index(COLUMNS).copy(), copy=False)
        if self.between is not None:
            gradients = np.nan_to_num(gradients)
            gaps = np.where(np.isnan(inferred[:, 0]), math.nan, 1.0)
            share = self.imputed_share(gradients)
            df = self.freedom(gradients)
            table["df"] = df * gaps
            table["fmi"] = (share + (1 - share) * 2 / (df + 3)) * gaps
        return table


@lru_cache
def _index(names: tuple[str, ...]) -> pd.Index[str]:
    """To make an index of text takes pandas longer than all the rest of a small table."""
    return pd.Index(list(names))


def _quadratic(gradients: Floats, matrix: Floats) -> Floats:
    values: Floats = ((gradients @ matrix) * gradients).sum(axis=1)
    return values


def _mean_of_rows(each: Sequence[Floats]) -> Floats | None:
    return np.mean(each, axis=0) if each else None
