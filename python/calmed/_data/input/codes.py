"""Numbers at the ends of a column that may be codes for a missing value."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core import Summary
from ..._errors import counted, quoted
from ..._storage import Stored

_NINES = [10**digits - less for digits in range(2, 10) for less in (1, 2, 3, 4)]
_REPEATS = [int(digit * length) for digit in "678" for length in range(2, 7)]
_CODES = frozenset([*_NINES, *_REPEATS, 99.9, 99.99, 999.9, 999.99, 9999.9, 8, 9])
_CODES |= {-code for code in _CODES} | {-1, -2, -3, -4, -5, -6, -7}
_SMALL = 10
"""A code below this may well be a real value, so it needs more evidence."""
_SHORT_SCALE = 5
_SEVERAL = 5
_SAMPLE = 1000
_ABSURD = 1e36
"""Stata keeps the missing values of a float above this."""


def _is_code(value: float) -> bool:
    return round(value, 4) in _CODES or _ABSURD < value < math.inf


@dataclass(frozen=True)
class Ends(Stored):
    """The possible codes at a column's ends, with their rows, and the range of its other values."""

    low: float = math.inf
    high: float = -math.inf
    codes: Counter[float] = field(default_factory=Counter)

    @classmethod
    def of(cls, values: NDArray[Any], summary: Summary) -> Ends:
        """Peel the codes off a column, unless a sample already shows them to be among its values."""
        if not (ends := [end for end in (summary.low, summary.high) if _is_code(end)]):
            return cls(summary.low, summary.high)
        sample = np.append(values[:: 1 + len(values) // _SAMPLE], np.array(ends, values.dtype))
        seen = cls._peeled(sample, summary)
        return (
            cls._peeled(values, summary)
            if any(map(seen._is_far, seen.codes))
            else cls(summary.low, summary.high)
        )

    @classmethod
    def _peeled(cls, values: NDArray[Any], summary: Summary) -> Ends:
        low = summary.low
        high = summary.high
        codes = Counter[float]()
        while low <= high and (ends := {end for end in (low, high) if _is_code(end)}):
            for end in ends:
                kept = values != end
                codes[round(end, 4)] += len(values) - int(np.count_nonzero(kept))
                values = values[kept]
            rest = Summary.of(values, None, False)
            low = rest.low
            high = rest.high
        return cls(low, high, codes)

    def merge(self, other: Ends) -> Ends:
        """Add the ends of further rows."""
        return Ends(min(self.low, other.low), max(self.high, other.high), self.codes + other.codes)

    def _is_far(self, code: float) -> bool:
        gap = max(code - self.high, self.low - code)
        if code < 0 <= self.low:
            # No value lies between the negative codes and a scale that starts at 0 or 1.
            return self.low - max(other for other in self.codes if other < 0) >= 2
        if abs(code) < _SMALL:
            return self.low >= 0 and self.high <= _SHORT_SCALE
        return gap > self.high - self.low or self.low >= self.high

    def _stands_apart(self, code: float) -> bool:
        is_plain = abs(code) > _SMALL and max(code - self.high, self.low - code) > self.high - self.low
        return self._is_far(code) and (is_plain or self.codes[code] >= _SEVERAL)

    def doubts(self, name: Hashable) -> Iterator[str]:
        """Word the warning about values that stand far from all the others."""
        found = [code for code in sorted(self.codes) if self.low < self.high and self._stands_apart(code)]
        if found:
            rows = counted(sum(self.codes[code] for code in found))
            yield (
                f"Column {quoted(name)} is {' or '.join(f'{code:.10g}' for code in found)} in {rows}, and "
                f"otherwise runs from {self.low:.4g} to {self.high:.4g}. If that is a code for a missing "
                "value, replace it with NaN."
            )
