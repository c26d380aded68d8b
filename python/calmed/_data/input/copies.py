"""Copies of a frame in its own type, with some values taken from other rows."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from copy import copy as copy_of
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .frames import is_arrow


def _taken_from_arrow(values: Any, rows: NDArray[np.intp]) -> Any:
    """Pyarrow cannot take from text or bytes that are held as views."""
    plain = {"string_view": "large_string", "binary_view": "large_binary"}.get(str(values.type))
    return values.take(rows) if plain is None else values.cast(plain).take(rows).cast(values.type)


def _taken(values: Any, rows: NDArray[np.intp]) -> Any:
    if isinstance(values, pd.Series):
        return values.take(rows).set_axis(values.index)
    if is_arrow(values, "Array", "ChunkedArray"):
        return _taken_from_arrow(values, rows)
    if isinstance(series := nw.from_native(values, allow_series=True, pass_through=True), nw.Series):
        return series[rows].to_native()
    return values.take(rows) if hasattr(values, "take") else [values[row] for row in rows]


def in_memory(data: Any) -> Any:
    """Collect a lazy frame, so that every copy has the same rows in the same order."""
    frame = nw.from_native(data, pass_through=True)
    collected = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    return collected.to_native() if isinstance(collected, nw.DataFrame) else data


def column_names(data: Any) -> list[Hashable]:
    """List the columns of a frame in memory."""
    if isinstance(data, np.ndarray):
        return list(data.dtype.names or ())
    if is_arrow(data, "Table", "RecordBatch"):
        return list(data.schema.names)
    return list(data if isinstance(data, pd.DataFrame | Mapping) else nw.from_native(data).columns)


def completed(data: Any, rows: Mapping[Hashable, NDArray[np.intp]]) -> Any:
    """Copy a frame, with each row of some columns taken from the row that is given for it."""
    if isinstance(data, pd.DataFrame | np.ndarray):
        copy: Any = data.copy()
        for name, own in rows.items():
            copy[name] = _taken(copy[name], own)
        return copy
    if isinstance(data, Mapping):
        return {name: copy_of(values) for name, values in data.items()} | {
            name: _taken(data[name], own) for name, own in rows.items()
        }
    if is_arrow(data, "Table", "RecordBatch"):
        columns = zip(data.schema.names, data.columns, strict=True)
        arrays = [_taken(values, rows[name]) if name in rows else values for name, values in columns]
        return type(data).from_arrays(arrays, schema=data.schema)
    frame = nw.from_native(data, eager_only=True)
    filled = [frame.get_column(str(name))[own] for name, own in rows.items()]
    return (frame.with_columns(*filled) if filled else frame.clone()).to_native()
