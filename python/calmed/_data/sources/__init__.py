"""The places that rows come from. Each can run a pass, and give output for each row."""

from __future__ import annotations

import os
import sys
from collections.abc import Hashable
from typing import Any

from ..._spec.roles import Roles
from ..input.frames import open_frame
from ..input.treatment import levels_in
from .base import Source, Tick
from .dask import DaskSource
from .files import Files
from .memory import MemorySource
from .parquet import open_files
from .partitions import levels_in_partitions

__all__ = ["Source", "open_source", "treatment_levels"]


def _is_instance(data: object, module: str, name: str) -> bool:
    """Test a type without importing its library, which is optional."""
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name))


def _as_files(data: Any, roles: Roles) -> Files | None:
    paths = data if isinstance(data, list | tuple) and data else [data]
    if all(isinstance(path, str | os.PathLike) for path in paths):
        return Files.from_paths([os.fspath(path) for path in paths], roles)
    return Files.from_dataset(data, roles) if _is_instance(data, "pyarrow.dataset", "Dataset") else None


def open_source(data: Any, roles: Roles, threads: int, tick: Tick) -> Source:
    """Read the data once, to profile and check it."""
    if (files := _as_files(data, roles)) is not None:
        return open_files(files, threads, tick)
    if _is_instance(data, "dask.dataframe", "DataFrame"):
        return DaskSource.open(data, roles, threads)
    return MemorySource.open(data, roles, threads)


def treatment_levels(data: Any, roles: Roles, threads: int) -> set[Hashable]:
    """Read the treatment's column alone, for its levels."""
    name = roles.treatment
    if (files := _as_files(data, roles)) is not None:
        return levels_in((frame for _, frame in files.frames([name], threads)), name)
    if _is_instance(data, "dask.dataframe", "DataFrame"):
        return levels_in_partitions(data, name, threads)
    return levels_in([open_frame(data, [name])], name)
