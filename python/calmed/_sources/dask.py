"""Rows in the partitions of a Dask frame. Workers run the passes, and only sums come back."""

from __future__ import annotations

import itertools
import pickle
import sys
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _core
from .._errors import DataError, optional_module
from .._input.frames import open_frame
from .._input.part import Levels, Part, concatenate
from .._input.prepare import Tally, prepare
from .._input.survey import Survey
from .._roles import Roles
from .._storage import FORMAT, Stored, restore
from .base import Output, Path, Reducer, Rows, Source, T, Tick, Work, add_sums
from .budget import plan_groups
from .files import digest, naming
from .memory import MemorySource

# Dask already runs a task on each of a worker's threads.
_TASK_THREADS = 1
_FAN_IN = 16
_GROUPS_IN_A_TASK = 64

_Offsets: TypeAlias = tuple[tuple[int, int], ...]
"""For each partition, the rows of each arm in those before it."""


def _dask(module: str = "") -> Any:
    return optional_module(f"dask{module}", "dask")


def _current_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].Client.current()
    except ValueError:
        return None


def _compute(task: Any, threads: int) -> Any:
    """Compute on the current client, or else on the local scheduler with `threads` threads."""
    return _dask().compute(task, **({} if _current_client() else {"num_workers": threads}))[0]


def _task(function: Callable[..., Any], *inputs: Any) -> Any:
    return _dask().delayed(function, pure=False)(*inputs)


def _shared(value: object) -> Any:
    """Put a value in the graph once, however many tasks use it."""
    return _dask().delayed(value, traverse=False, pure=False)


def _tree(tasks: list[Any], combine: Callable[[list[Any]], Any]) -> Any:
    """Combine on the workers, in an order that scheduling cannot change."""
    while len(tasks) > 1:
        tasks = [_task(combine, tasks[start : start + _FAN_IN]) for start in range(0, len(tasks), _FAN_IN)]
    return tasks[0]


@dataclass(frozen=True)
class _Prepared:
    part: Part
    tally: Tally

    def __sizeof__(self) -> int:
        return sys.getsizeof(self.part)


def _prepare(roles: Roles, number: int, frame: pd.DataFrame) -> _Prepared:
    with naming(f"partition {number}"):
        return _Prepared(*prepare(open_frame(frame, roles), roles, _TASK_THREADS))


def _survey(group: Hashable | None, prepared: _Prepared) -> tuple[Survey, str]:
    part, tally = prepared.part, prepared.tally
    survey = Survey.of(part, tally) if group is None else Survey.of_group(part.group(group), tally.treatments)
    return survey, digest(tally)


@dataclass(frozen=True)
class _Place:
    """Makes a prepared partition ready for a pass."""

    number: int
    digest: str
    offsets: tuple[int, int]
    group: Hashable | None

    def __call__(self, levels: Levels, prepared: _Prepared) -> Part:
        if digest(prepared.tally) != self.digest:
            raise DataError(
                f"Partition {self.number} had other rows when Dask computed it again. "
                "Keep its files as they are, and seed any random step."
            )
        part = prepared.part if self.group is None else prepared.part.group(self.group)
        return part.placed(levels, self.offsets)


def _visit(place: _Place, work: Callable[[Part], Any], levels: Levels, prepared: _Prepared) -> Any:
    return work(place(levels, prepared))


def _run_pass(request: bytes, stride: int, part: Part) -> bytes:
    return _core.run_pass(request, part, stride, _TASK_THREADS)


def _among(keys: set[Hashable], part: Part) -> Part:
    """Keep some subgroups, without the labels of the rows."""
    return replace(part.among(keys), index=pd.RangeIndex(len(part.index)))


def _work_on_groups(
    work: Work[T], keys: list[Hashable], whole: Survey, parts: list[Part]
) -> list[tuple[Hashable, Survey, _Offsets, T]]:
    joined, found = concatenate(parts, whole.levels), []
    for key in keys:
        held = MemorySource.of_group(joined, key, whole)
        ends = np.cumsum([(0, 0), *(part.group(key).counts for part in parts[:-1])], axis=0).tolist()
        found.append((key, held.survey, tuple(map(tuple, ends)), work(held, _TASK_THREADS)))
    return found


def _reduce(output: Output, reducer: Reducer, part: Part) -> NDArray[Any]:
    return reducer(output.values(part, _TASK_THREADS))


