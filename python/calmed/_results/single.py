"""What a fit, a pool and a bootstrap share: each answers one question of one set of people."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Literal

import pandas as pd

from .._errors import gravest_first, one_of
from .._inference.cautions import cautions
from .._inference.legs import legs_to_draw
from .._inference.quantiles import DECILES
from .._inference.study import Study
from .._output import path_plot, plots
from .._output.manuscript import sections
from .._output.manuscript.blocks import Block
from .._spec.captions import Labels
from .._spec.estimands import TOTAL
from .tables import Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Single(Tables):
    """A result that is not split into groups."""

    @property
    @abstractmethod
    def _study(self) -> Study: ...

    def _table(self, make: Callable[[Study], pd.DataFrame]) -> pd.DataFrame:
        return make(self._study)

    def _manuscript(self, labels: Labels) -> Iterable[Block]:
        study = self._study
        # A bootstrap lists only its own warnings, and a report needs those of its fit too.
        checks = gravest_first(dict.fromkeys([*cautions(Study(study.fits)), *self._checks]))
        return sections.of_study(study, study.fit.words.labelled(labels), checks)

    def plot_paths(self, ax: Axes | None = None, *, labels: Labels = None) -> Axes:
        """Draw the treatment, the mediators and the outcome, with each effect on its path.

        It shows ``nie`` and ``nde``, or the other decomposition if only that one exists. The legs of
        `paths` are on the arrows, if there are at most five. A bootstrap's are the fit's own.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        labels : dict, optional
            Text for any columns, arms or effects, such as ``{"m": "Mood"}``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.plot_paths()
        """
        fit = self._study.fit
        words = fit.words.labelled(labels)
        return path_plot.draw(self.effects, words, fit.settings.level, ax, legs_to_draw(self._study))

    def plot_ratios(
        self, ax: Axes | None = None, *, scale: Literal["risk", "odds"] = "risk", labels: Labels = None
    ) -> Axes:
        """Plot `ratios` with their intervals, on the scale of their logarithms.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        scale : {"risk", "odds"}, default "risk"
            As for `ratios`.
        labels : dict, optional
            Text for any columns, arms or effects, such as ``{"m": "Mood"}``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = calmed.mediate(data.assign(y=data.y > 1), **columns).plot_ratios()
        """
        fit = self._study.fit
        return plots.effects(self.ratios(scale), fit.words.labelled(labels), fit.settings.level, ax, scale)

    def plot_quantiles(
        self,
        ax: Axes | None = None,
        *,
        levels: Iterable[float] = DECILES,
        effects: str | Sequence[str] | None = None,
        labels: Labels = None,
    ) -> Axes:
        """Plot the effects across the outcome's distribution, each with a band of its intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        levels : list of numbers, default the deciles
            As for `quantiles`.
        effects : str or list of str, optional
            Which to show. The default is the total, and its indirect and direct parts.
        labels : dict, optional
            Text for any columns, arms or effects, such as ``{"m": "Mood"}``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.plot_quantiles()
        """
        fit = self._study.fit
        words = fit.words.labelled(labels)
        direct, indirect = fit.question.estimand.decompositions[0]
        names = (
            [effects]
            if isinstance(effects, str)
            else [TOTAL, indirect, direct]
            if effects is None
            else effects
        )
        for name in names or [""]:
            one_of("effects", name, fit.question.effects)
        table = self.quantiles(levels)
        rows = table.index.get_level_values("effect")
        each = {words.short_meaning(name): table[rows == name].droplevel("effect") for name in names}
        return plots.quantiles(each, words.label(fit.roles.outcome), fit.settings.level, ax)
