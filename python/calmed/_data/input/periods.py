"""The periods of a staggered panel or a stepped wedge in which every unit has the same treatment.

With a term for such a period, its rows say nothing of the treatment, and the other arm cannot stand for them.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._errors import DataError, counted, quoted
from ..._spec.derived import Units
from ..._spec.roles import Roles
from .part import Part
from .profile import Profile

_SHARE_OF_UNITS = 0.5
"""A level is a period if it has this many rows for each unit. A rarer one may have one arm by chance."""

_Counts = list[NDArray[np.intp]]
"""For each category, its rows by section and level."""


@dataclass(frozen=True)
class Periods:
    """The covariates whose levels may be periods."""

    roles: Roles
    levels: dict[Hashable, tuple[Hashable, ...]]

    @classmethod
    def of(cls, profile: Profile, roles: Roles) -> Periods:
        """List the categories among the covariates. A dose has no arms to lack."""
        names = () if roles.exposure.dose else roles.covariates
        each = zip(names, (profile.levels[column] for column in roles.numbers(names)), strict=True)
        return cls(roles, {name: levels for name, levels in each if levels})

    def count(self, part: Part) -> _Counts:
        """Count the rows of one part."""
        return [
            np.array(
                [np.bincount(part.columns[column][rows], minlength=len(levels)) for rows in part.sections]
            )
            for column, levels in zip(self.roles.numbers(self.levels), self.levels.values(), strict=True)
        ]

    @staticmethod
    def add(each: list[_Counts]) -> _Counts:
        """Add the counts of several parts."""
        return [np.sum(tables, axis=0) for tables in zip(*each, strict=True)]

    def noted_in(self, units: Units, counts: _Counts) -> Units:
        """Note the periods that have one arm. If each arm has some to itself, the study is staggered."""
        found = {}
        is_staggered = False
        for (name, levels), table in zip(self.levels.items(), counts, strict=True):
            has_one_arm = np.count_nonzero(table, axis=0) == 1
            is_left_out = has_one_arm & (table.sum(axis=0) >= _SHARE_OF_UNITS * len(units.keys))
            if not is_left_out.any():
                continue
            if (n_mixed := int(np.count_nonzero(~has_one_arm))) < 2:
                raise DataError(
                    f"The units of {quoted(self.roles.within)} differ in their treatment in "
                    f"{counted(n_mixed, 'level')} of {quoted(name)}, and it takes 2 to tell the treatment "
                    f"from both. Take {quoted(name)} out of covariates= if it has no effect of its own, or "
                    "analyse each unit's change in the outcome and the mediators.",
                    "invalid_design",
                    [self.roles.within, name],
                )
            found[name] = tuple(levels[code] for code in np.flatnonzero(is_left_out))
            is_staggered |= bool(np.count_nonzero(table[:, is_left_out].sum(axis=1)) > 1)
        return replace(units, periods_left_out=found, is_staggered=is_staggered)
