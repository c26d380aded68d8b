"""Decides which rows of a frame count, and copies their columns into a part."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _core
from .._errors import DataError, counted, listed, quoted
from .._roles import Roles
from .columns import Column
from .frames import Frame
from .part import Part, Summary
from .treatment import LEFT_OUT, MAX_LEVELS, arm_of

_CORE_TYPES = tuple(map(np.dtype, (np.float64, np.float32, np.int32, np.int16, np.int8)))
_LARGEST = 1e100


@dataclass
class Tally:
    """What was seen while a part was made."""

    treatments: Counter[Hashable] = field(default_factory=Counter)
    left_out: Counter[str] = field(default_factory=Counter)
    summaries: list[tuple[Summary, Summary]] = field(default_factory=list)
    """For each arm of each column, and then of the weights."""


def prepare(frame: Frame, roles: Roles, threads: int) -> tuple[Part, Tally]:
    """Copy the rows that count, one column at a time."""
    rows = _Rows(frame, roles)
    splitter = _core.Splitter(rows.arms, threads)

    def split(name: Hashable, column: Column) -> NDArray[Any]:
        rows.require(name, column.absent)
        values, arms = splitter.split(_for_core(column.values))
        if not all(math.isfinite(mean) and max(-low, high) < _LARGEST for _, low, high, mean, _ in arms):
            rows.refuse_extremes(name, column)
        rows.tally.summaries.append(arms)
        return values

    def split_labels(values: NDArray[Any]) -> NDArray[Any]:
        return splitter.split(np.ascontiguousarray(values))[0]

    columns, kinds, levels = [], [], []
    for name in roles.columns:
        column = frame.read(name)
        columns.append(split(name, column))
        kinds.append(column.kind)
        levels.append(column.levels)
    weights = clusters = groups = None
    group_keys: tuple[Hashable, ...] = ()
    if roles.weights is not None:
        weights = split(roles.weights, frame.read(roles.weights))
    if roles.cluster is not None:
        # The splitter moves bits unchanged, so the keys can travel as floats.
        keys = _cluster_keys(rows.complete(roles.cluster))
        clusters = split_labels(keys.view(np.float64)).view(np.uint64)
    if roles.by:
        codes, group_keys = _group_codes([rows.complete(name).labelled() for name in roles.by])
        groups = split_labels(codes)
    part = Part(
        tuple(columns),
        tuple(kinds),
        tuple(levels),
        weights,
        clusters,
        groups,
        group_keys,
        splitter.counts,
        frame.index,
        rows.arms,
    )
    return part, rows.tally


class _Rows:
    """The arm of each row, or that it is left out."""

    def __init__(self, frame: Frame, roles: Roles) -> None:
        self.frame, self.roles, self.tally = frame, roles, Tally()
        self.arms = np.zeros(len(frame.index), np.int8)
        self._assign_arms()
        if roles.weights is not None:
            self._check_weights(roles.weights)
        if roles.missing == "drop":
            for name in roles.needed[1:]:
                self.require(name, frame.read(name).missing())

    def _assign_arms(self) -> None:
        name = self.roles.treatment
        column = self.frame.read(name).labelled()
        self.require(name, column.absent)
        codes = column.values if column.absent is None else column.values[~column.absent]
        if len(column.levels) == 2:
            counts = [len(codes) - (second := int(np.count_nonzero(codes))), second]
        else:
            counts = np.bincount(codes, minlength=len(column.levels)).tolist()
        self.tally.treatments.update({level: n for level, n in zip(column.levels, counts, strict=True) if n})
        if len(self.tally.treatments) > MAX_LEVELS:
            raise DataError(
                f"The treatment {quoted(name)} has {len(self.tally.treatments):,} different values. "
                "Recode it as treated and control."
            )
        arms = [arm_of(level, self.roles) for level in column.levels]
        # LEFT_OUT has every bit set, so it survives the union.
        self.arms |= (
            column.values.astype(np.int8) if arms == [0, 1] else np.array(arms, np.int8)[column.values]
        )
        self.tally.left_out["in other arms"] += sum(
            n for n, arm in zip(counts, arms, strict=True) if arm == LEFT_OUT
        )

    def _check_weights(self, name: Hashable) -> None:
        column = self.frame.read(name)
        self.require(name, column.missing())
        if not (self.arms != LEFT_OUT).any():
            return
        if column.kind != "number":
            raise DataError(f"The weights {quoted(name)} are not numbers ({column.kind}). Convert them.")
        if (negative := self._used(column.values < 0)).any():
            raise DataError(
                f"The weights {quoted(name)} are negative {self._where(negative)}. Give zero or more."
            )
        self._leave_out(self._used(column.values == 0), "with zero weight")

    def _used(self, mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
        used: NDArray[np.bool_] = mask & (self.arms != LEFT_OUT)
        return used

    def _leave_out(self, mask: NDArray[np.bool_], reason: str) -> None:
        self.tally.left_out[reason] += int(np.count_nonzero(mask))
        self.arms[mask] = LEFT_OUT

    def _where(self, mask: NDArray[np.bool_]) -> str:
        first = self.frame.index[int(mask.argmax())]
        return f"in {counted(int(np.count_nonzero(mask)))}, first at index {listed([first])}"

    def require(self, name: Hashable, missing: NDArray[np.bool_] | None) -> None:
        """Drop or refuse the used rows that are missing in a column."""
        if missing is None or not (missing := self._used(missing)).any():
            return
        if self.roles.missing == "raise":
            raise DataError(
                f"Column {quoted(name)} is missing {self._where(missing)}. "
                "Impute the values, or pass missing='drop' to leave those rows out."
            )
        self._leave_out(missing, f"missing {quoted(name)}")

    def complete(self, name: Hashable) -> Column:
        """Read a column that has a value in every used row."""
        column = self.frame.read(name)
        self.require(name, column.missing())
        return column

    def refuse_extremes(self, name: Hashable, column: Column) -> None:
        """Say why a column has no finite summary."""
        self.require(name, column.missing())
        if (infinite := self._used(np.isinf(column.values))).any():
            raise DataError(
                f"Column {quoted(name)} is infinite {self._where(infinite)}. Correct or remove those rows."
            )
        huge = self._used(np.abs(column.values) >= _LARGEST)
        raise DataError(
            f"Column {quoted(name)} is beyond ±{_LARGEST:g} {self._where(huge)}. Correct or rescale it."
        )


def _for_core(values: NDArray[Any]) -> NDArray[Any]:
    """Convert to the smallest of the core's types that holds the values."""
    if values.dtype == np.bool_:
        values = values.view(np.int8)
    dtype = values.dtype
    if dtype not in _CORE_TYPES:
        dtype = next((other for other in reversed(_CORE_TYPES) if np.can_cast(dtype, other)), _CORE_TYPES[0])
    return np.require(values, dtype, ["C", "A"])


