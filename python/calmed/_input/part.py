"""Some rows of the data, in the layout that the core reads."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _core
from .._storage import Stored
from .columns import Kind, code_type

Summary: TypeAlias = tuple[float, float, float, float, float]
"""A column's count, least and greatest value, mean, and sum of squares about the mean."""

Levels: TypeAlias = tuple[tuple[Hashable, ...], ...]


@dataclass(frozen=True, eq=False, repr=False)
class Part(Stored):
    """Our own copy of the rows used, with the controls first in every array."""

    columns: tuple[NDArray[Any], ...]
    kinds: tuple[Kind, ...]
    levels: Levels
    weights: NDArray[Any] | None
    clusters: NDArray[np.uint64] | None
    groups: NDArray[Any] | None
    group_keys: tuple[Hashable, ...]
    counts: tuple[int, int]
    index: pd.Index[Any]
    """The label of every input row, used or not."""
    origin: NDArray[Any]
    """Each input row's arm, as int8; or else each used row's position in `index`."""
    offsets: tuple[int, int] = (0, 0)
    """The rows of each arm in earlier parts, which key the bootstrap's random numbers."""

    def __sizeof__(self) -> int:
        arrays = [*self.columns, self.weights, self.clusters, self.groups, self.origin]
        return sum(array.nbytes for array in arrays if array is not None)

    def positions(self) -> NDArray[np.intp]:
        """Find each row's position in the input."""
        if self.origin.dtype != np.int8:
            return self.origin
        return np.concatenate([np.flatnonzero(self.origin == arm) for arm in (0, 1)])

    def placed(self, levels: Levels, offsets: tuple[int, int] = (0, 0)) -> Part:
        """Recode to the levels of the whole data, and note the rows that come before."""
        columns = []
        for values, own, shared in zip(self.columns, self.levels, levels, strict=True):
            if shared and own != shared and len(values):
                codes = {level: code for code, level in enumerate(shared)}
                values = np.array([codes.get(level, 0) for level in own], code_type(len(shared)))[values]
            columns.append(values)
        moved = replace(self, columns=tuple(columns), levels=levels, offsets=offsets)
        # Arrays that came over a network may be misaligned.
        return moved._with_arrays(lambda values: values if values.flags.aligned else values.copy())

    def _with_arrays(self, change: Callable[[NDArray[Any]], NDArray[Any]], **fields: Any) -> Part:
        for name in ("weights", "clusters", "groups"):
            fields[name] = None if getattr(self, name) is None else change(getattr(self, name))
        return replace(self, columns=tuple(map(change, self.columns)), **fields)

    def take(self, rows: NDArray[np.intp]) -> Part:
        """Keep some rows, given in ascending order."""
        controls = int(np.searchsorted(rows, self.counts[0]))
        return self._with_arrays(
            lambda values: values[rows], counts=(controls, len(rows) - controls), origin=self._positions[rows]
        )

    @cached_property
    def _positions(self) -> NDArray[np.intp]:
        return self.positions()

    @cached_property
    def _members(self) -> dict[Hashable, NDArray[np.intp]]:
        assert self.groups is not None
        ends = np.bincount(self.groups, minlength=len(self.group_keys)).cumsum()
        return dict(
            zip(self.group_keys, np.split(np.argsort(self.groups, kind="stable"), ends), strict=False)
        )

    def group(self, key: Hashable) -> Part:
        """Keep the rows of one subgroup."""
        return replace(self.take(self._members.get(key, np.empty(0, np.intp))), groups=None, group_keys=())

    def among(self, keys: Collection[Hashable]) -> Part:
        """Keep the rows of some subgroups."""
        codes = [code for code, key in enumerate(self.group_keys) if key in keys]
        return self.take(np.flatnonzero(np.isin(np.asarray(self.groups), codes)))

    def records(self, request: bytes, width: int, threads: int) -> NDArray[np.float64]:
        """Run a pass that gives `width` values for each row, in this part's order."""
        return np.concatenate(_core.records(request, self, threads)).reshape(-1, width)

    def labelled(self, records: NDArray[np.float64], names: Sequence[str]) -> pd.DataFrame:
        """Put records back in the input's order, under its labels."""
        positions = self.positions()
        order = np.argsort(positions, kind="stable")
        index = self.index if len(order) == len(self.index) else self.index[positions[order]]
        return pd.DataFrame(records[order], index=index, columns=list(names), copy=False)


def concatenate(parts: Sequence[Part], levels: Levels) -> Part:
    """Join parts whose rows are numbered through the whole data."""
    parts = [part.placed(levels) for part in parts]

    def joined(arrays: Sequence[Any]) -> Any:
        if arrays[0] is None:
            return None
        arms = [np.split(values, part.counts[:1]) for values, part in zip(arrays, parts, strict=True)]
        return np.concatenate([pieces[arm] for arm in (0, 1) for pieces in arms])

    keys = {key: None for part in parts for key in part.group_keys}
    codes = {key: code for code, key in enumerate(keys)}
    groups = [
        None
        if part.groups is None
        else np.array([codes[key] for key in part.group_keys], np.int32)[part.groups]
        for part in parts
    ]
    return replace(
        parts[0],
        columns=tuple(joined(arrays) for arrays in zip(*(part.columns for part in parts), strict=True)),
        kinds=next((part for part in parts if sum(part.counts)), parts[0]).kinds,
        weights=joined([part.weights for part in parts]),
        clusters=joined([part.clusters for part in parts]),
        groups=joined(groups),
        group_keys=tuple(keys),
        counts=(sum(part.counts[0] for part in parts), sum(part.counts[1] for part in parts)),
        index=pd.RangeIndex(max(part.index[-1] + 1 if len(part.index) else 0 for part in parts), name="row"),
        origin=joined([part.index[part.positions()].to_numpy(np.intp) for part in parts]),
    )
