"""Writes a value for each row to Parquet, or streams it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from ..._errors import DataError, quoted
from .base import Path
from .paths import arrow, locate


def as_reader(frames: Iterable[pd.DataFrame], names: list[str]) -> Any:
    """Stream frames of numbered rows as Arrow batches."""
    pa = arrow()
    schema = pa.schema([("row", pa.int64()), *((name, pa.float64()) for name in names)])
    arrays = ([frame.index.to_numpy(), *(frame[name].to_numpy() for name in names)] for frame in frames)
    return pa.RecordBatchReader.from_batches(
        schema, (pa.record_batch(batch, schema=schema) for batch in arrays)
    )


@contextmanager
def _writer(path: Path, schema: Any, sources: Collection[str] = ()) -> Iterator[Any]:
    """Write one file, and leave none behind on failure."""
    system, final = locate(path)
    if final in sources:
        raise DataError(f"{quoted(final)} holds the data of the analysis. Write to another path.")
    partial = f"{final}.partial"
    try:
        with arrow(".parquet").ParquetWriter(
            partial, schema, filesystem=system, use_dictionary=False
        ) as writer:
            yield writer
        system.move(partial, final)
    finally:
        if system.get_file_info(partial).is_file:
            system.delete_file(partial)


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame with its index."""
    table = arrow().Table.from_pandas(frame)
    with _writer(path, table.schema) as writer:
        writer.write_table(table)


def write_frames(
    frames: Iterable[pd.DataFrame], names: list[str], path: Path, sources: Collection[str] = ()
) -> None:
    """Write frames of numbered rows to one file, which may not be among the `sources`."""
    reader = as_reader(frames, names)
    with _writer(path, reader.schema, sources) as writer:
        for batch in reader:
            writer.write_batch(batch)


def write_partitions(frame: Any, path: Path) -> None:
    """Write a Dask frame to a folder, in the place of any earlier output of the same kind."""
    system, folder = locate(path)
    earlier = system.get_file_info(arrow(".fs").FileSelector(folder, allow_not_found=True))
    earlier = [entry for entry in earlier if not entry.base_name.startswith((".", "_"))]
    for entry in earlier:
        is_part = entry.is_file and entry.base_name.startswith("part.") and entry.extension == "parquet"
        if not (is_part and set(frame.columns) == _columns(system, entry.path)):
            raise DataError(
                f"The folder {quoted(folder)} holds {quoted(entry.base_name)}, which is not earlier output "
                "of this kind. Write to an empty folder."
            )
    for entry in earlier:
        system.delete_file(entry.path)
    frame.to_parquet(folder if system.type_name == "local" else path)


def _columns(system: Any, file: str) -> set[str]:
    schema = arrow(".parquet").read_schema(file, filesystem=system)
    index = (schema.pandas_metadata or {}).get("index_columns", ())
    return {name for name in schema.names if name not in index}
