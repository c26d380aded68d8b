"""The columns of a frame with gaps, as the core imputes them, and the frame with those gaps filled."""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping, Sequence
from copy import copy as copy_of
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._errors import DataError, counted, quoted
from ..._spec.arrays import Floats
from .columns import Column
from .rows import LARGEST


@dataclass(frozen=True)
class Coded:
    """A column as floats, with NaN for a gap. A category holds the codes of the levels that some row has."""

    name: Hashable
    values: Floats
    levels: tuple[Hashable, ...] = ()

    @classmethod
    def of(cls, name: Hashable, column: Column) -> Coded:
        """Check and convert a column."""
        is_missing = column.missing()
        is_seen = np.ones(len(column.values), bool) if is_missing is None else ~is_missing
        if not is_seen.any():
            raise DataError(
                f"Column {quoted(name)} has no value in any of {counted(len(is_seen))}. Leave it out."
            )
        values = np.full(len(is_seen), np.nan)
        if column.is_labelled:
            codes, values[is_seen] = np.unique(column.values[is_seen], return_inverse=True)
            return cls(name, values, tuple(column.levels[code] for code in codes))
        values[is_seen] = column.values[is_seen]
        if infinite := np.count_nonzero(np.abs(values) >= LARGEST):
            raise DataError(
                f"Column {quoted(name)} is infinite, or nearly so, in {counted(int(infinite))}. Make those "
                "NaN."
            )
        return cls(name, values)

    @property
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
    return Coded(times.name, values)


@dataclass(frozen=True)
class Incomplete:
    """What the core reads. The columns are in causal order, the covariates first."""

    coded: Sequence[Coded]
    covariates: int
    arms: Floats
    clusters: NDArray[np.uint32] | None
    places: Sequence[int | None] = ()
    """For each column of the fit that gives the curves, its place here."""

    @property
    def columns(self) -> list[Floats]:
        """The values of each."""
        return [one.values for one in self.coded]

    @property
    def layout(self) -> str:
        """The core's `Layout`."""
        levels = [len(one.levels) for one in self.coded]
        return json.dumps({"levels": levels, "covariates": self.covariates, "places": self.places})


def _taken(values: Any, rows: NDArray[np.intp]) -> Any:
    if isinstance(values, pd.Series):
        return values.take(rows).set_axis(values.index)
    if isinstance(series := nw.from_native(values, allow_series=True, pass_through=True), nw.Series):
        return series[rows].to_native()
    if isinstance(values, np.ndarray):
        return values[rows]
    return values.take(rows) if hasattr(values, "take") else [values[row] for row in rows]


def completed(data: Any, rows: Mapping[Hashable, NDArray[np.intp]]) -> Any:
    """Copy a frame, with each row of some columns taken from the row that is given for it."""
    if isinstance(data, pd.DataFrame | np.ndarray):
        copy: Any = data.copy()
        for name, own in rows.items():
            copy[name] = _taken(copy[name], own)
        return copy
    if isinstance(data, Mapping):
        return {name: copy_of(values) for name, values in data.items()} | {
            name: _taken(data[name], own) for name, own in rows.items()
        }
    frame = nw.from_native(data, eager_only=True)
    filled = [frame.get_column(str(name))[own] for name, own in rows.items()]
    return (frame.with_columns(*filled) if filled else frame.clone()).to_native()
