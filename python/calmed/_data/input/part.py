"""Some rows of the data, in the layout that the core reads."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._core import LearnedColumns, log_odds_request, records
from ..._spec.arrays import Floats
from ..._spec.labels import find
from ..._spec.trimming import Trimming
from ..._storage import Fields, Stored
from .columns import Kind, code_type

Labels: TypeAlias = tuple[Hashable, ...]
Levels: TypeAlias = tuple[Labels, ...]
Sizes: TypeAlias = tuple[int, ...]
"""A number of rows for each section."""

GAP = -1
"""The code of a missing label."""
_DESIGN = ("weights", "counts", "clusters", "strata", "groups")


@dataclass(frozen=True)
class Coding:
    """What the codes stand for, in every part alike."""

    levels: Levels
    strata: Labels


def _recoded(codes: NDArray[Any], own: Labels, shared: Labels) -> NDArray[Any]:
    """Change the coding. A level that no used row has is not among the `shared` ones."""
    if not shared or own == shared or not len(codes):
        return codes
    known = {level: code for code, level in enumerate(shared)}
    new = [known.get(level, 0) for level in own]
    # The shared labels of an old pickle may have passed through floats.
    for level in known.keys() - set(own) if len(own) == len(shared) else ():
        if (twin := find(level, own)) is not None:
            new[own.index(twin)] = known[level]
    return np.array([*new, GAP], code_type(len(shared))).take(codes)


@dataclass(frozen=True, eq=False, repr=False)
class Part(Stored):
    """Our own copy of the rows used, section after section in every array."""

    columns: tuple[NDArray[Any], ...]
    kinds: tuple[Kind, ...]
    levels: Levels
    sizes: Sizes
    offsets: Sizes
    """The rows in earlier parts, which key the bootstrap's random numbers."""
    index: pd.Index[Any]
    """The label of every input row, or else of every used one."""
    origin: NDArray[Any]
    """Each input row's section, as int8; or else each used row's position in the input."""
    weights: NDArray[Any] | None = None
    counts: NDArray[Any] | None = None
    clusters: NDArray[np.uint64] | None = None
    strata: NDArray[Any] | None = None
    stratum_keys: Labels = ()
    groups: NDArray[Any] | None = None
    group_keys: Labels = ()
    learned: LearnedColumns = field(default_factory=LearnedColumns, init=False)
    """Each pass adds those that it needs. A changed or unpickled part starts with none."""

    def __sizeof__(self) -> int:
        arrays = [*self.columns, *(getattr(self, name) for name in _DESIGN), self.origin]
        return sum(array.nbytes for array in arrays if array is not None)

    def _stored(self) -> Fields:
        """Leave out the labels of rows that were not used."""
        if isinstance(self.index, pd.RangeIndex):
            return super()._stored()
        index = self.used_index()
        return super()._stored() | {
            "index": index.remove_unused_levels() if isinstance(index, pd.MultiIndex) else index
        }

    @cached_property
    def sections(self) -> tuple[slice, ...]:
        """Where each section lies."""
        return tuple(itertools.starmap(slice, itertools.pairwise([0, *itertools.accumulate(self.sizes)])))

    @cached_property
    def positions(self) -> NDArray[np.intp]:
        """Each row's position in the input."""
        if self.origin.dtype != np.int8:
            return self.origin
        return np.concatenate([np.flatnonzero(self.origin == section) for section in range(len(self.sizes))])

    def used_index(self) -> pd.Index[Any]:
        """Give the labels of the used rows, in the input's order."""
        return self.index if sum(self.sizes) == len(self.index) else self.index[np.sort(self.positions)]

    def placed(self, coding: Coding, offsets: Sizes | None = None) -> Part:
        """Recode as the whole data are coded, and note the rows that come before."""
        offsets = offsets or (0,) * len(self.sizes)
        if self.strata is None and offsets == self.offsets and not any(self.levels + coding.levels):
            return self
        return replace(
            self,
            columns=tuple(map(_recoded, self.columns, self.levels, coding.levels)),
            levels=coding.levels,
            strata=None if self.strata is None else _recoded(self.strata, self.stratum_keys, coding.strata),
            stratum_keys=coding.strata,
            offsets=offsets,
        )

    def holding(self, learned: LearnedColumns) -> Part:
        """Give the same rows, with the learned columns that were made of them before."""
        part = replace(self)
        object.__setattr__(part, "learned", learned)
        return part

    def _with_arrays(self, change: Callable[[NDArray[Any]], NDArray[Any]], **fields: Any) -> Part:
        for name in _DESIGN:
            fields[name] = None if getattr(self, name) is None else change(getattr(self, name))
        return replace(self, columns=tuple(map(change, self.columns)), **fields)

    def sizes_of(self, rows: NDArray[np.intp]) -> Sizes:
        """Count some rows, given in ascending order, by section."""
        return tuple(np.diff(np.searchsorted(rows, [0, *itertools.accumulate(self.sizes)])).tolist())

    def is_complete(self, columns: Sequence[int]) -> NDArray[np.bool_]:
        """Mark the rows that have a value in each of some columns."""
        found = np.ones(sum(self.sizes), np.bool_)
        for column in columns:
            values = self.columns[column]
            found &= values != GAP if self.levels[column] else ~np.isnan(values)
        return found

    def log_odds(self, trimming: Trimming, threads: int) -> Floats:
        """Give each row's log-odds of being in each arm."""
        part = self.placed(Coding(trimming.levels, self.stratum_keys))
        return records(log_odds_request(trimming.chances), part, threads).reshape(-1, len(self.sizes))

    def take(self, rows: NDArray[np.intp]) -> Part:
        """Keep some rows, given in ascending order."""
        return self._with_arrays(
            lambda values: values[rows], sizes=self.sizes_of(rows), origin=self.positions[rows]
        )

    @cached_property
    def _members(self) -> dict[Hashable, NDArray[np.intp]]:
        assert self.groups is not None
        ends = np.bincount(self.groups, minlength=len(self.group_keys)).cumsum()
        return dict(
            zip(self.group_keys, np.split(np.argsort(self.groups, kind="stable"), ends), strict=False)
        )

    def members(self, key: Hashable) -> NDArray[np.intp]:
        """Find the rows of one subgroup."""
        return self._members.get(find(key, self._members), np.empty(0, np.intp))

    def among(self, keys: Collection[Hashable]) -> Part:
        """Keep the rows of some subgroups."""
        codes = [code for code, key in enumerate(self.group_keys) if key in keys]
        return self.take(np.flatnonzero(np.isin(np.asarray(self.groups), codes)))

    def labelled(self, records: Floats, names: Sequence[str]) -> pd.DataFrame:
        """Put a record for each row back in the input's order, under its labels."""
        order = np.argsort(self.positions, kind="stable")
        return pd.DataFrame(records[order], index=self.used_index(), columns=list(names), copy=False)


