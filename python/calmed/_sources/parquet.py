"""Rows that are read from files again on every pass."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _core
from .._errors import DataError
from .._input.part import Part, concatenate
from .._input.survey import Survey
from .._storage import Stored
from .base import Output, Path, Reducer, Rows, Source, T, Tick, Work, add_sums
from .budget import memory_budget, plan_groups
from .files import Files, as_reader, naming, write_frames
from .memory import MemorySource

_SAMPLE_BYTES = 2**26


class _Reservoir:
    """Keeps every row while they fit the budget, and after that an evenly spread subsample."""

    def __init__(self) -> None:
        self.parts: list[Part] = []
        self.stride, self.size, self.limit = 1, 0, memory_budget()

    def add(self, part: Part) -> None:
        self.parts.append(self._thinned(part, self.stride))
        self.size += sys.getsizeof(self.parts[-1])
        while self.size > self.limit:
            factor = 8 if self.stride == 1 else 2
            self.stride, self.limit = self.stride * factor, _SAMPLE_BYTES
            self.parts = [self._thinned(kept, factor) for kept in self.parts]
            self.size = sum(map(sys.getsizeof, self.parts))
            if all(sum(kept.counts) <= 1 for kept in self.parts):
                self.limit = np.inf

    @staticmethod
    def _thinned(part: Part, stride: int) -> Part:
        return part if stride == 1 else part.take(np.arange(0, sum(part.counts), stride))


def open_files(files: Files, threads: int, tick: Tick) -> Source:
    """Survey the files, and keep their rows if they are few enough."""
    survey, kept = None, _Reservoir()
    for place, part, tally in files.parts(threads, tick):
        with naming(place):
            survey = (
                Survey.of(part, tally)
                if survey is None
                else survey.merge(Survey.of(part, tally), files.roles)
            )
        kept.add(part)
    if survey is None:
        raise DataError("The data have no rows to analyse.")
    survey.check(files.roles)
    joined = concatenate(kept.parts, survey.levels)
    if kept.stride == 1:
        return MemorySource(joined, survey, from_files=True)
    source = ParquetSource(files, survey)
    source.sample = joined
    return source


@dataclass(eq=False, repr=False)
class ParquetSource(Stored):
    """The rows of some files, or those of one subgroup in them."""

    is_streamed = True

    files: Files
    survey: Survey
    group: Hashable | None = None
    sample: Part | None = field(default=None, init=False)

    def _parts(self, threads: int, tick: Tick = lambda _: None) -> Iterator[Part]:
        offsets = (0, 0)
        for _, part, _ in self.files.parts(threads, tick):
            part = part if self.group is None else part.group(self.group)
            yield part.placed(self.survey.levels, offsets)
            offsets = (offsets[0] + part.counts[0], offsets[1] + part.counts[1])

    def rows(self, threads: int, tick: Tick) -> Rows:
        def run(request: bytes, is_sample: bool) -> bytes:
            parts = [self.sample] if is_sample and self.sample is not None else self._parts(threads, tick)
            return add_sums(_core.run_pass(request, part, 1, threads) for part in parts)

        return run

    def _frames(self, output: Output, threads: int) -> Iterator[pd.DataFrame]:
        return (output.frame(part, threads) for part in self._parts(threads))

    def table(self, output: Output, threads: int) -> Any:
        return as_reader(self._frames(output, threads), list(output.columns))

    def write(self, output: Output, threads: int, path: Path) -> None:
        write_frames(self._frames(output, threads), list(output.columns), path)

    def reduce(self, output: Output, threads: int, reducer: Reducer) -> NDArray[Any]:
        return reduce(np.add, (reducer(output.values(part, threads)) for part in self._parts(threads)))

    def map_groups(self, work: Work[T], threads: int, tick: Tick) -> Iterator[tuple[Hashable, Source, T]]:
        """Read as many subgroups as fit the budget in each scan, and stream any that alone does not."""
        batches, large = plan_groups(self.survey, self.files.roles)
        for keys in batches:
            joined = concatenate(
                [part.among(set(keys)) for part in self._parts(threads, tick)], self.survey.levels
            )
            for key in keys:
                held = MemorySource.of_group(joined, key, self.survey)
                yield key, ParquetSource(self.files, held.survey, key), work(held, threads)
        for key in large:
            source = self._large_group(key, threads, tick)
            yield key, source, work(source, threads)

    def _large_group(self, key: Hashable, threads: int, tick: Tick) -> Source:
        surveys = (
            Survey.of_group(part.group(key), self.survey.treatments) for part in self._parts(threads, tick)
        )
        survey = reduce(lambda a, b: a.merge(b, self.files.roles), surveys)
        source = ParquetSource(self.files, replace(survey, treatments=self.survey.treatments), key)
        if self.sample is not None:
            source.sample = self.sample.group(key).placed(survey.levels)
        return source
