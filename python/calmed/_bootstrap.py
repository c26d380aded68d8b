"""The result of a bootstrap."""

from __future__ import annotations

import json
import math
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd

from ._errors import DataError, counted, one_of, warn
from ._estimates import COLUMNS, Floats
from ._fit import Fit
from ._intervals import Interval, summarise
from ._output import plots, reports
from ._output.report import Report, Reported
from ._ratios import as_ratios, log_contrasts, log_gradients, on_log_scale
from ._settings import whole_number
from ._storage import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_REPLICATES = 10**7
_DRAWS_IN_A_TAIL = 2.5
_NARROW = 0.88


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
    """Of the four means, and then of the effects."""

    @classmethod
    def _run(cls, fit: Fit, replicates: int, seed: int | None, method: str, interval: str) -> Bootstrap:
        replicates = whole_number("replicates", replicates, 2, MAX_REPLICATES)
        seed = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0, 2**64 - 1)
        one_of("method", method, ("bayesian", "resample"))
        one_of("interval", interval, get_args(Interval))
        layout, estimates = fit.layout, fit.estimates
        units = np.eye(layout.size)
        errors = estimates.errors(layout.contrasts)
        least, greatest = errors[errors > 0].min(initial=math.inf), estimates.errors(units).max()
        with fit.core("Bootstrap", "replicates", replicates) as core:
            resampling = json.dumps({"method": method, "seed": seed})
            means = core.bootstrap(fit.model, resampling, replicates, min(1.0, least / (greatest or 1)))
        gradients = np.vstack([units[list(layout.means.values())], layout.gradients(estimates)])
        boot = cls(seed, method, interval, fit, means, _accelerations(fit, interval, gradients))
        for caution in boot.warnings:
            warn(caution)
        return boot

    @property
    def n_failed(self) -> int:
        """The number of replicates in which no weights exist. The tables leave them out."""
        return int(np.isnan(self._means[:, 0]).sum())

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning about the bootstrap."""
        return tuple(self._cautions())

    def _cautions(self) -> Iterator[str]:
        total, level = len(self._means), self._fit.estimates.level
        if self.n_failed:
            remedy = (
                "method='bayesian', with which no level can vanish"
                if self.method == "resample"
                else "fewer terms"
            )
            yield (
                f"No weights exist in {self.n_failed:,} of {counted(total, 'replicate')}. Their draws are "
                f"NaN, and intervals from the rest may be too narrow. Try {remedy}."
            )
        least = 50 if self.interval == "normal" else math.ceil(round(2 * _DRAWS_IN_A_TAIL / (1 - level), 6))
        if total - self.n_failed < least:
            yield (
                f"Too few replicates: {total - self.n_failed:,} cannot support a {100 * level:g}% "
                f"{self.interval} interval. Use at least {least:,}, and {20 * least:,} to publish."
            )

        else:
            yield from self._narrowness(total - self.n_failed)

    def _narrowness(self, replicates: int) -> Iterator[str]:
        """Say when the draws vary less than hc3 expects, by more than chance."""
        layout, estimates = self._fit.layout, self._fit.estimates
        if self._fit.settings.variance != "hc3":
            return
        solved = self._means[~np.isnan(self._means[:, 0])]
        spreads = estimates.combine(layout.contrasts, solved).std(axis=0, ddof=1)
        errors = estimates.errors(layout.contrasts)
        ratios = spreads[errors > 0] / errors[errors > 0]
        if len(ratios) and (ratio := np.nanmedian(ratios)) < _NARROW - math.sqrt(2 / replicates):
            yield (
                "The bootstrap's intervals may be too narrow: its standard errors are about "
                f"{1 - ratio:.0%} below hc3's. That happens with few effective rows for each term. "
                "Report the fit's own intervals."
            )

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each replicate, NaN where it failed, and a column for each mean and effect."""
        layout = self._fit.layout
        means, effects = (
            self._means[:, list(layout.means.values())],
            layout.evaluate(self._fit.estimates, self._means),
        )
        index = pd.RangeIndex(len(means), name="replicate")
        return pd.DataFrame(np.hstack([means, effects]), index, [*layout.means, *layout.effects])

    def _table(
        self, names: Sequence[str], values: Floats, draws: Floats, accelerations: Floats
    ) -> pd.DataFrame:
        level, df = self._fit.estimates.level, self._fit.estimates.df
        cases = zip(values, draws.T, accelerations, strict=True)
        rows = [summarise(value, column, self.interval, level, df, slope) for value, column, slope in cases]
        return pd.DataFrame(rows, index=list(names), columns=list(COLUMNS))

    @property
    def means(self) -> pd.DataFrame:
        """The fit's means, with standard errors, limits and p-values from the draws."""
        means = self._fit.layout.means
        numbers = list(means.values())
        return self._table(
            list(means), self._fit.estimates.values[numbers], self._means[:, numbers], self._accelerations[:4]
        )

    @property
    def effects(self) -> pd.DataFrame:
        """The fit's effects, with standard errors, limits and p-values from the draws."""
        layout, estimates = self._fit.layout, self._fit.estimates
        draws = layout.evaluate(estimates, self._means)
        return self._table(layout.effects, layout.evaluate(estimates), draws, self._accelerations[4:])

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
        fit = self._fit
        layout, estimates = fit.layout, fit.estimates
        values = log_contrasts(layout, estimates, on_log_scale([fit], estimates.values, scale))
        try:
            draws = log_contrasts(layout, estimates, on_log_scale([fit], self._means, scale))
        except DataError as error:
            raise DataError(
                f"In some replicates: {error} Or try method='bayesian', which drops no event."
            ) from None
        accelerations = _accelerations(fit, self.interval, log_gradients(layout, estimates, scale))
        return as_ratios(self._table(list(layout.pairs), values, draws, accelerations), scale)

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
        output = self._fit.output({"Multipliers": [{"method": self.method, "seed": self.seed}, b]})
        table = self._fit.deliver(replace(output, width=1, columns={"multiplier": 0}, undefined=()), None)
        return table["multiplier"] if hasattr(table, "columns") else table

    def plot(self, ax: Axes | None = None, *, effects: str | Sequence[str] = ("total", "nie", "nde")) -> Axes:
        """Plot the distribution of the draws, with each estimate and its interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        effects : str or list of str, default ("total", "nie", "nde")
            Which columns of `draws` to show.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.bootstrap(500, seed=1).plot(effects="nie")
        """
        table = pd.concat([self.means, self.effects])
        names = [effects] if isinstance(effects, str) else list(effects)
        for name in names or [""]:
            one_of("effects", name, list(table.index))
        return plots.draws(
            self.draws, table.loc[names], self._fit.roles.outcome, self._fit.estimates.level, ax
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


def _accelerations(fit: Fit, interval: str, gradients: Floats) -> Floats:
    if interval != "bca":
        return np.zeros(len(gradients))
    with fit.core("Acceleration") as core:
        return np.array(core.accelerations(fit.model, np.nan_to_num(gradients)))
