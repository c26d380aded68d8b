"""The places that rows come from. Each can run a pass, and give output for each row."""

from __future__ import annotations

import os
import sys
from typing import Any

from .._roles import Roles
from .base import Source, Tick
from .dask import DaskSource
from .files import Files
from .memory import MemorySource
from .parquet import open_files

__all__ = ["Source", "open_source"]


def _is_instance(data: object, module: str, name: str) -> bool:
    """Test a type without importing its library, which is optional."""
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name))


def open_source(data: Any, roles: Roles, threads: int, tick: Tick) -> Source:
    """Read the data once, to survey and check it."""
    paths = data if isinstance(data, list | tuple) and data else [data]
    if all(isinstance(path, str | os.PathLike) for path in paths):
        return open_files(Files.from_paths([os.fspath(path) for path in paths], roles), threads, tick)
    if _is_instance(data, "pyarrow.dataset", "Dataset"):
        return open_files(Files.from_dataset(data, roles), threads, tick)
    if _is_instance(data, "dask.dataframe", "DataFrame"):
        return DaskSource.open(data, roles, threads)
    return MemorySource.open(data, roles, threads)
