"""The columns that a caller's learner makes, in the place of our trees.

At each stage it predicts the outcome in each arm, the treatment, and the next mediators. Those are the
regressions and the weights of every chain. It never predicts from its own predictions, which would hand a
row's outcome back to that row.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._data.input.derived import EVENT
from .._data.input.part import GAP, Part
from .._data.sources.memory import MemorySource
from .._spec.arrays import Floats
from .._spec.derived import Predicted, source_of
from .._spec.roles import Roles, columns_of
from .cross_fitting import CrossFitting, weight_argument
from .progress import ProgressBar

_MOST_INDICATORS = 50
"""A category's commonest levels get a feature each, which bounds the memory. The basis has every level."""
_LOG_ODDS_RANGE = 3.5
"""A chance is kept within this much of the overall one, as that of our own trees is."""

_Columns: TypeAlias = Iterator[tuple[Predicted, Floats]]


def _features_of(values: Any, is_coded: bool) -> Floats:
    """Give a standardised number, or a category's indicators and the rank of each level's size."""
    if not is_coded:
        values = values.astype(np.float64)
        return np.asarray((values - np.nanmean(values)) / (np.nanstd(values) or 1))[:, None]
    by_size = np.argsort(-np.bincount(values[values != GAP]), kind="stable")
    features = [values == code for code in by_size[:_MOST_INDICATORS]]
    if len(by_size) > _MOST_INDICATORS:
        features.append(np.argsort(by_size)[values] / len(by_size))
    return np.where(values == GAP, np.nan, features).T


@dataclass(frozen=True)
class _Stage:
    """The predictions from the covariates and the first `number` blocks of mediators."""

    learner: Any
    part: Part
    roles: Roles
    number: int

    def _values(self, name: Hashable) -> Floats:
        return self.part.columns[self.roles.columns.index(name)].astype(np.float64)

    def _named(self, column: Hashable, function: str, arm: int | None = None) -> Predicted:
        given = "mediators" if self.number == self.roles.last_stage else f"mediators up to {self.number}"
        where = "" if arm is None else f", {'treated' if arm else 'control'}"
        name = f"{function}({column}{where}{f' | {given}' * bool(self.number)})"
        return Predicted(source_of(column), self.number, name)

    @cached_property
    def _inputs(self) -> list[tuple[NDArray[Any], bool]]:
        """The columns that it reads, each with whether it holds codes."""
        part = self.part
        roles = self.roles
        names = [name for name, stage in roles.stages.items() if stage <= self.number]
        columns = roles.numbers(name for name in names if name != roles.exposure.column)
        inputs = [(part.columns[one], bool(part.levels[one])) for one in columns]
        return inputs if part.groups is None else [*inputs, (part.groups, True)]

    @cached_property
    def _fitting(self) -> CrossFitting:
        return CrossFitting.of(self.learner, self.part, [values for values, _ in self._inputs])

    def _responses(self) -> Iterator[tuple[Hashable, Floats, bool]]:
        """Yield the outcome's columns and the next numeric mediators, and whether each arm's is wanted."""
        roles = self.roles
        if (survival := roles.survival) is not None:
            has_event = (self._values(survival._ending) == EVENT) & (
                self._values(survival.time) <= survival.horizon
            )
            yield survival.event, has_event * 1.0, True
        for name in columns_of(roles.outcome) if survival is None else ():
            if source_of(name) not in roles.stages:
                yield name, self._values(name), True
        for name, column in zip(roles.mediators, roles.numbers(roles.mediators), strict=True):
            if roles.stages[name] == self.number + 1 and not self.part.levels[column]:
                yield name, self._values(name), False

    def _of_arms(self, features: Floats) -> _Columns:
        roles = self.roles
        sections = np.repeat(np.arange(roles.exposure.sections), self.part.sizes)
        compared = roles.exposure.compared
        indicators = np.eye(roles.exposure.sections)[:, 1:]
        with_arms = np.hstack([features, indicators[sections]])
        for name, values, is_by_arm in self._responses():
            arms = compared if is_by_arm else compared[:1]
            found = self._fitting.predictions(name, values, with_arms, [indicators[arm] for arm in arms])
            for arm, own in zip(arms, found, strict=True):
                yield self._named(name, "learned", arm if is_by_arm else None), own
        # With ln p in the basis, entropy weights can be exactly 1 / p.
        chances = None
        for arm in compared:
            is_in = (sections == arm) * 1.0
            if chances is not None and roles.exposure.sections == 2:
                chances = 1 - chances
            else:
                (chances,) = self._fitting.predictions(roles.treatment, is_in, features, [np.empty(0)])
            odds = is_in.mean() / (1 - is_in.mean()) * np.exp([-_LOG_ODDS_RANGE, _LOG_ODDS_RANGE])
            yield self._named(roles.treatment, "log_chance", arm), np.log(chances.clip(*odds / (1 + odds)))

    def _of_dose(self, features: Floats) -> _Columns:
        """The learner reads the dose only to keep it out of the rest, and predicts at its mean."""
        column = self.roles.exposure.column
        doses = self._values(column)
        with_dose = np.hstack([features, _features_of(doses, False)])
        for name, values, _ in self._responses():
            yield (
                self._named(name, "learned"),
                self._fitting.predictions(name, values, with_dose, [np.zeros(1)])[0],
            )
        yield (
            self._named(column, "learned"),
            self._fitting.predictions(column, doses, features, [np.empty(0)])[0],
        )

    def columns(self) -> _Columns:
        if features := [_features_of(*one) for one in self._inputs]:
            yield from (self._of_dose if self.roles.exposure.dose else self._of_arms)(np.hstack(features))


def with_predictions(
    source: MemorySource, roles: Roles, learner: Any, bar: ProgressBar
) -> tuple[MemorySource, Roles]:
    """Add the learner's columns to the rows."""
    found = {}
    # A staggered study's period and unit determine its treatment, so a learned chance would part the arms.
    for stage in range(roles.last_stage + 1):
        for name, values in _Stage(learner, source.part, roles, stage).columns():
            if not (roles.is_staggered and name.column == roles.treatment):
                found[name] = values
            bar.show(bar.done)
    has_weights = roles.weights is not None or roles.counts is not None
    is_unweighted = has_weights and weight_argument(learner) is None
    words = type(learner).__name__ + ", which takes no weights" * is_unweighted
    return source.with_columns(list(found.values())), replace(roles, learner=words, predicted=tuple(found))
