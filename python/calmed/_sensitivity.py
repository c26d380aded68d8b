"""Bounds on the bias from a hidden confounder of mediator and outcome."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ._errors import DataError, one_of, quoted, suggestion
from ._estimates import Estimates, Floats
from ._fit import Fit
from ._output import plots, reports
from ._output.report import Report, Reported
from ._roles import Names, as_names
from ._settings import real_number
from ._storage import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Reported, Stored):
    """What `Result.sensitivity` returns.

    Take a hidden cause of mediator and outcome that precedes the treatment, and is independent of
    it given the covariates. It leaves the total effect alone, and moves a cross-world mean by at
    most ``S * sqrt(r2_outcome * r2_weights / (1 - r2_weights))``. Here ``S**2`` is the outcome's
    residual variance times the mean square of the weights.

    Examples
    --------
    >>> list(result.sensitivity().robustness_value.index)
    ['nie', 'nde', 'pie', 'tde']
    """

    _fits: tuple[Fit, ...]
    _estimates: Estimates
    """The means, and then each one's S."""

    @classmethod
    def _measure(cls, fits: tuple[Fit, ...], means: Estimates) -> Sensitivity:
        each = []
        for fit in fits:
            with fit.core("Sensitivity") as core:
                scales, covariance = core.sensitivity(fit.model)
            from_logs = np.concatenate([np.ones(len(scales)), scales])
            values = np.concatenate([fit.estimates.values, scales])
            each.append(Estimates(values, covariance * np.outer(from_logs, from_logs), means.df, means.level))
        return cls(fits, Estimates.pool(each, means.df))

    def _limits(self, multiples: Floats) -> Floats:
        """Bound the effects, where each mean may move by its multiple of S."""
        estimates, contrasts = self._estimates, self._fits[0].layout.contrasts
        sides = [np.hstack([contrasts, sign * np.abs(contrasts) * multiples]) for sign in (0, -1, 1)]
        middle, low, high = (estimates.infer(estimates.combine(side), side) for side in sides)
        return np.column_stack([middle[:, 0], low[:, 0], high[:, 0], low[:, 2], high[:, 3]])

    def _table(self, r2_outcome: Floats | float, r2_weights: Floats | float) -> pd.DataFrame:
        limits = self._limits(np.asarray(np.sqrt(r2_outcome * r2_weights / (1 - r2_weights))))
        return pd.DataFrame(
            limits, list(self._fits[0].layout.pairs), ["estimate", "low", "high", "ci_low", "ci_high"]
        )

    def bounds(self, *, r2_outcome: float, r2_weights: float) -> pd.DataFrame:
        """Give the range of each effect under a confounder of a given strength.

        A path effect that lies between two cross-world means gets the sum of their bounds.

        Parameters
        ----------
        r2_outcome : float
            The share of the outcome's residual variance that the confounder would explain.
        r2_weights : float
            The share of the weights' mean square that it would account for, if it were balanced.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, the bounds ``low`` and ``high``, and their limits ``ci_low`` and ``ci_high``.

        Examples
        --------
        >>> bounds = result.sensitivity().bounds(r2_outcome=0.05, r2_weights=0.05)
        >>> bool(bounds.ci_low["nie"] > 0)
        True
        """
        if not 0 <= real_number(r2_outcome) <= 1:
            raise DataError(f"r2_outcome={r2_outcome!r} is not allowed. Give a share from 0 to 1.")
        if not 0 <= real_number(r2_weights) < 1:
            raise DataError(f"r2_weights={r2_weights!r} is not allowed. Give a share from 0 to below 1.")
        return self._table(float(r2_outcome), float(r2_weights))

    def _reach(self) -> tuple[Floats, Floats]:
        """Give each effect, and how far one multiple of S moves it."""
        estimate, _, high, _, _ = self._limits(np.ones(1)).T
        return estimate, high - estimate

    def _zero_multiples(self) -> Floats:
        estimate, reach = self._reach()
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(estimate == 0, 0.0, np.abs(estimate) / reach)

    def _as_shares(self, multiples: Floats, name: str) -> pd.Series[float]:
        """Solve r² / (1 − r) = multiple² for r. No such confounder moves the total effect."""
        with np.errstate(divide="ignore"):
            shares = 2 / (1 + np.sqrt(1 + 4 / multiples**2))
        return pd.Series(shares, list(self._fits[0].layout.pairs), name=name).iloc[1:]

    @property
    def robustness_value(self) -> pd.Series[float]:
        """The common value of the two shares that could bring each effect to zero."""
        return self._as_shares(self._zero_multiples(), "robustness_value")

    @property
    def robustness_value_ci(self) -> pd.Series[float]:
        """The common value of the two shares that could bring each confidence limit to zero."""
        multiples = self._zero_multiples()
        for row in np.flatnonzero(np.isfinite(multiples)):
            clear, reaching = 0.0, multiples[row]
            for _ in range(40):
                middle = (clear + reaching) / 2
                low, high = self._limits(np.array([middle]))[row, 3:]
                clear, reaching = (clear, middle) if low <= 0 <= high else (middle, reaching)
            multiples[row] = clear
        return self._as_shares(multiples, "robustness_value_ci")

    def benchmark(self, covariate: Names, *, strength: float = 1) -> pd.DataFrame:
        """Bound the effects under a confounder as strong as an observed covariate.

        The fit is repeated without the covariate's terms, to see what shares it accounts for. Its
        share of the weights includes any link with the treatment, which makes the bounds wider.

        Parameters
        ----------
        covariate : str or list of str
            One covariate, or several to be hidden together.
        strength : float, default 1
            A multiple of both shares.

        Returns
        -------
        pandas.DataFrame
            The shares ``r2_outcome`` and ``r2_weights``, and the columns of `bounds`.

        Examples
        --------
        >>> bool(result.sensitivity().benchmark("x1").r2_outcome["nie"] > 0.1)
        True
        """
        names, roles = as_names("covariate", covariate), self._fits[0].roles
        for name in names or [None]:
            if name not in roles.covariates:
                raise DataError(
                    f"{quoted(name)} is not a covariate of the fit. {suggestion(name, roles.covariates)}"
                )
        if not 0 <= real_number(strength) < math.inf:
            raise DataError(
                f"strength={strength!r} is not allowed. Give a multiple of zero or more, such as 2."
            )
        shares = strength * np.mean([_shares(fit, names) for fit in self._fits], axis=0).T
        if shares[0].max() > 1 or shares[1].max() >= 1:
            raise DataError(
                f"No confounder can be {strength:g} times as strong, since it would explain more than "
                f"everything. Give a strength below {strength / shares.max():.3g}."
            )
        table = self._table(*shares)
        used = np.abs(self._fits[0].layout.contrasts) * np.where(table.estimate.isna(), np.nan, 1)[:, None]
        table.insert(0, "r2_weights", (used * shares[1]).max(axis=1))
        table.insert(0, "r2_outcome", (used * shares[0]).max(axis=1))
        return table

    def plot(self, ax: Axes | None = None, *, effect: str = "nie", benchmarks: Names | None = None) -> Axes:
        """Draw contours of the bound nearer to zero, over the two shares.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        effect : str, default "nie"
            Which effect to bound.
        benchmarks : str or list of str, optional
            Covariates whose shares are marked.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.sensitivity().plot(benchmarks="x2")
        """
        values = self.robustness_value.dropna()
        one_of("effect", effect, list(values.index))
        row = list(self._fits[0].layout.pairs).index(effect)
        estimate, reach = (float(column[row]) for column in self._reach())
        tables = {name: self.benchmark([name]) for name in as_names("benchmarks", benchmarks)}
        marks = {name: (table.r2_weights[effect], table.r2_outcome[effect]) for name, table in tables.items()}
        return plots.contours(effect, estimate, reach, values[effect], marks, ax)

    def _report(self) -> Report:
        values = self.robustness_value
        estimates = pd.Series(self._reach()[0][1:], values.index)
        return reports.of_sensitivity(self._fits[0], estimates, values, self.robustness_value_ci)


def _shares(fit: Fit, names: tuple[Hashable, ...]) -> list[list[float]]:
    with fit.core("Benchmark") as core:
        return core.benchmark(fit.model, [fit.roles.columns.index(name) for name in names])
