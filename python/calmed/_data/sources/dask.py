"""Rows in the partitions of a Dask frame. Workers run the passes, and only sums come back."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._core import LearnedColumns, default_threads, run_pass, sample_stride
from ..._errors import Check, DataError, warn
from ..._spec.roles import Roles, check_present
from ..._storage import Fields, Stored
from ..input.checks import check_growth, check_whole
from ..input.part import WHOLE, Coding, Part, Sizes, Subset, concatenate
from ..input.profile import Profile
from .base import Output, Reducer, Rows, Source, T, Tick, Work, add_sums, naming, projected
from .budget import memory_budget, plan_groups
from .memory import MemorySource
from .partitions import Partitions, Prepared, Stamp
from .tasks import TASK_THREADS, compute, dask, shared, task, tree
from .writing import Destination

_GROUPS_IN_A_TASK = 64
"""Enough to outweigh a task's cost, and few enough to share among the workers."""
_GATHERED_BYTES = 2**26
"""This many bytes of rows are brought into a pickle, whatever the budget."""


def _changed(number: int) -> DataError:
    return DataError(
        f"Partition {number} had other rows when Dask computed it again. Keep its files as they are, and "
        "seed any random step.",
        "data_changed",
    )


def _offsets(sizes: Sequence[Sizes]) -> tuple[Sizes, ...]:
    return tuple(map(tuple, (np.cumsum(sizes, axis=0) - sizes).tolist()))


@dataclass(frozen=True)
class _Place:
    """Makes a prepared partition ready for a pass."""

    number: int
    stamp: Stamp
    offsets: Sizes
    subset: Subset
    needs_order: bool

    def __call__(self, coding: Coding, prepared: Prepared) -> Part:
        if not prepared.matches(self.stamp):
            raise _changed(self.number)
        if self.needs_order and self.stamp.order not in (None, prepared.stamp.order):
            raise DataError(
                f"The rows of partition {self.number} came in another order when Dask computed it again, so "
                "their multipliers cannot be found. Call persist() on the frame before the fit, or sort "
                "each partition.",
                "data_changed",
            )
        learned = prepared.learned.setdefault(self.subset, LearnedColumns())
        return self.subset.of(prepared.part).placed(coding, self.offsets).holding(learned)


def _profile(prepared: Prepared) -> tuple[Profile, Stamp]:
    return Profile.of(prepared.part, prepared.tally), prepared.stamp


def _profile_of(subset: Subset, part: Part) -> Profile:
    return Profile.of(subset.of(part))


def _run_pass(request: bytes, stride: int, part: Part) -> bytes:
    return run_pass(request, part, stride, TASK_THREADS)


def _visit(place: _Place, work: Callable[[Part], Any], coding: Coding, prepared: Prepared) -> Any:
    return work(place(coding, prepared))


def _itself(part: Part) -> Part:
    return part


def _among(keys: set[Hashable], part: Part) -> Part:
    """Keep some subgroups, without the labels of the rows."""
    return replace(part.among(keys), index=pd.RangeIndex(len(part.index)))


def _work_on_groups(
    work: Work[T], keys: list[Hashable], whole: Profile, parts: list[Part]
) -> list[tuple[Hashable, Profile, tuple[Sizes, ...], T]]:
    joined = MemorySource(concatenate(parts, whole.coding), whole)
    found = []
    for key in keys:
        held = joined.narrowed(Subset(key), TASK_THREADS, lambda _: None)
        offsets = _offsets([part.sizes_of(part.members(key)) for part in parts])
        found.append((key, held.profile, offsets, work.alone(held, TASK_THREADS)))
    return found


