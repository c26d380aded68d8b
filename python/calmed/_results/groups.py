"""The results of a fit in each subgroup, or of each outcome, mediator or arm."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from .._engine.fit import Fit
from .._engine.interventional import shares
from .._errors import CalmedError, DataError, Unavailable, counted, listed, one_of, suggestion, warn
from .._inference.cautions import DOUBT, Caution, by_kind
from .._inference.comparison import Comparison
from .._inference.multiplicity import adjusted
from .._inference.study import Study
from .._output import plots, reports
from .._output.plain import plain
from .._output.report import Report, Reported
from .._spec.labels import find, in_order
from .._storage import Stored
from .analysis import Analysis
from .pooled import Pooled
from .result import Result
from .sensitivity import Sensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Groups(Reported, Mapping[Any, Result | Pooled], Stored):
    """What `mediate_by` and `mediate_each` return: a mapping from each group to its result.

    A group is a subgroup of the rows, or else an outcome, a mediator or an arm. One that has no
    solution is in `failures`.

    Examples
    --------
    >>> groups[True].n + groups[False].n
    2000
    """

    _fits: dict[Hashable, tuple[Fit, ...]]
    """One for each imputation."""
    _failures: dict[Hashable, CalmedError]
    _left_out: Counter[str]
    _over: str | None = None
    """The argument whose items the groups are, if they share their rows."""
    _order: tuple[Hashable, ...] | None = None
    _remainder: tuple[Fit, ...] = ()
    """For interventional effects, what they leave of the joint indirect effect. One for each imputation."""

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @classmethod
    def _of(
        cls, found: Mapping[Hashable, Fit | CalmedError], left_out: Counter[str], over: str | None = None
    ) -> Groups:
        keys = tuple(found) if over else in_order(found)
        fits = {key: (fit,) for key in keys if isinstance(fit := found[key], Fit)}
        failures = {key: error for key in keys if isinstance(error := found[key], CalmedError)}
        return cls(dict(fits), failures, left_out, over, keys)

    @classmethod
    def _from_imputations(cls, each: Sequence[Groups]) -> Groups:
        keys = each[0]._keys
        if any(set(groups._keys) != set(keys) or groups._over != each[0]._over for groups in each):
            raise DataError(
                "The fits do not have the same groups. Give every imputed data set the same levels of by=, "
                "or the same items."
            )
        failures = {key: error for groups in each for key, error in groups._failures.items()}
        fits = {key: tuple(groups._fits[key][0] for groups in each) for key in keys if key not in failures}
        remainder = tuple(fit for groups in each for fit in groups._remainder)
        return cls(fits, failures, each[0]._left_out, each[0]._over, keys, remainder)

    @classmethod
    def _of_shares(cls, fits: Sequence[Fit]) -> Groups:
        """Give the interventional effects of one fit, or of one for each imputation."""
        each = [
            replace(cls._of(found, left.profile.left_out, "mediators"), _remainder=(left,))
            for found, left in map(shares, fits)
        ]
        return cls._from_imputations(each)._warned()

    def _warned(self) -> Groups:
        for kind, text in self._cautions:
            # Those about columns that all the groups share were given before the fits.
            if kind != DOUBT or self._over in ("outcome", "mediators"):
                warn(text)
        return self

    def __post_init__(self) -> None:
        if not self._fits:
            key, error = next(iter(self._failures.items()))
            raise type(error)(f"No group has a solution. In group {listed([key])}: {error}")

    @cached_property
    def _results(self) -> dict[Hashable, Result | Pooled]:
        return {key: Result(fits[0]) if len(fits) == 1 else Pooled(fits) for key, fits in self._fits.items()}

    @property
    def _keys(self) -> tuple[Hashable, ...]:
        return self._order or in_order([*self._fits, *self._failures])

    @property
    def _any_fits(self) -> tuple[Fit, ...]:
        return next(iter(self._fits.values()))

    @property
    def _names(self) -> tuple[Hashable, ...]:
        return (self._over,) if self._over else self._any_fits[0].roles.by

    def __getitem__(self, key: Hashable) -> Result | Pooled:
        if key not in self._fits and (found := find(key, self._keys)) is not None:
            key = found
        if key in self._failures:
            raise _NoSuchGroup(f"Group {listed([key])} has no solution. {self._failures[key]}")
        if key not in self._fits:
            raise _NoSuchGroup(f"There is no group {listed([key])}. {suggestion(key, self._fits)}")
        return self._results[key]

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if name[0] != "_" and hasattr(Result, name):
                raise Unavailable(f"Each group is a fit of its own, so ask one: groups[key].{name}.")
            return object.__getattribute__(self, name)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def failures(self) -> dict[Any, str]:
        """Why each group that has no solution has none."""
        return {key: str(error) for key, error in self._failures.items()}

    @cached_property
    def _cautions(self) -> tuple[Caution, ...]:
        def caution(kind: int, what: str, texts: Mapping[Any, str]) -> Caution:
            (key, text) = next(iter(texts.items()))
            count = counted(len(self._keys), "group")
            return Caution(
                kind,
                f"There is {what} in {len(texts):,} of {count} ({listed(texts)}). In {listed([key])}: {text}",
            )

        failed = [caution(-1, "no solution, and NaN effects,", self.failures)] if self._failures else []
        kinds = by_kind({key: result._cautions for key, result in self.items()})
        return (*failed, *(caution(kind, "a warning", texts) for kind, texts in kinds))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The groups that failed, and those with each kind of warning. Each result has its own too."""
        return tuple(caution.text for caution in self._cautions)

    def _labels(self, rows: Sequence[str], name: str) -> pd.MultiIndex:
        keys: Any = self._keys
        labels = [(*(key if len(self._names) > 1 else [key]), row) for key in keys for row in rows]
        return pd.MultiIndex.from_tuples(labels, names=[*self._names, name])

    def _stacked(self, tables: Mapping[Hashable, pd.DataFrame], rows: str) -> pd.DataFrame:
        """Join the groups' tables, with NaN for the groups that have none."""
        model = next(iter(tables.values()))
        table = pd.concat([tables[key] if key in tables else model * float("nan") for key in self._keys])
        return table.set_axis(self._labels(list(model.index), rows))

    def _one(self, effect: str) -> pd.DataFrame:
        """Give one effect in each group."""
        names = next(iter(self.values()))._study.effects.names
        halves = ("indirect", "direct")
        one_of("effect", effect, [*names, *halves])
        table = self.averaged() if effect in halves else self.effects
        return table[table.index.get_level_values(-1) == effect].droplevel(-1)

    @property
    def effects(self) -> pd.DataFrame:
        """Every group's effects, indexed by group and effect."""
        return self._stacked({key: result.effects for key, result in self.items()}, "effect")

    @property
    def means(self) -> pd.DataFrame:
        """Every group's means, indexed by group and mean."""
        return self._stacked({key: result.means for key, result in self.items()}, "mean")

    def averaged(self) -> pd.DataFrame:
        """Give every group's `Result.averaged`.

        Returns
        -------
        pandas.DataFrame
            Indexed by group and effect.

        Examples
        --------
        >>> len(groups.averaged())
        6
        """
        return self._stacked({key: result.averaged() for key, result in self.items()}, "effect")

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

    def ratios(self, scale: Literal["risk", "odds"] = "risk") -> pd.DataFrame:
        """Give every group's effects as ratios.

        Parameters
        ----------
        scale : {"risk", "odds"}, default "risk"
            As for `Result.ratios`. A group in which they are undefined is NaN, with a warning.

        Returns
        -------
        pandas.DataFrame
            Indexed by group and effect.

        Examples
        --------
        >>> binary = data.assign(y=data.y > 1, high=data.x2 > 0)
        >>> len(calmed.mediate_by(binary, by="high", **columns).ratios("risk"))
        10
        """
        tables = {}
        errors = {}
        for key, result in self.items():
            try:
                tables[key] = result.ratios(scale)
            except DataError as error:
                errors[key] = error
        if not tables:
            raise next(iter(errors.values()))
        if errors:
            warn(f"The ratios of group {listed(errors)} are NaN. {next(iter(errors.values()))}")
        return self._stacked(tables, "effect")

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

    def plot(self, ax: Axes | None = None, *, effect: str = "nie") -> Axes:
        """Draw a forest plot of one effect. Over 60 groups are sorted by it, and not named.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        effect : str, default "nie"
            Which effect to show.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = groups.plot(effect="nde")
        """
        fit = self._any_fits[0]
        table = self._one(effect).set_axis(list(map(str, self._keys)))
        outcome = {"outcome": "each outcome", "levels": "each level's chance"}.get(
            self._over or "", fit.roles.outcome
        )
        meaning = (
            effect
            if effect in ("indirect", "direct")
            else f"{fit.words.meaning(effect).partition(' (')[0]} ({effect})"
        )
        return plots.forest(table, meaning, ", ".join(map(str, self._names)), outcome, fit.settings.level, ax)

    def to_dict(self) -> dict[str, Any]:
        """Give every group's `Result.to_dict`, and the failures, as plain values.

        Returns
        -------
        dict

        Examples
        --------
        >>> [group["key"] for group in groups.to_dict()["groups"]]
        [False, True]
        """
        return {
            "by": plain(self._any_fits[0].roles.by),
            "over": self._over,
            "groups": [{"key": plain(key), **result.to_dict()} for key, result in self.items()],
            "failures": [{"key": plain(key), "reason": reason} for key, reason in self.failures.items()],
        }

    def _report(self) -> Report:
        test: pd.DataFrame | pd.Series[float] | str
        try:
            # A test of groups that share their rows would go back to those rows.
            test = (
                self.adjusted()[[key in self._fits for key in self._keys]]
                if self._over
                else self.heterogeneity()
            )
        except DataError as error:
            test = str(error)
        studies = {key: result._study for key, result in self.items()}
        return reports.of_groups(
            studies,
            self._over,
            self._left_out,
            test,
            self.warnings,
            Study(self._remainder) if self._remainder else None,
        )


Analysis._shares = Groups._of_shares


class _NoSuchGroup(DataError, KeyError):
    """A mapping must raise `KeyError`, whose own text would be quoted."""

    __str__ = DataError.__str__
