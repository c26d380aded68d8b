"""Reads the columns that are made from the caller's own."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._spec.derived import Denominator, Derived, Ending, Indicator, Numerator, TreatmentLevel
from ..._spec.labels import is_named
from ..._spec.roles import Roles
from .columns import Column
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


def with_derived(frame: Frame, roles: Roles) -> Frame:
    """Let a frame read the names that are made from one row of one column."""
    labelled: dict[Hashable, Column] = {}

    def read(name: Hashable) -> Column:
        if not isinstance(name, Derived):
            return frame.read(name)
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
