"""Tables and warnings from the draws of a bootstrap."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._core import BUCKETS
from .._engine.fit import Fit, Replicates
from .._errors import Check, counted
from .._spec.arrays import Floats
from .contrasts import Contrasts
from .estimates import COLUMNS, Estimates
from .intervals import summarise
from .study import Study, estimates_from, estimates_of

_DRAWS_IN_A_TAIL = 2.5
"""A limit with fewer draws beyond it is set by the most extreme one."""
_DRAWS_FOR_A_SPREAD = 50
"""These give a standard error to within a tenth."""
_NARROW = 0.88
"""Standard errors this much too small take a 95% interval below 92%."""
_FEW_FAILED = 0.005
"""The loss of a smaller share cannot narrow an adjusted interval, whose width the reference holds up."""
_AMPLE_ROWS = 200
"""With this many effective rows for each term, no leverage adds half a percent to an interval."""
_ROWS_IN_A_BUCKET = 4
"""With fewer, a study is small: exact replicates cost little, and one step from the fit may not be enough."""


def reference_for(fit: Fit) -> Estimates:
    """Give the estimates under the adjusted variance, going back to the rows only if that could matter."""
    is_ample = all(one.ess > _AMPLE_ROWS * one.n_terms for one in fit.diagnostics.values() if one)
    if fit.solution.variance == "adjusted" or (is_ample and not fit.roles.cluster):
        return estimates_of(fit)
    found = fit.reassess()
    return estimates_from(fit, found.covariance, found.diagnostics)


def resolution(study: Study) -> float:
    """Give the least standard error of any effect, over the greatest of any mean."""
    estimates = study.estimates
    errors = study.sums.errors
    greatest = estimates.delta.errors(np.eye(len(estimates.values))).max()
    return float(min(1.0, errors[errors > 0].min(initial=math.inf) / (greatest or 1)))


def _spreads(draws: Floats) -> Floats:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        spreads: Floats = np.nanstd(draws, axis=0, ddof=1)
    return spreads


def _stretches(contrasts: Contrasts, reference: Estimates | None) -> Floats:
    """Give how much more each function, made linear, varies by the reference than in the draws."""
    gradients = contrasts.gradients
    if reference is None:
        return np.ones(len(gradients))
    spreads = _spreads(reference.combine(gradients, contrasts.draws))
    ratios = np.divide(
        reference.delta.errors(gradients), spreads, out=np.ones(len(spreads)), where=spreads > 0
    )
    return np.maximum(ratios, 1)


def _with_long_tail(table: pd.DataFrame, contrasts: Contrasts, reference: Estimates | None) -> pd.DataFrame:
    """Move each far limit out to the reference's. No draw can show values that the sample lacks."""
    if reference is None or reference.skewed is None:
        return table
    own = reference.table(contrasts.names, contrasts.estimate, contrasts.gradients)
    return table.assign(
        ci_low=table.ci_low.mask((table.estimate < 0) & (own.ci_low < table.ci_low), own.ci_low),
        ci_high=table.ci_high.mask((table.estimate > 0) & (own.ci_high > table.ci_high), own.ci_high),
    )


def replicates_of(study: Study, method: str, seed: int, count: int, interval: str) -> Replicates:
    """Say what to draw, and how exactly."""
    is_small = sum(study.fit.profile.sizes) <= _ROWS_IN_A_BUCKET * BUCKETS
    law = "bayesian" if method == "buckets" and is_small else method
    # BCa counts the draws on each side of the estimate, so rounding one could move a limit by a rank.
    return Replicates(law, seed, count, resolution(study), may_round=interval != "bca")


