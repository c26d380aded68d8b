"""Bounds on the bias from a hidden confounder of mediator and outcome."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._engine.fit import Fit
from .._errors import DataError
from .._spec.arrays import Floats
from .estimates import Estimates
from .study import Study, estimates_of

_HALVINGS = 40
"""Enough to find a robustness value to twelve digits."""
_NO_TOTAL = "a total effect that no such confounder can move, and interventional effects have none"
_ONE_STEP = "one step from the mediators to the outcome, and these effects take a step at each wave"


def measure(fit: Fit) -> tuple[Estimates, Floats]:
    """Give a fit's means followed by each one's S, and the two factors of S²."""
    found = fit.sensitivity()
    strengths = np.array([found.residual_squares, found.weight_squares])
    return estimates_of(fit).with_scales(np.sqrt(strengths.prod(axis=0)), found.covariance), strengths


@dataclass(frozen=True, eq=False)
class Bounds:
    """How far each effect could move."""

    study: Study
    estimates: Estimates
    """The means, and then each one's S."""

    @classmethod
    def measured(cls, study: Study) -> tuple[Bounds, tuple[Floats, ...]]:
        """Give the bounds, and each fit's two factors of S²."""
        if not study.fit.question.confounded:
            is_drawn = bool(study.fit.question.drawn)
            raise DataError(
                f"These bounds need {_NO_TOTAL if is_drawn else _ONE_STEP}. Ask the fit that they came from, "
                "for the bounds on the mediators' joint effect.",
                "not_applicable",
            )
        each, strengths = zip(*map(measure, study.fits), strict=True)
        return cls(study, study.pooled(each)), strengths

    @property
    def names(self) -> list[str]:
        """The effects."""
        return list(self.study.sums.names)

    def _limits(self, multiples: Floats) -> Floats:
        """Bound the effects, where each mean may move by its multiple of S."""
        estimates = self.estimates
        contrasts = self.study.sums.gradients
        sides = [np.hstack([contrasts, sign * np.abs(contrasts) * multiples]) for sign in (0, -1, 1)]
        middle, low, high = (estimates.delta.infer(estimates.combine(side), side) for side in sides)
        return np.column_stack([middle[:, 0], low[:, 0], high[:, 0], low[:, 2], high[:, 3]])

    def table(self, r2_outcome: Floats | float, r2_weights: Floats | float) -> pd.DataFrame:
        """Tabulate the bounds, for shares that may differ from mean to mean."""
        limits = self._limits(np.asarray(np.sqrt(r2_outcome * r2_weights / (1 - r2_weights))))
        return pd.DataFrame(limits, self.names, ["estimate", "low", "high", "ci_low", "ci_high"])

    def bias_scale(self) -> tuple[Floats, Floats]:
        """Give each effect, and how far one multiple of S moves it."""
        estimate, _, high, _, _ = self._limits(np.ones(1)).T
        return estimate, high - estimate

    def robustness(self, of_interval: bool) -> pd.Series[float]:
        """Give the common share that could bring each effect, or its interval, to zero."""
        estimate, bias_scale = self.bias_scale()
        with np.errstate(divide="ignore", invalid="ignore"):
            multiples = np.where(estimate == 0, 0.0, np.abs(estimate) / bias_scale)
        for row in np.flatnonzero(np.isfinite(multiples) & of_interval):
            clear = 0.0
            reaching = multiples[row]
            for _ in range(_HALVINGS):
                middle = (clear + reaching) / 2
                low, high = self._limits(np.array([middle]))[row, 3:]
                clear, reaching = (clear, middle) if low <= 0 <= high else (middle, reaching)
            multiples[row] = clear
        # Solve r² / (1 − r) = multiple² for r. No such confounder moves the total effect.
        with np.errstate(divide="ignore"):
            shares = 2 / (1 + np.sqrt(1 + 4 / multiples**2))
        return pd.Series(shares, self.names, name="robustness_value" + "_ci" * of_interval).drop("total")

    def shares(self, covariates: Sequence[Hashable], strengths: Sequence[Floats] | None) -> Floats:
        """Give the shares that some covariates take in each mean: of the outcome, and of the weights."""
        pairs = zip(self.study.fits, strengths or [measure(fit)[1] for fit in self.study.fits], strict=True)
        found = [fit.benchmark(covariates, own) for fit, own in pairs]
        shares: Floats = np.mean([[one.of_outcome, one.of_weights] for one in found], axis=0)
        return shares

    def benchmark_table(self, shares: Floats) -> pd.DataFrame:
        """Tabulate the bounds, beside the largest shares that each effect was given."""
        table = self.table(*shares)
        used = np.abs(self.study.sums.gradients) * np.where(table.estimate.isna(), np.nan, 1)[:, None]
        table.insert(0, "r2_weights", (used * shares[1]).max(axis=1))
        table.insert(0, "r2_outcome", (used * shares[0]).max(axis=1))
        return table
