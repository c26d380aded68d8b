"""Crosses treatments, questions, designs and shapes of data, so that every pair of them meets in some cell.

Usage: python benches/grid.py [--samples N] [--cells] [name ...]
Names keep only the cells that have them all.
"""

import os

# Each core runs its own cells.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import itertools
import warnings
from collections.abc import Iterator
from functools import partial
from multiprocessing import Pool
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import calmed
import parts
from grid_questions import QUESTIONS, Bootstrap, Levels, Subgroups
from measure import table
from worlds import POPULATION, World

ROWS = 1000
IMPUTATIONS = 5
SMALL_SHIFT = 0.08
MOST_SILENT_MISSES = 0.1
LONGEST = 2.0
"""A cell fails past these."""
NEAR_FAILURE = 0.9
MORE_SAMPLES = 4
"""Chance alone brings some effects this near a bar, so their cells get this many times the samples."""
ROLES = ("outcome", "treatment", "mediators", "covariates", "ordered", "treated", "control")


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
        """An outcome has one kind, a call goes over one kind of group, and bootstraps do not pool."""
        kinds = (self.design in parts.TIMED) + (self.shape in parts.OUTCOMES) + (self.question is Levels)
        groups = (self.question in (Levels, Subgroups)) + (self.treatment is parts.many_arms)
        return kinds < 2 and groups < 2 and not (self.question is Bootstrap and self.design is parts.imputed)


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


def built(cell: Cell, n: int, seed: int) -> tuple[World, parts.Treatment]:
    world = World(np.random.default_rng([seed, n]), n)
    cell.shape(world)
    cell.design(world)
    cell.question().prepare(world)
    return world, cell.treatment(world)


def truth(cell: Cell) -> pd.Series:
    world, treatment = built(cell, POPULATION, 0)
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


def analysed(cell: Cell, seed: int) -> tuple[pd.DataFrame, list[str]]:
    world, treatment = built(cell, ROWS, seed)
    question = cell.question()
    data = world.recorded(world.observe(treatment.given))
    if "level" in data:
        data = data.astype({"level": "category"})
    if world.imputes:
        roles = {role: world.options[role] for role in ROLES if role in world.options}
        copies = calmed.impute(data, **roles, imputations=IMPUTATIONS, seed=seed, threads=1)
        found = calmed.pool([question.fit(copy, world) for copy in copies])
    else:
        found = question.fit(data, world)
    return question.table(found), [text for text in found.warnings if "proportion mediated" not in text]


def samples_of(cell: Cell, values: pd.Series, seeds: range) -> pd.DataFrame:
    """Give a row for each sample and effect."""
    rows = []
    for seed in seeds:
        try:
            effects, said = analysed(cell, seed)
            estimate, low, high = effects.loc[values.index, ["estimate", "ci_low", "ci_high"]].to_numpy().T
        except calmed.CalmedError as error:
            estimate = low = high = np.full(len(values), np.nan)
            said = [str(error)]
        for effect, error, length, covers in zip(
            values.index, estimate - values, high - low, (low <= values) & (values <= high), strict=True
        ):
            rows.append([" ".join(cell.names), effect, error, length, covers, "".join(said[:1])])
    return pd.DataFrame(rows, columns=["cell", "effect", "error", "length", "covers", "warning"])


def scores(found: pd.DataFrame) -> pd.Series:
    """Judge one effect of one cell. A length of 1 is 3.92 times the root mean squared error."""
    answered = found[found.error.notna()]
    quiet = answered[answered.warning == ""]
    spread = (answered.error**2).mean() ** 0.5
    return pd.Series(
        {
            "bias": answered.error.mean() / spread,
            "covers": answered.covers.mean(),
            "covers_unwarned": quiet.covers.mean(),
            "silent": (~quiet.covers).sum() / len(found),
            "length": quiet.length.mean() / (3.92 * spread),
            "warned": 1 - len(quiet) / max(len(answered), 1),
            "refused": 1 - len(answered) / len(found),
        }
    )


def scores_of(found: pd.DataFrame) -> pd.DataFrame:
    return found.groupby(["cell", "effect"])[["error", "length", "covers", "warning"]].apply(scores)


def share_of_bar(judged: pd.DataFrame) -> pd.Series:
    """Give how near each effect is to failing, which it does past 1."""
    return np.fmax(judged.silent / MOST_SILENT_MISSES, judged.length / LONGEST)


def run(cell: Cell, samples: int) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    values = truth(cell)
    found = samples_of(cell, values, range(samples))
    if share_of_bar(scores_of(found)).max() < NEAR_FAILURE:
        return found
    return pd.concat([found, samples_of(cell, values, range(samples, MORE_SAMPLES * samples))])


def by_part(judged: pd.DataFrame) -> Iterator[list[str]]:
    names = judged.index.get_level_values("cell").str.split()
    for part in itertools.chain(parts.TREATMENTS, QUESTIONS, parts.DESIGNS, parts.SHAPES):
        name = part.__name__.lower()
        if len(own := judged[[name in one for one in names]]):
            covered = (own.covers.mean(), own.covers_unwarned.mean())
            shares = (*covered, own.silent.max(), own.warned.mean(), own.refused.mean())
            yield [
                name,
                str(own.index.get_level_values("cell").nunique()),
                *(f"{100 * share:.1f}" for share in shares),
                f"{own.length.mean():.2f}",
                f"{own.length.max():.2f}",
            ]


def listed(judged: pd.DataFrame) -> Iterator[list[str]]:
    return ([*key, *(f"{value:.2f}" for value in row)] for key, row in judged.iterrows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--cells", action="store_true", help="list every cell, and not only those that fail")
    parser.add_argument("--save", help="a Parquet file for every sample's error, length and first warning")
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()
    cells = [cell for cell in covering_cells() if set(arguments.names) <= set(cell.names)]
    with Pool() as workers:
        found = pd.concat(workers.imap_unordered(partial(run, samples=arguments.samples), cells))
    if arguments.save:
        found.to_parquet(arguments.save)
    judged = scores_of(found)
    header = [
        "part",
        "cells",
        "% covered",
        "with no warning",
        "most % silent misses",
        "% warned",
        "% refused",
        "length",
        "longest",
    ]
    table(f"{len(cells)} cells", header, by_part(judged))
    fails = share_of_bar(judged) > 1
    table(
        "Cells" if arguments.cells else "Failures",
        ["cell", "effect", *judged],
        listed(judged[fails | arguments.cells]),
    )
