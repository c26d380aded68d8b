"""The columns of a frame with gaps, as the core imputes them."""

from __future__ import annotations

import json
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._errors import DataError, counted, quoted
from ..._spec.arrays import Floats
from .columns import Column
from .rows import LARGEST

ColumnRole: TypeAlias = Literal["Covariate", "Arm", "Dose", "Mediator", "Outcome", "Auxiliary"]


@dataclass(frozen=True)
class Coded:
    """A column as floats, with NaN for a gap. A category holds the codes of the levels that some row has."""

    name: Hashable
    role: ColumnRole
    values: Floats
    levels: tuple[Hashable, ...] = ()

    @classmethod
    def of(cls, name: Hashable, role: ColumnRole, column: Column) -> Coded:
        """Check and convert a column."""
        is_missing = column.missing()
        is_seen = np.ones(len(column.values), bool) if is_missing is None else ~is_missing
        if not is_seen.any():
            raise DataError(
                f"Column {quoted(name)} has no value in any of {counted(len(is_seen))}. Leave it out.",
                "missing_values",
                [name],
            )
        values = np.full(len(is_seen), np.nan)
        if column.is_labelled:
            codes, values[is_seen] = np.unique(column.values[is_seen], return_inverse=True)
            return cls(name, role, values, tuple(column.levels[code] for code in codes))
        values[is_seen] = column.values[is_seen]
        if infinite := np.count_nonzero(np.abs(values) >= LARGEST):
            raise DataError(
                f"Column {quoted(name)} is infinite, or nearly so, in {counted(int(infinite))}. Make those "
                "NaN.",
                "invalid_values",
                [name],
            )
        return cls(name, role, values)

    @cached_property
    def gaps(self) -> NDArray[np.intp]:
        """The rows with no value."""
        return np.flatnonzero(np.isnan(self.values))

    def filled(self, donors: NDArray[Any]) -> Floats:
        """Give the values, with each gap's taken from its donor."""
        values = self.values.copy()
        values[self.gaps] = values[donors]
        return values


def cumulative_hazard(times: Coded, has_event: NDArray[np.bool_]) -> Coded:
    """Replace each time by the Nelson-Aalen estimate, as White and Royston (2009) advise for imputation."""
    is_seen = ~np.isnan(times.values)
    _, ranks, leaving = np.unique(times.values[is_seen], return_inverse=True, return_counts=True)
    at_risk = leaving[::-1].cumsum()[::-1]
    values = times.values.copy()
    values[is_seen] = (np.bincount(ranks, has_event[is_seen]) / at_risk).cumsum()[ranks]
    return replace(times, values=values)


@dataclass(frozen=True)
class Incomplete:
    """What the core reads. The columns are in causal order, the covariates first."""

    coded: Sequence[Coded]
    clusters: Sequence[NDArray[np.uint32]]
    """Each row's cluster, and then its unit."""
    rows: NDArray[np.intp]
    """Where its rows are in the frame."""
    length: int
    """Of the frame."""

    @property
    def columns(self) -> list[Floats]:
        """The values of each."""
        return [one.values for one in self.coded]

    @property
    def kinds(self) -> str:
        """The core's `ColumnKinds`."""
        levels = [len(one.levels) for one in self.coded]
        return json.dumps({"levels": levels, "roles": [one.role for one in self.coded]})
