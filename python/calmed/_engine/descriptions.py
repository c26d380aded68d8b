"""Names the rows, means and effects of a question in the caller's own words."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from .._core import Cell, Link
from .._data.input.profile import Profile
from .._errors import counted, listed, quoted
from .._spec.captions import Captions, Labels
from .._spec.estimands import PROPORTION
from .._spec.plan import Question
from .._spec.roles import Roles
from .._spec.terms import Learner
from .term_names import TermNames


@dataclass(frozen=True)
class Descriptions:
    """The words for one fit."""

    roles: Roles
    profile: Profile
    question: Question
    population: str
    learner: Learner | None = None
    label: Captions = field(default_factory=Captions)

    def labelled(self, labels: Labels, also: Iterable[Hashable] = ()) -> Descriptions:
        """Use the caller's labels. They may name columns, arms, means and effects, and `also` these."""
        roles = self.roles
        blocks = [name for name, _ in roles.blocks]
        parts = [*self.question.means, *self.question.effects, PROPORTION, *self.profile.treatments]
        known = [*roles.needed, roles.outcome, roles.treatment, *blocks, *parts, *also]
        return replace(self, label=Captions.of(labels, known))

    @property
    def terms(self) -> TermNames:
        """The names of the terms."""
        return TermNames(self.roles, self.profile.levels, self.learner, self.label)

    def value(self, column: int, value: float) -> Hashable:
        """Give a value of one of the core's columns as the caller has it."""
        if self.profile.levels[column]:
            return self.profile.levels[column][int(value)]
        return (
            str(np.datetime64(round(value), "D"))
            if self.profile.kinds[column] == "date"
            else float(f"{value:.12g}")
        )

    @property
    def held(self) -> dict[Hashable, Hashable]:
        """The value of each mediator that is held."""
        return {self.roles.columns[column]: self.value(column, value) for column, value in self.question.held}

    @property
    def holding(self) -> str:
        """The held mediators, as in "m at 0"."""
        return ", ".join(
            f"{self.label(name)} at {listed([value]).removesuffix('.0')}" for name, value in self.held.items()
        )

    @property
    def drawn(self) -> str:
        """The mediators that are drawn at random."""
        return listed(
            (self.label(self.roles.columns[column]) for column in self.question.drawn), 3, quote=False
        )

    @property
    def chosen(self) -> str:
        """The blocks that the indirect effect runs through."""
        return listed(
            (self.label(self.roles.paths[stage - 1]) for stage in self.question.through), 3, quote=False
        )

    def _filled(self, template: str) -> str:
        worlds = self.roles.exposure.worlds_in_words(self.label)
        return template.format(**worlds, held=self.holding, drawn=self.drawn, chosen=self.chosen)

    def meaning(self, name: str) -> str:
        """Name an effect as the literature does, or say what a mean is."""
        if name in self.label:
            return self.label(name)
        if name in (labels := self.question.estimand.labels):
            return self._filled(labels[name])
        effect, _, path = name.partition("_via_")
        return f"the part of {effect} through {self.label(path)}"

    def short_meaning(self, name: str) -> str:
        """Name an effect, with its row's name in place of the literature's."""
        effect, via, path = name.partition("_via_")
        if name in self.label:
            return self.meaning(name)
        if via:
            return f"{effect} via {self.label(path)}"
        template = self.question.estimand.labels[name]
        return f"{self._filled(template.partition(' (')[0])} ({name})"

    def arm(self, section: int) -> str:
        """List the treatment's levels in one arm."""
        return listed(map(self.label, self.profile.arm_levels(section, self.roles)), quote=False)

    @property
    def learned(self) -> dict[str, str]:
        """What each learned column is, by its name."""
        return {} if self.learner is None else {one.name: one.meaning for one in self.learner.columns}

    def rows(self, cell: Cell) -> str:
        """Name a cell, as in "the treated arm (120 rows)"."""
        section = cell.sections[0]
        size = (
            int(self.profile.by_section[0][section].count)
            if cell.has_outcome
            else self.profile.people[section]
        )
        having = [
            f"{quoted(self.roles.columns[column])} at {listed([self.value(column, at)]).removesuffix('.0')}"
            for column, at in cell.equal
        ]
        having += [f"a value of {quoted(self.roles.columns[column])}" for column, _ in cell.complete]
        some = f", where it has {' and '.join(having)}," if having else ""
        return (
            f"the {self.roles.exposure.rows(section)} "
            f"({counted(size)}{' with an outcome' * cell.has_outcome}){some}"
        )

    def target(self, link: Link) -> str:
        """Name what a link must match."""
        if link.parent is None:
            rows = "the target population"
        else:
            rows = f"the weighted {self.roles.exposure.rows(link.parent.cell.sections[0])}"
        if link.shift:
            moved = f"{'raised' if link.shift > 0 else 'lowered'} by {abs(link.shift):g}"
            rows += f" with {quoted(self.roles.exposure.column)} {moved}"
        return f"{rows} with {self.holding}" if link.held else rows
