"""The rule that keeps the people who could be in any arm (Crump, Hotz, Imbens and Mitnik, 2009)."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._storage import Stored
from .arrays import Floats

LEAST_CHANCE = 0.05
"""Derived: the usual cut, at which no row has over ten times the weight that even arms would give it."""
LEAST_SHARE_OF_USUAL = 0.25
"""A rare arm's cut is this share of its overall chance, or it would leave out nearly everyone."""
LITTLE_OVERLAP = 0.05
"""The least share of the people that a cut may keep unwarned. Tuned on ACIC 2018: fewer could mislead."""
EDGES = np.linspace(-7, 7, 57)
"""Of the bins in which log-odds are counted. The end bins take all that lies beyond."""
REASON = "where one arm has almost no chance"


class Difference(NamedTuple):
    """A column's mean, or a level's share, among those who were left out and among those who were kept."""

    column: Hashable
    level: Hashable | None
    left_out: float
    kept: float


@dataclass(frozen=True, repr=False)
class Trimming(Stored):
    """How the chances of treatment are found, where they are cut, and what that does to the rows."""

    chances: str
    """The core's own JSON."""
    levels: tuple[tuple[Hashable, ...], ...]
    """The coding of the columns that it reads."""
    cuts: tuple[float, ...]
    """The least chance of each arm."""
    counts: Floats = field(compare=False, default_factory=lambda: np.empty((0, 0, 0)))
    """The people, by the arm whose chance it is, the arm that they are in, and the bin of `EDGES`."""
    people_left_out: int = field(compare=False, default=0)
    differences: tuple[tuple[Hashable, Hashable | None, float, float], ...] = field(compare=False, default=())
    """Each is a `Difference`, the largest first."""

    @property
    def least_log_odds(self) -> Floats:
        """The cuts, on the scale of the core's records."""
        cuts = np.array(self.cuts)
        found: Floats = np.log(cuts / (1 - cuts))
        return found

    @property
    def share_kept(self) -> float:
        """Of the people."""
        return 1 - self.people_left_out / float(self.counts[0].sum())
