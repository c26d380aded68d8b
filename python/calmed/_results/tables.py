"""The tables that a fit, a pool, groups and a bootstrap all give."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from typing import Literal

import pandas as pd

from .._errors import one_of
from .._inference import derived
from .._inference.quantiles import as_levels, quantile_table
from .._inference.ratios import ratio_table
from .._inference.standardized import standardized_table
from .._inference.study import Study
from .._output.manuscript.blocks import Block
from .._output.manuscript.saving import save
from .._spec.captions import Labels
from .checked import Checked


class Tables(Checked):
    """Each is a fresh frame, so changing one changes nothing else. Groups add their keys to its index."""

    @abstractmethod
    def _table(self, make: Callable[[Study], pd.DataFrame]) -> pd.DataFrame: ...

    @property
    def effects(self) -> pd.DataFrame:
        """The effects, with ``estimate``, ``std_error``, ``ci_low``, ``ci_high`` and ``p_value``."""
        return self._table(derived.effects)

    @property
    def means(self) -> pd.DataFrame:
        """The means ``yab = E[Y(a, M(b))]``, with the same columns as `effects`."""
        return self._table(derived.means)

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
        >>> list(result.averaged().index)
        ['indirect', 'direct', 'proportion_mediated']
        """
        return self._table(derived.averaged)

    def lifts(self) -> pd.DataFrame:
        """Give each effect as a share of the mean under control, ``y00``, so that they still add up.

        Returns
        -------
        pandas.DataFrame
            The columns of `effects`. A lift of 0.02 is 2%. The errors count the noise in ``y00``.

        Examples
        --------
        >>> lifts = calmed.mediate(data.assign(y=data.y + 10), **columns).lifts().estimate
        >>> bool(abs(lifts["nie"] + lifts["nde"] - lifts["total"]) < 1e-12)
        True
        """
        return self._table(derived.lifts)

    def standardized(self) -> pd.DataFrame:
        """Give each effect in standard deviations of the outcome. For a dose, it is for each of its own too.

        The deviations are those of all the rows used, under their sampling weights. The errors count the
        noise in them.

        Returns
        -------
        pandas.DataFrame
            The columns of `effects`.

        Examples
        --------
        >>> ratio = result.effects.estimate["nie"] / result.standardized().estimate["nie"]
        >>> bool(abs(ratio - data.y.std()) < 1e-9)
        True
        """
        return self._table(standardized_table)

    def ratios(self, scale: Literal["risk", "odds"] = "risk") -> pd.DataFrame:
        """Give the effects as ratios of the means, with intervals made on the log scale.

        Parameters
        ----------
        scale : {"risk", "odds"}, default "risk"
            "risk" needs means that are far above zero, or an outcome that is never negative. "odds" needs
            one from 0 to 1. A group in which they are undefined is NaN, with a warning.

        Returns
        -------
        pandas.DataFrame
            The columns of `effects`, and ``log_std_error``. "risk" adds ``e_value``, and
            ``e_value_ci`` for the confidence limit nearer to 1 (VanderWeele and Ding, 2017), unless the
            outcome is ever negative.

        Examples
        --------
        >>> binary = calmed.mediate(data.assign(y=data.y > 1), **columns)
        >>> bool(binary.ratios("risk").estimate["nie"] > 1)
        True
        """
        one_of("scale", scale, ("risk", "odds"))
        return self._table(partial(ratio_table, scale=scale))

    def quantiles(self, levels: float | Iterable[float] = (0.25, 0.5, 0.75)) -> pd.DataFrame:
        """Split the effect on each of some quantiles of the outcome.

        Each effect is a difference between quantiles of two of the four distributions. It compares the
        distributions, and is not the effect on the people at that quantile. An automatic basis is chosen
        again, so that it serves the tails too. Near a heap of equal values, the interval inverts a test,
        and ``std_error`` is only its length over that of one standard error.

        Parameters
        ----------
        levels : number or list of numbers, default the quartiles
            Each between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            Indexed by level and effect, with the columns of `effects`.

        Examples
        --------
        >>> bool(result.quantiles([0.1, 0.5, 0.9]).ci_low[0.5, "nie"] > 0)
        True
        """
        return self._table(partial(quantile_table, levels=as_levels(levels)))

    @abstractmethod
    def _manuscript(self, labels: Labels) -> Iterable[Block]: ...

    def report(self, path: str | os.PathLike[str], labels: Labels = None) -> None:
        """Write the methods and the results, as a manuscript needs them.

        It has the question, a paragraph of methods with the assumptions and the citation, the sample by
        arm, the rows left out, the effects, the diagram, the legs, the balance, the sensitivity and the
        warnings. It needs the extra ``calmed[report]``. A write that fails changes nothing.

        Parameters
        ----------
        path : str or path
            Its suffix chooses the format: .docx, .tex, .md or .html. LaTeX and Markdown put their figures
            beside it, as ``<stem>-figure-1.png`` and so on. Files of those names are replaced.
        labels : dict, optional
            Text for any columns, arms or effects, such as ``{"m": "Mood"}``.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.report(path := pathlib.Path(folder, "report.html"), labels={"m": "Mood"})
        ...     "Mood" in path.read_text("utf-8")
        True
        """
        save(path, self._manuscript(labels))
