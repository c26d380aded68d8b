"""Named functions of the means: sums of them, and perhaps one such sum as a share of another."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataError
from .._spec.arrays import Floats
from .._spec.estimands import PROPORTION, TOTAL
from .._spec.plan import Question
from .estimates import Estimates


def _matrix(question: Question, sums: Mapping[str, Mapping[str, float]]) -> Floats:
    return np.array([[parts.get(mean, 0.0) for mean in question.means] for parts in sums.values()])


class Share(NamedTuple):
    """The rows that make the proportion mediated, and the row that it is shown before."""

    total: int
    indirect: int
    place: int

    def of(self, sums: Floats) -> Floats:
        """Compute the proportion. It is NaN where the total is zero."""
        total = sums[..., self.total]
        return np.asarray(sums[..., self.indirect] / np.where(total == 0, np.nan, total))


@dataclass(frozen=True, eq=False)
class Contrasts:
    """The rows of a table."""

    sums: tuple[str, ...]
    matrix: Floats
    """A row for each of `sums`, and a column for each mean."""
    share: Share | None = None
    first: int = 0
    """The sums before this one are not shown."""

    @classmethod
    def of_means(cls, question: Question) -> Contrasts:
        """Give the means that tables show."""
        return cls(question.shown, _matrix(question, {name: {name: 1} for name in question.shown}))

    @classmethod
    def of_effects(cls, question: Question) -> Contrasts:
        """Give the effects, with the proportion after the decompositions and before any paths."""
        names = tuple(question.effects)
        matrix = _matrix(question, question.effects)
        estimand = question.estimand
        if estimand.ratio is None:
            return cls(names, matrix)
        last = max(names.index(name) for parts in estimand.decompositions for name in parts)
        share = Share(
            names.index(estimand.ratio.denominator), names.index(estimand.ratio.numerator), last + 1
        )
        return cls(names, matrix, share)

    @classmethod
    def averaged(cls, question: Question) -> Contrasts:
        """Give the mean of the decompositions."""
        decompositions = question.estimand.decompositions
        if len(decompositions) == 1:
            raise DataError(
                f"A {question.estimand.at_risk} effect has one decomposition, so there is nothing to "
                "average. Ask the fit that it came from."
            )
        rows = dict(zip(question.effects, _matrix(question, question.effects), strict=True))
        indirect = np.mean([rows[one.indirect] for one in decompositions], axis=0)
        direct = np.mean([rows[one.direct] for one in decompositions], axis=0)
        matrix = np.array([rows[TOTAL], indirect, direct])
        return cls((TOTAL, "indirect", "direct"), matrix, Share(total=0, indirect=1, place=3), first=1)

    @property
    def names(self) -> list[str]:
        """The rows that are shown."""
        names = list(self.sums)
        if self.share is not None:
            names.insert(self.share.place, PROPORTION)
        return names[self.first :]

    def linear(self, estimates: Estimates, means: Floats | None = None) -> Floats:
        """Compute `sums` from the estimated means, or from each row of `means`."""
        return estimates.zeroed(estimates.combine(self.matrix, means), self.matrix)

    def with_share(self, sums: Floats, share: Floats | float, axis: int = -1) -> Floats:
        """Lay out something of each sum, and of the proportion, as `names` are."""
        rows = sums if self.share is None else np.insert(sums, self.share.place, share, axis=axis)
        return np.delete(rows, range(self.first), axis=axis)

    def evaluate(self, estimates: Estimates, means: Floats | None = None) -> Floats:
        """Compute `names` from the estimated means, or from each row of `means`."""
        sums = self.linear(estimates, means)
        return self.with_share(sums, np.nan if self.share is None else self.share.of(sums))

    def gradients(self, estimates: Estimates) -> Floats:
        """Differentiate `names` with respect to the means."""
        if (share := self.share) is None:
            return self.with_share(self.matrix, np.nan, axis=0)
        sums = self.linear(estimates)
        # The quotient rule: d(a / b) = (da - (a / b) db) / b.
        slope = self.matrix[share.indirect] - share.of(sums) * self.matrix[share.total]
        slope /= sums[share.total] or np.nan
        return self.with_share(self.matrix, np.nan_to_num(slope), axis=0)

    def table(self, estimates: Estimates) -> pd.DataFrame:
        """Tabulate them."""
        return estimates.table(self.names, self.evaluate(estimates), self.gradients(estimates))
