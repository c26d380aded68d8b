"""The results of a fit in each subgroup."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from . import _comparison
from ._errors import CalmedError, DataError, Unavailable, counted, listed, one_of, suggestion, warn
from ._fit import Fit
from ._input.survey import in_order
from ._output import plots, reports
from ._output.plain import plain
from ._output.report import Report, Reported
from ._pooled import Pooled
from ._result import Result
from ._sensitivity import Sensitivity
from ._storage import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Groups(Reported, Mapping[Any, Result | Pooled], Stored):
    """What `mediate_by` returns: a mapping from each group that has a solution to its result.

    Examples
    --------
    >>> groups[True].n + groups[False].n
    2000
    """

    _fits: dict[Hashable, tuple[Fit, ...]]
    """One for each imputation."""
    _failures: dict[Hashable, CalmedError]
    _left_out: Counter[str]

    __eq__, __hash__ = object.__eq__, object.__hash__

    @classmethod
    def _from_outcomes(cls, found: Mapping[Hashable, Fit | CalmedError], left_out: Counter[str]) -> Groups:
        fits: dict[Hashable, tuple[Fit, ...]] = {
            key: (fit,) for key, fit in found.items() if isinstance(fit, Fit)
        }
        return cls(
            fits, {key: error for key, error in found.items() if isinstance(error, CalmedError)}, left_out
        )

    @classmethod
    def _from_imputations(cls, each: Sequence[Groups]) -> Groups:
        keys = in_order({key for groups in each for key in groups._keys})
        if any(set(groups._keys) != set(keys) for groups in each):
            raise DataError(
                "The fits do not have the same groups. Give every imputed data set the same levels of by=."
            )
        failures = {key: error for groups in each for key, error in groups._failures.items()}
        fits = {key: tuple(groups._fits[key][0] for groups in each) for key in keys if key not in failures}
        return cls(fits, failures, each[0]._left_out)

    def __post_init__(self) -> None:
        if not self._fits:
            key, error = next(iter(self._failures.items()))
            raise type(error)(f"No group has a solution. In group {listed([key])}: {error}")

    @cached_property
    def _results(self) -> dict[Hashable, Result | Pooled]:
        return {key: Result(fits[0]) if len(fits) == 1 else Pooled(fits) for key, fits in self._fits.items()}

    @property
    def _keys(self) -> tuple[Hashable, ...]:
        return in_order([*self._fits, *self._failures])

    @property
    def _any_fits(self) -> tuple[Fit, ...]:
        return next(iter(self._fits.values()))

    def __getitem__(self, key: Hashable) -> Result | Pooled:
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
    def warnings(self) -> tuple[str, ...]:
        """A count of the groups that failed or are fragile. Each result has its own warnings."""
        fragile = {key: result.warnings[0] for key, result in self.items() if result.warnings}
        kinds = [("no solution, and NaN effects,", self.failures), ("a warning", fragile)]
        return tuple(
            f"There is {kind} in {len(found):,} of {counted(len(self._keys), 'group')} ({listed(found)}). "
            f"In {listed([next(iter(found))])}: {next(iter(found.values()))}"
            for kind, found in kinds
            if found
        )

    def _stacked(self, tables: Mapping[Hashable, pd.DataFrame], rows: str) -> pd.DataFrame:
        """Join the groups' tables, with NaN for the groups that have none."""
        by, model = self._any_fits[0].roles.by, next(iter(tables.values()))
        keys: Any = self._keys
        table = pd.concat([tables[key] if key in tables else model * float("nan") for key in keys])
        labels = [(*(key if len(by) > 1 else [key]), row) for key in keys for row in model.index]
        return table.set_axis(pd.MultiIndex.from_tuples(labels, names=[*by, rows]))

    @property
    def effects(self) -> pd.DataFrame:
        """Every group's effects, indexed by group and effect."""
        return self._stacked({key: result.effects for key, result in self.items()}, "effect")

    @property
    def means(self) -> pd.DataFrame:
        """Every group's means, indexed by group and mean."""
        return self._stacked({key: result.means for key, result in self.items()}, "mean")

    def difference(self, a: Hashable, b: Hashable) -> pd.DataFrame:
        """Subtract one group's effects from another's.

        Clusters with rows in both groups enter the covariance.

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
        return _comparison.difference(self[a], self[b])

    def heterogeneity(self) -> pd.DataFrame:
        """Test whether each effect is the same in every group that has it.

        Wald's statistic is referred to chi-squared. With clusters it is referred to Welch's F, or
        to Hotelling's if they span groups; with imputations, to the F of the D1 test.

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
        return _comparison.heterogeneity(list(self.values()))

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
        tables, errors = {}, {}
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
        one_of("effect", effect, fit.layout.effects)
        table = self.effects.iloc[fit.layout.effects.index(effect) :: len(fit.layout.effects)]
        return plots.forest(
            table.set_axis(list(map(str, self._keys))), effect, fit.roles, fit.estimates.level, ax
        )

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
            "groups": [{"key": plain(key), **result.to_dict()} for key, result in self.items()],
            "failures": [{"key": plain(key), "reason": reason} for key, reason in self.failures.items()],
        }

    def _report(self) -> Report:
        try:
            test: pd.DataFrame | str = self.heterogeneity()
        except DataError as error:
            test = str(error)
        return reports.of_groups(self._any_fits, self._results, self._left_out, test, self.warnings)


class _NoSuchGroup(DataError, KeyError):
    """A mapping must raise `KeyError`, whose own text would be quoted."""

    __str__ = DataError.__str__
