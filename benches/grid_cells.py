"""The cells of the grid, each with its truth and its analysis."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import calmed
import parts
from grid_questions import QUESTIONS, Bootstrap, Levels, Metrics, PerSession, Quantiles, Subgroups
from worlds import World

IMPUTATIONS = 5
SMALL_SHIFT = 0.08
ROLES = ("outcome", "treatment", "mediators", "covariates", "ordered", "treated", "control")
REFUSED = {
    Bootstrap: {parts.imputed},
    PerSession: {*parts.TIMED},
    Metrics: {*parts.TIMED},
    Quantiles: {*parts.TIMED, parts.within, parts.binary_outcome},
}
"""The designs and shapes that have no meaning with a question."""


class Cell(NamedTuple):
    treatment: Any
    question: Any
    design: Any
    shape: Any

    @property
    def names(self) -> list[str]:
        return [part.__name__.lower() for part in self]

    @property
    def has_meaning(self) -> bool:
        """An outcome has one kind, and a call goes over one kind of group."""
        kinds = (self.design in parts.TIMED) + (self.shape in parts.OUTCOMES) + (self.question is Levels)
        groups = (self.question in (Levels, Subgroups)) + (self.treatment is parts.many_arms)
        return kinds < 2 and groups < 2 and not {self.design, self.shape} & REFUSED.get(self.question, set())


def covering_cells() -> list[Cell]:
    """Take, again and again, a cell with the most pairs that have not met."""
    every = itertools.product(parts.TREATMENTS, QUESTIONS, parts.DESIGNS, parts.SHAPES)
    cells = [cell for cell in itertools.starmap(Cell, every) if cell.has_meaning]
    cells = [cells[place] for place in np.random.default_rng(0).permutation(len(cells))]
    pairs = {cell: set(itertools.combinations(cell, 2)) for cell in cells}
    unmet = set().union(*pairs.values())
    chosen = []
    while unmet:
        chosen.append(max(cells, key=lambda cell: len(pairs[cell] & unmet)))
        unmet -= pairs[chosen[-1]]
    return chosen


def truth_in(cell: Cell, world: World, treatment: parts.Treatment) -> pd.Series:
    weights = world.weights * world.members(treatment.given)
    dose = world.options["treatment"]
    if not isinstance(dose, calmed.Dose) or abs(dose.shift) > SMALL_SHIFT:
        return pd.Series(cell.question().truth(world, treatment, weights))

    def under(shift: float) -> pd.Series:
        shifted = treatment._replace(worlds=lambda a: treatment.given + a * shift)
        return pd.Series(cell.question().truth(world, shifted, weights))

    # Few cross a threshold under so small a shift, so its effect is a central difference of wider ones.
    up = under(SMALL_SHIFT)
    return up.where(up.index == "b", (up - under(-SMALL_SHIFT)) * dose.shift / (2 * SMALL_SHIFT))


def analysed(
    cell: Cell, world: World, treatment: parts.Treatment, seed: int
) -> tuple[pd.DataFrame, list[str]]:
    question = cell.question()
    data = world.recorded(world.observe(treatment.given))
    data = data.astype({name: "category" for name in ("level", "town") if name in data})
    if world.imputes:
        roles = {role: world.options[role] for role in ROLES if role in world.options}
        copies = calmed.impute(data, **roles, imputations=IMPUTATIONS, seed=seed, threads=1)
        found = calmed.pool([question.fit(copy, world) for copy in copies])
    else:
        found = question.fit(data, world)
    return question.table(found), [text for text in found.warnings if "proportion mediated" not in text]