@dataclass(frozen=True, eq=False)
class Draws(Study):
    """One fit, whose intervals come from its replicates."""

    replicates: Replicates
    drawn: Floats
    """The means of each replicate."""
    interval: str
    reference: Estimates | None
    """What an adjusted interval is at least as wide as."""
    known_accelerations: Floats | None = None
    """Of the means that tables show, and then of the effects, since their rows may be gone."""

    @cached_property
    def means(self) -> Contrasts:
        """Every mean, with its draws."""
        return Contrasts.of(self.estimates, self.fit.question.means, self.drawn)

    @cached_property
    def shown(self) -> Contrasts:
        """The means that tables show, and then the effects."""
        return self.means[self.fit.question.shown].joined(self.effects)

    @property
    def n_failed(self) -> int:
        """The number of replicates that lack a mean which the fit has."""
        return int(np.isnan(self.drawn[:, ~np.isnan(self.estimates.values)]).any(axis=1).sum())

    def further_draws(self, draw: Callable[[Replicates], Floats]) -> Floats:
        """Give the same replicates of some further quantities."""
        return draw(self.replicates)

    def accelerations(self, contrasts: Contrasts) -> Floats:
        """Give what a BCa interval needs. Only functions of the means have any."""
        gradients = contrasts.gradients
        if self.interval != "bca" or contrasts.estimates is not self.estimates:
            return np.zeros(len(gradients))
        matches = (gradients[:, None] == self.shown.gradients).all(axis=2)
        if self.known_accelerations is None or not matches.any(axis=1).all():
            return self.fit.accelerations(gradients)
        known: Floats = self.known_accelerations[matches.argmax(axis=1)]
        return known

    def table(self, contrasts: Contrasts) -> pd.DataFrame:
        """Give some functions of the estimates their intervals, from their draws."""
        estimates = contrasts.estimates
        reference = self.reference and (self.reference if estimates is self.estimates else estimates)
        gradients = contrasts.gradients
        dfs = (
            np.full(len(gradients), estimates.df) if reference is None else reference.delta.freedom(gradients)
        )
        cases = zip(
            contrasts.values.T,
            dfs,
            self.accelerations(contrasts),
            _stretches(contrasts, reference),
            strict=True,
        )
        rows = [summarise(own[0], own[1:], self.interval, estimates.level, *rest) for own, *rest in cases]
        return _with_long_tail(pd.DataFrame(rows, list(contrasts.names), list(COLUMNS)), contrasts, reference)

    def checks(self) -> Iterator[Check]:
        """Word the warnings."""
        total = len(self.drawn)
        level = self.estimates.level
        failed = self.n_failed
        if failed > (0 if self.reference is None else _FEW_FAILED * total):
            remedy = (
                "method='bayesian', with which no level can vanish"
                if self.replicates.law == "resample"
                else "fewer terms, or distance='quadratic'"
            )
            yield Check(
                "failed_replicates",
                f"No weights exist in {failed:,} of {counted(total, 'replicate')}. The draws that need them "
                f"are NaN, and intervals from the rest may be too narrow. Try {remedy}.",
            )
        least = (
            _DRAWS_FOR_A_SPREAD
            if self.interval == "normal"
            else math.ceil(round(2 * _DRAWS_IN_A_TAIL / (1 - level), 6))
        )
        if total - failed < least:
            yield Check(
                "few_replicates",
                f"Too few replicates: {total - failed:,} cannot support a {100 * level:g}% "
                f"{self.interval} interval. Use at least {least:,}, and {20 * least:,} to publish.",
            )
        elif self.reference is None and self.fit.solution.variance != "hc0":
            yield from self._narrowness(total - failed)

    def _narrowness(self, replicates: int) -> Iterator[Check]:
        """Say when the draws vary less than the fit's own variance expects, by more than chance."""
        spreads = _spreads(self.sums.values[1:])
        errors = self.sums.errors
        ratios = spreads[errors > 0] / errors[errors > 0]
        if len(ratios) and (ratio := np.nanmedian(ratios)) < _NARROW - math.sqrt(2 / replicates):
            yield Check(
                "narrow_bootstrap",
                "The bootstrap's intervals may be too narrow: its standard errors are about "
                f"{1 - ratio:.0%} below the fit's. That happens with few effective rows for each term. "
                "Use interval='adjusted'.",
            )
