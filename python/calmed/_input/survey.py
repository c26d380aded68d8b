"""What all the parts together hold, and whether it can be analysed."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _core
from .._errors import DataError, counted, listed, quoted
from .._roles import Roles
from .._storage import Stored
from .columns import Kind
from .labels import check_labels, doubts_about, unreadable_first
from .part import Levels, Part, Summary
from .prepare import Tally
from .treatment import ARMS, arm_of, check_levels

MANY_CLUSTERS = 4096
MAX_GROUPS = 100_000
_SMALLEST = 1e-100
_LOST = 1e-5


def in_order(labels: Iterable[Hashable]) -> tuple[Hashable, ...]:
    """Sort labels, by their text if they cannot be compared."""
    values: list[Any] = list(labels)
    try:
        return tuple(sorted(values))
    except TypeError:
        return tuple(sorted(values, key=repr))


def _level_counts(codes: NDArray[Any], levels: tuple[Hashable, ...]) -> Counter[Hashable]:
    counts: Counter[Hashable] = Counter()
    for level, count in zip(levels, np.bincount(codes).tolist(), strict=False):
        counts[level] += count
    return +counts


def _some_keys(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """List the clusters, stopping once there are more than any decision depends on."""
    return np.asarray(pd.unique(keys))[: MANY_CLUSTERS + 1].copy()


@dataclass(frozen=True, eq=False, repr=False)
class Survey(Stored):
    """Counts and summaries that add over parts."""

    kinds: tuple[Kind, ...]
    by_arm: tuple[tuple[Summary, ...], ...]
    """Of each column in each arm."""
    level_counts: tuple[Counter[Hashable], ...]
    arms: tuple[Summary, ...]
    """Of the sampling weights in each arm."""
    clusters: tuple[NDArray[np.uint64], ...]
    """Some or all of each arm's clusters, or nothing if there are none."""
    groups: Counter[Hashable]
    treatments: Counter[Hashable]
    left_out: Counter[str]

    @classmethod
    def of(cls, part: Part, tally: Tally) -> Survey:
        """Survey one part, with the summaries that were taken as it was made."""
        ones = tuple((float(n), 1.0, 1.0, 1.0, 0.0) for n in part.counts)
        pairs = zip(part.columns, part.levels, strict=True)
        return cls(
            kinds=part.kinds,
            by_arm=tuple(tally.summaries[: len(part.columns)]),
            level_counts=tuple(
                _level_counts(codes, levels) if levels else Counter() for codes, levels in pairs
            ),
            arms=ones if part.weights is None else tally.summaries[-1],
            clusters=()
            if part.clusters is None
            else tuple(map(_some_keys, np.split(part.clusters, part.counts[:1]))),
            groups=Counter() if part.groups is None else _level_counts(part.groups, part.group_keys),
            treatments=tally.treatments,
            left_out=+tally.left_out,
        )

    @classmethod
    def of_group(cls, part: Part, treatments: Counter[Hashable]) -> Survey:
        """Survey the rows of one subgroup."""
        splitter = _core.Splitter(np.repeat(np.array([0, 1], np.int8), part.counts), 1)
        arrays = [*part.columns, *([] if part.weights is None else [part.weights])]
        return cls.of(part, Tally(treatments, Counter(), [splitter.split(values)[1] for values in arrays]))

    def merge(self, other: Survey, roles: Roles) -> Survey:
        """Add the survey of further rows."""
        for name, ours, theirs in zip(roles.columns, self.kinds, other.kinds, strict=True):
            if self.n and other.n and ours != theirs and {ours, theirs} != {"text", "category"}:
                raise DataError(
                    f"Column {quoted(name)} is of type {theirs} here, but {ours} in earlier rows. "
                    "Give it one type throughout."
                )

        def merged(ours: tuple[Summary, ...], theirs: tuple[Summary, ...]) -> tuple[Summary, ...]:
            return tuple(_core.merge_summaries(pair) for pair in zip(ours, theirs, strict=True))

        both = Survey(
            kinds=(self if self.n else other).kinds,
            by_arm=tuple(map(merged, self.by_arm, other.by_arm)),
            level_counts=tuple(a + b for a, b in zip(self.level_counts, other.level_counts, strict=True)),
            arms=merged(self.arms, other.arms),
            clusters=tuple(
                _some_keys(np.concatenate(pair)) for pair in zip(self.clusters, other.clusters, strict=True)
            ),
            groups=self.groups + other.groups,
            treatments=self.treatments + other.treatments,
            left_out=self.left_out + other.left_out,
        )
        # Labels without end must not fill the memory before the last part is read.
        if max(map(len, both.level_counts)) >= _core.MAX_TERMS or len(both.groups) > MAX_GROUPS:
            both.check_columns(roles)
        return both

    @cached_property
    def summaries(self) -> tuple[Summary, ...]:
        """Of each column over both arms."""
        return tuple(map(_core.merge_summaries, self.by_arm))

    @property
    def counts(self) -> tuple[int, int]:
        """The rows used in each arm."""
        return int(self.arms[0][0]), int(self.arms[1][0])

    @property
    def n(self) -> int:
        """The rows used."""
        return sum(self.counts)

    @cached_property
    def levels(self) -> Levels:
        """Each column's levels, in the order of their codes."""
        return tuple(map(in_order, self.level_counts))

    @property
    def n_clusters(self) -> int:
        """The number of clusters, exact up to `MANY_CLUSTERS`."""
        return len(np.union1d(*self.clusters)) if self.clusters else 0

    def arm_level(self, arm: int, roles: Roles) -> Hashable:
        """Give the treatment's value in one arm."""
        return next(level for level, _ in self.treatments.most_common() if arm_of(level, roles) == arm)

    def check(self, roles: Roles) -> None:
        """Refuse data whose coding or columns cannot be used."""
        if self.treatments:
            check_levels(self.treatments, roles)
        if not self.n:
            raise DataError(f"The data have no rows to analyse.{self._losses()}")
        self.check_columns(roles)

    def _losses(self) -> str:
        losses = ", ".join(f"{counted(rows)} {reason}" for reason, rows in self.left_out.items())
        return f" Left out: {losses}." if losses else ""

    def check_columns(self, roles: Roles) -> None:
        """Refuse columns that are not what their role needs."""
        if self.level_counts[0]:
            raise DataError(
                f"The outcome {quoted(roles.outcome)} holds labels "
                f"({listed(unreadable_first(self.levels[0]), 3)}), not numbers. Convert it to numbers, or to "
                "True and False."
            )
        for name, kind, counts in zip(roles.columns, self.kinds, self.level_counts, strict=True):
            if counts:
                check_labels(name, kind, counts)
        if len(self.groups) > min(MAX_GROUPS, max(self.n / 4, 2)):
            raise DataError(
                f"by={listed(roles.by)} makes {len(self.groups):,} groups of {counted(self.n)}. "
                "Group by a column with fewer values, or cut this one into bins."
            )

    def check_estimable(self, roles: Roles) -> None:
        """Refuse rows from which no effect or no variance can be had."""
        for arm, count in enumerate(self.counts):
            if count < 2:
                raise DataError(
                    f"The {ARMS[arm]} arm of {quoted(roles.treatment)} has {counted(count)}. "
                    f"Each arm needs at least 2 rows, and more than there are terms.{self._losses()}"
                )
        _, low, high, _, _ = self.summaries[0]
        if high - low <= 1e-15 * max(-low, high):
            raise DataError(
                f"The outcome {quoted(roles.outcome)} is {low:g} in every row, so there is no effect to "
                "estimate."
            )
        for name, (_, low, high, _, _) in zip(roles.columns, self.summaries, strict=True):
            if 0 < high - low < _SMALLEST:
                raise DataError(f"Column {quoted(name)} varies by less than {_SMALLEST:g}. Rescale it.")
        self._check_spreads(roles)
        if min(high for _, _, high, _, _ in self.arms) < _SMALLEST:
            raise DataError(
                f"The weights {quoted(roles.weights)} of one arm are all below {_SMALLEST:g}. Rescale them."
            )
        if self.n_clusters == 1:
            raise DataError(
                f"The cluster column {quoted(roles.cluster)} has one value, and a variance needs several. "
                "Leave cluster= out, or name the unit that was sampled."
            )

    def _check_spreads(self, roles: Roles) -> None:
        """Refuse a value so extreme that the rest of its column would be lost to rounding."""
        for name, arms in list(zip(roles.columns, self.by_arm, strict=True))[1:]:
            narrow, wide = sorted(arms, key=lambda arm: arm[2] - arm[1])
            span, (_, low, high, _, squares) = narrow[2] - narrow[1], wide
            if 1e-12 * abs(narrow[3]) < span < _LOST * math.sqrt(squares / wide[0]):
                raise DataError(
                    f"Column {quoted(name)} runs from {low:.6g} to {high:.6g} in one arm, but spans only "
                    f"{span:.3g} in the other. Look for a code that stands for a missing value, or take the "
                    "column's logarithm."
                )

    def doubts(self, roles: Roles) -> Iterator[str]:
        """Word the warnings about the columns."""
        for name, counts in zip(roles.columns, self.level_counts, strict=True):
            if counts:
                yield from doubts_about(name, counts)

    def schema(self, roles: Roles) -> str:
        """Describe the data to the core."""
        columns = [
            {
                "stage": stage,
                "kind": {"Categorical": [counts[level] for level in levels]}
                if counts
                else {"Numeric": summary},
            }
            for stage, summary, counts, levels in zip(
                roles.stages, self.summaries, self.level_counts, self.levels, strict=True
            )
        ]
        return json.dumps(
            {"columns": columns, "arms": self.arms, "many_clusters": self.n_clusters > MANY_CLUSTERS}
        )
