"""The result of a sensitivity analysis."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from .._engine.fit import Fit
from .._errors import DataError, one_of, quoted, suggestion
from .._inference.bounds import Bounds
from .._inference.estimates import Estimates
from .._inference.study import Study
from .._output import plots, reports
from .._output.report import Report, Reported
from .._spec.arrays import Floats
from .._spec.captions import Labels
from .._spec.roles import Names, as_names
from .._spec.settings import real_number
from .._storage import Stored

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
    _strengths: tuple[Floats, ...] | None = None
    """For each fit, the two factors of each mean's S²."""

    @classmethod
    def _measure(cls, study: Study) -> Sensitivity:
        bounds, strengths = Bounds.measured(study)
        return cls(study.fits, bounds.estimates, strengths)

    @cached_property
    def _bounds(self) -> Bounds:
        return Bounds(Study(self._fits), self._estimates)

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
        return self._bounds.table(float(r2_outcome), float(r2_weights))

    @property
    def robustness_value(self) -> pd.Series[float]:
        """The common value of the two shares that could bring each effect to zero."""
        return self._bounds.robustness(of_interval=False)

    @property
    def robustness_value_ci(self) -> pd.Series[float]:
        """The common value of the two shares that could bring each confidence limit to zero."""
        return self._bounds.robustness(of_interval=True)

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
        names = as_names("covariate", covariate)
        roles = self._fits[0].roles
        for name in names or [None]:
            if name not in roles.covariates:
                raise DataError(
                    f"{quoted(name)} is not a covariate of the fit. {suggestion(name, roles.covariates)}"
                )
        if not 0 <= real_number(strength) < math.inf:
            raise DataError(
                f"strength={strength!r} is not allowed. Give a multiple of zero or more, such as 2."
            )
        shares = strength * self._bounds.shares(names, self._strengths)
        if shares[0].max() > 1 or shares[1].max() >= 1:
            raise DataError(
                f"No confounder can be {strength:g} times as strong, since it would explain more than "
                f"everything. Give a strength below {strength / shares.max():.3g}."
            )
        return self._bounds.benchmark_table(shares)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        effect: str | None = None,
        benchmarks: Names | None = None,
        labels: Labels = None,
    ) -> Axes:
        """Draw contours of the bound nearer to zero, over the two shares.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        effect : str, optional
            Which effect to bound. The default is the first of `robustness_value` that exists.
        benchmarks : str or list of str, optional
            Covariates whose shares are marked.
        labels : dict, optional
            Text for any columns, arms or effects, such as ``{"m": "Mood"}``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.sensitivity().plot(benchmarks="x2")
        """
        values = self.robustness_value.dropna()
        effect = str(values.index[0]) if effect is None else effect
        one_of("effect", effect, list(values.index))
        row = self._bounds.names.index(effect)
        estimate, bias_scale = (float(column[row]) for column in self._bounds.bias_scale())
        tables = {name: self.benchmark([name]) for name in as_names("benchmarks", benchmarks)}
        label = self._fits[0].words.labelled(labels).label
        marks: dict[Hashable, tuple[float, float]] = {
            label(name): (table.r2_weights[effect], table.r2_outcome[effect])
            for name, table in tables.items()
        }
        return plots.contours(label(effect), estimate, bias_scale, values[effect], marks, ax)

    def _report(self) -> Report:
        values = self.robustness_value
        estimates = pd.Series(self._bounds.bias_scale()[0][1:], values.index)
        return reports.of_sensitivity(self._fits[0], estimates, values, self.robustness_value_ci)
