"""The result of one fit."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import pandas as pd

from .._data.sources.paths import Path
from .._engine.controlled import hold
from .._engine.fit import Fit
from .._engine.further import first_hand
from .._inference import tables
from .._inference.intervals import Interval
from .._inference.study import Study
from .._output import overlap_plot, plots, reports, weight_plot
from .._output.report import Report
from .._spec.captions import Labels
from .._spec.terms import Terms
from .._storage import Stored
from .analysis import Analysis
from .bootstrap import Bootstrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Result(Analysis, Stored):
    """What `mediate` returns. It is immutable, and its pickle holds the rows that were in memory.

    Examples
    --------
    >>> list(result.effects.index)
    ['total', 'nie', 'nde', 'pie', 'tde', 'proportion_mediated']
    """

    _fit: Fit

    @cached_property
    def _study(self) -> Study:
        return Study((self._fit,))

    @classmethod
    def _of(cls, fits: Sequence[Fit]) -> Self:
        (fit,) = fits
        return cls(fit)

    @property
    def n_dropped(self) -> int:
        """The number of rows left out: incomplete, of zero weight or in another arm."""
        return sum(self._fit.profile.left_out.values())

    @property
    def n_passes(self) -> int:
        """How many times the fit went over all the rows."""
        return self._fit.solution.passes

    @property
    def basis(self) -> Terms:
        """The terms used, and what was decided with them. Pass them as ``basis=`` to repeat the fit.

        A result of `controlled` gives those of the fit that it came from. Its summary names the rest.
        """
        return self._fit.solution.terms

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each set of weights.

        The columns are ``converged``, ``iterations``, ``n_terms``, ``max_imbalance``, ``ess`` (Kish's
        effective sample size), ``max_weight``, ``n_negative``, ``balance`` ("exact" or "soft") and
        ``distance``.
        """
        return tables.diagnostics(self._fit)

    def controlled(self, values: Mapping[Hashable, object]) -> Result:
        """Estimate the treatment's effect if some mediators were held at one value for everyone.

        Mediators that are not held may confound those that are, even if the treatment moves them.
        Unless they are ordered, they are taken to come first. If they are ordered, they may lie between
        those that are held.

        Parameters
        ----------
        values : dict
            From each mediator to hold, to its value or level.

        Returns
        -------
        Result
            With the means ``y1m`` and ``y0m``, and the effects ``total``, ``cde = y1m - y0m`` and
            ``eliminated = total - cde``. If every mediator is held, ``total`` is also the sum of
            ``cde``, ``reference_interaction``, ``mediated_interaction`` and ``pie``.

        Raises
        ------
        InfeasibleError
            If an arm cannot have those values.

        Examples
        --------
        >>> list(result.controlled({"m": 0}).effects.index[:3])
        ['total', 'cde', 'eliminated']
        """
        return self._further([hold(first_hand(self._fit, "controlled"), values)])

    def weights(self, path: Path | None = None) -> Any:
        """Give each row's weight in each mean.

        A column sums to 1, includes the sampling weights, and times the outcome gives its mean. For a
        `Ratio`, it gives the mean of the numerator and that of the denominator.

        Parameters
        ----------
        path : str or path, optional
            Write them there as Parquet, and return nothing.

        Returns
        -------
        frame or None
            A pandas frame on the input's index; for Dask input, a lazy Dask frame; for files, a
            ``pyarrow.RecordBatchReader`` whose column ``row`` numbers the rows as they were read.

        Examples
        --------
        >>> result.weights().sum().round(6).tolist()
        [1.0, 1.0, 1.0, 1.0]
        """
        return self._fit.deliver(self._fit.output("weights"), path)

    def influence(self, path: Path | None = None) -> Any:
        """Give each row's score for each mean.

        With sampling weights ``s`` that sum to 1, exact balance and no clusters, strata or counts,
        `vcov` is the sum of the products of ``s * score``.

        Parameters
        ----------
        path : str or path, optional
            Write them there as Parquet, and return nothing.

        Returns
        -------
        frame or None
            As for `weights`.

        Examples
        --------
        >>> result.influence().shape
        (2000, 4)
        """
        return self._fit.deliver(self._fit.output("influence"), path)

    def sandwich(self) -> tables.Sandwich:
        """Give the paper's matrices, for which ``L @ P @ L.T / n`` is the hc0 covariance.

        The moment conditions are those of the weights p, q, r and w on the orthonormal basis,
        and then those of the four means.

        Returns
        -------
        named tuple
            The frames ``L`` and ``P``.

        Examples
        --------
        >>> L, P = result.sandwich()
        >>> (L @ P @ L.T / result.n).shape
        (4, 4)
        """
        return tables.sandwich(self._fit)

    def balance(self) -> pd.DataFrame:
        """Compare each set of weights with its target, term by term.

        Terms in the basis balance by construction, exactly or softly, so those of the next order
        are listed too.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``weights`` and ``term``. ``smd_before`` and ``smd_after`` are the gaps to
            the target in standard deviations, and ``in_basis`` says if the term was calibrated.

        Examples
        --------
        >>> bool(result.balance().query("in_basis").smd_after.abs().max() < 1e-7)
        True
        """
        return tables.balance(self._fit)

    def bootstrap(
        self,
        replicates: int = 2000,
        *,
        seed: int | None = None,
        method: Literal["bayesian", "resample", "buckets"] = "bayesian",
        interval: Interval = "adjusted",
    ) -> Bootstrap:
        """Reweight the rows or clusters at random, and solve every calibration again each time.

        The basis is held fixed, even if it was chosen automatically.

        Parameters
        ----------
        replicates : int, default 2000
            How many times, up to ten million.
        seed : int, optional
            Fixes the draws, on any number of threads. The default is drawn and reported.
        method : {"bayesian", "resample", "buckets"}, default "bayesian"
            Exp(1) multipliers, with which no level can vanish; or classical resampling, whose
            counts are Poisson(1) where the rows are streamed. "buckets" deals the rows or clusters into
            4,096 buckets, each with an Exp(1) multiplier, and takes one Newton step from the fit. Its
            replicates read no row. With up to 16,384 rows it is "bayesian".
        interval : {"adjusted", "percentile", "basic", "normal", "bca"}, default "adjusted"
            How the draws become confidence limits and p-values. "adjusted" widens the percentiles
            for leverage and for few rows or clusters, which the draws alone do not show.

        Returns
        -------
        Bootstrap

        Examples
        --------
        >>> result.bootstrap(500, seed=1).draws.shape
        (500, 10)
        """
        return Bootstrap._run(self._study, replicates, seed, method, interval)

    def plot_balance(self, ax: Axes | None = None, *, terms: int = 30, labels: Labels = None) -> Axes:
        """Draw a Love plot: each term's largest gap to a target, before and after weighting.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        terms : int, default 30
            The most terms to show. Those with the largest gaps are kept.
        labels : dict, optional
            Text for any columns, arms or effects, such as ``{"m": "Mood"}``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.plot_balance()
        """
        table = tables.balance(self._fit, self._fit.words.labelled(labels).label).rename(
            self._fit.words.learned, level="term"
        )
        return plots.balance(table, terms, self._fit.is_soft, ax)

    def plot_weights(self, ax: Axes | None = None, *, labels: Labels = None) -> Axes:
        """Plot the distribution of each mean's weights.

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
        >>> ax = result.plot_weights()
        """
        return weight_plot.draw(self._fit, self._fit.words.labelled(labels).label, ax)

    def plot_overlap(self, ax: Axes | None = None, *, labels: Labels = None) -> Axes:
        """Plot the chance of treatment in each arm, with the cut of ``population="overlap"``.

        The rows that the cut left out are shown too. With another population, it shows which would be.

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
        >>> ax = result.plot_overlap()
        """
        return overlap_plot.draw(self._fit, self._fit.words.labelled(labels), ax)

    def _report(self) -> Report:
        return reports.of_fit(self._study, self._checks)

    def _contents(self) -> dict[str, object]:
        basis = {"covariates": self.basis.covariates, "joint": self.basis.joint}
        return super()._contents() | {
            "n_dropped": self.n_dropped,
            "basis": basis,
            "diagnostics": self.diagnostics,
        }