@dataclass(eq=False, repr=False)
class Partitions(Stored):
    """The caller's frame, computed once and kept by Dask in the core's layout."""

    frame: Any
    """The lazy frame, or its pickle until it is needed."""
    roles: Roles
    persisted: tuple[Any, list[Any]] | None = field(default=None, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        # A graph may hold lambdas, and its pickle may not load without its cluster.
        frame = (
            self.frame
            if isinstance(self.frame, bytes)
            else optional_module("cloudpickle", "dask").dumps(self.frame)
        )
        return restore, ("Partitions", FORMAT, {"frame": frame, "roles": self.roles})

    def lazy(self) -> Any:
        """Give the frame."""
        if isinstance(self.frame, bytes):
            self.frame = pickle.loads(self.frame)
        return self.frame

    def prepared(self, threads: int) -> list[Any]:
        """Give the kept partitions, computing them first if this client does not hold them."""
        client = _current_client()
        if self.persisted is None or self.persisted[0] is not client:
            frames = self.lazy().to_delayed()
            tasks = [
                _task(partial(_prepare, self.roles, number), frame) for number, frame in enumerate(frames)
            ]
            self.persisted = (
                client,
                list(_dask().persist(*tasks, **({} if client else {"num_workers": threads}))),
            )
        return self.persisted[1]


@dataclass(frozen=True, eq=False, repr=False)
class DaskSource(Stored):
    """The rows of a Dask frame, or those of one subgroup in it."""

    is_streamed = True

    partitions: Partitions
    survey: Survey
    digests: tuple[str, ...]
    offsets: _Offsets
    group: Hashable | None

    @classmethod
    def open(cls, frame: Any, roles: Roles, threads: int) -> DaskSource:
        """Compute the needed columns once, and check them."""
        roles.check_present(frame.columns)
        source = cls._surveyed(Partitions(frame[list(roles.needed)], roles), None, threads)
        source.survey.check(roles)
        return source

    @classmethod
    def _surveyed(cls, partitions: Partitions, group: Hashable | None, threads: int) -> DaskSource:
        found = _compute(
            [_task(partial(_survey, group), part) for part in partitions.prepared(threads)], threads
        )
        survey, offsets = found[0][0], [(0, 0)]
        for number, (later, _) in enumerate(found[1:], 1):
            offsets.append(survey.counts)
            with naming(f"partition {number}"):
                survey = survey.merge(later, partitions.roles)
        return cls(partitions, survey, tuple(stamp for _, stamp in found), tuple(offsets), group)

    def _map(self, work: Callable[[Part], Any], threads: int) -> list[Any]:
        shared, levels = _shared(work), _shared(self.survey.levels)
        return [
            _task(
                partial(_visit, _Place(number, self.digests[number], self.offsets[number], self.group)),
                shared,
                levels,
                part,
            )
            for number, part in enumerate(self.partitions.prepared(threads))
        ]

    def rows(self, threads: int, tick: Tick) -> Rows:
        def run(request: bytes, is_sample: bool) -> bytes:
            stride = _core.sample_stride(self.survey.n) if is_sample else 1
            sums: bytes = _compute(
                _tree(self._map(partial(_run_pass, request, stride), threads), add_sums), threads
            )
            tick(self.survey.n // stride)
            return sums

        return run

    def table(self, output: Output, threads: int) -> Any:
        frames = self._map(partial(output.frame, threads=_TASK_THREADS), threads)
        index = _dask(".dataframe.utils").make_meta(self.partitions.lazy()).index
        meta = pd.DataFrame({name: np.empty(0) for name in output.columns}, index=index)
        return _dask(".dataframe").from_delayed(frames, meta=meta, verify_meta=False)

    def write(self, output: Output, threads: int, path: Path) -> None:
        self.table(output, threads).to_parquet(path)

    def reduce(self, output: Output, threads: int, reducer: Reducer) -> NDArray[Any]:
        tasks = self._map(partial(_reduce, output, reducer), threads)
        return np.asarray(_compute(_tree(tasks, partial(reduce, np.add)), threads))

    def map_groups(self, work: Work[T], threads: int, tick: Tick) -> Iterator[tuple[Hashable, Source, T]]:
        """Bring small subgroups together on a worker, since a round of tasks costs more than their fit."""
        batches, large = plan_groups(self.survey, self.partitions.roles, _GROUPS_IN_A_TASK)
        survey = _shared(self.survey)
        tasks = [
            _task(
                partial(_work_on_groups, work, keys), survey, self._map(partial(_among, set(keys)), threads)
            )
            for keys in batches
        ]
        for key, own, offsets, answer in itertools.chain(*_compute(tasks, threads)):
            yield key, replace(self, survey=own, offsets=offsets, group=key), answer
        for key in large:
            source = self._surveyed(self.partitions, key, threads)
            yield key, source, work(source, threads)
