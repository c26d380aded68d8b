"""What all the parts together hold."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._core import CLUSTER_BUCKETS, Summary
from ..._errors import DataError, quoted
from ..._spec.labels import in_order
from ..._spec.roles import Roles
from ..._spec.trimming import REASON, Trimming
from ..._storage import Stored
from .codes import NO_COUNTS, Ends
from .columns import Kind
from .keys import Members, clusters_by_stratum, least
from .part import Coding, Labels, Levels, Part, Sizes, Subset
from .rows import Tally
from .treatment import Found, section_of

MANY_CLUSTERS = CLUSTER_BUCKETS
"""No decision depends on how many more clusters there are than this."""
_KEYS_AT_A_TIME = 16 * MANY_CLUSTERS
"""Derived: the keys that are carried over then cost little."""
_BY_COLUMN = ("kinds", "by_section", "level_counts", "ends")


def _level_counts(codes: NDArray[Any], levels: Labels, people: NDArray[Any] | None) -> Counter[Hashable]:
    counts: Counter[Hashable] = Counter()
    found = np.bincount(np.add(codes, 1, dtype=np.intp), people)[1:]
    for level, count in zip(levels, found.tolist(), strict=False):
        counts[level] += round(count)
    return +counts


def _some_keys(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Give the first distinct keys. A few rows at a time keeps pandas's hash table small."""
    found = keys[:0]
    for start in range(0, len(keys), _KEYS_AT_A_TIME):
        found = np.asarray(pd.unique(np.concatenate([found, keys[start : start + _KEYS_AT_A_TIME]])))
        if len(found) > MANY_CLUSTERS:
            break
    return found[: MANY_CLUSTERS + 1].copy()


def _summaries(part: Part, values: NDArray[Any], known: Sequence[Summary] | None) -> tuple[Summary, ...]:
    """Summarise each section over its people, passing over gaps. `known` counts each row once."""
    found = []
    for section, rows in enumerate(part.sections):
        counts = None if part.counts is None else part.counts[rows]
        summary = known[section] if known and counts is None else Summary.of(values[rows], counts, False)
        found.append(Summary.of(values[rows], counts, True) if math.isnan(summary.mean) else summary)
    return tuple(found)


def _members(part: Part) -> Members:
    if part.strata is None or part.clusters is None:
        return {}
    return clusters_by_stratum(part.clusters, part.strata, part.stratum_keys)


