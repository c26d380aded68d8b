"""Columns that must be numbers, whatever type they came in."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import DataError, listed, quoted
from ..._spec.labels import is_number
from .categories import PLAIN_NUMBER, check_unmixed, looks_like_number, unreadable_first
from .columns import Column

_CORE_TYPES = tuple(map(np.dtype, (np.float64, np.float32, np.int32, np.int16, np.int8)))
_ANSWERS = {"yes": 1, "no": 0, "y": 1, "n": 0, "true": 1, "false": 0, "1": 1, "0": 0}
_FATES = _ANSWERS | {"event": 1, "dead": 1, "died": 1, "censored": 0, "alive": 0}


def for_core(values: NDArray[Any]) -> NDArray[Any]:
    """Convert to the smallest of the core's types that holds the values."""
    if values.dtype == np.bool_:
        values = values.view(np.int8)
    dtype = values.dtype
    if dtype not in _CORE_TYPES:
        dtype = next((other for other in reversed(_CORE_TYPES) if np.can_cast(dtype, other)), _CORE_TYPES[0])
    values = np.ascontiguousarray(values, dtype)
    return values if values.flags.aligned else values.copy()


def _number(level: Any, column: Column, words: dict[str, int]) -> float | None:
    if is_number(level) or (column.kind == "category" and PLAIN_NUMBER.fullmatch(str(level))):
        return float(level)
    return words.get(level.strip().casefold()) if isinstance(level, str) else None


def as_quantity(name: Hashable, role: str, column: Column, used: NDArray[np.bool_]) -> Column:
    """Read yes and no as 1 and 0, and a category of numbers as those numbers."""
    if not column.is_labelled:
        return column
    numbers = [_number(level, column, _FATES if role == "event" else _ANSWERS) for level in column.levels]
    codes = np.unique(column.values[used if column.absent is None else used & ~column.absent]).tolist()
    if all(numbers[code] is not None for code in codes):
        return Column(
            "number", np.array([number or 0.0 for number in numbers])[column.values], absent=column.absent
        )
    levels = [column.levels[code] for code in codes]
    if column.kind == "category" and role != "event":
        check_unmixed(name, f"The {role} {quoted(name)}", levels)
    remedy = "Convert it to numbers, or to True and False."
    if column.kind == "category":
        remedy += " A file of Stata or SPSS keeps its numbers if it is read with convert_categoricals=False."
    if role == "outcome":
        remedy += " For the chance of each level, give it alone to mediate_each with over='levels'."
    if role == "event":
        remedy = "Name the event with Survival(..., cause=) and censoring with censored=. Any others compete."
    if 2 * sum(map(looks_like_number, levels[:1000])) >= len(levels[:1000]):
        remedy = "Convert it, for example with read_csv's decimal=, thousands= or na_values=."
    raise DataError(
        f"The {role} {quoted(name)} holds labels ({listed(unreadable_first(levels), 3)}), not "
        f"numbers. {remedy}",
        "column_type",
        [name],
    )
