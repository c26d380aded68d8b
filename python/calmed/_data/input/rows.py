"""Decides which rows of a frame count, and in which section."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core import Summary
from ..._errors import DataError, counted, listed, quoted
from ..._spec.derived import UnitCode, UnitMean, Units, source_of
from ..._spec.labels import find
from ..._spec.roles import Roles
from .columns import Column
from .frames import Frame
from .gaps import remedy_for_gaps
from .keys import Members, cluster_keys, label_type
from .quantities import as_quantity
from .treatment import LEFT_OUT, MAX_LEVELS, pointer_to_dose, section_of

LARGEST = 1e100
"""The cube of a value must not overflow."""
MOST_PEOPLE = 2**53
"""Past this a float cannot count."""


@dataclass
class Tally:
    """What was seen while a part was made."""

    treatments: Counter[Hashable] = field(default_factory=Counter)
    left_out: Counter[str] = field(default_factory=Counter)
    summaries: list[list[Summary]] = field(default_factory=list)
    """For each section of each column, and then of the weights and the counts."""
    label_types: dict[Hashable, str] = field(default_factory=dict)
    faults: dict[Hashable, str] = field(default_factory=dict)
    """Why each spare column that cannot be used cannot."""
    clusters_left_out: Members = field(default_factory=dict)
    people_left_out: Counter[Hashable] = field(default_factory=Counter)
    """Of each stratum."""
    patterns: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, np.uint64))
    cluster_sample: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, np.uint64))
    """`Profile` describes these two."""


class Sorting:
    """The section of each row, or that it is left out."""

    def __init__(self, frame: Frame, roles: Roles) -> None:
        self.frame = frame
        self.roles = roles
        self.tally = Tally()
        self.sections = np.zeros(len(frame.index), np.int8)
        if not roles.exposure.dose:
            self._assign_arms()
        if roles.weights is not None:
            self._check_sizes(roles.weights, "weights", "with zero weight")
        if roles.counts is not None:
            self._check_sizes(roles.counts, "counts", "with a count of zero")
        if roles.missing == "drop":
            self._drop_gaps()
        self._places: NDArray[np.intp] | None = None
        if roles.units is not None:
            self._place_in(roles.units)

    def _drop_gaps(self) -> None:
        roles = self.roles
        # A denominator's column may be needed whole for another role.
        read = (name for name in roles.columns if not isinstance(name, UnitMean))
        whole = {source_of(name) for name in read if name not in roles.may_have_gaps}
        may_have_gaps = set(map(source_of, roles.may_have_gaps)) - whole - {roles.weights, roles.counts}
        # The treatment comes first. The gaps of arms have been dropped.
        for name in (*roles.exposure.in_basis, *roles.needed[1:]):
            if name not in may_have_gaps:
                self.require(name, self.frame.read(name).missing())

    def _uses_any(self) -> bool:
        # The first row usually settles it, with no look at the rest.
        sections = self.sections
        return len(sections) > 0 and bool(sections[0] != LEFT_OUT or (sections != LEFT_OUT).any())

    def unit_keys(self) -> NDArray[np.uint64]:
        """Key each row by its unit, within any subgroup and stratum."""
        roles = self.roles
        names = [*roles.by, *([] if roles.strata is None else [roles.strata]), roles.within]
        return cluster_keys([self.labels(name, self.frame.read(name)) for name in names])

    def _place_in(self, units: Units) -> None:
        keys = self.unit_keys()
        self._places = np.minimum(np.searchsorted(units.keys, keys), len(units.keys) - 1)
        self._leave_out(
            self._used(units.keys[self._places] != keys), "in units whose treatment never changes"
        )
        for name, periods in units.periods_left_out.items():
            column = self.frame.read(name)
            codes = [code for code, level in enumerate(column.levels) if find(level, periods) is not None]
            reason = f"with {quoted(name)} at {listed(periods)}, where all units have the same treatment"
            self.require(name, column.missing())
            self._leave_out(self._used(np.isin(column.values, codes)), reason)

    def of_unit(self, name: UnitMean | UnitCode) -> NDArray[Any]:
        """Give each row its unit's mean or code."""
        assert self.roles.units is not None
        assert self._places is not None
        if isinstance(name, UnitCode):
            return self._places.astype(np.int32)
        return self.roles.units.means[name][self._places]

    def check_nested(self, clusters: NDArray[np.uint64]) -> None:
        """Refuse clusters that split a unit, whose rows all share its means."""
        roles = self.roles
        if self._places is None or roles.cluster == (roles.within,):
            return
        is_used = self.sections != LEFT_OUT
        of_unit = np.zeros(self._places.max(initial=0) + 1, np.uint64)
        of_unit[self._places[is_used]] = clusters[is_used]
        if (is_split := self._used(of_unit[self._places] != clusters)).any():
            raise DataError(
                f"A unit of {quoted(roles.within)} lies in several clusters of {listed(roles.cluster)}, "
                f"{self._where(is_split)}. Name a cluster that holds whole units, or leave cluster= out.",
                "invalid_design",
                [roles.within, *roles.cluster],
            )

    def _assign_arms(self) -> None:
        name = self.roles.treatment
        column = self.labels(name, self.frame.read(name).labelled())
        codes = column.values if column.absent is None else column.values[~column.absent]
        if len(column.levels) == 2:
            counts = [len(codes) - (second := int(np.count_nonzero(codes))), second]
        else:
            counts = np.bincount(codes, minlength=len(column.levels)).tolist()
        self.tally.treatments.update({level: n for level, n in zip(column.levels, counts, strict=True) if n})
        if len(self.tally.treatments) > MAX_LEVELS:
            raise DataError(
                f"The treatment {quoted(name)} has {len(self.tally.treatments):,} different values. "
                f"{pointer_to_dose(self.roles)} If not, recode it as treated and control.",
                "treatment_levels",
                [name],
            )
        arms = [section_of(level, self.roles) for level in column.levels]
        # LEFT_OUT has every bit set, so it survives the union.
        self.sections |= column.values if arms == [0, 1] else np.array(arms, np.int8)[column.values]
        self.tally.left_out["in other arms"] += sum(
            n for n, arm in zip(counts, arms, strict=True) if arm == LEFT_OUT
        )

    def _check_sizes(self, name: Hashable, role: str, reason: str) -> None:
        column = self.quantity(name, role)
        self.require(name, column.missing())
        if not self._uses_any():
            return
        if column.kind != "number":
            raise DataError(
                f"The {role} {quoted(name)} are not numbers ({column.kind}). Convert them.",
                "column_type",
                [name],
            )
        values = column.values
        if role == "counts" and (odd := self._used((values < 0) | (values != np.floor(values)))).any():
            raise DataError(
                f"The counts {quoted(name)} are negative or fractional {self._where(odd)}. A count is a "
                "number of people. For sampling weights, use weights=.",
                "invalid_values",
                [name],
            )
        if (negative := self._used(values < 0)).any():
            raise DataError(
                f"The weights {quoted(name)} are negative {self._where(negative)}. Give zero or more.",
                "invalid_values",
                [name],
            )
        self._leave_out(self._used(values == 0), reason)

    def _used(self, mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
        used: NDArray[np.bool_] = mask & (self.sections != LEFT_OUT)
        return used

    def _leave_out(self, mask: NDArray[np.bool_], reason: str) -> None:
        self.tally.left_out[reason] += int(np.count_nonzero(mask))
        self.sections[mask] = LEFT_OUT

    def _where(self, mask: NDArray[np.bool_]) -> str:
        first = self.frame.index[int(mask.argmax())]
        return f"in {counted(int(np.count_nonzero(mask)))}, first at index {listed([first])}"

    def require(self, name: Hashable, missing: NDArray[np.bool_] | None) -> None:
        """Drop or refuse the used rows that are missing in a column."""
        if missing is None or not (missing := self._used(missing)).any():
            return
        if self.roles.missing != "drop":
            raise DataError(
                f"Column {quoted(name)} is missing {self._where(missing)}. "
                f"{remedy_for_gaps(source_of(name), self.roles, self._gaps())}",
                "missing_values",
                [name],
            )
        self._leave_out(missing, f"missing {quoted(name)}")

    def _gaps(self) -> dict[Hashable, NDArray[np.bool_]]:
        """Mark the used rows that are missing, in each column that has any."""
        found = {}
        for name in self.roles.needed:
            with contextlib.suppress(DataError):
                if (missing := self.frame.read(name).missing()) is not None and self._used(missing).any():
                    found[name] = self._used(missing)
        return found

    def quantity(self, name: Hashable, role: str) -> Column:
        """Read a column that must be numbers."""
        column = self.frame.read(name)
        return as_quantity(name, role, column, self.sections != LEFT_OUT) if column.is_labelled else column

    def labels(self, name: Hashable, column: Column) -> Column:
        """Check a column that must have a label in every used row."""
        self.require(name, column.missing())
        if self._uses_any() and (found := label_type(name, column)):
            self.tally.label_types.setdefault(name, found)
        return column

    def refuse_extremes(self, name: Hashable, column: Column) -> None:
        """Refuse a column that is infinite or nearly so."""
        if (infinite := self._used(np.isinf(column.values))).any():
            raise DataError(
                f"Column {quoted(name)} is infinite {self._where(infinite)}. Correct or remove those rows.",
                "invalid_values",
                [name],
            )
        if (huge := self._used(np.abs(column.values.astype(np.float64)) >= LARGEST)).any():
            raise DataError(
                f"Column {quoted(name)} is larger than {LARGEST:g} in size {self._where(huge)}. "
                "Correct or rescale it.",
                "invalid_values",
                [name],
            )
