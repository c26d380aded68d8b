"""What every source of rows can do."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._core import RunningPass, Summary, Total, records
from ..._errors import DataError
from ..._spec.arrays import Floats
from ..input.part import Part, Subset
from ..input.profile import Profile
from .writing import Destination

Tick: TypeAlias = Callable[[int], None]
"""Is told how many more rows a long pass has read."""

Rows: TypeAlias = Part | Callable[[bytes, bool], bytes | RunningPass]
Reducer: TypeAlias = Callable[[Sequence[Part], int], NDArray[Any]]
"""Takes what several sources hold of the same input rows, and a number of threads."""
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Work(Protocol[T_co]):
    """What is done with each subgroup."""

    def alone(self, source: Source, threads: int) -> T_co:
        """Work on some rows, with all the threads."""

    def side_by_side(self, sources: Iterable[Source], threads: int) -> Iterator[T_co]:
        """Work on several sets of rows in memory, each too small to fill the threads."""


@dataclass(frozen=True)
class Output:
    """A pass that gives a record for each row, and which of its values to show."""

    request: bytes
    width: int
    columns: dict[str, int]
    undefined: tuple[int, ...] = ()
    """The values that belong to means with no weights."""
    needs_order: bool = False
    """Whether a row's values depend on where it stands among the others."""

    def values(self, part: Part, threads: int) -> Floats:
        """Compute the values of one part, in its own order."""
        found = records(self.request, part, threads).reshape(-1, self.width)
        found[:, list(self.undefined)] = np.nan
        return found.take(list(self.columns.values()), axis=1)

    def frame(self, part: Part, threads: int) -> pd.DataFrame:
        """Compute the values of one part, on the input's index."""
        return part.labelled(self.values(part, threads), list(self.columns))


class Source(Protocol):
    """Profiled rows."""

    @property
    def profile(self) -> Profile:
        """What the rows hold."""

    @property
    def is_streamed(self) -> bool:
        """Whether each pass is a read of files, or a round of tasks."""

    @property
    def sample(self) -> Part | None:
        """A subsample of streamed rows that is kept in memory, on which the solver starts."""

    def rows(self, threads: int, tick: Tick) -> Rows:
        """Give the core the rows, or a function that runs a pass over them."""

    def table(self, output: Output, threads: int) -> Any:
        """Give output for each row, lazily if the rows are not in memory."""

    def write(self, output: Output, threads: int, destination: Destination) -> None:
        """Write output for each row to Parquet."""

    def reduce(self, others: Sequence[Any], threads: int, reducer: Reducer) -> NDArray[Any]:
        """Add up `reducer` over the parts of this source and of `others` that came from the same one."""

    def fold(self, work: Callable[[Part], T], combine: Callable[[list[T]], T], threads: int, tick: Tick) -> T:
        """Combine what `work` makes of each part."""

    def narrowed(self, subset: Subset, threads: int, tick: Tick) -> Source:
        """Take some of the rows and columns of the whole data."""

    def map_groups(self, work: Work[T], threads: int, tick: Tick) -> Iterator[tuple[Hashable, Source, T]]:
        """Yield each subgroup's rows, and what `work` made of them wherever they were nearest."""


def add_sums(sums: Iterable[bytes]) -> bytes:
    """Add the results of a pass over several parts, in order."""
    total = Total()
    for part in sums:
        total.add(part)
    return total.finish()


def projected(profile: Profile, subset: Subset) -> Profile | None:
    """Give the profile of a subset that leaves no row out. Any other must be read."""
    is_whole = subset.group is None and not subset.complete and subset.trimming is None
    return profile.of_columns(subset.columns) if is_whole and subset.columns is not None else None


def digest(summaries: Iterable[Sequence[Summary]]) -> str:
    """Condense a part's summaries, to the digits that every instruction set agrees on."""
    numbers = (
        x for sections in summaries for one in sections for x in (one.count, one.low, one.high, one.squares)
    )
    return hashlib.sha256(" ".join(f"{number + 0.0:.9g}" for number in numbers).encode()).hexdigest()[:16]


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Say where in the data an error arose."""
    try:
        yield
    except DataError as error:
        raise error._copied(f"In {place}: ") from None
