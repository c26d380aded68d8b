"""The partitions of a Dask frame, computed once and kept by Dask in the core's layout."""

from __future__ import annotations

import hashlib
import pickle
import sys
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import pandas as pd

from ..._core import LearnedColumns
from ..._errors import optional_module
from ..._spec.roles import Roles, check_present
from ..._storage import Fields, Stored
from ..input.frames import open_frame
from ..input.part import Part, Subset
from ..input.prepare import prepare
from ..input.rows import Tally
from ..input.treatment import Found, levels_in
from .base import digest, naming
from .tasks import TASK_THREADS, are_lost, compute, current_client, dask, persist, task

_ROWS_FOR_THE_ORDER = 4096
"""A shuffle that changes a partition's order changes some of this many evenly spread rows."""


@dataclass(frozen=True)
class Stamp(Stored):
    """What a partition was like when it was first computed."""

    content: str
    order: str | None = None
    length: int | None = None


@dataclass(frozen=True)
class Prepared:
    """One partition as a part."""

    part: Part
    tally: Tally
    stamp: Stamp
    learned: dict[Subset, LearnedColumns] = field(default_factory=dict)
    """Of each subset that has been analysed. They stay with the rows, wherever Dask keeps those."""

    @classmethod
    def of(cls, roles: Roles, number: int, frame: pd.DataFrame) -> Prepared:
        """Copy and check a partition."""
        with naming(f"partition {number}"):
            part, tally = prepare(open_frame(frame, roles.needed), roles, TASK_THREADS)
        # Labels are coded as they come, so the summaries of their codes depend on the order of the rows.
        labelled = {column for column, levels in enumerate(part.levels) if levels}
        content = digest(own for column, own in enumerate(tally.summaries) if column not in labelled)
        stride = 1 + sum(part.sizes) // _ROWS_FOR_THE_ORDER
        order = hashlib.sha256(b"".join(values[::stride].tobytes() for values in part.columns)).hexdigest()[
            :16
        ]
        return cls(part, tally, Stamp(content, order, len(frame)))

    def matches(self, stamp: Stamp) -> bool:
        """Say whether these are the rows that were stamped, in any order."""
        return stamp.content == (digest(self.tally.summaries) if stamp.order is None else self.stamp.content)

    def __sizeof__(self) -> int:
        return sys.getsizeof(self.part)


def _each(frame: Any) -> list[Any]:
    """Give a task for each of the caller's partitions. Dask's full optimiser would fuse some."""
    lowered = dask(".dataframe.dask_expr").new_collection(frame.expr.simplify().lower_completely())
    return list(lowered.to_delayed(optimize_graph=False))


def _levels(name: Hashable, frame: pd.DataFrame) -> Found:
    return levels_in([open_frame(frame, [name])], name)


def levels_in_partitions(frame: Any, name: Hashable, threads: int) -> Found:
    """Find the levels of one column."""
    check_present([name], frame.columns)
    each = compute([task(partial(_levels, name), one) for one in frame[[name]].to_delayed()], threads)
    found: Found = reduce(Found.union, each)
    return found


@dataclass(eq=False, repr=False)
class Partitions(Stored):
    """The caller's frame, and the parts that were made of it."""

    frame: Any
    """The lazy frame, or the pickle of its needed columns until it is wanted."""
    roles: Roles
    is_fused: bool = False
    """Whether the parts are the partitions as Dask's optimiser leaves them."""
    _kept: tuple[Any, list[Any]] | None = field(default=None, init=False)
    _pickled: bytes | None = field(default=None, init=False)

    def _stored(self) -> Fields:
        return super()._stored() | {"frame": self.pickled()}

    def pickled(self) -> bytes:
        """Pickle the graph of the needed columns. It may hold lambdas, and may need its cluster to load."""
        if isinstance(self.frame, bytes):
            return self.frame
        if self._pickled is None:
            frame = self.needed() if self.is_fused else _without_unused_columns(self.needed())
            self._pickled = optional_module("cloudpickle", "dask").dumps(frame)
        return self._pickled

    def lazy(self) -> Any:
        """Give the frame."""
        if isinstance(self.frame, bytes):
            self._pickled, self.frame = self.frame, pickle.loads(self.frame)
        return self.frame

    def needed(self) -> Any:
        """Give the frame's needed columns."""
        return self.lazy()[list(self.roles.needed)]

    def holds_data(self) -> bool:
        """Say whether the graph may hold values, and not only the names of Parquet files."""
        if isinstance(self.frame, bytes):
            return False
        leaves = (step for step in self.frame.expr.walk() if not step.dependencies())
        return not all(type(leaf).__name__.startswith("ReadParquet") for leaf in leaves)

    def prepared(self, threads: int) -> list[Any]:
        """Give the kept partitions, computing them first if this client does not hold them."""
        client = current_client()
        if self._kept is None or self._kept[0] is not client or are_lost(self._kept[1]):
            frames = self.needed().to_delayed() if self.is_fused else _each(self.needed())
            tasks = (
                task(partial(Prepared.of, self.roles, number), frame) for number, frame in enumerate(frames)
            )
            self._kept = client, persist(tasks, threads)
        return self._kept[1]


def _without_unused_columns(frame: Any) -> Any:
    """Cut each pandas frame in a graph down to the columns that the graph reads."""
    expression = frame.expr.simplify()
    leaves = [
        step for step in expression.walk() if type(step).__name__ == "FromPandas" and step.frame.ndim == 2
    ]
    for leaf in leaves:
        cut = type(leaf.frame)(leaf.frame._data[list(leaf.columns)])
        expression = expression.substitute(leaf, leaf.substitute_parameters({"frame": cut}))
    return dask(".dataframe.dask_expr").new_collection(expression) if leaves else frame
