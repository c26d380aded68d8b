"""The places that rows come from. Each can run a pass, and give output for each row."""

from __future__ import annotations

import os
import sys
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from ..._spec.roles import Roles
from ..input.fills import fills_for
from ..input.frames import open_frame
from ..input.periods import Periods
from ..input.treatment import levels_in
from ..input.units import Totals
from .base import Source, Tick
from .dask import DaskSource
from .files import Files
from .memory import MemorySource
from .parquet import open_files
from .partitions import levels_in_partitions

__all__ = ["Source", "is_out_of_memory", "levels_of", "open_rows", "open_source"]


def _is_instance(data: object, module: str, name: str) -> bool:
    """Test a type without importing its library, which is optional."""
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name))


def _as_files(data: Any, roles: Roles) -> Files | None:
    paths = data if isinstance(data, list | tuple) and data else [data]
    if all(isinstance(path, str | os.PathLike) for path in paths):
        return Files.from_paths([os.fspath(path) for path in paths], roles)
    return Files.from_dataset(data, roles) if _is_instance(data, "pyarrow.dataset", "Dataset") else None


def is_out_of_memory(data: Any) -> bool:
    """Say whether the data are files or a Dask frame."""
    paths = data if isinstance(data, list | tuple) and data else [data]
    is_lazy = _is_instance(data, "pyarrow.dataset", "Dataset") or _is_instance(
        data, "dask.dataframe", "DataFrame"
    )
    return is_lazy or all(isinstance(path, str | os.PathLike) for path in paths)


def open_source(data: Any, roles: Roles, threads: int, tick: Tick) -> Source:
    """Read the data once, to profile and check it."""
    if (files := _as_files(data, roles)) is not None:
        return open_files(files, threads, tick)
    if _is_instance(data, "dask.dataframe", "DataFrame"):
        return DaskSource.open(data, roles, threads)
    return MemorySource.open(data, roles, threads)


def open_rows(data: Any, roles: Roles, threads: int, tick: Tick) -> tuple[Source, Roles]:
    """Open the rows of an analysis. The roles come back with what a first reading shows: gaps, or units."""
    source = open_source(data, roles, threads, tick)
    if roles.missing == "indicator":
        roles = replace(roles, fills=tuple(fills_for(source.profile, roles)))
    if roles.fills:
        del source
        source = open_source(data, roles, threads, tick)
    if roles.within is None:
        return source, roles
    totals = Totals.of(source.profile, roles)
    units = totals.units(source.fold(totals.sum, totals.add, threads, tick))
    del source
    roles = replace(roles, units=units)
    source = open_source(data, roles, threads, tick)
    periods = Periods.of(source.profile, roles)
    counts = source.fold(periods.count, periods.add, threads, tick) if periods.levels else []
    units = periods.noted_in(units, counts)
    if not units.periods_left_out:
        return source, roles
    del source
    roles = replace(roles, units=units)
    return open_source(data, roles, threads, tick), roles


def levels_of(data: Any, name: Hashable, roles: Roles, threads: int) -> tuple[Hashable, ...]:
    """Read one column alone, for its levels."""
    if (files := _as_files(data, roles)) is not None:
        return levels_in((frame for _, frame in files.frames([name], threads)), name).ordered()
    if _is_instance(data, "dask.dataframe", "DataFrame"):
        return levels_in_partitions(data, name, threads).ordered()
    return levels_in([open_frame(data, [name])], name).ordered()
