"""Bias, error and coverage on designs with known truth. Usage: python benches/accuracy.py [samples]"""

import os

# Each core runs its own cell.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from multiprocessing import Pool

import numpy as np
import pandas as pd

import calmed
import designs
import peers
from measure import table

CELLS = [
    (designs.hundred, 2000),
    (designs.gaussian, 100),
    (designs.gaussian, 5000),
    (designs.waves, 500),
    (designs.waves, 5000),
    (designs.kinks, 2000),
    (designs.survey, 2000),
    (designs.binary, 1000),
    (designs.correlated, 1000),
    (designs.weighted, 1000),
    (designs.two_mediators, 1000),
    (designs.clustered, 2000),
    (designs.cluster_trial, 2000),
    (designs.step, 2000),
    (designs.weak_overlap, 2000),
]
DRAWS = 400


def estimators(
    data: pd.DataFrame, roles: dict[str, object], share: float, seed: int
) -> Iterator[tuple[str, pd.DataFrame]]:
    """The slower estimators run only on an early share of the samples."""
    for basis in ("linear", "auto"):
        try:
            result = calmed.mediate(data, **roles, basis=basis, threads=1)
        except calmed.CalmedError:
            return
        yield basis, result.effects
    if share < 0.5:
        yield "bootstrap", result.bootstrap(DRAWS, seed=seed).effects
    if share < 0.1 and not (roles["ordered"] or roles.keys() & {"weights", "cluster"}):
        np.random.seed(seed)  # noqa: NPY002, statsmodels draws from the global generator
        yield "statsmodels", peers.statsmodels_effects(data, roles["covariates"], DRAWS // 2, "parametric")


def study(samples: int, cell: tuple[designs.Design, int]) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    design, n = cell
    truth, rows = designs.truth(design), []
    samples //= 5 if design is designs.hundred else 1
    for seed in range(samples):
        for name, effects in estimators(*designs.draw(design, n, seed), seed / samples, seed):
            for effect, value in truth.items():
                estimate, low, high = (
                    effects.at[effect, column] for column in ("estimate", "ci_low", "ci_high")
                )
                rows.append((effect, name, estimate - value, low < value < high))
    groups = (
        pd.DataFrame(rows, columns=["effect", "name", "error", "covers"]).dropna().groupby(["effect", "name"])
    )
    rmse = groups.error.agg(lambda error: np.sqrt(np.mean(error**2)))
    return pd.DataFrame(
        {
            "bias": groups.error.mean(),
            "rmse": rmse,
            "coverage": groups.covers.mean(),
            "failed": 1 - groups.size() / samples,
        }
    )


def described(design: designs.Design, n: int, found: pd.DataFrame) -> Iterator[list[str]]:
    for effect in designs.truth(design):
        cells = {
            name: f"{row.bias:+.3f} / {row.rmse:.3f} / {100 * row.coverage:.1f}"
            for name, row in found.loc[effect].iterrows()
        }
        shown = [cells.get(name, "–") for name in ("auto", "linear", "statsmodels")]
        yield [
            design.__name__,
            f"{n:,}",
            effect,
            *shown,
            f"{100 * found.coverage[effect, 'bootstrap']:.1f}",
            f"{100 * found.failed[effect, 'auto']:.1f}",
        ]


if __name__ == "__main__":
    with Pool() as workers:
        results = workers.map(
            partial(study, int(sys.argv[1]) if len(sys.argv) > 1 else 1000), CELLS, chunksize=1
        )
    header = ["design", "rows", "effect", "auto", "linear", "statsmodels", "bootstrap coverage", "% failed"]
    table(
        "Bias / RMSE / % coverage",
        header,
        (row for cell, found in zip(CELLS, results, strict=True) for row in described(*cell, found)),
    )
    errors = results[CELLS.index((designs.gaussian, 5000))].rmse
    ours = {
        effect: (bound, 5000 * errors[effect, "auto"] ** 2)
        for effect, bound in designs.efficiency_bound().items()
    }
    rows = (
        [effect, f"{bound:.2f}", f"{reached:.2f}", f"{reached / bound:.2f}"]
        for effect, (bound, reached) in ours.items()
    )
    table("Efficiency", ["effect", "bound", "n × mean squared error", "ratio"], rows)
