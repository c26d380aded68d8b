"""Fits several outcomes, mediators or arms on one source, solving once what they share."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

from .._data.input.checks import check_columns
from .._data.input.gaps import remedy_for_gaps
from .._data.input.part import Subset
from .._data.sources import Source
from .._errors import CalmedError, DataError, counted, quoted
from .._spec.derived import Indicator, source_of
from .._spec.plan import Question
from .._spec.roles import Roles
from .estimate import Estimator, question_for
from .fit import Fit, Solution
from .progress import ProgressBar
from .term_names import TermNames

_MOST_OUTCOMES = 100
"""The search keeps a Gram matrix for each outcome, so they are taken this many at a time."""


@dataclass(frozen=True)
class _Item:
    key: Hashable
    roles: Roles
    subset: Subset
    source: Source
    question: Question


@dataclass
class Items:
    """The analyses of one source, whose columns have the roles `shared`."""

    estimator: Estimator
    source: Source
    shared: Roles
    bar: ProgressBar
    reopen: Callable[[Roles], tuple[Source, Roles]]
    """Reads the data again for one analysis."""
    is_apart: bool
    """Whether every analysis must."""
    _found: dict[Hashable, Fit | CalmedError] = field(default_factory=dict)
    _sources: dict[Subset, Source] = field(default_factory=dict)
    _earlier: Solution | None = None

    def fit(self, wanted: Mapping[Hashable, Roles]) -> dict[Hashable, Fit | CalmedError]:
        """Fit each analysis, or say why it cannot be."""
        families: dict[object, list[_Item]] = {}
        for key, roles in wanted.items():
            with self._failing(key):
                if self.is_apart or self._has_own_units(roles):
                    self._fit_alone(key, roles)
                    continue
                item = self._item(key, replace(roles, units=self.shared.units, fills=self.shared.fills))
                families.setdefault(self._family(item), []).append(item)
        for items in families.values():
            outcomes = list(dict.fromkeys(item.roles.outcome for item in items))
            for start in range(0, len(outcomes), _MOST_OUTCOMES):
                some = outcomes[start : start + _MOST_OUTCOMES]
                self._fit_together([item for item in items if item.roles.outcome in some], some)
        return {key: self._found[key] for key in wanted}

    @contextmanager
    def _failing(self, *keys: Hashable) -> Iterator[None]:
        try:
            yield
        except CalmedError as error:
            self._found |= dict.fromkeys(keys, error._copied())

    @cached_property
    def _lacks_arms(self) -> bool:
        """Whether some unit lacks one of several arms. It cannot be compared with itself on that one."""
        units = self.shared.units
        return units is not None and len(self.shared.arms) > 1 and not units.have_every_arm

    def _has_own_units(self, roles: Roles) -> bool:
        """Say whether an analysis uses rows of its own. A unit's means must be of those rows."""
        profile = self.source.profile
        spare = self.shared.numbers(name for name in roles.columns if name in self.shared.spare)
        has_gaps = any(profile.present(column) < profile.n for column in spare)
        return self._lacks_arms or (roles.within is not None and has_gaps)

    def _fit_alone(self, key: Hashable, roles: Roles) -> None:
        source, roles = self.reopen(replace(roles, arms=()).with_levels_kept() if self._lacks_arms else roles)
        estimator = self.estimator
        if roles.predicted:
            estimator = replace(
                estimator, known=TermNames(roles, source.profile.levels, estimator.known.learner)
            )
        self._found[key] = replace(estimator.fit(source, roles, self.bar), group=key)

    def _subset(self, roles: Roles) -> Subset:
        """Pick one analysis's columns, and name those whose gaps drop a row."""
        profile = self.source.profile
        columns = tuple(map(self.shared.columns.index, roles.columns))
        complete = []
        for place, (name, column) in enumerate(zip(roles.columns, columns, strict=True)):
            if name in profile.faults:
                raise DataError(profile.faults[name], "column_type", [name])
            gaps = profile.n - profile.present(column)
            if gaps and name not in roles.may_have_gaps:
                if roles.missing != "drop":
                    remedy = remedy_for_gaps(source_of(name), roles, {})
                    raise DataError(
                        f"Column {quoted(name)} is missing in {counted(gaps)}. {remedy}",
                        "missing_values",
                        [name],
                    )
                complete.append(place)
        return Subset(None, columns, tuple(complete))

    def _narrowed(self, subset: Subset) -> Source:
        """Give some rows and columns. The arms of a grid share them."""
        if subset == Subset(columns=tuple(range(len(self.shared.columns)))):
            return self.source
        if subset not in self._sources:
            self._sources[subset] = self.source.narrowed(
                subset, self.estimator.settings.workers, self.bar.read
            )
        return self._sources[subset]

    def _item(self, key: Hashable, roles: Roles) -> _Item:
        subset = self._subset(roles)
        source = self._narrowed(subset)
        check_columns(source.profile, roles)
        return _Item(key, roles, subset, source, question_for(source, roles, self.estimator.settings))

    def _family(self, item: _Item) -> object:
        """Give a key that is the same for items that can be solved in one run."""
        profile = item.source.profile
        is_whole = not item.subset.complete and all(
            profile.present(column) == profile.n for column in range(len(profile.kinds))
        )
        # The levels of one column have their gaps in the same rows.
        shares_rows = is_whole or isinstance(item.roles.outcome, Indicator)
        shares_weights = shares_rows and item.roles.survival is None
        return item.question.population, item.roles.blocks, None if shares_weights else item.roles.outcome

    def _fit_together(self, items: list[_Item], outcomes: list[Hashable]) -> None:
        """Solve each arm's question once, for all the outcomes."""
        roles = replace(items[0].roles, outcome=outcomes[0], further=tuple(outcomes[1:]))
        questions = {item.roles.treated: item.question for item in items}
        with self._failing(*(item.key for item in items)):
            source = self._narrowed(self._subset(roles))
            found = self.estimator.solve(source, roles, list(questions.values()), self.bar, self._earlier)
            self._earlier = found[0]
            solutions = dict(zip(itertools.product(outcomes, questions), found, strict=True))
            for item in items:
                solution = solutions[item.roles.outcome, item.roles.treated]
                with self._failing(item.key):
                    self._found[item.key] = self.estimator.judged(item.source, item.roles, solution, item.key)