def _union(ours: Members, theirs: Members) -> Members:
    return ours | theirs | {key: np.union1d(ours[key], keys) for key, keys in theirs.items() if key in ours}


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Stored):
    """Counts and summaries that add over parts. They count people, except where they say rows."""

    kinds: tuple[Kind, ...]
    by_section: tuple[tuple[Summary, ...], ...]
    """Of each column in each section."""
    level_counts: tuple[Counter[Hashable], ...]
    ends: tuple[Ends, ...]
    sections: tuple[Summary, ...]
    """Of the sampling weights in each section."""
    sizes: Sizes
    """The rows in each section."""
    clusters: tuple[NDArray[np.uint64], ...]
    """Some or all of each section's clusters, or nothing if there are none."""
    groups: Counter[Hashable]
    """The rows in each subgroup."""
    treatments: Counter[Hashable]
    left_out: Counter[str]
    strata: Counter[Hashable] = field(default_factory=Counter)
    members: Members = field(default_factory=dict)
    """The clusters of each stratum, until the profile is `settled`."""
    units: dict[Hashable, int] = field(default_factory=dict)
    """The clusters, or else the people, in each stratum of the whole data."""
    label_types: dict[Hashable, str] = field(default_factory=dict)
    faults: dict[Hashable, str] = field(default_factory=dict)
    outside_domain: Counter[Hashable] = field(default_factory=Counter)
    """The people of each stratum whose rows are left out. They are still part of the design."""
    patterns: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, np.uint64))
    """With counts, the least hashes of the rows without their outcome. Rows that are alike repeat one."""
    cluster_sample: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, np.uint64))
    """With several cluster columns, the least of the rows' keys."""
    trimming: Trimming | None = None
    """The rule by which these rows were kept, if some were left out for want of overlap."""
    declared: dict[int, Labels] = field(default_factory=dict)
    """The levels of each category, in its own order."""

    @classmethod
    def of(cls, part: Part, tally: Tally | None = None) -> Profile:
        """Profile one part, with any summaries that were taken as it was made."""
        tally = tally or Tally()
        known: list[Any] = tally.summaries or [None] * (len(part.columns) + 1)
        by_section = tuple(_summaries(part, *pair) for pair in zip(part.columns, known, strict=False))
        if part.weights is None:
            sections = tuple(Summary(one, 1, 1, 1, 0) for one in _people(part))
        else:
            sections = _summaries(part, part.weights, known[len(part.columns)])
        columns = list(zip(part.columns, part.levels, by_section, strict=True))
        return cls(
            kinds=part.kinds,
            by_section=by_section,
            level_counts=tuple(
                _level_counts(codes, levels, part.counts) if levels else NO_COUNTS
                for codes, levels, _ in columns
            ),
            ends=tuple(
                Ends() if levels else Ends.of(values, Summary.merged(own)) for values, levels, own in columns
            ),
            sections=sections,
            sizes=part.sizes,
            clusters=()
            if part.clusters is None
            else tuple(_some_keys(part.clusters[rows]) for rows in part.sections),
            groups=NO_COUNTS if part.groups is None else _level_counts(part.groups, part.group_keys, None),
            treatments=tally.treatments,
            left_out=+tally.left_out,
            strata=NO_COUNTS
            if part.strata is None
            else _level_counts(part.strata, part.stratum_keys, part.counts),
            members=_union(_members(part), tally.clusters_left_out),
            outside_domain=tally.people_left_out,
            patterns=tally.patterns,
            cluster_sample=tally.cluster_sample,
            label_types=tally.label_types,
            faults=tally.faults,
            declared={
                column: own for column, own in enumerate(part.levels) if part.kinds[column] == "category"
            },
        )

    @staticmethod
    def total(profiles: Iterable[Profile]) -> Profile:
        """Add the profiles of parts whose types are known to agree."""
        return reduce(Profile._plus, profiles)

    def merge(self, other: Profile, roles: Roles) -> Profile:
        """Add the profile of further rows, unless a column has changed its type."""
        faults = other.faults | self.faults
        for name, ours, theirs in self._clashes(other, roles):
            fault = (
                f"Column {quoted(name)} is of type {theirs} here, but {ours} in earlier rows. Give it one "
                "type throughout."
            )
            if name not in roles.spare:
                raise DataError(fault, "column_type", [name])
            faults.setdefault(name, fault)
        return replace(self._plus(other), faults=faults)

    def _plus(self, other: Profile) -> Profile:
        def merged(ours: tuple[Summary, ...], theirs: tuple[Summary, ...]) -> tuple[Summary, ...]:
            return tuple(map(Summary.merged, zip(ours, theirs, strict=True)))

        return Profile(
            kinds=tuple(
                ours if self.present(column) else theirs
                for column, (ours, theirs) in enumerate(zip(self.kinds, other.kinds, strict=True))
            ),
            by_section=tuple(map(merged, self.by_section, other.by_section)),
            level_counts=tuple(a + b for a, b in zip(self.level_counts, other.level_counts, strict=True)),
            ends=tuple(map(Ends.merge, self.ends, other.ends)),
            sections=merged(self.sections, other.sections),
            sizes=tuple(a + b for a, b in zip(self.sizes, other.sizes, strict=True)),
            clusters=tuple(
                _some_keys(np.concatenate(pair)) for pair in zip(self.clusters, other.clusters, strict=True)
            ),
            groups=self.groups + other.groups,
            treatments=self.treatments + other.treatments,
            left_out=self.left_out + other.left_out,
            strata=self.strata + other.strata,
            members=_union(self.members, other.members),
            outside_domain=self.outside_domain + other.outside_domain,
            patterns=least(np.concatenate([self.patterns, other.patterns])),
            cluster_sample=least(np.concatenate([self.cluster_sample, other.cluster_sample])),
            label_types=other.label_types | self.label_types,
            declared={
                column: tuple(dict.fromkeys(self.declared.get(column, ()) + other.declared.get(column, ())))
                for column in self.declared | other.declared
            },
        )

    def _clashes(self, other: Profile, roles: Roles) -> list[tuple[Hashable, str, str]]:
        """List the columns whose type differs, with both types."""
        kinds = [
            (name, self.kinds[column], other.kinds[column])
            for column, name in enumerate(roles.columns)
            if self.present(column) and other.present(column)
        ]
        levels = [
            (name, *("text" if isinstance(next(iter(one)), str) else "numbers" for one in pair))
            for name, *pair in zip(roles.columns, self.level_counts, other.level_counts, strict=True)
            if all(pair) and all(len({isinstance(level, str) for level in one}) == 1 for one in pair)
        ]
        labels = [(name, ours, other.label_types.get(name, ours)) for name, ours in self.label_types.items()]
        found: list[Any] = [*kinds, *levels, *labels]
        return [one for one in found if one[1] != one[2] and set(one[1:]) != {"text", "category"}]

    def settled(self) -> Profile:
        """Count the units of each stratum, once every part has been added."""
        if not (self.strata or self.members or self.units):
            return self
        counts = {key: len(keys) for key, keys in self.members.items()} or self.strata + self.outside_domain
        return replace(self, units={key: counts[key] for key in in_order(self.strata)}, members={})

    def within(self, whole: Profile, subset: Subset) -> Profile:
        """Keep the design of the whole data, of which these rows are a subset."""
        left_out: Counter[str] = NO_COUNTS
        if subset.group is None:
            reason = "with a missing value" if subset.trimming is None else REASON
            left_out = whole.left_out + Counter({reason: sum(whole.sizes) - sum(self.sizes)})
        return replace(
            self,
            treatments=whole.treatments,
            left_out=left_out,
            units=whole.units,
            members={},
            patterns=whole.patterns,
            cluster_sample=whole.cluster_sample,
            faults=whole.faults if subset.columns is None else {},
            declared=whole.declared if subset.columns is None else whole.of_columns(subset.columns).declared,
            trimming=subset.trimming or whole.trimming,
        )

    def beside(self, other: Profile) -> Profile:
        """Add further numeric columns of the same rows."""
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in _BY_COLUMN})

    def of_columns(self, columns: Sequence[int]) -> Profile:
        """Keep some columns."""
        fields: dict[str, Any] = {name: tuple(getattr(self, name)[i] for i in columns) for name in _BY_COLUMN}
        declared = {
            place: self.declared[column] for place, column in enumerate(columns) if column in self.declared
        }
        return replace(self, faults={}, declared=declared, **fields)

    @cached_property
    def summaries(self) -> tuple[Summary, ...]:
        """Of each column over all sections."""
        return tuple(map(Summary.merged, self.by_section))

    @cached_property
    def people(self) -> tuple[int, ...]:
        """The people in each section."""
        return tuple(int(section.count) for section in self.sections)

    @property
    def n(self) -> int:
        """The people used, who are one to a row unless the rows have counts."""
        return sum(self.people)

    def present(self, column: int) -> int:
        """Count the people who have a value in a column."""
        is_labelled = self.kinds[column] in ("text", "category")
        return self.level_counts[column].total() if is_labelled else int(self.summaries[column].count)

    @cached_property
    def levels(self) -> Levels:
        """Each column's levels, in the order of their codes."""
        return tuple(map(in_order, self.level_counts))

    def own_order(self, column: int) -> Labels:
        """List a column's levels as its category does. Numbers and plain text are sorted."""
        return Found(dict.fromkeys(self.declared.get(column, ())), set(self.levels[column])).ordered()

    @property
    def coding(self) -> Coding:
        """What the codes of every part must stand for."""
        return Coding(self.levels, tuple(self.units))

    @cached_property
    def n_clusters(self) -> int:
        """The number of clusters, exact up to `MANY_CLUSTERS`."""
        return len(np.unique(np.concatenate(self.clusters))) if self.clusters else 0

    @property
    def rows_for_a_cluster(self) -> float:
        """The mean number of people in a cluster, from a sample of whole clusters. Infinite with none."""
        clusters = len(np.unique(self.cluster_sample))
        return len(self.cluster_sample) / clusters * self.n / sum(self.sizes) if clusters else math.inf

    def arm_levels(self, section: int, roles: Roles) -> Labels:
        """Give the treatment's values in one section. Of several spellings of one, give the commonest."""
        found = [level for level, _ in self.treatments.most_common() if section_of(level, roles) == section]
        return in_order(found) if roles.treated or roles.control else tuple(found[:1])

    def compared_levels(self, roles: Roles) -> list[Labels]:
        """Give the controls' levels, and then the treated's. A dose has none."""
        return [self.arm_levels(world.section, roles) for world in roles.exposure.worlds]


def _people(part: Part) -> list[float]:
    return [
        float(rows.stop - rows.start if part.counts is None else part.counts[rows].sum(dtype=np.float64))
        for rows in part.sections
    ]
