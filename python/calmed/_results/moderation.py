"""How the effects change with a numeric covariate."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core import Summary
from .._engine.controlled import as_number
from .._errors import Check, DataError, one_of, quoted
from .._inference.cautions import cautions
from .._inference.contrasts import Contrasts
from .._inference.estimates import Estimates
from .._inference.moderators import Curves
from .._inference.study import Study, with_proportion
from .._output import plots, reports
from .._output.report import Report
from .._spec.captions import Labels
from .._storage import Stored
from .checked import Checked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 60
"""This many make a smooth curve."""
_PLOTTED = 2.5
"""The plot spans this many standard deviations to either side. Beyond, the band would dwarf the curve."""


@dataclass(frozen=True, eq=False, repr=False)
class Moderation(Checked, Stored):
    """What `Result.moderation` returns.

    It describes how the effects differ between people with different values of the covariate. It does
    not say what would happen if that value were changed.

    Examples
    --------
    >>> list(result.moderation("x1").slopes.index)
    ['total', 'nie', 'nde', 'pie', 'tde']
    """

    _name: Hashable
    _curves: tuple[Curves, ...]
    """One for each imputation."""

    @classmethod
    def _of(cls, study: Study, name: Hashable) -> Moderation:
        return cls(name, tuple(Curves.of(fit, name) for fit in study.fits))

    @cached_property
    def _study(self) -> Study:
        return Study(tuple(one.fit for one in self._curves))

    @cached_property
    def _seen(self) -> Summary:
        """The moderator, among the rows whose effects are estimated."""
        fit = self._study.fit
        sections = fit.profile.by_section[fit.roles.columns.index(self._name)]
        return Summary.merged([sections[section] for section in fit.question.population.sections])

    def _sums(self, estimates: Callable[[Curves], Estimates]) -> Contrasts:
        question = self._study.fit.question
        pooled = self._study.pooled(list(map(estimates, self._curves)))
        return Contrasts.of(pooled, question.means).sums(question.effects)

    @cached_property
    def _checks(self) -> tuple[Check, ...]:
        return cautions(self._study, of_proportion=False)

    @property
    def slopes(self) -> pd.DataFrame:
        """Each effect's change for one unit of the covariate, along the best straight line.

        That of ``nie`` is the index of moderated mediation. The columns are those of `Result.effects`.
        """
        return self._sums(Curves.slopes).table()

    def _checked(self, value: object) -> float:
        number = as_number(value)
        seen = self._seen
        # A float32 column holds its ends a little off the numbers that they print as.
        slack = float(np.finfo(np.float32).eps) * max(-seen.low, seen.high)
        is_between = seen.is_two_valued and min(abs(number - seen.low), abs(number - seen.high)) > slack
        if is_between or not seen.low - slack <= number <= seen.high + slack:
            column = self._study.fit.roles.columns.index(self._name)
            low, high = (self._study.fit.words.value(column, end) for end in (seen.low, seen.high))
            span = f"is only ever {low} or {high}" if seen.is_two_valued else f"runs from {low} to {high}"
            raise DataError(
                f"The effects at {value!r} are not known: {quoted(self._name)} {span}. Choose such a value."
            )
        return number

    def _table(self, number: float) -> pd.DataFrame:
        return with_proportion(
            self._sums(lambda curves: curves.at(number)), self._study.fit.question.estimand
        ).table()

    def at(self, values: float | dt.date | Iterable[Any]) -> pd.DataFrame:
        """Give the effects at some values of the covariate, from a smooth curve through all the rows.

        Parameters
        ----------
        values : number or list of numbers
            Each must lie within the range of the data.

        Returns
        -------
        pandas.DataFrame
            Indexed by value and effect, with the columns of `Result.effects`.

        Examples
        --------
        >>> result.moderation("x1").at([-1, 0, 1]).xs("nie", level="effect").shape
        (3, 5)
        """
        given = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        if not given:
            raise DataError(f"at() needs at least one value of {quoted(self._name)}.")
        tables = [self._table(self._checked(value)) for value in given]
        index = pd.MultiIndex.from_product([given, tables[0].index], names=[self._name, "effect"])
        return pd.concat(tables).set_axis(index)

    def _around_the_mean(self, deviations: float, count: int) -> list[float]:
        seen = self._seen
        if seen.is_two_valued:
            return [seen.low, seen.high]
        half = deviations * (seen.squares / seen.count) ** 0.5
        return list(
            np.linspace(max(seen.mean - half, seen.low), min(seen.mean + half, seen.high), count).tolist()
        )

    def plot(self, ax: Axes | None = None, *, effect: str | None = None, labels: Labels = None) -> Axes:
        """Plot one effect against the covariate, with a band of its intervals at each value.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        effect : str, optional
            A row of `slopes`. The default is the indirect effect.
        labels : dict, optional
            Text for any columns, arms or effects, such as ``{"m": "Mood"}``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.moderation("x1").plot()
        """
        fit = self._study.fit
        effect = fit.question.estimand.decompositions[0].indirect if effect is None else effect
        one_of("effect", effect, self._study.sums.names)
        values = self._around_the_mean(_PLOTTED, _POINTS)
        table = pd.concat([self._table(value).loc[[effect]] for value in values]).set_axis(values)
        words = fit.words.labelled(labels)
        moderator, outcome = map(words.label, (self._name, fit.roles.outcome))
        return plots.curve(table, words.short_meaning(effect), moderator, outcome, fit.settings.level, ax)

    def _report(self) -> Report:
        tables = {value: self._table(value) for value in self._around_the_mean(1, 3)}
        return reports.of_moderation(self._study, self._name, self.slopes, tables, self._checks)
