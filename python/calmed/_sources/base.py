"""What every source of rows can do."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _core
from .._input.part import Part
from .._input.survey import Survey

Tick: TypeAlias = Callable[[int], None]
"""Is told how many more rows a long pass has read."""

Rows: TypeAlias = Part | Callable[[bytes, bool], bytes]
Path: TypeAlias = str | os.PathLike[str]
Reducer: TypeAlias = Callable[[NDArray[np.float64]], NDArray[Any]]
T = TypeVar("T")
Work: TypeAlias = Callable[["Source", int], T]
"""Takes some rows and a number of threads."""


@dataclass(frozen=True)
class Output:
    """A pass that gives a record for each row, and which of its values to show."""

    request: bytes
    width: int
    columns: dict[str, int]
    undefined: tuple[int, ...] = ()
    """The values that belong to means with no weights."""

    def values(self, part: Part, threads: int) -> NDArray[np.float64]:
        """Compute the values of one part, in its own order."""
        records = part.records(self.request, self.width, threads)
        records[:, list(self.undefined)] = np.nan
        return records.take(list(self.columns.values()), axis=1)

    def frame(self, part: Part, threads: int) -> pd.DataFrame:
        """Compute the values of one part, on the input's index."""
        return part.labelled(self.values(part, threads), list(self.columns))


class Source(Protocol):
    """Surveyed rows."""

    @property
    def survey(self) -> Survey:
        """What the rows hold."""

    @property
    def is_streamed(self) -> bool:
        """Whether each pass is a read of files, or a round of tasks."""

    def rows(self, threads: int, tick: Tick) -> Rows:
        """Give the core the rows, or a function that runs a pass over them."""

    def table(self, output: Output, threads: int) -> Any:
        """Give output for each row, lazily if the rows are not in memory."""

    def write(self, output: Output, threads: int, path: Path) -> None:
        """Write output for each row to Parquet."""

    def reduce(self, output: Output, threads: int, reducer: Reducer) -> NDArray[Any]:
        """Add up `reducer` of each part's values."""

    def map_groups(self, work: Work[T], threads: int, tick: Tick) -> Iterator[tuple[Hashable, Source, T]]:
        """Yield each subgroup's rows, and what `work` made of them wherever they were nearest."""


def add_sums(sums: Iterable[bytes]) -> bytes:
    """Add the results of a pass over several parts, in order."""
    total = _core.Total()
    for part in sums:
        total.add(part)
    return total.finish()
