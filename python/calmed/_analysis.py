"""What follows from the means and their covariance, whether of one fit or of pooled ones."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from ._estimates import Estimates
from ._fieller import fieller_table
from ._fit import Fit
from ._output import plots
from ._output.plain import plain
from ._output.report import Reported
from ._ratios import ratio_table
from ._sensitivity import Sensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Analysis(Reported):
    """The tables of a result. Each is a fresh frame, so changing one changes nothing else."""

    @property
    @abstractmethod
    def _fits(self) -> tuple[Fit, ...]: ...

    @property
    @abstractmethod
    def _estimates(self) -> Estimates: ...

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning about the result."""

    @property
    def effects(self) -> pd.DataFrame:
        """The effects, with standard errors, confidence limits and p-values."""
        return self._fits[0].layout.effects_table(self._estimates)

    @property
    def means(self) -> pd.DataFrame:
        """The means ``yab = E[Y(a, M(b))]``, with the same columns as `effects`."""
        return self._fits[0].layout.means_table(self._estimates)

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance of `means`."""
        return self._fits[0].layout.covariance_table(self._estimates)

    @property
    def n(self) -> int:
        """The number of rows used."""
        return self._fits[0].source.survey.n

    def ratios(self, scale: Literal["risk", "odds"] = "risk") -> pd.DataFrame:
        """Give the effects as ratios of the means, with intervals made on the log scale.

        Parameters
        ----------
        scale : {"risk", "odds"}, default "risk"
            "risk" needs an outcome that is never negative, and "odds" one from 0 to 1.

        Returns
        -------
        pandas.DataFrame
            The columns of `effects`, and ``log_std_error``. "risk" adds ``e_value``, and
            ``e_value_ci`` for the confidence limit nearer to 1 (VanderWeele and Ding, 2017).

        Examples
        --------
        >>> binary = calmed.mediate(data.assign(y=data.y > 1), **columns)
        >>> bool(binary.ratios("risk").estimate["nie"] > 1)
        True
        """
        return ratio_table(self._fits, self._estimates, scale)

    def fieller(self) -> pd.DataFrame:
        """Give Fieller's confidence set for the proportion mediated, beside the delta method's.

        It holds every ``p`` for which ``nie - p * total`` cannot be told from zero. That is a
        bounded interval only if the total effect can be told from zero.

        Returns
        -------
        pandas.DataFrame
            Rows ``delta`` and ``fieller``; columns ``estimate``, ``ci_low``, ``ci_high`` and
            ``bounded``. An unbounded set runs from -inf to inf, less any values between
            ``gap_low`` and ``gap_high``. These two are NaN if there is no gap.

        Examples
        --------
        >>> bool(result.fieller().bounded["fieller"])
        True
        """
        return fieller_table(self._fits[0].layout, self._estimates)

    def sensitivity(self) -> Sensitivity:
        """Ask how far a hidden confounder of mediator and outcome could move the effects.

        Returns
        -------
        Sensitivity

        Examples
        --------
        >>> bool(0 < result.sensitivity().robustness_value["nie"] < 1)
        True
        """
        return Sensitivity._measure(self._fits, self._estimates)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the effects with their intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.plot()
        """
        return plots.effects(self.effects, self._fits[0].roles.outcome, self._estimates.level, ax)

    def _contents(self) -> dict[str, object]:
        fit = self._fits[0]
        roles, settings, survey = fit.roles, fit.settings, fit.source.survey
        return {
            "outcome": roles.outcome,
            "treatment": roles.treatment,
            "treated": survey.arm_level(1, roles),
            "control": survey.arm_level(0, roles),
            "mediators": dict(roles.blocks),
            "covariates": roles.covariates,
            "ordered": roles.ordered,
            "weights": roles.weights,
            "cluster": roles.cluster,
            "population": settings.population,
            "distance": settings.distance,
            "variance": settings.variance,
            "level": settings.level,
            "n": self.n,
            "effects": self.effects,
            "means": self.means,
            "vcov": self.vcov,
            "warnings": self.warnings,
        }

    def to_dict(self) -> dict[str, Any]:
        """Give the settings, tables and warnings as plain values. NaN becomes None.

        Returns
        -------
        dict
            Each table is a dict of rows.

        Examples
        --------
        >>> import json
        >>> json.loads(json.dumps(result.to_dict()))["n"]
        2000
        """
        return {name: plain(value) for name, value in self._contents().items()}
