"""Rows from files that are few enough to keep in memory."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from ..._storage import Stored
from ..input.part import WHOLE, Part, Subset, concatenate
from ..input.profile import Profile
from .base import Output, Reducer, Rows, Source, T, Tick, Work
from .files import Files
from .memory import MemorySource
from .writing import Destination


@dataclass(eq=False, repr=False)
class KeptFiles(Stored):
    """A pickle names the files and holds no rows, which are read again when they are next needed."""

    is_streamed = False
    sample = None

    files: Files
    profile: Profile
    whole: KeptFiles | None = None
    """If these rows are a subset, the source that they were taken from."""
    subset: Subset = WHOLE
    kept: MemorySource | None = field(default=None, init=False)

    def keeping(self, rows: MemorySource) -> KeptFiles:
        """Take the rows from a reading that has been made already."""
        self.kept = rows
        return self

    def _memory(self, threads: int, tick: Tick = lambda _: None) -> MemorySource:
        if self.kept is None and self.whole is not None:
            self.kept = self.whole._memory(threads, tick).narrowed(self.subset, threads, tick)
        elif self.kept is None:
            parts = [part for _, part, _ in self.files.parts(threads, tick)]
            self.kept = MemorySource(concatenate(parts, self.profile.coding), self.profile, from_files=True)
        return self.kept

    def rows(self, threads: int, tick: Tick) -> Rows:
        return self._memory(threads, tick).part

    def table(self, output: Output, threads: int) -> Any:
        return self._memory(threads).table(output, threads)

    def write(self, output: Output, threads: int, destination: Destination) -> None:
        destination.write_batches(self.table(output, threads), is_opaque=not self.files.is_plain)

    def reduce(self, others: Sequence[KeptFiles], threads: int, reducer: Reducer) -> NDArray[Any]:
        return self._memory(threads).reduce([other._memory(threads) for other in others], threads, reducer)

    def fold(self, work: Callable[[Part], T], combine: Callable[[list[T]], T], threads: int, tick: Tick) -> T:
        return work(self._memory(threads, tick).part)

    def narrowed(self, subset: Subset, threads: int, tick: Tick) -> KeptFiles:
        rows = self._memory(threads, tick).narrowed(subset, threads, tick)
        return KeptFiles(self.files, rows.profile, self, subset).keeping(rows)

    def map_groups(self, work: Work[T], threads: int, tick: Tick) -> Iterator[tuple[Hashable, Source, T]]:
        for key, rows, answer in self._memory(threads, tick).map_groups(work, threads, tick):
            yield key, KeptFiles(self.files, rows.profile, self, Subset(key)).keeping(rows), answer
