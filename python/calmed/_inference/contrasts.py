"""Smooth functions of some estimates, each with its gradient. Arithmetic on them is the delta method."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from .._core import quotients
from .._spec.arrays import Floats
from .estimates import Estimates


@lru_cache(maxsize=4)
def _identity(size: int) -> Floats:
    """Every fit of one question shares it, so it cannot be written to."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


@dataclass(eq=False)
class Contrasts:
    """The rows of a table. One row stands beside any number of others in a product or a quotient."""

    names: tuple[str, ...]
    values: Floats
    """A column for each name. The first row is the estimate, and any others are a bootstrap's draws."""
    gradients: Floats
    """A row for each name, and a column for each of `estimates`."""
    estimates: Estimates
    draws: Floats | None = None
    """Of `estimates`."""

    @classmethod
    def of(cls, estimates: Estimates, names: Iterable[str], draws: Floats | None = None) -> Contrasts:
        """Name some estimates themselves."""
        values = estimates.values[None] if draws is None else np.vstack([estimates.values, draws])
        return cls(tuple(names), values, _identity(len(estimates.values)), estimates, draws)

    def _with(self, names: Iterable[str], values: Floats, gradients: Floats) -> Contrasts:
        return Contrasts(tuple(names), values, gradients, self.estimates, self.draws)

    def _changed(self, values: Floats, gradients: Floats) -> Contrasts:
        """Give a function of each row. What has no value has no variance."""
        return self._with(self.names, values, np.where(np.isfinite(gradients), gradients, 0.0))

    @property
    def estimate(self) -> Floats:
        """The value of each."""
        return self.values[0, :]

    @cached_property
    def errors(self) -> Floats:
        """Their standard errors."""
        return self.estimates.delta.errors(self.gradients)

    def __getitem__(self, names: str | Sequence[str]) -> Contrasts:
        if isinstance(names, str):
            row = self.names.index(names)
            return self._with([names], self.values[:, row : row + 1], self.gradients[row : row + 1])
        rows = list(map(self.names.index, names))
        return self._with(names, self.values.take(rows, axis=1), self.gradients.take(rows, axis=0))

    def sums(self, each: Mapping[str, Mapping[str, float]]) -> Contrasts:
        """Add multiples of the rows. A sum that is zero but for rounding is zero."""
        multiples = [[parts.get(name, 0.0) for name in self.names] for parts in each.values()]
        return self._with(each, *self.estimates.delta.sums(multiples, self.values, self.gradients))

    def named(self, *names: str) -> Contrasts:
        """Rename the rows."""
        return self._with(names, self.values, self.gradients)

    def joined(self, later: Contrasts) -> Contrasts:
        """Add further rows."""
        values = np.concatenate([self.values, later.values], axis=1)
        return self._with(self.names + later.names, values, np.concatenate([self.gradients, later.gradients]))

    def mapped(self, values: Floats, slopes: Floats) -> Contrasts:
        """Apply the chain rule, for a function of each row that has these values and slopes."""
        return self._changed(values, slopes[:, None] * self.gradients)

    def __mul__(self, other: Contrasts) -> Contrasts:
        gradients = other.estimate[:, None] * self.gradients + self.estimate[:, None] * other.gradients
        return self._changed(self.values * other.values, gradients)

    def __truediv__(self, other: Contrasts) -> Contrasts:
        """Divide. It is NaN where the divisor is zero."""
        return self._with(
            self.names, *quotients((self.values, self.gradients), (other.values, other.gradients))
        )

    @cached_property
    def _inferred(self) -> Floats:
        return self.estimates.delta.infer(self.estimate, self.gradients)

    def may_be_zero(self, name: str | None = None) -> bool:
        """Say whether one's interval holds zero. The default is the first."""
        _, _, low, high, _ = self._inferred[0 if name is None else self.names.index(name)].tolist()
        return bool(low <= 0 <= high)

    def p_value(self) -> float:
        """Test the first one against zero."""
        *_, p_value = self._inferred[0]
        return float(p_value)

    def table(self) -> pd.DataFrame:
        """Tabulate them by the delta method."""
        return self.estimates.labelled(self.names, self._inferred.copy(), self.gradients)
