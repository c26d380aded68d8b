"""The results of a fit in each subgroup, or of each outcome, mediator or arm."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._core import VERSION
from .._engine.descriptions import Descriptions
from .._engine.fit import Fit
from .._engine.through import effects_through
from .._errors import (
    CalmedError,
    Check,
    ConvergenceError,
    DataError,
    InfeasibleError,
    Unavailable,
    counted,
    gravest_first,
    listed,
    one_of,
    suggestion,
    warn,
)
from .._inference import derived
from .._inference.cautions import by_code
from .._inference.comparison import Comparison
from .._inference.legs import joint_table
from .._inference.multiplicity import adjusted
from .._inference.quantiles import DECILES, as_levels, quantile_table
from .._inference.ratios import ratio_table
from .._inference.study import Study
from .._output import forest_plot, plots, reports
from .._output.canvas import literal
from .._output.manuscript import sections
from .._output.manuscript.blocks import Block
from .._output.plain import plain
from .._output.report import Report
from .._spec.captions import Labels
from .._spec.labels import find, in_order
from .._spec.roles import Names, as_names
from .._storage import Stored
from .sensitivity import Sensitivity
from .tables import Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .pooled import Pooled
    from .result import Result

_SCALES: dict[str, Callable[[Study], pd.DataFrame]] = {
    "effects": derived.effects,
    "lifts": derived.lifts,
    "risk": partial(ratio_table, scale="risk"),
    "odds": partial(ratio_table, scale="odds"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Groups(Tables, Mapping[Any, "Result | Pooled"], Stored):
    """What `mediate_by` and `mediate_each` return: a mapping from each group to its result.

    A group is a subgroup of the rows, or else an outcome, a mediator, an arm or a cell of their grid. One
    that has no solution is in `failures`.

    Examples
    --------
    >>> groups[True].n + groups[False].n
    2000
    """

    _results: dict[Hashable, Result | Pooled]
    _failures: dict[Hashable, CalmedError]
    _left_out: Counter[str]
    _over: str | tuple[str, ...] | None = None
    """The argument, or the arguments, whose items the groups are, if they share their rows."""
    _order: tuple[Hashable, ...] | None = None
    _remainder: tuple[Fit, ...] = ()
    """For interventional effects, what they leave of the joint indirect effect. One for each imputation."""

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @classmethod
    def _of(
        cls,
        each: Sequence[Mapping[Hashable, Fit | CalmedError]],
        result: Callable[[Sequence[Fit]], Any],
        left_out: Counter[str],
        over: str | tuple[str, ...] | None = None,
        remainder: Sequence[Fit] = (),
    ) -> Groups:
        """Make each group's `result` from its fit in `each` imputation, unless one of them failed."""
        keys = tuple(each[0]) if over else in_order(each[0])
        results = {}
        failures = {}
        for key in keys:
            found = [fits[key] for fits in each]
            if errors := [one for one in found if isinstance(one, CalmedError)]:
                failures[key] = errors[-1]
            else:
                results[key] = result([one for one in found if isinstance(one, Fit)])
        return cls(results, failures, left_out, over, keys, tuple(remainder))

    def __post_init__(self) -> None:
        if not self._results:
            key, error = next(iter(self._failures.items()))
            raise error._copied(f"No group has a solution. In group {listed([key])}: ")

    @property
    def _keys(self) -> tuple[Hashable, ...]:
        return self._order or in_order([*self._results, *self._failures])

    @property
    def _any_fits(self) -> tuple[Fit, ...]:
        return next(iter(self.values()))._study.fits

    @property
    def _axes(self) -> tuple[str, ...]:
        return (self._over,) if isinstance(self._over, str) else self._over or ()

    @property
    def _names(self) -> tuple[Hashable, ...]:
        return self._axes or self._any_fits[0].roles.by

    def __getitem__(self, key: Hashable) -> Result | Pooled:
        if key not in self._results and (found := find(key, self._keys)) is not None:
            key = found
        if key in self._failures:
            raise _NoSuchGroup(f"Group {listed([key])} has no solution. {self._failures[key]}")
        if key not in self._results:
            raise _NoSuchGroup(f"There is no group {listed([key])}. {suggestion(key, self._results)}")
        return self._results[key]

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if name[0] != "_" and hasattr(type(next(iter(self.values()))), name):
                raise Unavailable(f"Each group is a fit of its own, so ask one: groups[key].{name}.")
            return object.__getattribute__(self, name)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def failures(self) -> dict[Any, str]:
        """Why each group that has no solution has none."""
        return {key: str(error) for key, error in self._failures.items()}

    def _in_groups(self, what: str, checks: Mapping[Hashable, Check]) -> Check:
        """Make one warning of those that some groups have."""
        key, first = next(iter(checks.items()))
        share = f"{len(checks):,} of {counted(len(self._keys), 'group')}"
        return first._replace(
            message=f"There is {what} in {share} ({listed(checks)}). In {listed([key])}: {first.message}",
            columns=tuple(dict.fromkeys(name for check in checks.values() for name in check.columns)),
        )

    @cached_property
    def _checks(self) -> tuple[Check, ...]:
        failed = {
            key: Check("groups_failed", str(one), one.columns, "grave") for key, one in self._failures.items()
        }
        found = [self._in_groups("no solution, and NaN effects,", failed)] if failed else []
        kinds = by_code({key: result._checks for key, result in self.items()})
        return gravest_first([*found, *(self._in_groups("a warning", kind) for kind in kinds)])

    def _table(self, make: Callable[[Study], pd.DataFrame]) -> pd.DataFrame:
        """Join the groups' tables, with NaN for the groups that have none."""
        tables = {}
        errors = {}
        for key, result in self.items():
            try:
                tables[key] = make(result._study)
            except DataError as error:
                errors[key] = error
        if not tables:
            raise next(iter(errors.values()))
        if errors:
            fault = next(iter(errors.values()))
            warn(
                Check(
                    "groups_undefined", f"The rows of group {listed(errors)} are NaN. {fault}", fault.columns
                )
            )
        model = next(iter(tables.values()))
        stacked = [tables[key] if key in tables else model * np.nan for key in self._keys]
        by = self._names
        labels = [
            (*_parts(key, len(by)), *_parts(row, model.index.nlevels))
            for key, table in zip(self._keys, stacked, strict=True)
            for row in table.index.tolist()
        ]
        names = [name or ("mean" if make is derived.means else "effect") for name in model.index.names]
        return pd.concat(stacked).set_axis(pd.MultiIndex.from_tuples(labels, names=[*by, *names]))

    def _words(self, labels: Labels) -> Descriptions:
        """The labels may name the groups too, and any group's columns."""
        keys = (part for key in self._keys for part in _parts(key, len(self._names)))
        roles = (result._study.fit.roles for result in self.values())
        columns = (name for own in roles for name in (*own.needed, *dict(own.blocks)))
        return self._any_fits[0].words.labelled(labels, [*keys, *self._names, *columns])

    def _one(self, effect: str, make: Callable[[Study], pd.DataFrame] = derived.effects) -> pd.DataFrame:
        """Give one effect in each group."""
        halves = ("indirect", "direct") if make is derived.effects else ()
        table = self._table(derived.averaged if effect in halves else make)
        one_of("effect", effect, [*table.index.unique(-1), *halves])
        return table[table.index.get_level_values(-1) == effect].droplevel(-1)

    def adjusted(self, effect: str = "nie", method: Literal["holm", "bh"] = "holm") -> pd.Series[float]:
        """Adjust one effect's p-values for the number of groups that have it.

        Parameters
        ----------
        effect : str, default "nie"
            A row of `Result.effects`, or ``"indirect"`` or ``"direct"`` of `Result.averaged`.
        method : {"holm", "bh"}, default "holm"
            Holm's bounds the chance of any false finding. Benjamini and Hochberg's bounds the
            expected share of the findings that are false.

        Returns
        -------
        pandas.Series
            Indexed by group. It is NaN where the effect is.

        Examples
        --------
        >>> bool(groups.adjusted("nie").max() < 0.05)
        True
        """
        p_values = self._one(effect).p_value
        return pd.Series(adjusted(p_values.to_numpy(), method), p_values.index, name="p_value")

    def _comparison(self, results: Iterable[Result | Pooled]) -> Comparison:
        return Comparison([result._study for result in results], share_rows=self._over is not None)

    def difference(self, a: Hashable, b: Hashable) -> pd.DataFrame:
        """Subtract one group's effects from another's.

        The rows, clusters and strata that they share enter the covariance.

        Parameters
        ----------
        a, b : keys
            The result is ``a`` minus ``b``.

        Returns
        -------
        pandas.DataFrame
            The rows and columns of `Result.effects`.

        Examples
        --------
        >>> groups.difference(True, False).shape
        (6, 5)
        """
        if self[a] is self[b]:
            raise DataError(f"Both groups are {listed([a])}. Name two different ones.")
        return self._comparison([self[a], self[b]]).difference()

    def heterogeneity(self) -> pd.DataFrame:
        """Test whether each effect is the same in every group that has it.

        Wald's statistic is referred to Welch's F, or to Hotelling's if the groups share rows,
        clusters or strata; with imputations, to the F of the D1 test. With infinite degrees of
        freedom, these are chi-squared.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df``, ``df_denominator``, ``p_value`` and ``n_groups``. An effect that
            fewer than two groups have, with a variance above zero, gets NaN.

        Examples
        --------
        >>> int(groups.heterogeneity().df["nie"])
        1
        """
        if len(self) < 2:
            raise DataError(
                "A test of heterogeneity needs 2 groups with a solution, and there is 1. See failures."
            )
        return self._comparison(self.values()).heterogeneity()

    def joint_test(self) -> pd.DataFrame:
        """Give every group's `Result.joint_test`.

        Returns
        -------
        pandas.DataFrame
            Indexed by group and mediator.

        Examples
        --------
        >>> groups.joint_test().shape
        (2, 3)
        """
        return self._table(joint_table)

    def through(self, mediators: Names) -> Groups:
        """Run `Result.through` in every group.

        Parameters
        ----------
        mediators : str or list of str
            Mediators or named blocks.

        Returns
        -------
        Groups

        Examples
        --------
        >>> two, _ = calmed.simulate(2000, design="ordered", seed=0)
        >>> waves = columns | {"mediators": ["m1", "m2"], "ordered": True}
        >>> list(calmed.mediate_by(two.assign(high=two.x2 > 0), by="high", **waves).through("m2"))
        [False, True]
        """
        names = as_names("mediators", mediators)

        def answer(key: Hashable, imputation: int) -> Fit | CalmedError:
            try:
                return self._failures.get(key) or effects_through(self[key]._study.fits[imputation], names)
            except (InfeasibleError, ConvergenceError) as error:
                return error._copied()

        each = [{key: answer(key, number) for key in self._keys} for number in range(len(self._any_fits))]
        return Groups._of(each, next(iter(self.values()))._of, self._left_out, self._over)._warned()

    def sensitivity(self) -> dict[Any, Sensitivity]:
        """Run `Result.sensitivity` in every group.

        Returns
        -------
        dict
            From each group's key to its `Sensitivity`.

        Examples
        --------
        >>> list(groups.sensitivity())
        [False, True]
        """
        return {key: result.sensitivity() for key, result in self.items()}

    def plot(
        self,
        ax: Axes | None = None,
        *,
        effect: str = "nie",
        scale: Literal["effects", "lifts", "risk", "odds"] = "effects",
        labels: Labels = None,
    ) -> Axes:
        """Draw a forest plot of one effect. Over 60 groups are sorted by it, and not named.

        The effects on several outcomes get a panel each, with its own scale.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        effect : str, default "nie"
            Which effect to show.
        scale : {"effects", "lifts", "risk", "odds"}, default "effects"
            Whether to show `effects`, `lifts` or one kind of `ratios`. All but the first share one axis.
        labels : dict, optional
            Text for any columns, arms or effects, such as ``{"m": "Mood"}``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = groups.plot(effect="nde")
        """
        one_of("scale", scale, _SCALES)
        fit = self._any_fits[0]
        table = self._one(effect, _SCALES[scale])
        words = self._words(labels)
        meaning = effect if effect in ("indirect", "direct") else words.short_meaning(effect)
        outcome = "each outcome" if "outcome" in self._axes else fit.roles.outcome
        outcome = "each level's chance" if "levels" in self._axes else outcome
        panels = "outcome" if "outcome" in self._axes and scale == "effects" else None
        return forest_plot.draw(
            table, meaning, outcome, fit.settings.level, ax, scale=scale, panels=panels, label=words.label
        )

    def plot_quantiles(
        self,
        ax: Axes | None = None,
        *,
        levels: Iterable[float] = DECILES,
        effect: str = "nie",
        labels: Labels = None,
    ) -> Axes:
        """Plot one effect across the outcome's distribution, with a line for each group.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        levels : list of numbers, default the deciles
            As for `quantiles`.
        effect : str, default "nie"
            Which effect to show.
        labels : dict, optional
            Text for any columns, arms or effects, such as ``{"m": "Mood"}``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = groups.plot_quantiles(levels=[0.25, 0.5, 0.75])
        """
        fit = self._any_fits[0]
        words = self._words(labels)
        table = self._one(effect, partial(quantile_table, levels=as_levels(levels)))
        size = len(table) // len(self._keys)
        each = {
            self._caption(key, words): table.iloc[size * place : size * (place + 1)].droplevel(
                list(range(len(self._names)))
            )
            for place, key in enumerate(self._keys)
        }
        outcome = "each outcome" if "outcome" in self._axes else words.label(fit.roles.outcome)
        ax = plots.quantiles(each, outcome, fit.settings.level, ax)
        ax.set_title(literal(words.short_meaning(effect)), loc="left")
        return ax

    def _caption(self, key: Hashable, words: Descriptions) -> str:
        parts = ", ".join(map(words.label, _parts(key, len(self._names))))
        return parts if self._over else f"{', '.join(map(words.label, self._names))} = {parts}"

    def to_dict(self) -> dict[str, Any]:
        """Give every group's `Result.to_dict`, the failures and the checks, as plain values.

        Returns
        -------
        dict

        Examples
        --------
        >>> [group["key"] for group in groups.to_dict()["groups"]]
        [False, True]
        """
        return {
            "version": VERSION,
            "by": plain(self._any_fits[0].roles.by),
            "over": plain(self._over),
            "groups": [{"key": plain(key), **result.to_dict()} for key, result in self.items()],
            "failures": [
                {"key": plain(key), "reason": str(error), "code": error.code}
                for key, error in self._failures.items()
            ],
            **plain(self._plain_checks()),
        }

    def _tests(self) -> pd.DataFrame | pd.Series[float] | str:
        """Test whether the groups differ, or say why not. If they share their rows, adjust the p-values."""
        try:
            if not self._over:
                return self.heterogeneity()
            effect = self._any_fits[0].question.estimand.decompositions[0].indirect
            return self.adjusted(effect)[[key in self._results for key in self._keys]]
        except DataError as error:
            return str(error)

    def _manuscript(self, labels: Labels) -> Iterable[Block]:
        words = self._words(labels)
        studies = {self._caption(key, words): result._study for key, result in self.items()}
        if len(studies) < len(self):
            raise DataError("Two groups have the same label. Give each its own.")
        return sections.of_groups(
            studies, words, reports.varying(words, self._axes), self._tests(), self._checks
        )

    def _report(self) -> Report:
        studies = {key: result._study for key, result in self.items()}
        return reports.of_groups(
            studies,
            self._axes,
            self._left_out,
            self._tests(),
            self._checks,
            Study(self._remainder) if self._remainder else None,
        )


def _parts(label: Any, count: int) -> tuple[Hashable, ...]:
    return tuple(label) if count > 1 else (label,)


class _NoSuchGroup(DataError, KeyError):
    """A mapping must raise `KeyError`, whose own text would be quoted."""

    __str__ = DataError.__str__
