"""Differences between analyses, allowing for the rows, clusters, strata and imputations that they share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._engine.fit import Fit
from .._engine.products import score_products
from .._errors import DataError
from .._spec.arrays import Floats
from .estimates import Estimates
from .study import Study
from .wald import Effect, hotelling, welch

_CLUSTERS_AT_A_TIME = 2048
"""A table of this many clusters by all the groups stays small."""
_SAME = 1e-5
"""Effects whose difference has less than this share of their variance are one and the same."""
_ROUNDING = 1e-15
"""On different rows, only rounding makes them so."""


def _by_cluster(fits: Sequence[Fit], gradients: Floats) -> Floats:
    keys = [fit.solution.cluster_keys for fit in fits]
    scores = np.concatenate(
        [fit.solution.cluster_sums @ slope for fit, slope in zip(fits, gradients, strict=True)]
    )
    clusters = pd.factorize(np.concatenate(keys))[0]
    owners = np.repeat(np.arange(len(fits)), list(map(len, keys)))
    order = np.argsort(clusters)
    starts = np.searchsorted(clusters[order], np.arange(0, clusters.max() + 1, _CLUSTERS_AT_A_TIME))
    products = np.zeros((len(fits), len(fits)))
    for entries in np.split(order, starts[1:]):
        table = np.zeros((_CLUSTERS_AT_A_TIME, len(fits)))
        table[clusters[entries] % _CLUSTERS_AT_A_TIME, owners[entries]] = scores[entries]
        products += table.T @ table
    return products


@dataclass(frozen=True, eq=False)
class Comparison:
    """Several analyses of the same data."""

    studies: Sequence[Study]
    share_rows: bool

    @cached_property
    def _imputations(self) -> list[tuple[Fit, ...]]:
        return list(zip(*(study.fits for study in self.studies), strict=True))

    @cached_property
    def _share_clusters(self) -> bool:
        keys = (np.concatenate([fit.solution.cluster_keys for fit in fits]) for fits in self._imputations)
        return any(not pd.Index(some).is_unique for some in keys)

    @cached_property
    def _row_products(self) -> list[Floats]:
        shape = (len(self.studies), len(self.studies[0].fit.question.means)) * 2
        return [score_products(fits).reshape(shape) for fits in self._imputations]

    def _design_freedom(self, kept: Sequence[int]) -> float:
        fits = [self._imputations[0][number] for number in kept]
        clusters = len(np.unique(np.concatenate([fit.solution.cluster_keys for fit in fits])))
        strata = len({key for fit in fits for key in fit.profile.strata})
        return max(clusters - max(strata, 1), 1) if clusters else math.inf

    def _covariance(self, imputation: int, gradients: Floats) -> Floats:
        """Give the covariances between analyses. The diagonal lacks what soft balance adds."""
        fits = self._imputations[imputation]
        products = np.zeros((len(fits), len(fits)))
        if fits[0].roles.cluster:
            products = _by_cluster(fits, gradients)
        elif self.share_rows:
            products = np.einsum("am,ambn,bn->ab", gradients, self._row_products[imputation], gradients)
        strata = np.array(
            [fit.solution.stratum_sums @ slope for fit, slope in zip(fits, gradients, strict=True)]
        )
        covariance: Floats = products - strata @ strata.T
        return covariance

    def _effect(self, values: Floats, gradients: Floats) -> Effect:
        pairs = [
            (replace(study.estimates, between=None), slope[None])
            for study, slope in zip(self.studies, gradients, strict=True)
        ]
        variances = np.array([estimates.delta.errors(slope)[0] ** 2 for estimates, slope in pairs])
        dfs = np.array([estimates.delta.complete_freedom(slope)[0] for estimates, slope in pairs])
        means = np.nan_to_num([[fit.solution.means for fit in fits] for fits in self._imputations])
        covariance = None
        if self.share_rows or self._share_clusters or self.studies[0].fit.profile.strata:
            covariance = np.mean(
                [self._covariance(number, gradients) for number in range(len(means))], axis=0
            )
            np.fill_diagonal(covariance, variances)
        return Effect(
            values, ((means - means.mean(axis=0)) * gradients).sum(axis=2), variances, dfs, covariance
        )

    def _effects(self) -> dict[str, Effect]:
        effects = self.studies[0].effects
        values = np.array([study.effects.estimate for study in self.studies])
        gradients = np.array([study.effects.gradients for study in self.studies])
        return {
            name: self._effect(values[:, row], gradients[:, row]) for row, name in enumerate(effects.names)
        }

    def difference(self) -> pd.DataFrame:
        """Tabulate each effect in the first of two analyses minus that in the second."""
        contrast = np.array([[1.0, -1.0]])
        rows = []
        first = self.studies[0].estimates
        for name, effect in self._effects().items():
            # Welch and Satterthwaite's degrees of freedom, up to those of the clusters or shared rows.
            shares = effect.variances / effect.variances.sum() if effect.variances.any() else np.full(2, 0.5)
            inverse = float((shares**2 / effect.dfs).sum())
            df = min(
                1 / inverse if inverse else math.inf,
                self._design_freedom([0, 1]),
                effect.dfs.max() if self.share_rows else math.inf,
            )
            covariance = np.diag(effect.variances) if effect.covariance is None else effect.covariance
            each = [
                Estimates(effect.values + shift, covariance, df, first.level, floor=first.floor)
                for shift in effect.departures
            ]
            both = Estimates.pool(each, df)
            rows.append(both.table([name], both.combine(contrast), contrast))
        return pd.concat(rows)

    def heterogeneity(self) -> pd.DataFrame:
        """Test, for each effect, that it is the same in all the analyses that have it."""
        rows = {}
        for name, effect in self._effects().items():
            kept = np.flatnonzero(np.isfinite(effect.values) & (effect.variances > 0)).tolist()
            rows[name] = [
                *(self._test(effect.of(kept), kept) if kept[1:] else [math.nan, 0, math.nan, math.nan]),
                len(kept),
            ]
        return pd.DataFrame.from_dict(
            rows, orient="index", columns=["statistic", "df", "df_denominator", "p_value", "n_groups"]
        )

    def _test(self, effect: Effect, kept: Sequence[int]) -> list[float]:
        """Give Wald's statistic, its degrees of freedom and its F's denominator's, and the p-value."""
        if effect.covariance is None:
            return welch(effect).row()
        df = self._design_freedom(kept)
        if df < len(kept) - 1:
            raise DataError(
                f"The clusters have {df:,} degrees of freedom, and cannot support a joint test of "
                f"{len(kept):,} groups. Merge groups, or compare two with difference().",
                "invalid_design",
            )
        if self.share_rows or self.studies[0].estimates.noise is not None:
            df = min(df, max(effect.dfs.max() if self.share_rows else effect.dfs.sum(), len(kept) - 1))
        return hotelling(effect, effect.covariance, df, _SAME if self.share_rows else _ROUNDING).row()
