"""Frames in memory, read a column at a time."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ..._errors import DataError, counted, quoted
from ..._spec.roles import check_present
from .columns import Column, from_arrow, from_narwhals, from_numpy, from_pandas


@dataclass(frozen=True)
class Frame:
    """The labels of the rows, and a way to read any one column."""

    index: pd.Index[Any]
    read: Callable[[Hashable], Column]


def is_arrow(data: object, *classes: str) -> bool:
    """Test for some of pyarrow's types without importing it, since it is optional."""
    pa = sys.modules.get("pyarrow")
    return pa is not None and isinstance(data, tuple(getattr(pa, name) for name in classes))


def pandas_types(schema: Any) -> dict[str, str]:
    """Give the type that pandas noted for each column, when it wrote an Arrow schema."""
    columns = (schema.pandas_metadata or {}).get("columns", ())
    return {column.get("field_name") or column["name"]: column["pandas_type"] for column in columns}


def categories_in(schema: Any) -> tuple[str, ...]:
    """List the columns that pandas held as categories. Parquet keeps only those of text as such."""
    return tuple(name for name, kind in pandas_types(schema).items() if kind == "categorical")


def _is_duration_as_time(schema: Any, name: Hashable) -> bool:
    """Notice that fastparquet wrote a duration. It uses the type of a time of day, and notes that."""
    is_time = str(schema.field(name).type).startswith("time64")
    return is_time and pandas_types(schema).get(str(name), "").startswith("timedelta")


def _read_arrow(table: Any, categories: Sequence[str], name: Hashable) -> Column:
    values = table.column(name)
    notes = table.schema.field(name).metadata or {}
    if notes.get(b"ARROW:extension:name") == b"pandas.period":
        # Arrow knows this type only once pandas has used it, and until then gives the bare ordinals.
        periods = pd.PeriodDtype(json.loads(notes[b"ARROW:extension:metadata"])["freq"])
        column = from_pandas(name, pd.Series(periods.__from_arrow__(values)))  # type: ignore[attr-defined]
    elif _is_duration_as_time(table.schema, name):
        column = from_arrow(name, values.cast("int64").cast(f"duration[{values.type.unit}]"))
    else:
        column = from_arrow(name, values)
    return replace(column.labelled(), kind="category") if name in categories else column


def open_frame(
    data: Any, needed: Sequence[Hashable], first_row: int = 0, categories: Sequence[str] | None = None
) -> Frame:
    """Check that `data` has the columns. Rows without labels are numbered from `first_row`.

    `categories` overrides what an Arrow table's own notes say.
    """

    def numbered(rows: int) -> pd.Index[Any]:
        return pd.RangeIndex(first_row, first_row + rows, name="row")

    if isinstance(data, pd.DataFrame):
        check_present(needed, data.columns.tolist())
        # Taken together: between two copies the cache is cold, and pandas is several times slower.
        series = {name: data[name] for name in needed}
        return Frame(data.index, lambda name: from_pandas(name, series[name]))
    if is_arrow(data, "Table", "RecordBatch"):
        check_present(needed, data.schema.names)
        categories = categories_in(data.schema) if categories is None else categories
        return Frame(numbered(data.num_rows), partial(_read_arrow, data, categories))
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping):
        check_present(needed, data)
        return _open_mapping({name: data[name] for name in needed}, numbered)
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        check_present(needed, frame.collect_schema().names())
        frame = frame.select(*map(str, needed)).collect()
    if isinstance(frame, nw.DataFrame) and is_arrow(frame.to_native(), "Table"):
        return open_frame(frame.to_native(), needed, first_row)
    if not isinstance(frame, nw.DataFrame):
        raise DataError(
            f"The data are a {type(data).__name__}. Give a pandas, Polars, Arrow or Dask frame, "
            "a dict of arrays, a Parquet path or a pyarrow dataset.",
            "unreadable_data",
        )
    check_present(needed, frame.columns)
    return Frame(numbered(len(frame)), lambda name: from_narwhals(name, frame.get_column(str(name))))


def _open_mapping(data: dict[Hashable, Any], numbered: Callable[[int], pd.Index[Any]]) -> Frame:
    lengths: dict[int, Hashable] = {}
    for name, values in data.items():
        if (
            isinstance(values, str | Mapping)
            or not hasattr(values, "__len__")
            or getattr(values, "ndim", 1) == 0
        ):
            raise DataError(
                f"Column {quoted(name)} is not an array. Give one value for each row.", "column_type", [name]
            )
        lengths.setdefault(len(values), name)
    if len(lengths) > 1:
        sizes = " and ".join(f"{quoted(name)} has {counted(rows)}" for rows, name in lengths.items())
        raise DataError(
            f"The columns differ in length: {sizes}. Give one value for each row.",
            "unreadable_data",
            lengths.values(),
        )
    indexes = {name: values.index for name, values in data.items() if isinstance(values, pd.Series)}
    index = next(iter(indexes.values()), numbered(next(iter(lengths))))
    for name, other in indexes.items():
        if not other.equals(index):
            raise DataError(
                f"Series {quoted(name)} has a different index from the rest. Join them in a DataFrame.",
                "unreadable_data",
                [name],
            )
    return Frame(index, lambda name: _read_array(name, data[name]))


def _read_array(name: Hashable, values: Any) -> Column:
    if isinstance(values, np.ndarray):
        return from_numpy(name, values)
    if is_arrow(values, "Array", "ChunkedArray"):
        return from_arrow(name, values)
    if not isinstance(values, pd.Series) and isinstance(
        series := nw.from_native(values, allow_series=True, pass_through=True), nw.Series
    ):
        return from_narwhals(name, series)
    try:
        return from_pandas(name, pd.Series(values))
    except (TypeError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        raise DataError(
            f"Column {quoted(name)} cannot be read: {error}. Give one value for each row.",
            "column_type",
            [name],
        ) from None
