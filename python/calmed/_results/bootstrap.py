"""The result of a bootstrap."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd

from .._engine.fit import Fit
from .._errors import one_of, warn
from .._inference.contrasts import Contrasts
from .._inference.draws import Draws, reference_for, resolution
from .._inference.estimates import Estimates
from .._inference.intervals import Interval
from .._inference.legs import legs_to_draw
from .._inference.study import Study
from .._output import path_plot, plots, reports
from .._output.report import Report, Reported
from .._spec.arrays import Floats
from .._spec.settings import whole_number
from .._storage import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_REPLICATES = 10**7
"""Their draws take about a gigabyte."""


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Reported, Stored):
    """What `Result.bootstrap` returns.

    Attributes
    ----------
    seed : int
        Passing it back gives the same draws.
    method, interval : str
        As they were asked for.

    Examples
    --------
    >>> boot = result.bootstrap(500, seed=1)
    >>> boot.n_failed, boot.seed
    (0, 1)
    """

    seed: int
    method: str
    interval: str
    _fit: Fit
    _means: Floats
    """A row for each replicate."""
    _accelerations: Floats
    """Of the means that tables show, and then of the effects."""
    _reference: Estimates | None = None

    @classmethod
    def _run(cls, study: Study, replicates: int, seed: int | None, method: str, interval: str) -> Bootstrap:
        replicates = whole_number("replicates", replicates, 2, MAX_REPLICATES)
        seed = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0, 2**64 - 1)
        one_of("method", method, ("bayesian", "resample"))
        one_of("interval", interval, get_args(Interval))
        # BCa counts the draws on each side of the estimate, so rounding one could move a limit by a rank.
        means = study.fit.bootstrap(method, seed, replicates, resolution(study), may_round=interval != "bca")
        draws = Draws(
            study, means, method, interval, reference_for(study.fit) if interval == "adjusted" else None
        )
        accelerations = draws.accelerations(
            np.vstack([study.means.matrix, study.effects.gradients(study.estimates)])
        )
        for caution in draws.cautions():
            warn(caution)
        return cls(seed, method, interval, study.fit, means, accelerations, draws.reference)

    @cached_property
    def _draws(self) -> Draws:
        return Draws(Study((self._fit,)), self._means, self.method, self.interval, self._reference)

    @property
    def n_failed(self) -> int:
        """The number of replicates in which some weights do not exist. Each keeps the effects that it has."""
        return self._draws.n_failed

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning about the bootstrap."""
        return tuple(self._draws.cautions())

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each replicate, and a column for each mean and effect. NaN marks one that it lacks."""
        study = self._draws.study
        index = pd.RangeIndex(len(self._means), name="replicate")
        values = [rows.evaluate(study.estimates, self._means) for rows in (study.means, study.effects)]
        return pd.DataFrame(np.hstack(values), index, [*study.means.names, *study.effects.names])

    @property
    def means(self) -> pd.DataFrame:
        """The fit's means, with standard errors, limits and p-values from the draws."""
        return self._draws.table(
            self._draws.study.means, self._accelerations[: len(self._fit.question.shown)]
        )

    @property
    def effects(self) -> pd.DataFrame:
        """The fit's effects, with standard errors, limits and p-values from the draws."""
        return self._draws.table(
            self._draws.study.effects, self._accelerations[len(self._fit.question.shown) :]
        )

    def averaged(self) -> pd.DataFrame:
        """Average the two decompositions, as R's ``mediation`` does.

        ``indirect`` is the mean of ``nie`` and ``pie``, and ``direct`` that of ``nde`` and ``tde``.
        They draw on the outcomes of both arms, so in a small trial their tests have more power.

        Returns
        -------
        pandas.DataFrame
            Rows ``indirect``, ``direct`` and ``proportion_mediated``; the columns of `effects`.

        Examples
        --------
        >>> list(result.bootstrap(500, seed=1).averaged().index)
        ['indirect', 'direct', 'proportion_mediated']
        """
        return self._draws.table(Contrasts.averaged(self._fit.question))

    def ratios(self, scale: Literal["risk", "odds"] = "risk") -> pd.DataFrame:
        """Give the effects as ratios, with intervals from the logarithms of the drawn ratios.

        Parameters
        ----------
        scale : {"risk", "odds"}, default "risk"
            As for `Result.ratios`.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> binary = calmed.mediate(data.assign(y=data.y > 1), **columns)
        >>> bool(binary.bootstrap(500, seed=1).ratios("odds").ci_low["nie"] > 1)
        True
        """
        return self._draws.ratios(scale)

    def multipliers(self, b: int) -> Any:
        """Give the number by which one replicate multiplied each row's sampling weight.

        Parameters
        ----------
        b : int
            The replicate's row in `draws`.

        Returns
        -------
        series
            On the input's index. Streamed rows give the lazy types of `Result.weights`.

        Examples
        --------
        >>> float(result.bootstrap(500, seed=1, method="resample").multipliers(0).sum())
        2000.0
        """
        b = whole_number("b", b, 0, len(self._means) - 1)
        table = self._fit.deliver(self._fit.multipliers(self.method, self.seed, b), None)
        return table["multiplier"] if hasattr(table, "columns") else table

    def plot(self, ax: Axes | None = None, *, effects: str | Sequence[str] | None = None) -> Axes:
        """Plot the distribution of the draws, with each estimate and its interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        effects : str or list of str, optional
            Which columns of `draws` to show. The default is the first three effects.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.bootstrap(500, seed=1).plot(effects="nie")
        """
        table = pd.concat([self.means, self.effects])
        names = (
            [effects]
            if isinstance(effects, str)
            else list(self.effects.index[:3] if effects is None else effects)
        )
        for name in names or [""]:
            one_of("effects", name, list(table.index))
        return plots.draws(
            self.draws, table.loc[names], self._fit.roles.outcome, self._fit.settings.level, ax
        )

    def plot_paths(self, ax: Axes | None = None) -> Axes:
        """Draw the treatment, the mediators and the outcome, with each effect on its path.

        It shows ``nie`` and ``nde``, or the other decomposition if only that one exists. The legs on
        the arrows are those of `Result.paths`, with the fit's own intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.bootstrap(500, seed=1).plot_paths()
        """
        return path_plot.draw(
            self.effects, self._fit.words, self._fit.settings.level, ax, legs_to_draw(self._draws.study)
        )

    def _report(self) -> Report:
        facts = [
            (
                "Replicates",
                f"{len(self._means):,} ({self.method}), of which {self.n_failed:,} failed; seed {self.seed}",
            ),
            ("Intervals", f"{self.interval}, with the basis held fixed"),
        ]
        return reports.of_bootstrap(self._fit, facts, self.effects, self.warnings)
