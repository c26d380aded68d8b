"""The result of Rubin's rules."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ._analysis import Analysis
from ._cautions import cautions, proportion_cautions
from ._errors import Unavailable
from ._estimates import Estimates
from ._fit import Fit
from ._output import reports
from ._output.report import Report
from ._result import Result
from ._storage import Stored


@dataclass(frozen=True, eq=False, repr=False)
class Pooled(Analysis, Stored):
    """What `pool` returns for fits made by `mediate`.

    Its tables also have the degrees of freedom ``df``, and the fraction of missing information
    ``fmi``. Weights, balance and the bootstrap belong to one data set, so ask the single fits.

    Examples
    --------
    >>> fits = [calmed.mediate(data.assign(m=data.m + shift * data.x1**2), **columns) for shift in (0, 0.1)]
    >>> list(calmed.pool(fits).effects.columns[-2:])
    ['df', 'fmi']
    """

    _imputations: tuple[Fit, ...]

    @property
    def _fits(self) -> tuple[Fit, ...]:
        return self._imputations

    @cached_property
    def _estimates(self) -> Estimates:
        return Estimates.pool([fit.estimates for fit in self._fits], min(fit.finite_df for fit in self._fits))

    @property
    def n_imputations(self) -> int:
        """The number of fits that were pooled."""
        return len(self._fits)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning about the pooled result."""
        found = list(proportion_cautions(self._fits[0].layout, self._estimates))
        # A mean that one fit lacks is NaN in the pool, so such fits are cited first.
        for fit in sorted(self._fits, key=lambda fit: not fit.failures):
            if own := cautions(fit, with_proportion=False):
                return (f"In fit {self._fits.index(fit) + 1} of {len(self._fits)}: {own[0]}", *found)
        return tuple(found)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if name[0] != "_" and hasattr(Result, name):
                raise Unavailable(
                    f"Each imputation has its own rows and weights, so a pool has no {name}. Ask the single "
                    "fits."
                )
            return object.__getattribute__(self, name)

    def _report(self) -> Report:
        return reports.of_pool(self._fits, self._estimates, self.warnings)

    def _contents(self) -> dict[str, object]:
        return super()._contents() | {"n_imputations": self.n_imputations}
