"""Memory for our copies of large columns.

The system clears each fresh page, which costs more than the copy that fills it. So the memory of a
column that is no longer used is kept for the next, and the system is told that it may take it back.
"""

from __future__ import annotations

import contextlib
import itertools
import mmap
import weakref
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

_HUGE_PAGE = 2**21
_MOST_KEPT = 2**30
"""The bytes that may lie idle."""
_STAGGER = range(0, 2**17, 97 * 64)
"""Columns that all began on a huge page would compete for the same few sets of the cache."""

_offsets = itertools.cycle(_STAGGER)
_idle: dict[int, deque[mmap.mmap]] = {}


def _advise(buffer: mmap.mmap, advice: str) -> bool:
    with contextlib.suppress(OSError, AttributeError):
        buffer.madvise(getattr(mmap, advice))
        return True
    return False


def _release(buffer: mmap.mmap) -> None:
    kept = sum(size * len(buffers) for size, buffers in list(_idle.items()))
    if kept + len(buffer) <= _MOST_KEPT and _advise(buffer, "MADV_FREE"):
        _idle.setdefault(len(buffer), deque()).append(buffer)


def _take(size: int) -> mmap.mmap:
    with contextlib.suppress(KeyError, IndexError):
        return _idle[size].pop()
    # Sizes that are no longer asked for must not pile up.
    _idle.clear()
    try:
        buffer = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"The system has refused {size:,} bytes for a column.") from error
    _advise(buffer, "MADV_HUGEPAGE")
    return buffer


def empty(length: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Give an array whose values are yet to be set."""
    size = length * dtype.itemsize
    if size < 2 * _HUGE_PAGE or not hasattr(mmap, "MADV_FREE"):
        return np.empty(length, dtype)
    buffer = _take(-(-(size + _STAGGER.stop) // _HUGE_PAGE) * _HUGE_PAGE)
    # Every view of the array has it for its base, so it dies last.
    array = np.frombuffer(buffer, dtype, length, next(_offsets))
    weakref.finalize(array, _release, buffer).atexit = False
    return array
