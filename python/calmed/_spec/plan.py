"""A question as the core takes it: each mean ends a chain of links."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, TypeVar

from .._core import Cell, Link
from .._storage import Stored, fields_of
from .estimands import ESTIMANDS, Estimand
from .exposure import World

Held: TypeAlias = tuple[tuple[int, float], ...]
"""Columns, each with a value or the code of a level."""
Gaps: TypeAlias = tuple[tuple[int, bool], ...]
"""Columns that some rows lack, each with whether it holds labels."""
_Part = TypeVar("_Part", Cell, Link)


class Outline(NamedTuple):
    """All that a question needs to know of the roles. A column is given by its number."""

    sections: tuple[int, ...]
    worlds: tuple[World, World]
    dose: int | None
    mediators: tuple[int, ...]
    stages: tuple[int, ...]
    """Of each mediator."""
    paths: tuple[str, ...]
    """The names of the ordered blocks, if they are ordered."""
    level_columns: tuple[int, ...]
    """That of the treatment's levels, if an arm holds several."""

    @property
    def last_stage(self) -> int:
        """The basis that holds every mediator."""
        return max(self.stages)

    def stage_of(self, mediator: int) -> int:
        """Give the first basis that holds one."""
        return self.stages[self.mediators.index(mediator)]


def changed(part: _Part, **changes: Any) -> _Part:
    """Give a cell or a link with some other fields."""
    return type(part)(**fields_of(part) | changes)


def links_of(ends: Iterable[Link]) -> tuple[Link, ...]:
    """List the links of some chains once each, every parent before its children."""
    return tuple(dict.fromkeys(link for end in ends for link in end.chain()))


@dataclass(frozen=True)
class Question(Stored):
    """Some means, and the effects that are sums of them."""

    population: Cell
    links: tuple[Link, ...]
    """In the core's order."""
    means: dict[str, Link]
    """In the core's order."""
    shown: tuple[str, ...]
    """The means that tables show."""
    confounded: tuple[str, ...]
    """The means that a hidden confounder of mediators and outcome would bias."""
    effects: dict[str, dict[str, float]]
    """For each, the multiple of each mean in it."""
    kind: str
    """The key of its estimand."""
    held: Held = ()
    baselines: dict[str, str] = field(default_factory=dict)
    """For a dose: the mean that each confounded one is compared with. Only their difference is biased."""
    drawn: tuple[int, ...] = ()
    """For interventional effects, the mediators that are drawn at random."""
    through: tuple[int, ...] = ()
    """The stages of the blocks that the indirect effect runs through, if it is through only some."""

    def __hash__(self) -> int:
        return hash((self.kind, *self.means, len(self.links)))

    @property
    def estimand(self) -> Estimand:
        """What its effects mean."""
        return ESTIMANDS[self.kind]

    @property
    def needed(self) -> tuple[str, ...]:
        """Without any of these effects, there is no result."""
        return self.estimand.direct_effects

    @cached_property
    def numbers(self) -> dict[str, int]:
        """The number of each mean."""
        return {name: number for number, name in enumerate(self.means)}

    @cached_property
    def shown_numbers(self) -> dict[str, int]:
        """The number of each mean that tables show."""
        return {name: self.numbers[name] for name in self.shown}

    @cached_property
    def calibrations(self) -> dict[str, int]:
        """A name for each link, with its number. One that ends no chain is a step toward a mean."""
        others = sorted(self.means, key=lambda name: name[:3], reverse=True)
        ends = {name: self.means[name] for name in (*self.shown, *others)}
        steps = {
            f"{name}_step_{step}": link
            for name, end in ends.items()
            for step, link in enumerate(end.chain(), 1)
        }
        for name, link in steps.items():
            if link not in ends.values():
                ends[name] = link
        return {name: self.links.index(link) for name, link in ends.items()}

    @property
    def gaps(self) -> Gaps:
        """The mediators that some rows lack."""
        return max((link.cell.complete for link in self.links), key=len)

    @cached_property
    def reweightings(self) -> dict[str, dict[str, float]]:
        """The effects that compare weightings of the same rows: the indirect ones, and all of a dose's."""
        return {
            name: parts
            for name, parts in self.effects.items()
            if len({self.means[mean].cell.sections for mean in parts}) == 1
        }

    def effects_of(self, link: Link) -> list[str]:
        """List the effects that need a link."""
        means = {name for name, end in self.means.items() if link in end.chain()}
        return [effect for effect, parts in self.effects.items() if means & parts.keys()]
