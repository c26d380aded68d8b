"""The few things that are asked of Dask."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterable
from typing import Any

from ..._errors import optional_module

TASK_THREADS = 1
"""Dask already runs a task on each of a worker's threads."""
_FAN_IN = 16
"""This many sums are little for one task to hold, and keep the tree shallow."""


def dask(module: str = "") -> Any:
    """Import a module of Dask."""
    return optional_module(f"dask{module}", "dask")


def current_client() -> Any:
    """Give the client of a cluster, if one is in use."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].Client.current()
    except ValueError:
        return None


def _options(threads: int) -> dict[str, object]:
    if current_client():
        return {}
    # Python starts no more work on other threads once the main one has ended.
    return {"num_workers": threads} if threading.main_thread().is_alive() else {"scheduler": "synchronous"}


def compute(tasks: Any, threads: int) -> Any:
    """Compute on the current client, or else on the local scheduler with `threads` threads."""
    return dask().compute(tasks, **_options(threads))[0]


def persist(tasks: Iterable[Any], threads: int) -> list[Any]:
    """Compute tasks, and have Dask keep their values."""
    return list(dask().persist(*tasks, **_options(threads)))


def are_lost(kept: list[Any]) -> bool:
    """Say whether a cluster has given up values that it kept, as it does when it restarts."""
    futures = sys.modules["distributed"].futures_of(kept) if current_client() else ()
    return any(future.cancelled() for future in futures)


def task(function: Callable[..., Any], *inputs: Any) -> Any:
    """Make a task of a call."""
    return dask().delayed(function, pure=False)(*inputs)


def shared(value: object) -> Any:
    """Put a value in the graph once, however many tasks use it."""
    return dask().delayed(value, traverse=False, pure=False)


def tree(tasks: list[Any], combine: Callable[[list[Any]], Any]) -> Any:
    """Combine on the workers, in an order that scheduling cannot change."""
    while len(tasks) > 1:
        tasks = [task(combine, tasks[start : start + _FAN_IN]) for start in range(0, len(tasks), _FAN_IN)]
    return tasks[0]
