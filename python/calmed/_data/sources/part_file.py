"""A copy of streamed rows, which spares the later passes of one call from decoding the files again."""

from __future__ import annotations

import pickle
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import IO

import pandas as pd

from ..input.part import Part
from .base import Tick
from .files import read_ahead
from .learned_file import close_quietly


class PartFile:
    """The file has no name, so the system removes it however the process ends."""

    def __init__(self, read: Callable[[], Iterator[Part]], tick: Tick) -> None:
        self._read = read
        self._tick = tick
        self._file: IO[bytes] | None = None
        self._count = 0
        self._has_room = True

    def parts(self) -> Iterator[Part]:
        """Yield every part, without the labels of its rows. The first reading is of the files themselves."""
        if self._file is not None:
            return read_ahead(self._loaded(self._file))
        return self._saved() if self._has_room else self._read()

    def _loaded(self, file: IO[bytes]) -> Iterator[Part]:
        file.seek(0)
        for _ in range(self._count):
            part: Part = pickle.load(file)
            self._tick(len(part.index))
            yield part

    def _saved(self) -> Iterator[Part]:
        file = None
        self._count = 0
        for part in self._read():
            file = self._added(part, file) if self._has_room else None
            yield part
        self._file = file

    def _added(self, part: Part, file: IO[bytes] | None) -> IO[bytes] | None:
        """Give the file with one more part, unless it would take over half of the room on the disk."""
        try:
            if file is None:
                file = tempfile.TemporaryFile(prefix="calmed-")  # noqa: SIM115
                weakref.finalize(self, close_quietly, file)
            bare = replace(part, index=pd.RangeIndex(len(part.index)), origin=part.origin[:0])
            pickle.dump(bare, file, pickle.HIGHEST_PROTOCOL)
            file.flush()
            self._has_room = file.tell() < shutil.disk_usage(tempfile.gettempdir()).free
        except OSError:
            self._has_room = False
        self._count += 1
        if file is not None and not self._has_room:
            close_quietly(file)
        return file if self._has_room else None