@dataclass(frozen=True)
class Subset(Stored):
    """The rows and columns that one of several analyses takes from every part."""

    group: Hashable | None = None
    columns: tuple[int, ...] | None = None
    complete: tuple[int, ...] = ()
    """Rows with a gap in these of the kept columns are left out."""
    trimming: Trimming | None = None
    """It reads the group's rows, with all their columns."""

    def then(self, later: Subset) -> Subset:
        """Give the one subset that takes this one's rows and then narrows them further."""
        group = later.group if self.group is None else self.group
        return replace(later, group=group, trimming=self.trimming or later.trimming)

    def of(self, part: Part, threads: int = 1) -> Part:
        """Narrow a part."""
        if self.group is not None:
            part = replace(part.take(part.members(self.group)), groups=None, group_keys=())
        if self.trimming is not None:
            is_likely = part.log_odds(self.trimming, threads) >= self.trimming.least_log_odds
            part = part.take(np.flatnonzero(is_likely.all(axis=1)))
        if self.columns is not None:
            fields = {
                name: tuple(getattr(part, name)[i] for i in self.columns)
                for name in ("columns", "kinds", "levels")
            }
            part = replace(part, **fields)  # type: ignore[arg-type]
        if self.complete:
            part = part.take(np.flatnonzero(part.is_complete(self.complete)))
        return part


WHOLE = Subset()


def concatenate(parts: Sequence[Part], coding: Coding) -> Part:
    """Join parts whose rows are numbered through the whole data."""
    keys = tuple({key: None for part in parts for key in part.group_keys})
    parts = [
        part.placed(coding)
        if part.groups is None
        else replace(part.placed(coding), groups=_recoded(part.groups, part.group_keys, keys))
        for part in parts
    ]

    def joined(arrays: Sequence[Any]) -> Any:
        pairs = list(zip(arrays, parts, strict=True))
        count = len(parts[0].sizes)
        if arrays[0] is None:
            return None
        return np.concatenate(
            [values[part.sections[section]] for section in range(count) for values, part in pairs]
        )

    return replace(
        parts[0],
        columns=tuple(joined(arrays) for arrays in zip(*(part.columns for part in parts), strict=True)),
        kinds=next((part for part in parts if sum(part.sizes)), parts[0]).kinds,
        group_keys=keys,
        sizes=tuple(map(sum, zip(*(part.sizes for part in parts), strict=True))),
        index=pd.RangeIndex(max(part.index[-1] + 1 if len(part.index) else 0 for part in parts), name="row"),
        # Square brackets would write out a range's every row and keep them, though few rows are wanted.
        origin=joined([part.index.take(part.positions).to_numpy(np.intp) for part in parts]),
        **{name: joined([getattr(part, name) for part in parts]) for name in _DESIGN},
    )
