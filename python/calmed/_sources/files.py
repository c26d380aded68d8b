"""Reads files a batch at a time, and notices when they change."""

from __future__ import annotations

import glob
import hashlib
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, optional_module, quoted
from .._input.frames import open_frame
from .._input.part import Part
from .._input.prepare import Tally, prepare
from .._roles import Roles
from .._storage import Stored
from .base import Path, T, Tick

_BATCH_VALUES = 2**21
"""Saved results hold a digest of each batch, so this is part of the stored format."""
_BUFFER_BYTES = 2**16
"""Less than a page, so that pages are not copied through the buffer."""
_CHANGED = "changed since the analysis first read it. Run the analysis again on files that stay as they are."


def _arrow(module: str = "") -> Any:
    return optional_module(f"pyarrow{module}", "parquet")


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Say where in the data an error arose."""
    try:
        yield
    except DataError as error:
        raise DataError(f"In {place}: {error}") from None


@contextmanager
def _reading(place: str) -> Iterator[None]:
    try:
        yield
    except (OSError, _arrow().ArrowException) as error:
        raise DataError(f"Cannot read {place}: {error}. Check that it is a whole Parquet file.") from error


def _read_ahead(items: Iterator[T]) -> Iterator[T]:
    """Fetch the next item on another thread while this one is in use."""
    with ThreadPoolExecutor(1, thread_name_prefix="calmed-read") as reader:
        pending = reader.submit(next, items, None)
        while (item := pending.result()) is not None:
            pending = reader.submit(next, items, None)
            yield item


@dataclass(eq=False, repr=False)
class Files(Stored):
    """A pyarrow dataset, and what it was like at the first reading."""

    dataset: Any
    roles: Roles
    is_plain: bool
    """Whether we opened it, so that it has no filter or schema of the caller's to honour."""
    stamps: dict[str, tuple[int | None, int | None]] = field(default_factory=dict)
    digests: list[str] | None = None
    """Of each batch. They catch a change that leaves a file's size and time alone."""

    @classmethod
    def from_paths(cls, paths: list[str], roles: Roles) -> Files:
        """Open files, a folder or a glob."""
        found = [match for path in paths for match in _expand(path)]
        with _reading(quoted(paths[0])):
            single = len(found) == 1 and found == [
                os.path.abspath(paths[0]) if "://" not in paths[0] else paths[0]
            ]
            dataset = _arrow(".dataset").dataset(
                found[0] if single else _files_in(found), format="parquet", partitioning="hive"
            )
        if not dataset.files:
            raise DataError(f"There are no Parquet files in {quoted(paths[0])}.")
        return cls(dataset, roles, is_plain=True)._checked()

    @classmethod
    def from_dataset(cls, dataset: Any, roles: Roles) -> Files:
        """Take a dataset as the caller made it."""
        return cls(dataset, roles, is_plain=False)._checked()

    def _fragments(self) -> Iterator[Any]:
        """List the files. A filtered dataset will not, so they are made afresh from its paths."""
        if self.is_plain:
            yield from self.dataset.get_fragments()
        else:
            for path in getattr(self.dataset, "files", ()):
                yield self.dataset.format.make_fragment(path, self.dataset.filesystem)

    def _checked(self) -> Files:
        """Refuse a file that lacks a column, which a scan would silently fill with nulls."""
        self.roles.check_present(self.dataset.schema.names)
        self.stamps = self._stamps()
        partitioning = getattr(self.dataset, "partitioning", None)
        is_partitioned = partitioning is not None and any(
            values is not None for values in partitioning.dictionaries
        )
        in_paths = partitioning.schema.names if partitioning is not None and is_partitioned else []
        for fragment in self._fragments():
            with _reading(quoted(fragment.path)), naming(quoted(fragment.path)):
                stored = fragment.physical_schema.names
                keyed = [
                    name
                    for name in self.dataset.schema.names
                    if name in in_paths or f"/{name}=" in fragment.path
                ]
                self.roles.check_present([*stored, *(name for name in keyed if name not in stored)])
        return self

    def _stamps(self) -> dict[str, tuple[int | None, int | None]]:
        paths = list(getattr(self.dataset, "files", ()))
        found = self.dataset.filesystem.get_file_info(paths) if paths else []
        return {path: (info.size, info.mtime_ns) for path, info in zip(paths, found, strict=True)}

    def _check_unchanged(self) -> None:
        for path, stamp in self._stamps().items():
            if stamp != self.stamps[path]:
                raise DataError(f"File {quoted(path)} has {_CHANGED}")

    def _batches(self, threads: int) -> Iterator[tuple[str, Any]]:
        names = [str(name) for name in self.roles.needed]
        size = max(1024, _BATCH_VALUES // len(names))
        if not self.is_plain:
            yield from self._scan(names, size, threads)
            return
        # The dataset scanner reads far ahead, and takes twice the memory of this.
        for fragment in self._fragments():
            keys = _arrow(".dataset").get_partition_keys(fragment.partition_expression)
            with _reading(quoted(fragment.path)), fragment.open() as stream:
                file = _arrow(".parquet").ParquetFile(
                    stream, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
                )
                stored = [name for name in names if name in file.schema_arrow.names]
                for batch in file.iter_batches(size, columns=stored, use_threads=threads > 1):
                    for name in (name for name in names if name not in stored):
                        value = _arrow().scalar(keys.get(name), self.dataset.schema.field(name).type)
                        batch = batch.append_column(name, _arrow().repeat(value, batch.num_rows))
                    yield quoted(fragment.path), batch

    def _scan(self, names: list[str], size: int, threads: int) -> Iterator[tuple[str, Any]]:
        datasets, options = _arrow(".dataset"), {}
        if isinstance(getattr(self.dataset, "format", None), datasets.ParquetFileFormat):
            frugal = self.dataset.format.default_fragment_scan_options
            if not getattr(frugal, "decryption_config", None):
                options["fragment_scan_options"] = datasets.ParquetFragmentScanOptions(
                    use_buffered_stream=True, buffer_size=_BUFFER_BYTES, pre_buffer=False
                )
        with _reading("the dataset"):
            try:
                scanner = self.dataset.scanner(
                    columns=names,
                    batch_size=size,
                    batch_readahead=1,
                    fragment_readahead=1,
                    use_threads=threads > 1,
                    **options,
                )
                for batch, fragment in scanner.scan_batches():
                    yield quoted(fragment.path) if hasattr(fragment, "path") else "the dataset", batch
            except (OSError, _arrow().ArrowException):
                self._find_unreadable(names)
                raise

    def _find_unreadable(self, names: list[str]) -> None:
        """Read each file alone, since the scanner's errors do not say which one failed."""
        for fragment in self._fragments():
            with _reading(quoted(fragment.path)):
                stored = [name for name in names if name in fragment.physical_schema.names]
                for _ in fragment.to_batches(schema=self.dataset.schema, columns=stored):
                    pass

    def _prepared(self, threads: int) -> Iterator[tuple[str, Part, Tally]]:
        # Once glibc has freed a block this large, it reuses a batch's pages and does not fault in new ones.
        np.empty(31_000_000, np.uint8)
        first_row = 0
        for place, batch in _read_ahead(self._batches(threads)):
            with naming(place):
                yield place, *prepare(open_frame(batch, self.roles, first_row), self.roles, 1)
            first_row += batch.num_rows

    def parts(self, threads: int, tick: Tick) -> Iterator[tuple[str, Part, Tally]]:
        """Read every batch, in order, with the name of its file."""
        self._check_unchanged()
        digests: list[str] = []
        place = "the dataset"
        try:
            for place, part, tally in _read_ahead(self._prepared(threads)):
                digests.append(digest(tally))
                if self.digests is not None and self.digests[len(digests) - 1 : len(digests)] != digests[-1:]:
                    raise DataError(f"The data in {place} have {_CHANGED}")
                tick(len(part.index))
                yield place, part, tally
        except DataError:
            self._check_unchanged()
            raise
        self._check_unchanged()
        if self.digests is not None and self.digests != digests:
            raise DataError(f"The data in or after {place} have {_CHANGED}")
        self.digests = digests


def digest(tally: Tally) -> str:
    """Condense a part's summaries, to the digits that every instruction set agrees on."""
    numbers = [
        number
        for arms in tally.summaries
        for count, low, high, _, squares in arms
        for number in (count, low, high, squares)
    ]
    return hashlib.sha256(" ".join(f"{number + 0.0:.9g}" for number in numbers).encode()).hexdigest()[:16]


def _expand(path: str) -> list[str]:
    if "://" in path:
        return [path]
    path = os.path.expanduser(path)
    matches = [path] if os.path.exists(path) else sorted(glob.glob(path, recursive=True))
    if not matches:
        raise DataError(
            f"There is no file or folder {quoted(path)}. Give the path of Parquet data, or a frame."
        )
    return [os.path.abspath(match) for match in matches]


def _files_in(paths: list[str]) -> list[str]:
    """List files once each, looking inside folders and passing over markers such as `_SUCCESS`."""
    inside = (
        _arrow(".dataset").dataset(path, format="parquet").files if os.path.isdir(path) else [path]
        for path in paths
    )
    return list(
        dict.fromkeys(file for files in inside for file in files if os.path.basename(file)[0] not in "._")
    )


def as_reader(frames: Iterable[pd.DataFrame], names: list[str]) -> Any:
    """Stream frames of numbered rows as Arrow batches."""
    pa = _arrow()
    schema = pa.schema([("row", pa.int64()), *((name, pa.float64()) for name in names)])
    arrays = ([frame.index.to_numpy(), *(frame[name].to_numpy() for name in names)] for frame in frames)
    return pa.RecordBatchReader.from_batches(
        schema, (pa.record_batch(batch, schema=schema) for batch in arrays)
    )


def write_frames(frames: Iterable[pd.DataFrame], names: list[str], path: Path) -> None:
    """Write frames of numbered rows to one Parquet file, and leave none behind on failure."""
    reader, partial = as_reader(frames, names), f"{os.fspath(path)}.partial"
    try:
        with _arrow(".parquet").ParquetWriter(partial, reader.schema, use_dictionary=False) as writer:
            for batch in reader:
                writer.write_batch(batch)
        os.replace(partial, path)
    finally:
        if os.path.exists(partial):
            os.remove(partial)
