"""Columns that are made from the caller's own as the rows are read. Each serves as a name."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .._storage import Stored
from .arrays import Floats


@dataclass(frozen=True)
class Derived(Stored):
    """A column that is made from one other."""

    column: Hashable

    def __str__(self) -> str:
        return str(self.column)


@dataclass(frozen=True)
class TreatmentLevel(Derived):
    """The treatment's own levels, where an arm holds several."""


@dataclass(frozen=True)
class Ending(Derived):
    """How a time ended: 0 in censoring, 1 in the event of interest, and 2 in any other."""

    cause: Hashable
    censored: Hashable


@dataclass(frozen=True)
class Indicator(Derived):
    """Whether a column has one level."""

    level: Hashable

    def __str__(self) -> str:
        return f"{self.column}[{self.level}]"


@dataclass(frozen=True)
class Numerator(Derived):
    """The top of a ratio. Where gaps are weighted for, it is missing wherever its denominator is."""

    denominator: Hashable


@dataclass(frozen=True)
class Denominator(Derived):
    """The bottom of a ratio, which may have another role too."""


@dataclass(frozen=True)
class IsMissing(Derived):
    """Whether a covariate has a gap."""

    def __str__(self) -> str:
        return f"missing({self.column})"


@dataclass(frozen=True)
class UnitMean(Derived):
    """A column's mean over the rows of a unit, or the share of them that have a level."""

    level: Hashable | None = None

    def __str__(self) -> str:
        return f"mean({self.column})" if self.level is None else f"share({self.column} = {self.level})"


@dataclass(frozen=True)
class UnitCode(Derived):
    """The place of a row's unit among those that are kept."""


@dataclass(frozen=True)
class Predicted(Derived):
    """What the caller's learner predicts of a column, out of fold. It is made once the rows are in memory."""

    stage: int
    """The last block of mediators that it reads."""
    name: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False, repr=False)
class Units(Stored):
    """The units whose treatment varies, with their means."""

    keys: NDArray[np.uint64]
    """Ascending."""
    means: dict[UnitMean, Floats]
    n_left_out: int
    """The units whose treatment does not."""
    have_effects: bool = False
    """Whether their effects are taken out of the outcome. A result of release 0.3 balanced only the means."""
    periods_left_out: dict[Hashable, tuple[Hashable, ...]] = field(default_factory=dict)
    """The levels of each covariate in which all units have the same treatment."""
    is_staggered: bool = False
    """Whether the units go from one arm to the other, each in its own period."""
    have_every_arm: bool = True


def source_of(name: Hashable) -> Hashable:
    """Give the caller's column behind a name."""
    return source_of(name.column) if isinstance(name, Derived) else name
