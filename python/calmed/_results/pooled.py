"""The result of Rubin's rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import pandas as pd

from .._engine.fit import Fit
from .._errors import Unavailable
from .._inference import tables
from .._inference.study import Study
from .._output import reports
from .._output.report import Report
from .._storage import Stored
from .analysis import Analysis
from .result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Pooled(Analysis, Stored):
    """What `pool` returns for fits made by `mediate`.

    Its tables also have the degrees of freedom ``df``, and the fraction of missing information
    ``fmi``. Weights and the bootstrap belong to one data set, so ask the single fits.

    Examples
    --------
    >>> fits = [calmed.mediate(data.assign(m=data.m + shift * data.x1**2), **columns) for shift in (0, 0.1)]
    >>> list(calmed.pool(fits).effects.columns[-2:])
    ['df', 'fmi']
    """

    _imputations: tuple[Fit, ...]

    @cached_property
    def _study(self) -> Study:
        return Study(self._imputations)

    @classmethod
    def _of(cls, fits: Sequence[Fit]) -> Self:
        return cls(tuple(fits))

    @property
    def n_imputations(self) -> int:
        """The number of fits that were pooled."""
        return len(self._imputations)

    def balance(self) -> pd.DataFrame:
        """Give `Result.balance`, averaged over the imputations that list each term.

        Returns
        -------
        pandas.DataFrame
            ``in_basis`` says if every one of those calibrated the term.

        Examples
        --------
        >>> fits = [calmed.mediate(data.assign(m=data.m + shift * data.x1), **columns) for shift in (0, 0.1)]
        >>> list(calmed.pool(fits).balance().columns)
        ['smd_before', 'smd_after', 'in_basis']
        """
        return tables.mean_balance(self._imputations)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if name[0] != "_" and hasattr(Result, name):
                raise Unavailable(
                    f"Each imputation has its own rows and weights, so a pool has no {name}. Ask the single "
                    "fits."
                )
            return object.__getattribute__(self, name)

    def _report(self) -> Report:
        return reports.of_pool(self._study, self._checks)

    def _contents(self) -> dict[str, object]:
        return super()._contents() | {"n_imputations": self.n_imputations}
