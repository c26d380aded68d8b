"""A vector of estimates with its covariance, and inference on any smooth function of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from .._core import DeltaMethod
from .._spec.arrays import Floats
from .._storage import Stored

COLUMNS = ("estimate", "std_error", "ci_low", "ci_high", "p_value")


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
        combined: Floats = values @ weights.T
        if gaps.any():
            combined = np.where(gaps @ (weights != 0).T, np.nan, np.where(gaps, 0, values) @ weights.T)
        return combined

    @cached_property
    def delta(self) -> DeltaMethod:
        """What gives the errors and intervals of functions of them, from their gradients."""
        return DeltaMethod(self)

    def table(self, names: Sequence[str], estimate: Floats, gradients: Floats) -> pd.DataFrame:
        """Tabulate functions with these values and gradients."""
        return self.labelled(names, self.delta.infer(estimate, gradients), gradients)

    def labelled(self, names: Sequence[str], inferred: Floats, gradients: Floats) -> pd.DataFrame:
        """Make a table of what `infer` gave, with the columns that imputation adds."""
        table = pd.DataFrame(inferred, _index(tuple(names)).view(), _index(COLUMNS).view(), copy=False)
        if self.between is not None:
            gradients = np.nan_to_num(gradients)
            gaps = np.where(np.isnan(inferred[:, 0]), math.nan, 1.0)
            share = self.delta.imputed_share(gradients)
            df = self.delta.freedom(gradients)
            table["df"] = df * gaps
            table["fmi"] = (share + (1 - share) * 2 / (df + 3)) * gaps
        return table


@lru_cache
def _index(names: tuple[str, ...]) -> pd.Index[str]:
    """To make an index of text takes pandas longer than all the rest of a small table.

    Each table takes a view, whose name is its own.
    """
    return pd.Index(list(names))


def _mean_of_rows(each: Sequence[Floats]) -> Floats | None:
    return np.mean(each, axis=0) if each else None
