"""The means of one fit, or of one for each imputation, ready for inference."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._core import Diagnostics
from .._engine.fit import Fit, Replicates
from .._engine.quantile_basis import for_quantiles
from .._spec.arrays import Floats
from .._spec.estimands import PROPORTION, TOTAL, Estimand
from .contrasts import Contrasts
from .estimates import Estimates

_FLOOR = 1e-9
"""Sums of the outcome lose up to this share of its standard deviation. No real standard error is so small."""
_LAST_BITS = 4 * float(np.finfo(float).eps)


def design_freedom(fit: Fit) -> float:
    """Count the clusters, or the people in strata, less the strata."""
    units = len(fit.solution.cluster_keys) or (fit.profile.n if fit.profile.strata else math.inf)
    return max(units - max(len(fit.profile.strata), 1), 1)


def noise_of(each: Sequence[Diagnostics | None]) -> Floats | None:
    """Give `Estimates.noise`, from the diagnostics of each mean's last link."""
    freedoms = [one and one.freedom for one in each]
    return (
        np.array([(one.share, one.df) if one else (0, math.inf) for one in freedoms]).T
        if any(freedoms)
        else None
    )


def _skew_rows(fit: Fit) -> Floats:
    effects = fit.question.reweightings.values()
    rows = np.zeros((len(effects), 1 + len(fit.question.means)))
    for row, ratio, parts in zip(rows, fit.solution.lyapunov_ratios, effects, strict=False):
        row[:] = [ratio, *(parts.get(mean, 0.0) for mean in fit.question.means)]
    return rows


def _with_earlier_skew(estimates: Estimates, fit: Fit) -> Estimates:
    """Give a controlled result the skew that its fit found in the total. Its own effects may show none."""
    if fit.origin is None or fit.question.kind != "controlled":
        return estimates
    totals = [
        np.array([one.question.effects[TOTAL].get(mean, 0.0) for mean in one.question.means])
        for one in (fit.origin, fit)
    ]
    row = np.concatenate([estimates_of(fit.origin).delta.skewness(totals[0][None]), totals[1]])
    if not row[0] and estimates.skewed is None:
        return estimates
    return replace(estimates, skewed=np.vstack([_skew_rows(fit), row]), settled=row)


def estimates_from(fit: Fit, covariance: Floats, diagnostics: Sequence[Diagnostics | None]) -> Estimates:
    """Give a fit's means, with one account of their variance."""
    means = fit.solution.means
    question = fit.question
    noise = noise_of([diagnostics[question.links.index(end)] for end in question.means.values()])
    largest = max((abs(mean) for mean in means.tolist() if not math.isnan(mean)), default=0)
    floor = _FLOOR * fit.findings.deviation + _LAST_BITS * largest
    estimates = Estimates(
        means,
        covariance,
        design_freedom(fit),
        float(fit.settings.level),
        floor=floor,
        noise=noise,
        skewed=_skew_rows(fit) if any(fit.solution.lyapunov_ratios) else None,
    )
    return _with_earlier_skew(estimates, fit)


def estimates_of(fit: Fit) -> Estimates:
    """Give a fit's means, with the variance that it used."""
    return estimates_from(fit, fit.solution.covariance, fit.findings.diagnostics)


def with_proportion(sums: Contrasts, estimand: Estimand) -> Contrasts:
    """Put any proportion mediated after the decompositions, and before the effects of ordered paths."""
    if (share := estimand.share) is None:
        return sums
    last = max(sums.names.index(name) for parts in estimand.decompositions for name in parts)
    joined = sums.joined((sums[share.numerator] / sums[share.denominator]).named(PROPORTION))
    later = sums.names[last + 1 :]
    return joined[(*sums.names[: last + 1], PROPORTION, *later)] if later else joined


@dataclass(frozen=True, eq=False)
class Study:
    """One fit, or one for each imputed data set."""

    fits: tuple[Fit, ...]

    @property
    def fit(self) -> Fit:
        """The first, which stands for all in what was asked."""
        return self.fits[0]

    @cached_property
    def estimates(self) -> Estimates:
        """The means, by Rubin's rules if there are several fits."""
        # Barnard and Rubin's formula needs finite degrees of freedom to start from.
        finite = (
            df if math.isfinite(df := design_freedom(fit)) else max(fit.profile.n - 2 * fit.n_terms, 1)
            for fit in self.fits
        )
        return Estimates.pool(list(map(estimates_of, self.fits)), min(finite))

    @cached_property
    def means(self) -> Contrasts:
        """Every mean."""
        return Contrasts.of(self.estimates, self.fit.question.means)

    @cached_property
    def sums(self) -> Contrasts:
        """The effects that are sums of means."""
        return self.means.sums(self.fit.question.effects)

    @cached_property
    def effects(self) -> Contrasts:
        """Those, and any proportion mediated."""
        return with_proportion(self.sums, self.fit.question.estimand)

    @cached_property
    def for_quantiles(self) -> tuple[Fit, ...]:
        """The fits whose weights serve the outcome's whole distribution."""
        return tuple(map(for_quantiles, self.fits))

    def pooled(self, each: Sequence[Estimates]) -> Estimates:
        """Combine what each fit gives of some further quantities."""
        return Estimates.pool(each, self.estimates.df)

    def further_draws(self, draw: Callable[[Replicates], Floats]) -> Floats | None:
        """Give the replicates of some further quantities. Only a bootstrap has any."""
        return None

    def table(self, contrasts: Contrasts) -> pd.DataFrame:
        """Give some functions of the estimates their intervals."""
        return contrasts.table()

    def covariance_table(self) -> pd.DataFrame:
        """Label the covariance of the means that tables show."""
        shown = self.fit.question.shown_numbers
        estimates = self.estimates
        numbers = list(shown.values())
        gaps = np.where(np.isnan(estimates.values[numbers]), np.nan, 1.0)
        covariance = estimates.covariance[np.ix_(numbers, numbers)] * np.outer(gaps, gaps)
        return pd.DataFrame(covariance, index=list(shown), columns=list(shown))
