"""Named functions of the means: sums of them, and perhaps one such sum as a share of another."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._engine.wording import PROPORTION
from .._errors import DataError
from .._spec.arrays import Floats
from .._spec.plan import Question
from .estimates import Estimates

_PLACE_OF_PROPORTION = 5
"""It follows the five natural effects, and any paths follow it."""


def _matrix(question: Question, sums: Mapping[str, Mapping[str, float]]) -> Floats:
    return np.array([[parts.get(mean, 0.0) for mean in question.means] for parts in sums.values()])


@dataclass(frozen=True, eq=False)
class Contrasts:
    """The rows of a table."""

    sums: tuple[str, ...]
    matrix: Floats
    """A row for each of `sums`, and a column for each mean."""
    share: tuple[int, int] | None = None
    """The sums that are the denominator and the numerator of the proportion mediated."""
    first: int = 0
    """The sums before this one are not shown."""

    @classmethod
    def of_means(cls, question: Question) -> Contrasts:
        """Give the means that tables show."""
        return cls(question.shown, _matrix(question, {name: {name: 1} for name in question.shown}))

    @classmethod
    def of_effects(cls, question: Question) -> Contrasts:
        """Give the effects."""
        return cls(
            tuple(question.effects), _matrix(question, question.effects), None if question.held else (0, 1)
        )

    @classmethod
    def averaged(cls, question: Question) -> Contrasts:
        """Give the mean of the two decompositions."""
        if question.held:
            raise DataError(
                "A controlled effect has one decomposition, so there is nothing to average. Ask the fit "
                "that it came from."
            )
        total, nie, nde, pie, tde = _matrix(question, question.effects)[:_PLACE_OF_PROPORTION]
        return cls(
            ("total", "indirect", "direct"), np.array([total, (nie + pie) / 2, (nde + tde) / 2]), (0, 1), 1
        )

    @property
    def _place(self) -> int:
        return min(len(self.sums), _PLACE_OF_PROPORTION)

    @property
    def names(self) -> list[str]:
        """The rows that are shown."""
        names = list(self.sums)
        names[self._place : self._place] = [PROPORTION] * (self.share is not None)
        return names[self.first :]

    def linear(self, estimates: Estimates, means: Floats | None = None) -> Floats:
        """Compute `sums` from the estimated means, or from each row of `means`."""
        return estimates.zeroed(estimates.combine(self.matrix, means), self.matrix)

    def with_share(self, sums: Floats, share: Floats | float, axis: int = -1) -> Floats:
        """Lay out something of each sum, and of the proportion, as `names` are."""
        rows = sums if self.share is None else np.insert(sums, self._place, share, axis=axis)
        return np.delete(rows, range(self.first), axis=axis)

    def _proportion(self, sums: Floats) -> Floats:
        total, indirect = (sums[..., row] for row in self.share or (0, 0))
        return np.asarray(indirect / np.where(total == 0, np.nan, total))

    def evaluate(self, estimates: Estimates, means: Floats | None = None) -> Floats:
        """Compute `names` from the estimated means, or from each row of `means`."""
        sums = self.linear(estimates, means)
        return self.with_share(sums, self._proportion(sums))

    def gradients(self, estimates: Estimates) -> Floats:
        """Differentiate `names` with respect to the means."""
        sums, (total, indirect) = self.linear(estimates), self.share or (0, 0)
        slope = (self.matrix[indirect] - self._proportion(sums) * self.matrix[total]) / (
            sums[total] or np.nan
        )
        return self.with_share(self.matrix, np.nan_to_num(slope), axis=0)

    def table(self, estimates: Estimates) -> pd.DataFrame:
        """Tabulate them."""
        return estimates.table(self.names, self.evaluate(estimates), self.gradients(estimates))