@dataclass(frozen=True, eq=False)
class _Aligned:
    """Gives the output for a partition of the caller's own frame, which Dask can then line up with it."""

    output: Output
    roles: Roles
    coding: Coding
    places: tuple[_Place, ...]

    def __call__(self, frame: pd.DataFrame, partition_info: dict[str, int] | None = None) -> pd.DataFrame:
        number = (partition_info or {}).get("number", 0)
        pieces = [self.output.frame(part, TASK_THREADS) for part in self._parts(frame, number)]
        return pieces[0] if len(pieces) == 1 else pd.concat(pieces)

    def _parts(self, frame: pd.DataFrame, number: int) -> list[Part]:
        """Find which partitions these are. The optimiser may have joined several, or passed some over."""
        ends = [0, *itertools.accumulate(place.stamp.length or 0 for place in self.places)]
        heads: dict[int, Prepared] = {}
        for first in sorted(range(len(self.places)), key=lambda first: abs(first - number)):
            if ends[first] + len(frame) not in ends[first + 1 :]:
                continue
            last = ends.index(ends[first] + len(frame), first + 1)
            if (length := ends[first + 1] - ends[first]) not in heads:
                heads[length] = Prepared.of(self.roles, first, frame.iloc[:length])
            if heads[length].matches(self.places[first].stamp):
                cuts = (
                    frame.iloc[ends[k] - ends[first] : ends[k + 1] - ends[first]]
                    for k in range(first + 1, last)
                )
                rest = (Prepared.of(self.roles, k, cut) for k, cut in enumerate(cuts, first + 1))
                return [
                    place(self.coding, one)
                    for place, one in zip(self.places[first:last], [heads[length], *rest], strict=True)
                ]
        raise _changed(number)


