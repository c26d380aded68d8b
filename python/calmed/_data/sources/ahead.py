"""Overlaps the reading of a stream with the work on it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

T = TypeVar("T")


def read_ahead(items: Iterator[T]) -> Iterator[T]:
    """Fetch the next item on another thread while this one is in use."""
    with ThreadPoolExecutor(1, thread_name_prefix="calmed-read") as reader:

        def fetch() -> Callable[[], T | None]:
            try:
                return reader.submit(next, items, None).result
            except RuntimeError:
                # Python starts no more work on other threads once the main one has ended.
                return partial(next, items, None)

        pending = fetch()
        while (item := pending()) is not None:
            pending = fetch()
            yield item
