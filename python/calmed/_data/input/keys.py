"""Keys for clusters and groups, made from their labels alone, so that parts agree without conferring."""

from __future__ import annotations

import datetime as dt
import functools
from collections.abc import Hashable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._errors import DataError, listed, quoted
from ..._spec.labels import is_number
from .columns import Column

Members: TypeAlias = dict[Hashable, NDArray[np.uint64]]
"""The clusters of each stratum."""

_SAMPLED_KEYS = 1024
"""Derived: a share among this many is known to within 0.03."""
_EXACT_IN_A_FLOAT = 2**53
_NANOSECONDS_IN_A_FLOAT_OF_DAYS = 10**6


def _number_keys(values: NDArray[Any]) -> NDArray[np.uint64]:
    """Key whole numbers alike, whether a part holds them as integers or as floats."""
    if values.dtype.kind != "f":
        return values.astype(np.int64).view(np.uint64)
    values = values.astype(np.float64)
    whole = (np.abs(values) < 2.0**63) & (values == np.floor(values))
    return np.where(
        whole, np.where(whole, values, 0).astype(np.int64).view(np.uint64), values.view(np.uint64)
    )


def _text_keys(texts: Sequence[str]) -> NDArray[np.uint64]:
    return np.asarray(pd.util.hash_array(np.array(texts, object), categorize=False), np.uint64)


def _exact_key(label: Any) -> int | None:
    """Key a number or a time that a float would confuse with its neighbours."""
    if isinstance(label, dt.datetime | dt.timedelta):
        time = pd.Timestamp(label) if isinstance(label, dt.datetime) else pd.Timedelta(label)
        finer = time.microsecond if isinstance(time, pd.Timestamp) else time.microseconds
        nanos = time.nanosecond if isinstance(time, pd.Timestamp) else time.nanoseconds
        return time.value % 2**64 if (1000 * finer + nanos) % _NANOSECONDS_IN_A_FLOAT_OF_DAYS else None
    if not isinstance(label, int | Decimal) or not Decimal(label).is_finite():
        return None
    if -_EXACT_IN_A_FLOAT < label < _EXACT_IN_A_FLOAT and Decimal(repr(float(label))) == label:
        return None
    number = Fraction(label)
    if number.denominator == 1 and -(2**63) <= number < 2**64:
        return int(number) % 2**64
    return int(_text_keys([f"\x02{number}"])[0])


def _level_keys(levels: Sequence[Any]) -> NDArray[np.uint64]:
    if all(type(level) is int and abs(level) < 2**63 for level in levels):
        return _number_keys(np.array(levels))
    keys = _text_keys([level if isinstance(level, str) else f"\x01{level!r}" for level in levels])
    for code, level in enumerate(levels):
        if not isinstance(level, str) and is_number(level):
            exact = _exact_key(level)
            keys[code] = _number_keys(np.array([float(level)]))[0] if exact is None else exact
    return keys


def _keys(column: Column) -> NDArray[np.uint64]:
    if column.is_labelled:
        return _level_keys(column.levels).take(column.values)
    keys = _number_keys(column.values)
    if column.exact is None:
        return keys
    labelled = column.labelled()
    exact = [_exact_key(level) for level in labelled.levels]
    is_exact = np.array([key is not None for key in exact])
    own = np.array([key or 0 for key in exact], np.uint64)
    return np.where(is_exact[labelled.values], own[labelled.values], keys)


def cluster_keys(columns: Sequence[Column]) -> NDArray[np.uint64]:
    """Key each row by its labels in some columns together."""
    return functools.reduce(
        lambda keys, later: np.asarray(pd.util.hash_array(keys), np.uint64) + later, map(_keys, columns)
    )


def least(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Keep the least hashes: a random sample that keeps equal ones together, whatever their order."""
    return np.sort(np.partition(keys, _SAMPLED_KEYS)[:_SAMPLED_KEYS] if len(keys) > _SAMPLED_KEYS else keys)


def sampled(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Draw such a sample of keys that need not look random."""
    return least(np.asarray(pd.util.hash_array(keys), np.uint64))


def clusters_by_stratum(
    clusters: NDArray[np.uint64], strata: NDArray[Any], labels: Sequence[Hashable]
) -> Members:
    """List the distinct clusters of each stratum."""
    keys, first = np.unique(clusters, return_index=True)
    order = np.argsort(strata[first], kind="stable")
    codes, starts = np.unique(strata[first][order], return_index=True)
    return {labels[code]: own for code, own in zip(codes, np.split(keys[order], starts[1:]), strict=False)}


def group_codes(columns: Sequence[Column]) -> tuple[NDArray[np.int32], tuple[Hashable, ...]]:
    """Number each row by its levels in some columns together."""
    if len(columns) == 1:
        return columns[0].values.astype(np.int32), columns[0].levels
    codes, found = pd.MultiIndex.from_arrays([column.values for column in columns]).factorize()
    keys = (tuple(column.levels[code] for column, code in zip(columns, row, strict=True)) for row in found)
    return codes.astype(np.int32), tuple(keys)


def _type_of(label: object) -> str:
    if isinstance(label, dt.datetime):
        return "times" if label.tzinfo is None else "zoned times"
    return "numbers" if is_number(label) else "dates" if isinstance(label, dt.date) else "text"


def label_type(name: Hashable, column: Column) -> str | None:
    """Say what a column's labels are, unless they are mixed. Refuse one that is there in two types."""
    if not column.is_labelled:
        return "dates" if column.kind == "date" else "numbers"
    samples = {type(level): level for level in column.levels if not isinstance(level, str) or level}
    if len(types := set(map(_type_of, samples.values()))) < 2:
        return next(iter(types), None)
    texts = {level.strip() for level in column.levels if isinstance(level, str)}
    for level in column.levels:
        spellings = {str(level), str(level).removesuffix(".0"), f"{level}.0"}
        if not isinstance(level, str) and (twins := texts & spellings):
            raise DataError(
                f"Column {quoted(name)} holds both {listed([level])} and the text {listed(twins)}, which "
                "would count as two labels. Give it one type throughout.",
                "column_type",
                [name],
            )
    return None
