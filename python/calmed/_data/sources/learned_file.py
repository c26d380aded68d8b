"""The learned columns of streamed rows, which wait in a temporary file between passes."""

from __future__ import annotations

import os
import tempfile
import threading
import weakref
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from typing import IO

from ..._core import LearnedColumns, learned_keys
from ..input.part import Part, Subset


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):
        file.close()


class LearnedFile:
    """The file has no name, so the system removes it however the process ends."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self._process = os.getpid()
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        self._places: dict[Hashable, tuple[int, int]] = {}
        """Where each column of each part begins, and its length."""

    def lending(self, request: bytes, subset: Subset, parts: Iterable[Part]) -> Iterator[Part]:
        """Yield each part with the columns that a pass needs, and then keep any that the pass made."""
        # A forked process would share the file's position with its parent.
        if self._process != os.getpid():
            self._start()
        needed, helpful = learned_keys(request)
        for part in parts:
            rows = (subset, part.offsets, part.sizes)
            keys = needed if all((rows, key) in self._places for key in needed) else needed + helpful
            known = [key for key in keys if (rows, key) in self._places]
            learned = LearnedColumns([(key, self._read((rows, key))) for key in known])
            yield part.holding(learned)
            # Without room on the disk, the next pass only has to make them again.
            with suppress(OSError):
                for key, values in learned.packed(known):
                    self._write((rows, key), values)

    def _read(self, name: Hashable) -> bytes:
        assert self._file is not None
        start, length = self._places[name]
        with self._lock:
            self._file.seek(start)
            return self._file.read(length)

    def _write(self, name: Hashable, values: bytes) -> None:
        with self._lock:
            if name in self._places:
                return
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0, prefix="calmed-")  # noqa: SIM115
                weakref.finalize(self, _close, self._file)
            start = self._file.seek(0, os.SEEK_END)
            if self._file.write(values) == len(values):
                self._places[name] = start, len(values)
