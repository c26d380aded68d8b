"""Rows held in this process."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from .._errors import optional_module
from .._input.frames import open_frame
from .._input.part import Part
from .._input.prepare import prepare
from .._input.survey import Survey, in_order
from .._roles import Roles
from .._storage import Stored
from .base import Output, Path, Reducer, Rows, Source, T, Tick, Work
from .files import as_reader, write_frames


@dataclass(frozen=True, eq=False, repr=False)
class MemorySource(Stored):
    """All the rows, in one part."""

    is_streamed = False

    part: Part
    survey: Survey
    from_files: bool = False
    """Files give the same type of output whether or not they were small enough to keep."""

    @classmethod
    def open(cls, data: object, roles: Roles, threads: int) -> MemorySource:
        """Copy and check a frame."""
        part, tally = prepare(open_frame(data, roles), roles, threads)
        survey = Survey.of(part, tally)
        survey.check(roles)
        return cls(part.placed(survey.levels), survey)

    @classmethod
    def of_group(cls, part: Part, key: Hashable, whole: Survey, from_files: bool = False) -> MemorySource:
        """Take one subgroup from a part that has all its rows."""
        part = part.group(key)
        survey = Survey.of_group(part, whole.treatments)
        return cls(part.placed(survey.levels), survey, from_files)

    def rows(self, threads: int, tick: Tick) -> Rows:
        return self.part

    def table(self, output: Output, threads: int) -> Any:
        frame = output.frame(self.part, threads)
        return as_reader([frame], list(output.columns)) if self.from_files else frame

    def write(self, output: Output, threads: int, path: Path) -> None:
        frame = output.frame(self.part, threads)
        if self.from_files:
            write_frames([frame], list(output.columns), path)
        else:
            optional_module("pyarrow", "parquet")
            frame.to_parquet(path)

    def reduce(self, output: Output, threads: int, reducer: Reducer) -> NDArray[Any]:
        return reducer(output.values(self.part, threads))

    def map_groups(self, work: Work[T], threads: int, tick: Tick) -> Iterator[tuple[Hashable, Source, T]]:
        for key in in_order(self.survey.groups):
            source = MemorySource.of_group(self.part, key, self.survey, self.from_files)
            yield key, source, work(source, threads)