@dataclass(frozen=True, eq=False, repr=False)
class DaskSource(Stored):
    """The rows of a Dask frame, or a subset of them."""

    is_streamed = True
    sample = None

    partitions: Partitions | tuple[Part, ...]
    """A pickle holds the parts themselves, in the place of a graph that would hold more."""
    profile: Profile
    stamps: tuple[Stamp, ...]
    offsets: tuple[Sizes, ...]
    """For each partition, the rows in those before it."""
    subset: Subset = WHOLE

    @classmethod
    def open(cls, frame: Any, roles: Roles, threads: int) -> DaskSource:
        """Compute the needed columns once, and check them."""
        check_present(roles.needed, frame.columns)
        partitions = Partitions(frame.copy(), roles)
        profiles, stamps = zip(
            *compute([task(_profile, one) for one in partitions.prepared(threads)], threads), strict=True
        )
        profile = profiles[0]
        for number, later in enumerate(profiles[1:], 1):
            with naming(f"partition {number}"):
                profile = check_growth(profile.merge(later, roles), roles)
        check_whole(profile, roles)
        return cls(partitions, profile.settled(), stamps, _offsets([one.sizes for one in profiles]))

    def _stored(self) -> Fields:
        partitions = self.partitions
        if isinstance(partitions, Partitions) and partitions.holds_data():
            size = 8 * sum(self.profile.sizes) * len(partitions.roles.needed)
            if size <= max(memory_budget(), _GATHERED_BYTES) or size <= 2 * len(partitions.pickled()):
                threads = default_threads()
                return super()._stored() | {
                    "partitions": tuple(compute(self._map(_itself, threads), threads))
                }
        return super()._stored()

    def _places(self, needs_order: bool = False) -> tuple[_Place, ...]:
        pairs = enumerate(zip(self.stamps, self.offsets, strict=True))
        return tuple(
            _Place(number, stamp, offsets, self.subset, needs_order) for number, (stamp, offsets) in pairs
        )

    def _map(self, work: Callable[[Part], Any], threads: int) -> list[Any]:
        if not isinstance(self.partitions, Partitions):
            return [task(work, shared(part)) for part in self.partitions]
        pairs = zip(self._places(), self.partitions.prepared(threads), strict=True)
        inputs = (shared(work), shared(self.profile.coding))
        return [task(partial(_visit, place), *inputs, prepared) for place, prepared in pairs]

    def rows(self, threads: int, tick: Tick) -> Rows:
        def run(request: bytes, is_sample: bool) -> bytes:
            stride = sample_stride(sum(self.profile.sizes)) if is_sample else 1
            sums: bytes = compute(
                tree(self._map(partial(_run_pass, request, stride), threads), add_sums), threads
            )
            tick(sum(self.profile.sizes) // stride)
            return sums

        return run

    def table(self, output: Output, threads: int) -> Any:
        if not isinstance(self.partitions, Partitions):
            return self._table_of_parts(output, self.partitions)
        frame = self.partitions.lazy()
        places = self._places(output.needs_order)
        if self.partitions.is_fused:
            lengths = compute(
                [task(lambda one: one.stamp.length, one) for one in self.partitions.prepared(threads)],
                threads,
            )
            places = tuple(
                replace(one, stamp=replace(one.stamp, length=n))
                for one, n in zip(places, lengths, strict=True)
            )
        meta = _meta(output, dask(".dataframe.utils").make_meta(frame).index)
        aligned = _Aligned(output, self.partitions.roles, self.profile.coding, places)
        return frame.map_partitions(aligned, meta=meta, enforce_metadata=False, transform_divisions=False)

    def _table_of_parts(self, output: Output, parts: tuple[Part, ...]) -> Any:
        labels = parts[0].used_index().append([part.used_index() for part in parts[1:]])
        if not labels.is_unique:
            warn(
                Check(
                    "rows_may_not_line_up",
                    "This result was opened from a pickle, so Dask can join its output to a frame only by "
                    "the index, which repeats. Fit again on that frame, or give it a unique index.",
                )
            )
        frames = self._map(partial(output.frame, threads=TASK_THREADS), TASK_THREADS)
        return dask(".dataframe").from_delayed(frames, meta=_meta(output, labels[:0]), verify_meta=False)

    def write(self, output: Output, threads: int, destination: Destination) -> None:
        destination.write_partitions(self.table(output, threads))

    def reduce(self, others: Sequence[DaskSource], threads: int, reducer: Reducer) -> NDArray[Any]:
        each = zip(*(source._map(_itself, threads) for source in (self, *others)), strict=True)
        tasks = [task(reducer, list(parts), TASK_THREADS) for parts in each]
        return np.asarray(compute(tree(tasks, partial(reduce, np.add)), threads))

    def fold(self, work: Callable[[Part], T], combine: Callable[[list[T]], T], threads: int, tick: Tick) -> T:
        folded: T = compute(tree(self._map(work, threads), combine), threads)
        return folded

    def narrowed(self, subset: Subset, threads: int, tick: Tick) -> DaskSource:
        if (profile := projected(self.profile, subset)) is not None:
            return replace(self, profile=profile, subset=self.subset.then(subset))
        profiles = compute(self._map(partial(_profile_of, subset), threads), threads)
        profile = Profile.total(profiles).within(self.profile, subset)
        offsets = _offsets([one.sizes for one in profiles])
        return replace(self, profile=profile, offsets=offsets, subset=self.subset.then(subset))

    def map_groups(self, work: Work[T], threads: int, tick: Tick) -> Iterator[tuple[Hashable, Source, T]]:
        """Bring small subgroups together on a worker, since a round of tasks costs more than their fit."""
        assert isinstance(self.partitions, Partitions)
        (batches, large) = plan_groups(self.profile, self.partitions.roles, _GROUPS_IN_A_TASK)
        profile = shared(self.profile)
        tasks = [
            task(
                partial(_work_on_groups, work, keys), profile, self._map(partial(_among, set(keys)), threads)
            )
            for keys in batches
        ]
        for key, own, offsets, answer in itertools.chain(*compute(tasks, threads)):
            yield key, replace(self, profile=own, offsets=offsets, subset=Subset(key)), answer
        for key in large:
            source = self.narrowed(Subset(key), threads, tick)
            yield key, source, work.alone(source, threads)


def _meta(output: Output, index: pd.Index[Any]) -> pd.DataFrame:
    return pd.DataFrame({name: np.empty(0) for name in output.columns}, index=index)
