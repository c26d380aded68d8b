"""The effects, as contrasts of the means.

The core numbers the means 2·stage + arm: y00 and y11 first, then a pair for each block of
mediators, of which the last is y01 and y10.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ._estimates import Estimates, Floats

PROPORTION = "proportion_mediated"

_WORDS = {
    "total": "total effect",
    "nie": "natural indirect (ACME under treatment)",
    "nde": "natural direct (ADE under control)",
    "pie": "pure indirect (ACME under control)",
    "tde": "total direct (ADE under treatment)",
    PROPORTION: "proportion mediated (nie / total)",
    "y11": "under treatment",
    "y10": "under treatment, mediators as under control",
    "y01": "under control, mediators as under treatment",
    "y00": "under control",
}


def in_words(effect: str) -> str:
    """Name an effect as the literature does, or say what a mean is."""
    return _WORDS.get(effect) or f"the part of {effect[:3]} through {effect[len('nie_via_') :]}"


@dataclass(frozen=True)
class Layout:
    """The means and effects of a fit with these ordered paths, if any."""

    paths: tuple[str, ...]

    @property
    def size(self) -> int:
        """The number of means, including those part of the way along the paths."""
        return 2 * (max(len(self.paths), 1) + 1)

    @property
    def means(self) -> dict[str, int]:
        """The number of each of the four means."""
        return {"y11": 1, "y10": self.size - 1, "y01": self.size - 2, "y00": 0}

    @property
    def calibrations(self) -> dict[str, int]:
        """The number of each set of weights."""
        partial = {
            f"{mean}_through_{path}": 2 * stage + arm
            for arm, mean in ((1, "y10"), (0, "y01"))
            for stage, path in enumerate(self.paths[:-1], 1)
        }
        return self.means | partial

    @cached_property
    def pairs(self) -> dict[str, tuple[int, int]]:
        """For each effect, the mean to take and the mean to subtract."""
        y11, y10, y01, y00 = self.means.values()
        pairs = {
            "total": (y11, y00),
            "nie": (y11, y10),
            "nde": (y10, y00),
            "pie": (y01, y00),
            "tde": (y11, y01),
        }
        pairs |= {f"nie_via_{path}": (2 * j + 1, 2 * j + 3) for j, path in enumerate(self.paths)}
        return pairs | {f"pie_via_{path}": (2 * j + 2, 2 * j) for j, path in enumerate(self.paths)}

    @cached_property
    def contrasts(self) -> Floats:
        """A row for each of `pairs`."""
        taken, subtracted = np.array(list(self.pairs.values())).T
        contrasts: Floats = np.eye(self.size)[taken] - np.eye(self.size)[subtracted]
        return contrasts

    @property
    def effects(self) -> list[str]:
        """The rows of an effects table."""
        names = list(self.pairs)
        return [*names[:5], PROPORTION, *names[5:]]

    def evaluate(self, estimates: Estimates, means: Floats | None = None) -> Floats:
        """Compute `effects` from the estimated means, or from each row of `means`."""
        linear = estimates.combine(self.contrasts, means)
        is_zero = (estimates.errors(self.contrasts) == 0) & (
            np.abs(linear) <= 10 * estimates.rounding(self.contrasts)
        )
        linear = np.where(is_zero, 0.0, linear)
        total, indirect = linear[..., 0], linear[..., 1]
        return np.insert(linear, 5, indirect / np.where(total == 0, np.nan, total), axis=-1)

    def gradients(self, estimates: Estimates) -> Floats:
        """Differentiate `effects` with respect to the means."""
        total, _, _, _, _, share, *_ = self.evaluate(estimates)
        slope = (self.contrasts[1] - share * self.contrasts[0]) / (total or np.nan)
        return np.insert(self.contrasts, 5, np.nan_to_num(slope), axis=0)

    def effects_table(self, estimates: Estimates) -> pd.DataFrame:
        """Tabulate the effects."""
        return estimates.table(self.effects, self.evaluate(estimates), self.gradients(estimates))

    def means_table(self, estimates: Estimates) -> pd.DataFrame:
        """Tabulate the four means."""
        numbers = list(self.means.values())
        return estimates.table(list(self.means), estimates.values[numbers], np.eye(self.size)[numbers])

    def covariance_table(self, estimates: Estimates) -> pd.DataFrame:
        """Label the covariance of the four means."""
        numbers = list(self.means.values())
        gaps = np.where(np.isnan(estimates.values[numbers]), np.nan, 1.0)
        covariance = estimates.covariance[np.ix_(numbers, numbers)] * np.outer(gaps, gaps)
        return pd.DataFrame(covariance, index=list(self.means), columns=list(self.means))
