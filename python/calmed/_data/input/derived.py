"""Reads the columns that are made from the caller's own."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from ..._spec.derived import Derived, Ending, Indicator, TreatmentLevel
from ..._spec.labels import is_named
from .columns import Column
from .frames import Frame

CENSORED, EVENT, COMPETING = range(3)


def _recoded(column: Column, value: Callable[[Hashable], int]) -> Column:
    return Column(
        "number", np.array(list(map(value, column.levels)), np.int8)[column.values], absent=column.absent
    )


def _ending(name: Ending, level: Hashable) -> int:
    return EVENT if is_named(level, name.cause) else CENSORED if is_named(level, name.censored) else COMPETING


def with_derived(frame: Frame) -> Frame:
    """Let a frame read the names that are made from one row of one column."""
    labelled: dict[Hashable, Column] = {}

    def read(name: Hashable) -> Column:
        if not isinstance(name, Derived):
            return frame.read(name)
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
