"""The result of one fit."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ._analysis import Analysis
from ._bootstrap import Bootstrap
from ._cautions import cautions
from ._estimates import Estimates
from ._fit import Fit
from ._intervals import Interval
from ._output import plots, reports, weight_plot
from ._output.report import Report
from ._sources.base import Path
from ._storage import Stored
from ._terms import Terms
from ._vocabulary import Vocabulary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIAGNOSTICS = ["iterations", "n_terms", "max_imbalance", "ess", "max_weight", "n_negative"]


class Sandwich(NamedTuple):
    """The paper's two matrices."""

    L: pd.DataFrame
    P: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Result(Analysis, Stored):
    """What `mediate` returns. It is immutable, and its pickle holds the rows that were in memory.

    Examples
    --------
    >>> list(result.effects.index)
    ['total', 'nie', 'nde', 'pie', 'tde', 'proportion_mediated']
    """

    _fit: Fit

    @property
    def _fits(self) -> tuple[Fit, ...]:
        return (self._fit,)

    @property
    def _estimates(self) -> Estimates:
        return self._fit.estimates

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning about the data or the fit."""
        return (*self._fit.source.survey.doubts(self._fit.roles), *cautions(self._fit))

    @property
    def n_dropped(self) -> int:
        """The number of rows left out: incomplete, of zero weight or in another arm."""
        return sum(self._fit.source.survey.left_out.values())

    @property
    def n_passes(self) -> int:
        """How many times the fit went over all the rows."""
        return self._fit.passes

    @property
    def basis(self) -> Terms:
        """The terms used. Passing them back as ``basis=`` gives the same fit."""
        return self._fit.terms

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each set of weights. ``ess`` is Kish's effective sample size."""
        found = {
            name: self._fit.diagnostics[number] for name, number in self._fit.layout.calibrations.items()
        }
        table = pd.DataFrame([row or {} for row in found.values()], index=list(found), columns=_DIAGNOSTICS)
        table.insert(0, "converged", [row is not None for row in found.values()])
        return table

    def weights(self, path: Path | None = None) -> Any:
        """Give each row's weight in each mean.

        A column sums to 1, includes the sampling weights, and times the outcome gives its mean.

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
        return self._fit.deliver(self._fit.output("Weights"), path)

    def influence(self, path: Path | None = None) -> Any:
        """Give each row's score for each mean.

        With sampling weights ``s`` that sum to 1, and no clusters, `vcov` is the sum of the
        products of ``s * score``.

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
        return self._fit.deliver(self._fit.output("Influence"), path)

    def sandwich(self) -> Sandwich:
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
        fit = self._fit
        with fit.core("Sandwich") as core:
            left, middle = core.sandwich(fit.model)
        own = 1 + len(fit.terms.covariates)
        sizes = zip("pqrw", [own] * 2 + [fit.n_terms] * 2, strict=True)
        means = list(fit.layout.means)
        conditions = [f"{weight}{term}" for weight, size in sizes for term in range(size)] + means
        return Sandwich(
            pd.DataFrame(left, means, conditions), pd.DataFrame(self.n * middle, conditions, conditions)
        )

    def balance(self) -> pd.DataFrame:
        """Compare each set of weights with its target, term by term.

        Terms in the basis balance by construction, so those of the next order are listed too.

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
        fit = self._fit
        with fit.core("Balance") as core:
            rows = json.loads(core.balance(fit.model))
        terms = Vocabulary(fit.roles, fit.source.survey.levels)
        named = [
            (name, terms.name(row["term"]), row["before"], row["after"], row["in_basis"])
            for name, number in fit.layout.calibrations.items()
            for row in rows
            if row["calibration"] == number
        ]
        table = pd.DataFrame(named, columns=["weights", "term", "smd_before", "smd_after", "in_basis"])
        types = {"smd_before": np.float64, "smd_after": np.float64, "in_basis": np.bool_}
        return table.astype(types).set_index(["weights", "term"])

    def bootstrap(
        self,
        replicates: int = 2000,
        *,
        seed: int | None = None,
        method: Literal["bayesian", "resample"] = "bayesian",
        interval: Interval = "percentile",
    ) -> Bootstrap:
        """Reweight the rows or clusters at random, and solve every calibration again each time.

        The basis is held fixed, even if it was chosen automatically.

        Parameters
        ----------
        replicates : int, default 2000
            How many times.
        seed : int, optional
            Fixes the draws, on any number of threads. The default is drawn and reported.
        method : {"bayesian", "resample"}, default "bayesian"
            Exp(1) multipliers, with which no level can vanish; or classical resampling, whose
            counts are Poisson(1) where the rows are streamed.
        interval : {"percentile", "basic", "normal", "bca"}, default "percentile"
            How the draws become confidence limits and p-values.

        Returns
        -------
        Bootstrap

        Examples
        --------
        >>> result.bootstrap(500, seed=1).draws.shape
        (500, 10)
        """
        return Bootstrap._run(self._fit, replicates, seed, method, interval)

    def plot_balance(self, ax: Axes | None = None, *, terms: int = 30) -> Axes:
        """Draw a Love plot: each term's largest gap to a target, before and after weighting.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        terms : int, default 30
            The most terms to show. Those with the largest gaps are kept.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.plot_balance()
        """
        return plots.balance(self.balance(), terms, ax)

    def plot_weights(self, ax: Axes | None = None) -> Axes:
        """Plot the distribution of each mean's weights.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.plot_weights()
        """
        return weight_plot.draw(self._fit, ax)

    def _report(self) -> Report:
        return reports.of_fit(self._fit, self.diagnostics, self.warnings)

    def _contents(self) -> dict[str, object]:
        basis = {"covariates": self.basis.covariates, "joint": self.basis.joint}
        return super()._contents() | {
            "n_dropped": self.n_dropped,
            "basis": basis,
            "diagnostics": self.diagnostics,
        }