def _number_keys(values: NDArray[Any]) -> NDArray[np.uint64]:
    """Key whole numbers alike, whether a part holds them as integers or as floats."""
    if values.dtype.kind != "f":
        return values.astype(np.int64).view(np.uint64)
    values = values.astype(np.float64)
    whole = (np.abs(values) < 2.0**63) & (values == np.floor(values))
    return np.where(
        whole, np.where(whole, values, 0).astype(np.int64).view(np.uint64), values.view(np.uint64)
    )


def _cluster_keys(column: Column) -> NDArray[np.uint64]:
    """Key each row by its cluster's label alone, so that parts agree without conferring."""
    if not column.is_labelled:
        return _number_keys(column.values)
    if (numbers := pd.Index(column.levels, tupleize_cols=False)).dtype.kind in "iuf":
        return _number_keys(numbers.to_numpy()).take(column.values)
    text = np.array(
        [level if isinstance(level, str) else f"\x01{level!r}" for level in column.levels], object
    )
    return np.asarray(pd.util.hash_array(text, categorize=False), np.uint64).take(column.values)


def _group_codes(columns: list[Column]) -> tuple[NDArray[np.int32], tuple[Hashable, ...]]:
    if len(columns) == 1:
        return columns[0].values.astype(np.int32), columns[0].levels
    codes, found = pd.MultiIndex.from_arrays([column.values for column in columns]).factorize()
    keys = (tuple(column.levels[code] for column, code in zip(columns, row, strict=True)) for row in found)
    return codes.astype(np.int32), tuple(keys)
