"""Tables and warnings from the draws of a bootstrap."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._engine.fit import Fit
from .._errors import DataError, counted
from .._spec.arrays import Floats
from .contrasts import Contrasts
from .estimates import COLUMNS, Estimates
from .intervals import summarise
from .ratios import as_ratios, check_scale, log_gradients, log_ratios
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
    errors = estimates.errors(study.effects.matrix)
    greatest = estimates.errors(np.eye(len(estimates.values))).max()
    return float(min(1.0, errors[errors > 0].min(initial=math.inf) / (greatest or 1)))


def _spreads(draws: Floats) -> Floats:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        spreads: Floats = np.nanstd(draws, axis=0, ddof=1)
    return spreads


@dataclass(frozen=True, eq=False)
class Draws:
    """The means of each replicate, and how they become intervals."""

    study: Study
    means: Floats
    method: str
    interval: str
    reference: Estimates | None
    """What an adjusted interval is at least as wide as."""

    @property
    def n_failed(self) -> int:
        """The number of replicates that lack a mean which the fit has."""
        return int(np.isnan(self.means[:, ~np.isnan(self.study.estimates.values)]).any(axis=1).sum())

    def accelerations(self, gradients: Floats) -> Floats:
        """Give what a BCa interval needs, for each function of the means."""
        return self.study.fit.accelerations(gradients) if self.interval == "bca" else np.zeros(len(gradients))

    def _stretches(self, gradients: Floats) -> Floats:
        """Give how much more each function, made linear, varies by the reference than in the draws."""
        if self.reference is None:
            return np.ones(len(gradients))
        spreads = _spreads(self.reference.combine(gradients, self.means))
        ratios = np.divide(
            self.reference.errors(gradients), spreads, out=np.ones(len(spreads)), where=spreads > 0
        )
        return np.maximum(ratios, 1)

    def _table(
        self,
        names: Sequence[str],
        values: Floats,
        draws: Floats,
        gradients: Floats,
        accelerations: Floats | None,
    ) -> pd.DataFrame:
        estimates = self.study.estimates
        gradients = np.nan_to_num(gradients)
        dfs = (
            np.full(len(names), estimates.df) if self.reference is None else self.reference.freedom(gradients)
        )
        slopes = self.accelerations(gradients) if accelerations is None else accelerations
        cases = zip(values, draws.T, dfs, slopes, self._stretches(gradients), strict=True)
        rows = [
            summarise(value, column, self.interval, estimates.level, *rest) for value, column, *rest in cases
        ]
        return self._with_long_tail(pd.DataFrame(rows, index=list(names), columns=list(COLUMNS)), gradients)

    def _with_long_tail(self, table: pd.DataFrame, gradients: Floats) -> pd.DataFrame:
        """Move each far limit out to the reference's. No draw can show values that the sample lacks."""
        if self.reference is None or self.reference.skewed is None:
            return table
        own = self.reference.table(list(table.index), table.estimate.to_numpy(), gradients)
        return table.assign(
            ci_low=table.ci_low.mask((table.estimate < 0) & (own.ci_low < table.ci_low), own.ci_low),
            ci_high=table.ci_high.mask((table.estimate > 0) & (own.ci_high > table.ci_high), own.ci_high),
        )

    def table(self, contrasts: Contrasts, accelerations: Floats | None = None) -> pd.DataFrame:
        """Tabulate some functions of the means."""
        estimates = self.study.estimates
        values = contrasts.evaluate(estimates)
        draws = contrasts.evaluate(estimates, self.means)
        return self._table(contrasts.names, values, draws, contrasts.gradients(estimates), accelerations)

    def ratios(self, scale: str) -> pd.DataFrame:
        """Tabulate the ratios, from the logarithms of the drawn ones."""
        check_scale(self.study, scale)
        values = log_ratios(self.study, self.study.estimates.values, scale)
        try:
            draws = log_ratios(self.study, self.means, scale)
        except DataError as error:
            raise DataError(
                f"In some replicates: {error} Or try method='bayesian', which drops no event."
            ) from None
        return as_ratios(
            self.study,
            self._table(self.study.effects.sums, values, draws, log_gradients(self.study, scale), None),
            scale,
        )

    def cautions(self) -> Iterator[str]:
        """Word the warnings."""
        total = len(self.means)
        level = self.study.estimates.level
        failed = self.n_failed
        if failed > (0 if self.reference is None else _FEW_FAILED * total):
            remedy = (
                "method='bayesian', with which no level can vanish"
                if self.method == "resample"
                else "fewer terms, or distance='quadratic'"
            )
            yield (
                f"No weights exist in {failed:,} of {counted(total, 'replicate')}. The draws that need them "
                f"are NaN, and intervals from the rest may be too narrow. Try {remedy}."
            )
        least = (
            _DRAWS_FOR_A_SPREAD
            if self.interval == "normal"
            else math.ceil(round(2 * _DRAWS_IN_A_TAIL / (1 - level), 6))
        )
        if total - failed < least:
            yield (
                f"Too few replicates: {total - failed:,} cannot support a {100 * level:g}% "
                f"{self.interval} interval. Use at least {least:,}, and {20 * least:,} to publish."
            )
        elif self.reference is None and self.study.fit.solution.variance != "hc0":
            yield from self._narrowness(total - failed)

    def _narrowness(self, replicates: int) -> Iterator[str]:
        """Say when the draws vary less than the fit's own variance expects, by more than chance."""
        matrix = self.study.effects.matrix
        estimates = self.study.estimates
        spreads = _spreads(estimates.combine(matrix, self.means))
        errors = estimates.errors(matrix)
        ratios = spreads[errors > 0] / errors[errors > 0]
        if len(ratios) and (ratio := np.nanmedian(ratios)) < _NARROW - math.sqrt(2 / replicates):
            yield (
                "The bootstrap's intervals may be too narrow: its standard errors are about "
                f"{1 - ratio:.0%} below the fit's. That happens with few effective rows for each term. "
                "Use interval='adjusted'."
            )
