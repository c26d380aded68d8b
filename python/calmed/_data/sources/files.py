"""Reads files a batch at a time, and notices when they change."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ..._errors import DataError, quoted
from ..._spec.roles import Roles, check_present
from ..._storage import Stored
from ..input.frames import Frame, categories_in, open_frame
from ..input.part import Part
from ..input.prepare import prepare
from ..input.rows import Tally
from .ahead import read_ahead
from .base import Tick, digest, naming
from .datasets import (
    INT96_UNIT,
    check_int96,
    frugal_options,
    keys_of_dask,
    open_paths,
    reading,
    without_filter,
)
from .paths import arrow
from .table_formats import check_listing, is_read_from_a_log

_BATCH_VALUES = 2**21
"""Saved results hold a digest of each batch, so this is part of the stored format."""
_BUFFER_BYTES = 2**16
"""Less than a page, so that pages are not copied through the buffer."""
_CHANGED = "changed since the analysis first read it. Run the analysis again on files that stay as they are."

Batch: TypeAlias = tuple[str, Part, Tally]
"""Some rows, after the name of their file."""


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
    filter: Any = None
    categories: tuple[str, ...] = ()
    """The columns that are labels, whatever type they are stored in."""

    @classmethod
    def from_paths(cls, paths: list[str], roles: Roles) -> Files:
        """Open files, folders or globs."""
        return cls(open_paths(paths, roles.needed), roles, is_plain=True)._checked()

    @classmethod
    def from_dataset(cls, dataset: Any, roles: Roles) -> Files:
        """Take a dataset as the caller made it."""
        bare, condition = without_filter(dataset)
        check_listing(bare, arrow(".fs"))
        return cls(bare, roles, is_plain=False, filter=condition)._checked()

    def _fragments(self) -> Iterator[Any]:
        if hasattr(self.dataset, "files"):
            yield from self.dataset.get_fragments(self.filter)

    def _checked(self) -> Files:
        """Refuse a file that lacks a column, which a scan would silently fill with nulls."""
        needed = self.roles.needed
        check_present(needed, self.dataset.schema.names)
        self.stamps = self._stamps()
        categories = (*categories_in(self.dataset.schema), *keys_of_dask(self.dataset))
        self.categories = tuple(name for name in categories if name in needed)
        for fragment in self._fragments():
            with reading(fragment.path), naming(quoted(fragment.path)):
                stored = fragment.physical_schema.names
                keys = arrow(".dataset").get_partition_keys(fragment.partition_expression)
                # A table's log knows when it gained a column, and its earlier rows truly lack that.
                if not is_read_from_a_log(self.dataset):
                    check_present(needed, [*stored, *(name for name in keys if name not in stored)])
                if not self.is_plain:
                    check_int96(fragment, needed)
        return self

    def _stamps(self) -> dict[str, tuple[int | None, int | None]]:
        paths = list(getattr(self.dataset, "files", ()))
        if not paths or self.dataset.filesystem is None:
            return {}
        found = self.dataset.filesystem.get_file_info(paths)
        return {path: (info.size, info.mtime_ns) for path, info in zip(paths, found, strict=True)}

    def check_unchanged(self) -> None:
        for path, stamp in self._stamps().items():
            if stamp != self.stamps[path]:
                raise DataError(f"File {quoted(path)} has {_CHANGED}", "data_changed")

    def count_rows(self) -> int | None:
        """Count the rows, if the files' footers are enough to tell."""
        if not self.is_plain:
            return None
        return sum(fragment.metadata.num_rows for fragment in self._fragments())

    def _batches(self, names: list[str], threads: int) -> Iterator[tuple[str, Any]]:
        size = max(1024, _BATCH_VALUES // len(names))
        if not self.is_plain:
            yield from self._scan(names, size, threads)
            return
        # The dataset scanner reads far ahead, and takes twice the memory of this.
        for fragment in self._fragments():
            keys = arrow(".dataset").get_partition_keys(fragment.partition_expression)
            with reading(fragment.path), fragment.open() as stream:
                file = arrow(".parquet").ParquetFile(
                    stream,
                    buffer_size=_BUFFER_BYTES,
                    pre_buffer=False,
                    page_checksum_verification=True,
                    coerce_int96_timestamp_unit=INT96_UNIT,
                )
                stored = [name for name in names if name in file.schema_arrow.names]
                for batch in file.iter_batches(size, columns=stored, use_threads=threads > 1):
                    for name in (name for name in names if name not in stored):
                        value = arrow().scalar(keys.get(name), self.dataset.schema.field(name).type)
                        batch = batch.append_column(name, arrow().repeat(value, batch.num_rows))
                    yield quoted(fragment.path), batch

    def _scan(self, names: list[str], size: int, threads: int) -> Iterator[tuple[str, Any]]:
        with reading(None):
            try:
                scanner = self.dataset.scanner(
                    columns=names,
                    batch_size=size,
                    batch_readahead=1,
                    fragment_readahead=1,
                    use_threads=threads > 1,
                    filter=self.filter,
                    fragment_scan_options=frugal_options(self.dataset, _BUFFER_BYTES),
                )
                for batch, fragment in scanner.scan_batches():
                    yield quoted(fragment.path) if hasattr(fragment, "path") else "the dataset", batch
            except (OSError, arrow().ArrowException):
                self._find_unreadable(names)
                raise

    def _find_unreadable(self, names: list[str]) -> None:
        """Read each file alone, since the scanner's errors do not say which one failed."""
        for fragment in self._fragments():
            with reading(fragment.path):
                stored = [name for name in names if name in fragment.physical_schema.names]
                for _ in fragment.to_batches(schema=self.dataset.schema, columns=stored):
                    pass

    def frames(self, needed: Sequence[Hashable], threads: int) -> Iterator[tuple[str, Frame]]:
        """Read some columns a batch at a time, each with the name of its file."""
        first_row = 0
        for place, batch in read_ahead(self._batches(list(map(str, needed)), threads)):
            yield place, open_frame(batch, needed, first_row, self.categories)
            first_row += batch.num_rows

    def _prepared(self, threads: int) -> Iterator[Batch]:
        # Once glibc has freed a block this large, it reuses a batch's pages and does not fault in new ones.
        np.empty(31_000_000, np.uint8)
        for place, frame in self.frames(self.roles.needed, threads):
            # An error counts only the rows of the batch in which it arose.
            with naming(f"a batch of rows from {place}"):
                yield place, *prepare(frame, self.roles, 1)

    def parts(self, threads: int, tick: Tick) -> Iterator[Batch]:
        """Read every batch, in order, with the name of its file."""
        self.check_unchanged()
        digests: list[str] = []
        place = "the dataset"
        try:
            for place, part, tally in read_ahead(self._prepared(threads)):
                digests.append(digest(tally.summaries))
                if self.digests is not None and self.digests[len(digests) - 1 : len(digests)] != digests[-1:]:
                    raise DataError(f"The data in {place} have {_CHANGED}", "data_changed")
                tick(len(part.index))
                yield place, part, tally
        except DataError:
            self.check_unchanged()
            raise
        self.check_unchanged()
        if self.digests is not None and self.digests != digests:
            raise DataError(f"The data in or after {place} have {_CHANGED}", "data_changed")
        self.digests = digests
