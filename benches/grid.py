"""Crosses treatments, questions, designs and shapes of data, so that every pair of them meets in some cell.

Usage: python benches/grid.py [--samples N | --large] [--cells] [name ...]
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

import numpy as np
import pandas as pd

import calmed
import large_grid
import parts
from grid_cells import Cell, analysed, covering_cells, truth_in
from grid_questions import QUESTIONS
from measure import table
from worlds import POPULATION, World

ROWS = 1000
MOST_SILENT_MISSES = 0.1
LONGEST = 2.0
"""A cell fails past these."""
NEAR_FAILURE = 0.9
MORE_SAMPLES = 4
"""Chance alone brings some effects this near a bar, so their cells get this many times the samples."""


def built(cell: Cell, n: int, seed: int) -> tuple[World, parts.Treatment]:
    world = World(np.random.default_rng([seed, n]), n)
    cell.shape(world)
    cell.design(world)
    cell.question().prepare(world)
    return world, cell.treatment(world)


def samples_of(cell: Cell, values: pd.Series, seeds: range) -> pd.DataFrame:
    """Give a row for each sample and effect."""
    rows = []
    for seed in seeds:
        try:
            effects, said = analysed(cell, *built(cell, ROWS, seed), seed)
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
    values = truth_in(cell, *built(cell, POPULATION, 0))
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


def run_large(cells: list[Cell], lists_all: bool) -> None:
    with Pool() as workers:
        found = sorted(workers.imap_unordered(large_grid.run, cells), key=lambda row: -abs(row[2]))
    failures = [row for row in found if abs(row[2]) > large_grid.MOST_ERRORS]
    rows = (
        [cell, effect, f"{errors:+.1f}", said[:80]]
        for cell, effect, errors, said in (found if lists_all else failures)
    )
    table(f"{len(failures)} of {len(cells)} cells fail", ["cell", "effect", "errors", "warning"], rows)
    raise SystemExit(bool(failures))


def run_small(cells: list[Cell], arguments: argparse.Namespace) -> None:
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--cells", action="store_true", help="list every cell, and not only those that fail")
    parser.add_argument("--save", help="a Parquet file for every sample's error, length and first warning")
    parser.add_argument("--large", action="store_true", help="run each cell once, on 200,000 awkward rows")
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()
    cells = [cell for cell in covering_cells() if set(arguments.names) <= set(cell.names)]
    if arguments.large:
        run_large(cells, arguments.cells)
    else:
        run_small(cells, arguments)
