"""A copy of some files' rows in the core's layout, which is much quicker to read than Parquet."""

from __future__ import annotations

import pickle
from collections.abc import Iterable, Iterator

from ..input.part import Part
from .base import Tick
from .files import Batch, Files
from .scratch import ScratchFile


class DecodedCopy:
    """One whole reading of the files makes it, in a temporary file. Without room there, each decodes them."""

    def __init__(self) -> None:
        self._file = ScratchFile()
        self._arrays: list[int] = []
        """The number of arrays in each part."""

    def parts(self, files: Files, threads: int, tick: Tick) -> Iterator[Part]:
        """Give every batch, in order."""
        self._file.own()
        if self._arrays and all(self._holds(*pair) for pair in enumerate(self._arrays)):
            return self._read(files, tick)
        return (part for _, part, _ in self.copying(files.parts(threads, tick)))

    def _holds(self, number: int, arrays: int) -> bool:
        return all((number, entry) in self._file for entry in range(1 + arrays))

    def copying(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Keep each batch of a whole reading as it goes by."""
        counts = []
        for number, (place, part, tally) in enumerate(batches):
            arrays: list[pickle.PickleBuffer] = []
            rest = pickle.dumps(part, protocol=5, buffer_callback=arrays.append)
            self._file.write((number, 0), rest)
            for entry, array in enumerate(arrays, 1):
                self._file.write((number, entry), array.raw())
            counts.append(len(arrays))
            yield place, part, tally
        self._arrays = counts

    def _read(self, files: Files, tick: Tick) -> Iterator[Part]:
        # The copy would still give the fit's own rows, but they would no longer line up with the files.
        files.check_unchanged()
        for number, count in enumerate(self._arrays):
            rest, *arrays = (self._file.read((number, entry)) for entry in range(1 + count))
            part: Part = pickle.loads(rest, buffers=arrays)
            tick(len(part.index))
            yield part
