"""The result of a bootstrap."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, get_args

import pandas as pd

from .._core import BUCKETS
from .._engine.fit import Fit
from .._errors import Check, one_of
from .._inference.draws import Draws, reference_for, replicates_of
from .._inference.estimates import Estimates
from .._inference.intervals import Interval
from .._inference.study import Study
from .._output import plots, reports
from .._output.report import Report
from .._spec.arrays import Floats
from .._spec.captions import Labels
from .._spec.settings import whole_number
from .._storage import Stored
from .single import Single

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_REPLICATES = 10**7
"""Their draws take about a gigabyte."""
_BUCKETS = {
    "buckets": f"{BUCKETS:,}, and each replicate is one Newton step from the fit",
    "bayesian": "none, since so few rows can have exact replicates",
}


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Single, Stored):
    """What `Result.bootstrap` returns. Its tables have the fit's estimates, and intervals from the draws.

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
        one_of("method", method, ("bayesian", "resample", "buckets"))
        one_of("interval", interval, get_args(Interval))
        asked = replicates_of(study, method, seed, replicates, interval)
        means = study.fit.bootstrap(asked)
        reference = reference_for(study.fit) if interval == "adjusted" else None
        draws = Draws(study.fits, asked, means, interval, reference)
        accelerations = draws.accelerations(draws.shown)
        return cls(seed, method, interval, study.fit, means, accelerations, reference)._warned()

    @cached_property
    def _study(self) -> Draws:
        asked = replicates_of(Study((self._fit,)), self.method, self.seed, len(self._means), self.interval)
        return Draws((self._fit,), asked, self._means, self.interval, self._reference, self._accelerations)

    @cached_property
    def _checks(self) -> tuple[Check, ...]:
        return tuple(self._study.checks())

    @property
    def n_failed(self) -> int:
        """The number of replicates in which some weights do not exist. Each keeps the effects that it has."""
        return self._study.n_failed

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each replicate, and a column for each mean and effect. NaN marks one that it lacks."""
        shown = self._study.shown
        index = pd.RangeIndex(len(self._means), name="replicate")
        return pd.DataFrame(shown.values[1:].copy(), index, list(shown.names))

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
        table = self._fit.deliver(self._fit.multipliers(self._study.replicates, b), None)
        return table["multiplier"] if hasattr(table, "columns") else table

    def plot(
        self, ax: Axes | None = None, *, effects: str | Sequence[str] | None = None, labels: Labels = None
    ) -> Axes:
        """Plot the distribution of the draws, with each estimate and its interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        effects : str or list of str, optional
            Which columns of `draws` to show. The default is the first three effects.
        labels : dict, optional
            Text for any columns, arms or effects, such as ``{"m": "Mood"}``.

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
            self.draws, table.loc[names], self._fit.words.labelled(labels), self._fit.settings.level, ax
        )

    def _report(self) -> Report:
        facts = [
            (
                "Replicates",
                f"{len(self._means):,} ({self.method}), of which {self.n_failed:,} failed; seed {self.seed}",
            ),
            *([("Buckets", _BUCKETS[self._study.replicates.law])] if self.method == "buckets" else []),
            ("Intervals", f"{self.interval}, with the basis held fixed"),
        ]
        return reports.of_bootstrap(self._fit, facts, self.effects, self._checks)
