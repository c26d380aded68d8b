"""Reads the columns that are made from the caller's own."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._spec.derived import Denominator, Derived, Ending, Indicator, IsMissing, Numerator, TreatmentLevel
from ..._spec.labels import is_named
from ..._spec.roles import Roles
from .columns import Column, code_type
from .frames import Frame

CENSORED, EVENT, COMPETING = range(3)


def _recoded(column: Column, value: Callable[[Hashable], int]) -> Column:
    return Column(
        "number", np.array(list(map(value, column.levels)), np.int8)[column.values], absent=column.absent
    )


def _ending(name: Ending, level: Hashable) -> int:
    return EVENT if is_named(level, name.cause) else CENSORED if is_named(level, name.censored) else COMPETING


def _lacking(column: Column, gaps: NDArray[np.bool_] | None) -> Column:
    return (
        column
        if gaps is None
        else replace(column, absent=gaps if column.absent is None else gaps | column.absent)
    )


def _filled(column: Column, fill: Any) -> Column:
    if (gaps := column.missing()) is None:
        return column
    # A part that has only gaps in a category may hold them as numbers.
    if gaps.all() and isinstance(fill, str):
        return Column("text", np.zeros(len(gaps), np.int8), (fill,))
    if not column.is_labelled:
        return Column(column.kind, np.where(gaps, np.float64(fill), column.values))
    levels = column.levels if fill in column.levels else (*column.levels, fill)
    codes = np.where(gaps, levels.index(fill), column.values.astype(code_type(len(levels))))
    return Column(column.kind, codes, levels)


def with_derived(frame: Frame, roles: Roles) -> Frame:
    """Let a frame read the names that are made from one row of one column."""
    labelled: dict[Hashable, Column] = {}
    fills = dict(roles.fills or ())

    def read(name: Hashable) -> Column:
        if not isinstance(name, Derived):
            return _filled(frame.read(name), fills[name]) if name in fills else frame.read(name)
        if isinstance(name, IsMissing):
            gaps = frame.read(name.column).missing()
            return Column("number", np.zeros(len(frame.index), np.bool_) if gaps is None else gaps)
        if isinstance(name, Numerator) and roles.missing == "weight":
            return _lacking(frame.read(name.column), frame.read(name.denominator).missing())
        if isinstance(name, Numerator | Denominator):
            return frame.read(name.column)
        if name.column not in labelled:
            labelled[name.column] = frame.read(name.column).labelled()
        column = labelled[name.column]
        if isinstance(name, Ending):
            return _recoded(column, lambda level: _ending(name, level))
        if isinstance(name, Indicator):
            return _recoded(column, lambda level: is_named(level, name.level))
        assert isinstance(name, TreatmentLevel)
        return replace(column, kind="category")

    return Frame(frame.index, read)
