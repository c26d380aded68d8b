"""Which level of the treatment is which arm."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

import numpy as np

from ..._errors import DataError, counted, listed, quoted
from ..._spec.labels import in_order, is_named, is_number
from ..._spec.roles import Roles
from .frames import Frame

LEFT_OUT = -1
MAX_ARMS = 100
"""Each row's arm is kept in a byte."""
MAX_LEVELS = 1000
"""A column with more values than this is a dose, and counting them all would be slow."""

_WORDS = dict.fromkeys(
    ["1", "yes", "y", "true", "treated", "treatment", "intervention", "exposed", "experimental"], 1
)
_WORDS |= dict.fromkeys(["0", "no", "n", "false", "control", "untreated", "placebo", "unexposed"], 0)


class Found(NamedTuple):
    """The levels of a column."""

    declared: dict[Hashable, None]
    """A category's own, in its order."""
    seen: set[Hashable]

    def union(self, other: Found) -> Found:
        """Add those of further rows."""
        return Found(self.declared | other.declared, self.seen | other.seen)

    def ordered(self) -> tuple[Hashable, ...]:
        """List those seen, in the category's own order. Numbers and plain text are sorted."""
        if self.seen <= self.declared.keys() and not all(map(is_number, self.seen)):
            return tuple(level for level in self.declared if level in self.seen)
        return in_order(self.seen)


def _is_among(level: Hashable, names: Collection[Hashable]) -> bool:
    return any(is_named(level, name) for name in names)


def usual_section(level: Hashable) -> int:
    """Place a level by its usual meaning."""
    if isinstance(level, str):
        return _WORDS.get(level.strip().casefold(), LEFT_OUT)
    return 1 if level == 1 else 0 if level == 0 else LEFT_OUT


def section_of(level: Hashable, roles: Roles) -> int:
    """Place a level without seeing the others, as each part of a stream must."""
    arms = [roles.control, *(roles.arms or [roles.treated])]
    if not any(arms):
        return usual_section(level)
    unnamed = LEFT_OUT if all(arms) else arms.index(())
    return next((section for section, arm in enumerate(arms) if _is_among(level, arm)), unnamed)


def pointer_to_dose(roles: Roles) -> str:
    """Word the remedy for a treatment that is a quantity."""
    return f"If it is a quantity, pass treatment=Dose({roles.treatment!r}, shift=1)."


def _is_usual_coding(levels: Collection[Hashable]) -> bool:
    spellings = {level.strip().casefold() if isinstance(level, str) else level for level in levels}
    return len(spellings) == 2 and set(map(usual_section, levels)) == {0, 1}


def check_levels(levels: Collection[Hashable], roles: Roles) -> None:
    """Refuse a coding that all the data together show to be ambiguous."""
    treated = [name for arm in roles.arms or [roles.treated] for name in arm]
    if not (treated or roles.control) and _is_usual_coding(levels):
        return
    column = f"The treatment {quoted(roles.treatment)}"
    found = f"{counted(len(levels), 'level')}: {listed(sorted(levels, key=str))}"
    if len(levels) == 1:
        raise DataError(
            f"{column} has only {found}. Both a treated and a control arm are needed.",
            "treatment_levels",
            [roles.exposure.column],
        )
    for argument, names in (("control", roles.control), ("treated", treated)):
        for name in names:
            if not any(is_named(level, name) for level in levels):
                hint = " Give several levels in a list." if isinstance(name, tuple) else ""
                raise DataError(
                    f"{argument}={name!r} matches no row. {column} has {found}.{hint}",
                    "treatment_levels",
                    [roles.exposure.column],
                )
    if treated and roles.control:
        return
    if treated or roles.control:
        others = sum(not _is_among(level, [*treated, *roles.control]) for level in levels)
        if others == 1:
            return
        if not others:
            raise DataError(
                f"{column} has {found}, and all are in one arm. Leave some for the other.",
                "treatment_levels",
                [roles.exposure.column],
            )
    if len(levels) == 2:
        raise DataError(
            f"{column} has {found}. Say which is the treated one with treated=.",
            "treatment_levels",
            [roles.exposure.column],
        )
    dose = f" {pointer_to_dose(roles)}" if all(map(is_number, levels)) else ""
    raise DataError(
        f"{column} has {found}. Name those to compare with treated= and control=, or compare each with "
        f"the controls by mediate_each.{dose}",
        "treatment_levels",
        [roles.exposure.column],
    )


def levels_in(frames: Iterable[Frame], name: Hashable) -> Found:
    """Find the levels that some row has, or else more than `MAX_LEVELS` of them."""
    found = Found({}, set())
    for frame in frames:
        read = frame.read(name)
        column = read.labelled()
        codes = column.values if column.absent is None else column.values[~column.absent]
        seen = {column.levels[code] for code in np.flatnonzero(np.bincount(codes))[: MAX_LEVELS + 1]}
        found = found.union(Found(dict.fromkeys(column.levels if read.kind == "category" else ()), seen))
        if len(found.seen) > MAX_LEVELS:
            break
    return found
