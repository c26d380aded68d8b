"""Bytes that wait in a temporary file between passes."""

from __future__ import annotations

import _thread
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from typing import IO

_MOUNTS = Path("/proc/self/mounts")


def _is_in_memory(folder: Path) -> bool:
    """Say whether Linux lists a folder's file system as one that lives in memory."""
    with suppress(OSError):
        mounts = [line.split() for line in _MOUNTS.read_text(errors="replace").splitlines()]
        kinds = {Path(place): kind for _, place, kind, *_ in mounts}
        nearest = next((place for place in (folder, *folder.parents) if place in kinds), folder)
        return kinds.get(nearest) in ("tmpfs", "ramfs")
    return False


def spare_disk() -> float:
    """Give the bytes that a temporary file may take to save time: half of the free disk, and no memory."""
    with suppress(OSError):
        folder = Path(tempfile.gettempdir()).resolve()
        return 0 if _is_in_memory(folder) else shutil.disk_usage(folder).free / 2
    return 0


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):
        file.close()


def _close_aside(file: IO[bytes]) -> None:
    """The system is slow to free a large file, and the caller need not wait for that."""
    try:
        # A finalizer may run while its thread holds a lock that `threading` would take.
        _thread.start_new_thread(_close, (file,))
    except RuntimeError:
        _close(file)


class ScratchFile:
    """The file has no name, so the system removes it however the process ends."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self._process = os.getpid()
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        self._places: dict[Hashable, tuple[int, int]] = {}
        """Where each entry begins, and its length."""

    def own(self) -> None:
        """Start afresh in a forked process, which would share the file's position with its parent."""
        if self._process != os.getpid():
            self._start()

    def __contains__(self, name: Hashable) -> bool:
        return name in self._places

    def read(self, name: Hashable) -> bytes:
        """Give an entry that it holds."""
        assert self._file is not None
        start, length = self._places[name]
        with self._lock:
            self._file.seek(start)
            return self._file.read(length)

    def write(self, name: Hashable, values: bytes | memoryview) -> None:
        """Keep an entry, unless the disk has no room for it."""
        with self._lock, suppress(OSError):
            if name in self._places:
                return
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0, prefix="calmed-")  # noqa: SIM115
                weakref.finalize(self, _close_aside, self._file)
            start = self._file.seek(0, os.SEEK_END)
            if self._file.write(values) == len(values):
                self._places[name] = start, len(values)
