"""Reads the columns that are made from the caller's own."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

from ..._spec.derived import TreatmentLevel
from .columns import Column
from .frames import Frame


def with_derived(frame: Frame) -> Frame:
    """Let a frame read derived names too."""

    def read(name: Hashable) -> Column:
        if isinstance(name, TreatmentLevel):
            return replace(frame.read(name.column).labelled(), kind="category")
        return frame.read(name)

    return Frame(frame.index, read)
