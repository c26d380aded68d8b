"""The learned columns of streamed rows, which wait in a temporary file between passes."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

from ..._core import LearnedColumns, learned_keys
from ..input.part import Part, Subset
from .ahead import read_ahead
from .scratch import ScratchFile


class _Lent(NamedTuple):
    part: Part
    rows: Hashable
    """What tells the part from any other."""
    known: list[int]
    """The keys of the columns that came from the file."""


class LearnedFile:
    """A column that finds no room on the disk only has to be made again."""

    def __init__(self) -> None:
        self._file = ScratchFile()

    def lending(self, request: bytes, subset: Subset, parts: Iterable[Part]) -> Iterator[Part]:
        """Yield each part with the columns that a pass needs, and then keep any that the pass made.

        Another thread reads and writes, so that the pass seldom waits for either.
        """
        self._file.own()
        needed, helpful = learned_keys(request)
        returned = deque[_Lent]()

        def loaded() -> Iterator[_Lent]:
            for part in parts:
                self._keep(returned)
                yield self._load(part, subset, needed, helpful)

        for lent in read_ahead(loaded()):
            yield lent.part
            returned.append(lent)
        self._keep(returned)

    def _load(self, part: Part, subset: Subset, needed: list[int], helpful: list[int]) -> _Lent:
        rows = (subset, part.offsets, part.sizes)
        keys = needed if all((rows, key) in self._file for key in needed) else needed + helpful
        known = [key for key in keys if (rows, key) in self._file]
        learned = LearnedColumns([(key, self._file.read((rows, key))) for key in known])
        return _Lent(part.holding(learned), rows, known)

    def _keep(self, returned: deque[_Lent]) -> None:
        while returned:
            part, rows, known = returned.popleft()
            for key, values in part.learned.packed(known):
                self._file.write((rows, key), values)
