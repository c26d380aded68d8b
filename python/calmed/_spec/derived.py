"""Columns that are made from the caller's own as the rows are read. Each serves as a name."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

from .._storage import Stored


@dataclass(frozen=True)
class Derived(Stored):
    """A column that is made from one other."""

    column: Hashable

    def __str__(self) -> str:
        return str(self.column)


@dataclass(frozen=True)
class TreatmentLevel(Derived):
    """The treatment's own levels, where an arm holds several."""


def source_of(name: Hashable) -> Hashable:
    """Give the caller's column behind a name."""
    return name.column if isinstance(name, Derived) else name
