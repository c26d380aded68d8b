"""Numbers at the ends of a column that may be codes for a missing value."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core import Summary
from ..._storage import Stored

NO_COUNTS: Counter[Any] = Counter()
"""Nothing changes it. One for each column of each of many subgroups would keep the garbage collector busy."""

_NINES = [10**digits - less for digits in range(2, 10) for less in (1, 2, 3, 4)]
_REPEATS = [int(digit * length) for digit in "678" for length in range(2, 7)]
_CODES = frozenset([*_NINES, *_REPEATS, 99.9, 99.99, 999.9, 999.99, 9999.9, 8, 9])
_CODES |= {-code for code in _CODES} | {-1, -2, -3, -4, -5, -6, -7}
_SMALL = 10
"""A code below this may well be a real value, so it needs more evidence."""
_SHORT_SCALE = 5
_SEVERAL = 5
_SAMPLE = 1000
_SHORT_LIST = 20
_NEXT_PRICE = 10
"""Tuned: a list of prices has at most that many, and its dearest is at most this many times the next."""
_ABSURD = 1e36
"""Stata keeps the missing values of a float above this."""


def _least_few(values: NDArray[Any]) -> tuple[float, ...]:
    distinct = np.unique(values[:: 1 + len(values) // _SAMPLE])
    return tuple(distinct[~np.isnan(distinct)][: _SHORT_LIST + 1].tolist())


def _is_code(value: float) -> bool:
    if not abs(value) <= _ABSURD:
        return 0 < value < math.inf
    # To round to a whole number is much quicker than to round to four places.
    return round(value * 1e4) / 1e4 in _CODES


@dataclass(frozen=True)
class Ends(Stored):
    """The possible codes at a column's ends, with their rows, and the range of its other values."""

    low: float = math.inf
    high: float = -math.inf
    codes: Counter[float] = field(default_factory=lambda: NO_COUNTS)
    others: tuple[float, ...] = ()
    """Some of the other values, where there are codes: all of them, or more than a short list."""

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
        return cls(low, high, codes, _least_few(values))

    def merge(self, other: Ends) -> Ends:
        """Add the ends of further rows."""
        others = _least_few(np.array(self.others + other.others))
        return Ends(min(self.low, other.low), max(self.high, other.high), self.codes + other.codes, others)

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

    def _is_a_price(self, code: float) -> bool:
        """Say whether it tops a short list of amounts. The steps of a scale would be even, or of 1."""
        steps = np.diff(sorted(self.others))
        is_scale = len(steps) == 0 or steps.min() <= 1 or (len(steps) > 1 and np.ptp(steps) == 0)
        return len(self.others) <= _SHORT_LIST and not is_scale and 0 < code <= _NEXT_PRICE * self.high

    def doubtful(self) -> list[float]:
        """List the codes that stand far from all the other values."""
        codes = sorted(self.codes) if self.low < self.high else []
        return [code for code in codes if self._stands_apart(code) and not self._is_a_price(code)]
