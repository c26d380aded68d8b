"""Differences between subgroups, with the covariance that shared clusters and imputations give."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from . import _core
from ._analysis import Analysis
from ._errors import DataError
from ._estimates import Estimates, Floats
from ._fit import Fit

_CLUSTERS_AT_A_TIME = 2048


@dataclass(frozen=True)
class _Effect:
    """One effect in several groups, made linear about each group's (pooled) means."""

    groups: Sequence[Analysis]
    values: Floats
    gradients: Floats

    @cached_property
    def imputations(self) -> list[tuple[Fit, ...]]:
        return list(zip(*(group._fits for group in self.groups), strict=True))

    @cached_property
    def departures(self) -> Floats:
        """How far each imputation lies from `values`."""
        means = np.nan_to_num([[fit.estimates.values for fit in fits] for fits in self.imputations])
        departures: Floats = ((means - means.mean(axis=0)) * self.gradients).sum(axis=2)
        return departures

    @cached_property
    def variances(self) -> Floats:
        """Each group's variance in complete data."""
        pairs = zip(self.groups, self.gradients, strict=True)
        return np.array(
            [replace(group._estimates, between=None).errors(slope[None])[0] ** 2 for group, slope in pairs]
        )

    @cached_property
    def n_clusters(self) -> int:
        return len(np.unique(np.concatenate([fit.cluster_keys for fit in self.imputations[0]])))

    @cached_property
    def shares_clusters(self) -> bool:
        return any(
            not pd.Index(np.concatenate([fit.cluster_keys for fit in fits])).is_unique
            for fits in self.imputations
        )

    def covariance(self) -> Floats:
        """Give the covariance in complete data."""
        if not self.shares_clusters:
            return np.diag(self.variances)
        covariance: Floats = np.mean([self._by_cluster(fits) for fits in self.imputations], axis=0)
        return covariance

    def _by_cluster(self, fits: Sequence[Fit]) -> Floats:
        counts = [len(fit.cluster_keys) for fit in fits]
        pairs = zip(fits, self.gradients, counts, strict=True)
        scores = np.concatenate(
            [fit.cluster_sums @ slope * math.sqrt(count / (count - 1)) for fit, slope, count in pairs]
        )
        clusters = pd.factorize(np.concatenate([fit.cluster_keys for fit in fits]))[0]
        owners, order = np.repeat(np.arange(len(fits)), counts), np.argsort(clusters)
        starts = np.searchsorted(clusters[order], np.arange(0, clusters.max() + 1, _CLUSTERS_AT_A_TIME))
        covariance = np.zeros((len(fits), len(fits)))
        for entries in np.split(order, starts[1:]):
            table = np.zeros((_CLUSTERS_AT_A_TIME, len(fits)))
            table[clusters[entries] % _CLUSTERS_AT_A_TIME, owners[entries]] = scores[entries]
            covariance += table.T @ table
        return covariance

    @cached_property
    def dfs(self) -> Floats:
        return np.array([group._estimates.df for group in self.groups])


def _effects(groups: Sequence[Analysis]) -> dict[str, _Effect]:
    layout = groups[0]._fits[0].layout
    values = np.array([layout.evaluate(group._estimates) for group in groups])
    gradients = np.array([layout.gradients(group._estimates) for group in groups])
    return {
        name: _Effect(groups, values[:, row], gradients[:, row]) for row, name in enumerate(layout.effects)
    }


def difference(first: Analysis, second: Analysis) -> pd.DataFrame:
    """Tabulate each effect in one group minus that in another."""
    contrast, rows = np.array([[1.0, -1.0]]), []
    for name, effect in _effects([first, second]).items():
        # Welch and Satterthwaite's degrees of freedom, but no more than the clusters allow.
        shares = effect.variances / effect.variances.sum() if effect.variances.any() else np.full(2, 0.5)
        inverse = float((shares**2 / effect.dfs).sum())
        df = min(
            1 / inverse if inverse else math.inf, effect.n_clusters - 1 if effect.n_clusters else math.inf
        )
        covariance, level = effect.covariance(), first._estimates.level
        each = [Estimates(effect.values + shift, covariance, df, level) for shift in effect.departures]
        both = Estimates.pool(each, df)
        rows.append(both.table([name], both.combine(contrast), contrast))
    return pd.concat(rows)


def heterogeneity(groups: Sequence[Analysis]) -> pd.DataFrame:
    """Test, for each effect, that it is the same in all the groups that have it."""
    rows = {}
    for name, effect in _effects(groups).items():
        kept = np.flatnonzero(np.isfinite(effect.values) & (effect.variances > 0)).tolist()
        rows[name] = [math.nan, 0, math.nan, math.nan, len(kept)]
        if len(kept) > 1:
            statistic, f, denominator = _test(
                _Effect([groups[i] for i in kept], effect.values[kept], effect.gradients[kept])
            )
            rows[name] = [
                statistic,
                len(kept) - 1,
                denominator,
                _core.f_tail(f, len(kept) - 1, denominator),
                len(kept),
            ]
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["statistic", "df", "df_denominator", "p_value", "n_groups"]
    )


def _test(effect: _Effect) -> tuple[float, float, float]:
    """Give Wald's statistic, and the F value that it becomes with its denominator's degrees of freedom."""
    contrasts, imputations = len(effect.values) - 1, len(effect.departures)
    vectors = np.vstack([effect.values, effect.departures])
    if effect.shares_clusters:
        denominator = float(effect.n_clusters - contrasts)
        if denominator < 1:
            raise DataError(
                f"{effect.n_clusters:,} clusters cannot support a joint test of {contrasts + 1:,} groups. "
                "Merge groups, or compare two with difference()."
            )
        covariance, gaps = effect.covariance(), vectors[:, 1:] - vectors[:, :1]
        covariance = covariance[1:, 1:] - covariance[:1, 1:] - covariance[1:, :1] + covariance[0, 0]
        squares = (gaps @ np.linalg.pinv(covariance, hermitian=True) * gaps).sum(axis=1)
        shrinkage = denominator / (effect.n_clusters - 1)  # Hotelling's T²
    else:
        shares = (1 / effect.variances) / (1 / effect.variances).sum()
        squares = ((vectors - (vectors @ shares)[:, None]) ** 2 / effect.variances).sum(axis=1)
        noise = float(((1 - shares) ** 2 / effect.dfs).sum()) / (contrasts * (contrasts + 2))  # Welch's ANOVA
        shrinkage, denominator = 1 / (1 + 2 * (contrasts - 1) * noise), 1 / (3 * noise) if noise else math.inf
    statistic = float(squares[0])
    # The D1 test of Li, Raghunathan and Rubin (1991).
    if imputations > 1 and (
        increase := (1 + 1 / imputations) * float(squares[1:].sum()) / (size := contrasts * (imputations - 1))
    ):
        statistic /= 1 + increase
        imputed = (
            4 + (size - 4) * (1 + (1 - 2 / size) / increase) ** 2
            if size > 4
            else size * (1 + 1 / contrasts) * (1 + 1 / increase) ** 2 / 2
        )
        denominator = 1 / (1 / imputed + (1 + increase) / denominator)
    return statistic, shrinkage * statistic / contrasts, denominator
