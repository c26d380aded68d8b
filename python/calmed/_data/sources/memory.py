"""Rows held in this process."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from ..._errors import Check, warn
from ..._spec.labels import in_order
from ..._spec.roles import Roles
from ..._storage import Stored
from ..input.checks import check_whole
from ..input.columns import Kind
from ..input.frames import open_frame
from ..input.part import Part, Subset
from ..input.prepare import prepare
from ..input.profile import Profile
from ..input.queries import is_query
from .base import Output, Reducer, Rows, T, Tick, Work, projected
from .writing import Destination, as_reader

_FILLS_THREADS = 16_384
"""Derived: with fewer rows, each arm is one block of a pass, which threads cannot share."""


@dataclass(frozen=True, eq=False, repr=False)
class MemorySource(Stored):
    """All the rows, in one part."""

    is_streamed = False
    sample = None

    part: Part
    profile: Profile
    from_files: bool = False
    """Files give the same type of output whether or not they were small enough to keep."""
    query: str | None = None
    """It is not None if the rows were collected from a lazy frame."""

    @classmethod
    def open(cls, data: object, roles: Roles, threads: int) -> MemorySource:
        """Copy and check a frame."""
        part, tally = prepare(open_frame(data, roles.needed), roles, threads)
        profile = Profile.of(part, tally).settled()
        check_whole(profile, roles)
        return cls(part.placed(profile.coding), profile, query="unordered" if is_query(data) else None)

    def with_columns(self, columns: Sequence[NDArray[Any]]) -> MemorySource:
        """Add numeric columns, whose rows are in the order of the part."""
        kinds: tuple[Kind, ...] = tuple("number" for _ in columns)
        own = replace(self.part, columns=tuple(columns), kinds=kinds, levels=((),) * len(columns))
        part = replace(
            self.part,
            columns=self.part.columns + own.columns,
            kinds=self.part.kinds + own.kinds,
            levels=self.part.levels + own.levels,
        )
        return replace(self, part=part, profile=self.profile.beside(Profile.of(own)))

    def rows(self, threads: int, tick: Tick) -> Rows:
        return self.part

    def table(self, output: Output, threads: int) -> Any:
        if self.query is not None:
            warn(
                Check(
                    "rows_may_not_line_up",
                    "These rows are in the order that the lazy frame gave them for the fit, and its query "
                    "need not give them in that order again. To line them up with the data, collect the "
                    "frame once and fit on that.",
                )
            )
        frame = output.frame(self.part, threads)
        return as_reader([frame], list(output.columns)) if self.from_files else frame

    def write(self, output: Output, threads: int, destination: Destination) -> None:
        if self.from_files:
            destination.write_batches(self.table(output, threads), is_opaque=True)
        else:
            destination.write_frame(self.table(output, threads), is_opaque=self.query is not None)

    def reduce(self, others: Sequence[MemorySource], threads: int, reducer: Reducer) -> NDArray[Any]:
        return reducer([source.part for source in (self, *others)], threads)

    def fold(self, work: Callable[[Part], T], combine: Callable[[list[T]], T], threads: int, tick: Tick) -> T:
        return work(self.part)

    def narrowed(self, subset: Subset, threads: int, tick: Tick) -> MemorySource:
        part = subset.of(self.part, threads)
        profile = projected(self.profile, subset) or Profile.of(part).within(self.profile, subset)
        return replace(self, part=part.placed(profile.coding), profile=profile)

    def map_groups(
        self, work: Work[T], threads: int, tick: Tick
    ) -> Iterator[tuple[Hashable, MemorySource, T]]:
        return self.map_some_groups(in_order(self.profile.groups), work, threads, tick)

    def map_some_groups(
        self, keys: Sequence[Hashable], work: Work[T], threads: int, tick: Tick
    ) -> Iterator[tuple[Hashable, MemorySource, T]]:
        """Work on the small groups side by side, and then on each large one in turn."""
        small = [key for key in keys if len(self.part.members(key)) < _FILLS_THREADS]
        sources, ahead = itertools.tee(self.narrowed(Subset(key), 1, tick) for key in small)
        yield from zip(small, sources, work.side_by_side(ahead, threads), strict=True)
        for key in (key for key in keys if len(self.part.members(key)) >= _FILLS_THREADS):
            source = self.narrowed(Subset(key), threads, tick)
            yield key, source, work.alone(source, threads)
