"""Runs each cell of the grid once, on many rows of an awkward world, where a bias cannot hide in the noise.

Usage: python benches/grid.py --large [--cells] [name ...]
"""

import warnings
import zlib
from typing import Any

import numpy as np
import pandas as pd

import calmed
import parts
from grid_cells import Cell, analysed, truth_in
from grid_questions import Levels, Quantiles
from worlds import World

ROWS = 200_000
MOST_ERRORS = 4.0
"""A cell fails past this many standard errors, or if it is refused."""
NOISE_DRAWS = 25
"""The truth's own noise is then under half a standard error."""
MORE_GAPS = (-1.0, 1.2, 3.6)
"""About 10%, 45% and 90% of the rows then have a gap."""
RARE = 3.5
"""About 4% of the outcome's index lies above this."""


def _awkward_columns(world: World) -> None:
    """A rugged confounder, a column that it nearly determines, and one with 100 levels."""
    c, near = world.random.integers(-17, 18, (2, world.n)) / 10
    town = world.random.integers(0, 100, world.n)
    world.add_confounder(np.sin(4 * c), 0.4)
    world.add_confounder(world.random.normal(size=100)[town], 0.3)
    world.columns |= {"c": c, "near_c": c + 0.05 * np.round(near), "town": town}
    world.options["covariates"] += ["c", "near_c", "town"]


def _uneven_units(world: World) -> None:
    """The effect and the noise differ by unit or cluster, or else by row. The mediator widens by arm."""
    unit = world.columns.get("unit", world.columns.get("site", np.arange(world.n)))
    of_effect, of_spread = world.random.normal(size=(2, unit.max() + 1))[:, unit]
    world.effect = world.effect + 0.3 * of_effect
    world.noise_of_y = world.noise_of_y * np.exp(0.2 * of_spread.clip(-2, 2))
    world.widening = 0.25


def built(cell: Cell) -> tuple[World, parts.Treatment]:
    """A cell's name decides its gaps and whether its outcome is rare, so it is the same when run alone."""
    number = zlib.crc32(" ".join(cell.names).encode())
    world = World(np.random.default_rng(number), ROWS)
    world.more_gaps = MORE_GAPS[number % 3]
    cell.shape(world)
    has_kind = (
        cell.shape in parts.OUTCOMES or cell.design in parts.TIMED or cell.question in (Levels, Quantiles)
    )
    if not has_kind and number % 4 == 0:
        world.outcome_shape = lambda index: (index > RARE) * 1.0
    _awkward_columns(world)
    cell.design(world)
    _uneven_units(world)
    cell.question().prepare(world)
    return world, cell.treatment(world)


def truth(cell: Cell) -> pd.Series:
    """Give the effects in these very people, averaged over their noise.

    Who happens to cross a threshold is luck that no estimate can see. Under a small shift it is twice the
    standard error.
    """
    world, treatment = built(cell)
    found = []
    for _ in range(NOISE_DRAWS):
        for name in ("noise_of_k", "noise_of_m", "noise_of_y", "chance"):
            setattr(world, name, np.roll(getattr(world, name), world.random.integers(ROWS)))
        found.append(truth_in(cell, world, treatment))
    return pd.DataFrame(found).mean()


def errors_of(found: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Measure each error by its own side of the interval. In a heap, an estimate can be exactly right."""
    gaps = found.estimate - values
    reach = (found.estimate - found.ci_low).where(gaps > 0, found.ci_high - found.estimate)
    return (1.96 * gaps / reach).mask(gaps == 0, 0).fillna(np.inf)


def run(cell: Cell) -> list[Any]:
    """Give the effect that is farthest from its truth, in standard errors."""
    warnings.simplefilter("ignore")
    values = truth(cell)
    world, treatment = built(cell)
    try:
        effects, said = analysed(cell, world, treatment, 0)
    except calmed.CalmedError as error:
        return [" ".join(cell.names), "refused", np.inf, str(error)]
    found = effects.loc[values.index]
    errors = errors_of(found, values)
    worst = errors.abs().idxmax()
    return [" ".join(cell.names), worst, errors[worst], "".join(said[:1])]
