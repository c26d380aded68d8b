"""Bias, error, coverage and warnings on designs with a known truth, as Markdown tables.

Usage: python benches/accuracy.py [--samples N] [section ...]
"""

import os

# Each core runs its own samples.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
from collections.abc import Callable, Iterator

import pandas as pd

import designs
import hard_designs
import question_designs
import trials
from measure import table

Rows = Iterator[list[str]]

ORDINARY = [
    (designs.hundred, 2000),
    (designs.gaussian, 100),
    (designs.gaussian, 5000),
    (designs.waves, 500),
    (designs.waves, 5000),
    (designs.kinks, 2000),
    (designs.step, 2000),
    (designs.survey, 2000),
    (designs.binary, 1000),
    (designs.correlated, 1000),
    (designs.weighted, 1000),
    (designs.two_mediators, 1000),
    (designs.clustered, 2000),
    (designs.cluster_trial, 2000),
]
OUT_OF_REACH = [(designs.weak_overlap, 2000), (hard_designs.rare_outcome, 600)]
HARD = [*hard_designs.TUNED, *hard_designs.HELD_OUT, *OUT_OF_REACH]
SLOW = (designs.hundred, hard_designs.dense)
"""These have a fifth as many samples."""


def run(cell: tuple[designs.Design, int], samples: int) -> pd.DataFrame:
    return trials.of_design(*cell, samples // 5 if cell[0] in SLOW else samples, cell in ORDINARY)


def percent(share: float) -> str:
    return f"{100 * share:.1f}"


def scored(found: pd.DataFrame, method: str) -> str:
    found = found[found.method == method].dropna(subset="error")
    if found.empty:
        return "–"
    return (
        f"{found.error.mean():+.3f} / {(found.error**2).mean() ** 0.5:.3f} / {percent(found.covers.mean())}"
    )


def covered(found: pd.DataFrame, method: str) -> str:
    return percent(found[found.method == method].dropna(subset="error").covers.mean())


def ordinary(samples: int) -> Rows:
    for design, n in ORDINARY:
        for effect, found in run((design, n), samples).groupby("effect", sort=False):
            shown = [scored(found, method) for method in ("default", "linear", "statsmodels")]
            yield [design.__name__, f"{n:,}", effect, *shown, covered(found, "bootstrap")]


def hard(samples: int) -> Rows:
    for design, n in HARD:
        name = design.__name__ + " (held out)" * ((design, n) in hard_designs.HELD_OUT)
        for effect, found in run((design, n), samples).groupby("effect", sort=False):
            own = found[found.method == "default"]
            is_silent_miss = own.error.notna() & ~own.covers & (own.warnings.str.len() == 0)
            length = own.length.mean() / (3.92 * (own.error**2).mean() ** 0.5)
            shares = (own.error.isna().mean(), (own.warnings.str.len() > 0).mean(), is_silent_miss.mean())
            scores = [scored(found, "default"), f"{length:.2f}", covered(found, "bootstrap")]
            yield [name, f"{n:,}", effect, *scores, *map(percent, shares)]


def signs(samples: int) -> Rows:
    def rates(cells: list[tuple[designs.Design, int]]) -> pd.DataFrame:
        """Give how often each warning fired in each design."""
        each = {}
        for design, n in cells:
            fired = run((design, n), samples).query("method == 'default' and effect == 'nie'").warnings
            each[f"{design.__name__}, {n:,}"] = fired.explode().value_counts() / len(fired)
        return pd.DataFrame(each).fillna(0)

    good, bad = rates(ORDINARY).align(rates(HARD), axis=0, fill_value=0)
    for sign in good.index:
        cells = [
            [percent(row.mean()), f"{percent(row.max())} ({row.idxmax()})" if row.any() else "–"]
            for row in (good.loc[sign], bad.loc[sign])
        ]
        yield [sign, *cells[0], *cells[1]]


def questions(
    samples: int, cells: list[tuple[question_designs.Question, int]] = question_designs.CELLS
) -> Rows:
    for question, n in cells:
        for effect, found in trials.of_question(question, n, samples).groupby("effect", sort=False):
            own = found[found.method == "default"]
            rest = [covered(found, "bootstrap"), percent((own.warnings.str.len() > 0).mean())]
            yield [question.__name__, f"{n:,}", effect, scored(found, "default"), *rest]
            if (found.method == "drop").any():
                yield ['the same, `missing="drop"`', f"{n:,}", effect, scored(found, "drop"), "–", "–"]


def learned(samples: int) -> Rows:
    return questions(samples // 10, question_designs.CHESSBOARDS)


def power(samples: int) -> Rows:
    for paths in ((0.5, 0.4), (0.5, 0.0), (0.0, 0.4)):
        found = trials.of_small_trial(paths, samples).groupby("method", sort=False)
        cells = [f"{percent(one.excludes_zero.mean())} / {percent(one.covers.mean())}" for _, one in found]
        yield [*map(str, paths), *cells]


def efficiency(samples: int) -> Rows:
    found = run((designs.gaussian, 5000), samples).query("method == 'default'")
    for effect, bound in designs.efficiency_bound().items():
        reached = 5000 * (found[found.effect == effect].error ** 2).mean()
        yield [effect, f"{bound:.2f}", f"{reached:.2f}", f"{reached / bound:.2f}"]


CELL = ["design", "rows", "effect", "default"]
SECTIONS: dict[str, tuple[Callable[[int], Rows], list[str]]] = {
    "ordinary": (ordinary, [*CELL, "linear", "statsmodels", "bootstrap"]),
    "hard": (hard, [*CELL, "length", "bootstrap", "% refused", "% warned", "% silent misses"]),
    "warnings": (signs, ["warning", "ordinary: mean", "most", "hard: mean", "most"]),
    "questions": (questions, [*CELL, "bootstrap", "% warned"]),
    "learned": (learned, [*CELL, "bootstrap", "% warned"]),
    "power": (power, ["a", "b", "`nie`", "`averaged()`", "its bootstrap", "Sobel"]),
    "efficiency": (efficiency, ["effect", "bound", "n × mean squared error", "ratio"]),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("sections", nargs="*", metavar="section", help=", ".join(SECTIONS))
    arguments = parser.parse_args()
    for section in arguments.sections or SECTIONS:
        rows, header = SECTIONS[section]
        table(section, header, rows(arguments.samples))
