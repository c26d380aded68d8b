"""Writes a value for each row to Parquet, or streams it.

A write never replaces what may be the data, and one that fails leaves all as it was.
"""

from __future__ import annotations

import re
import secrets
from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..._errors import DataError, quoted
from .paths import Path, arrow, locate

_OUTPUT_COLUMN = re.compile(r"y[01][01m]")


def as_reader(frames: Iterable[pd.DataFrame], names: list[str]) -> Any:
    """Stream frames of numbered rows as Arrow batches."""
    pa = arrow()
    schema = pa.schema([("row", pa.int64()), *((name, pa.float64()) for name in names)])
    arrays = ([frame.index.to_numpy(), *(frame[name].to_numpy() for name in names)] for frame in frames)
    return pa.RecordBatchReader.from_batches(
        schema, (pa.record_batch(batch, schema=schema) for batch in arrays)
    )


def _columns(system: Any, file: str) -> set[str] | None:
    """List a Parquet file's columns, but for those that label its rows. Any other file has none."""
    try:
        schema = arrow(".parquet").read_schema(file, filesystem=system)
    except (OSError, arrow().ArrowException):
        return None
    index = (schema.pandas_metadata or {}).get("index_columns", ())
    return {name for name in schema.names if name not in index and name != "row"}


def _hidden_name() -> str:
    """Name what is still being written, so that no reader takes it for data and no file has the name."""
    return f".calmed-{secrets.token_hex(8)}"


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _WriteError(f"Cannot write {quoted(path)}: {error}. Nothing there was changed.") from error


class _WriteError(DataError, OSError):
    """The file system refused a write."""


@dataclass(frozen=True)
class Destination:
    """Where output goes.

    The data are known by their columns and not by their path, so no link, URI or copy can hide them.
    """

    path: Path
    data_columns: Collection[Hashable]

    def _check(self, system: Any, entry: Any, may_replace_others: bool) -> None:
        columns = _columns(system, entry.path) if entry.is_file else None
        if columns and (shared := [name for name in self.data_columns if str(name) in columns]):
            raise DataError(
                f"{quoted(entry.path)} holds the column {quoted(shared[0])} of the analysis, and writing "
                "there would destroy it. Write to another path.",
                "unsafe_path",
            )
        is_output = bool(columns) and all(map(_OUTPUT_COLUMN.fullmatch, columns or ()))
        if not (is_output or may_replace_others or entry.size == 0):
            raise DataError(
                f"{quoted(entry.path)} is not earlier output of this kind, and the data may have come from "
                "it. Write to a new path, or delete it first.",
                "unsafe_path",
            )

    @contextmanager
    def _file(self, schema: Any, is_opaque: bool) -> Iterator[Any]:
        """Write beside the file, and move into its place only when all is written."""
        system, final = locate(self.path)
        partial = f"{final.rpartition('/')[0]}/{_hidden_name()}"
        with _writing(self.path):
            entry = system.get_file_info(final)
            if entry.type == arrow(".fs").FileType.Directory:
                raise DataError(f"{quoted(final)} is a folder. Give the name of a file.", "unsafe_path")
            if entry.is_file:
                self._check(system, entry, may_replace_others=not is_opaque)
            try:
                with arrow(".parquet").ParquetWriter(partial, schema, system, use_dictionary=False) as writer:
                    yield writer
                system.move(partial, final)
            finally:
                with suppress(OSError):
                    system.delete_file(partial)

    def write_frame(self, frame: pd.DataFrame, is_opaque: bool) -> None:
        """Write a frame with its index. `is_opaque` says that the data may be in a file of any kind."""
        # Arrow keeps a range only in pandas's notes, which no other reader would see.
        is_implied = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
        table = arrow().Table.from_pandas(frame, preserve_index=None if is_implied else True)
        with self._file(table.schema, is_opaque) as writer:
            writer.write_table(table)

    def write_batches(self, reader: Any, is_opaque: bool) -> None:
        """Write a stream of Arrow batches to one file."""
        with self._file(reader.schema, is_opaque) as writer:
            for batch in reader:
                writer.write_batch(batch)

    def write_partitions(self, frame: Any) -> None:
        """Write a Dask frame to a folder, in the place of any earlier output."""
        system, folder = locate(self.path)
        folder = folder.rstrip("/")
        name = _hidden_name()
        with _writing(self.path):
            found = system.get_file_info(folder)
            if found.is_file:
                raise DataError(
                    f"{quoted(folder)} is a file, and Dask writes a folder. Write to another path.",
                    "unsafe_path",
                )
            earlier = [
                entry for entry in _entries(system, folder) if not entry.base_name.startswith((".", "_"))
            ]
            for entry in earlier:
                self._check(system, entry, may_replace_others=False)
            litter = folder if found.type == arrow(".fs").FileType.NotFound else f"{folder}/{name}"
            try:
                frame.to_parquet(
                    f"{folder if system.type_name == 'local' else str(self.path).rstrip('/')}/{name}"
                )
                parts = _entries(system, f"{folder}/{name}")
                if not parts:
                    raise OSError(
                        "the workers' files cannot be seen from here, so give a path that all share"
                    )
                litter = f"{folder}/{name}"
                for entry in earlier:
                    system.delete_file(entry.path)
                for part in parts:
                    system.move(part.path, f"{folder}/{part.base_name}")
            finally:
                with suppress(OSError):
                    system.delete_dir(litter)


def _entries(system: Any, folder: str) -> list[Any]:
    return list(system.get_file_info(arrow(".fs").FileSelector(folder, allow_not_found=True)))
