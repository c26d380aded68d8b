"""Rows that are read again on every pass, from their files or from a temporary copy."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._core import RunningPass
from ..._errors import DataError
from ..._storage import Stored
from ..input.checks import check_growth, check_whole
from ..input.part import WHOLE, Part, Subset, concatenate
from ..input.profile import Profile
from .base import Output, Reducer, Rows, Source, T, Tick, Work, naming, projected
from .budget import disk_budget, memory_budget, plan_groups
from .datasets import is_on_disk
from .decoded import DecodedCopy
from .files import Batch, Files
from .kept_files import KeptFiles
from .learned_file import LearnedFile
from .memory import MemorySource
from .writing import Destination, as_reader

_SAMPLE_BYTES = 2**26
"""A larger subsample saves the solver no further pass."""


class _Reservoir:
    """Keeps every row while they fit the budget, and after that an evenly spread subsample."""

    def __init__(self, budget: float) -> None:
        self.parts: list[Part] = []
        self.stride = 1
        self.size = 0
        self.limit = budget

    def add(self, part: Part) -> None:
        self.parts.append(self._thinned(part, self.stride))
        self.size += sys.getsizeof(self.parts[-1])
        while self.size > self.limit:
            factor = 8 if self.stride == 1 else 2
            self.stride = self.stride * factor
            self.limit = _SAMPLE_BYTES
            self.parts = [self._thinned(kept, factor) for kept in self.parts]
            self.size = sum(map(sys.getsizeof, self.parts))
            if all(sum(kept.sizes) <= 1 for kept in self.parts):
                self.limit = np.inf

    @staticmethod
    def _thinned(part: Part, stride: int) -> Part:
        return part if stride == 1 else part.take(np.arange(0, sum(part.sizes), stride))


def _first_reading(files: Files, decoded: DecodedCopy, threads: int, tick: Tick) -> Iterator[Batch]:
    """Read the files, and copy them at once if their first batch shows that a copy will be wanted."""
    batches = files.parts(threads, tick)
    if (first := next(batches, None)) is None:
        return batches
    _, part, _ = first
    expected = sys.getsizeof(part) / max(len(part.index), 1) * (files.count_rows() or 0)
    whole = itertools.chain([first], batches)
    return decoded.copying(whole) if memory_budget() < expected <= disk_budget() else whole


def open_files(files: Files, threads: int, tick: Tick) -> Source:
    """Profile the files, and keep their rows if they are few enough."""
    profile = None
    size = 0
    kept = _Reservoir(memory_budget() if is_on_disk(files.dataset) else np.inf)
    decoded = DecodedCopy()
    for place, part, tally in _first_reading(files, decoded, threads, tick):
        with naming(place):
            later = Profile.of(part, tally)
            profile = (
                later if profile is None else check_growth(profile.merge(later, files.roles), files.roles)
            )
        kept.add(part)
        size += sys.getsizeof(part)
    if profile is None:
        raise DataError("The data have no rows to analyse.", "too_few_rows")
    profile = profile.settled()
    check_whole(profile, files.roles)
    joined = concatenate(kept.parts, profile.coding)
    if kept.stride == 1:
        rows = MemorySource(joined, profile, from_files=True)
        return KeptFiles(files, profile).keeping(rows) if is_on_disk(files.dataset) else rows
    source = ParquetSource(files, profile)
    source.sample = joined
    source.decoded = decoded if size <= disk_budget() else None
    return source


@dataclass(eq=False, repr=False)
class ParquetSource(Stored):
    """The rows of some files, or a subset of them."""

    is_streamed = True

    files: Files
    profile: Profile
    subset: Subset = WHOLE
    sample: Part | None = field(default=None, init=False)
    learned: LearnedFile = field(default_factory=LearnedFile, init=False)
    decoded: DecodedCopy | None = field(default=None, init=False)

    def _read(self, threads: int, tick: Tick = lambda _: None) -> Iterator[Part]:
        if self.decoded is not None:
            return self.decoded.parts(self.files, threads, tick)
        return (part for _, part, _ in self.files.parts(threads, tick))

    def _placed(self, parts: Iterable[Part]) -> Iterator[Part]:
        offsets = (0,) * len(self.profile.sizes)
        for part in map(self.subset.of, parts):
            yield part.placed(self.profile.coding, offsets)
            offsets = tuple(before + size for before, size in zip(offsets, part.sizes, strict=True))

    def _parts_for(self, request: bytes, threads: int) -> Iterator[Part]:
        return self.learned.lending(request, self.subset, self._placed(self._read(threads)))

    def _of_subset(self, profile: Profile, subset: Subset) -> ParquetSource:
        """Share the temporary files, so that many subgroups do not each open their own."""
        source = ParquetSource(self.files, profile, subset)
        source.learned = self.learned
        source.decoded = self.decoded
        return source

    def rows(self, threads: int, tick: Tick) -> Rows:
        def run(request: bytes, _is_sample: bool) -> RunningPass:
            running = RunningPass(request)
            for part in self._parts_for(request, threads):
                tick(len(part.index))
                running.add(part, threads)
            return running

        return run

    def _frames(self, output: Output, threads: int) -> Iterator[pd.DataFrame]:
        return (output.frame(part, threads) for part in self._parts_for(output.request, threads))

    def table(self, output: Output, threads: int) -> Any:
        return as_reader(self._frames(output, threads), list(output.columns))

    def write(self, output: Output, threads: int, destination: Destination) -> None:
        destination.write_batches(self.table(output, threads), is_opaque=not self.files.is_plain)

    def reduce(self, others: Sequence[ParquetSource], threads: int, reducer: Reducer) -> NDArray[Any]:
        each = (
            [source.subset.of(part).placed(source.profile.coding) for source in (self, *others)]
            for part in self._read(threads)
        )
        return reduce(np.add, (reducer(parts, threads) for parts in each))

    def fold(self, work: Callable[[Part], T], combine: Callable[[list[T]], T], threads: int, tick: Tick) -> T:
        each = map(work, self._placed(self._read(threads, tick)))
        return reduce(lambda total, later: combine([total, later]), each)

    def narrowed(self, subset: Subset, threads: int, tick: Tick) -> ParquetSource:
        profile = projected(self.profile, subset)
        both = self.subset.then(subset)
        if profile is None:
            profiles = (Profile.of(both.of(part)) for part in self._read(threads, tick))
            profile = Profile.total(profiles).within(self.profile, subset)
        source = self._of_subset(profile, both)
        source.sample = None if self.sample is None else subset.of(self.sample).placed(profile.coding)
        return source

    def map_groups(self, work: Work[T], threads: int, tick: Tick) -> Iterator[tuple[Hashable, Source, T]]:
        """Read as many subgroups as fit the budget in each scan, and stream any that alone does not."""
        batches, large = plan_groups(self.profile, self.files.roles)
        for keys in batches:
            parts = [part.among(set(keys)) for part in self._read(threads, tick)]
            joined = MemorySource(concatenate(parts, self.profile.coding), self.profile)
            for key, held, answer in joined.map_some_groups(keys, work, threads, tick):
                yield key, self._of_subset(held.profile, Subset(key)), answer
        for key in large:
            source = self.narrowed(Subset(key), threads, tick)
            yield key, source, work.alone(source, threads)
