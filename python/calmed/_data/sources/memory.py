"""Rows held in this process."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from ..._spec.labels import in_order
from ..._spec.roles import Roles
from ..._storage import Stored
from ..input.checks import check_whole
from ..input.frames import open_frame
from ..input.part import Part, Subset
from ..input.prepare import prepare
from ..input.survey import Survey
from .base import Output, Path, Reducer, Rows, Source, T, Tick, Work, projected
from .writing import as_reader, write_frame, write_frames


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
        part, tally = prepare(open_frame(data, roles.needed), roles, threads)
        survey = Survey.of(part, tally).settled()
        check_whole(survey, roles)
        return cls(part.placed(survey.coding), survey)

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
            write_frame(frame, path)

    def reduce(self, others: Sequence[MemorySource], threads: int, reducer: Reducer) -> NDArray[Any]:
        return reducer([source.part for source in (self, *others)], threads)

    def narrowed(self, subset: Subset, threads: int, tick: Tick) -> MemorySource:
        part = subset.of(self.part)
        survey = projected(self.survey, subset) or Survey.of(part).within(self.survey, subset)
        return MemorySource(part.placed(survey.coding), survey, self.from_files)

    def map_groups(self, work: Work[T], threads: int, tick: Tick) -> Iterator[tuple[Hashable, Source, T]]:
        for key in in_order(self.survey.groups):
            source = self.narrowed(Subset(key), threads, tick)
            yield key, source, work(source, threads)
