"""The default call's bias as the rows grow.

Usage: python benches/grown.py [--most-rows N] [--plot PATH] [table]...

A real table is grown by drawing its rows again, each moved a little. Learners that were fitted to its real
columns give the chance of treatment, the mediator and the outcome, so the shapes are real and yet known.
An oracle that knows them has no bias and much the same noise, so the gap to it shows a bias in few samples.
"""

import measure  # isort: skip

import argparse
import warnings
from collections.abc import Iterator
from functools import cache

import lightgbm
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtr, ndtri

import boosted_peer
import calmed
import real_tables
from designs import Array

TUNING = ["nycflights13/flights", "ggplot2/diamonds"]
HELD_OUT = ["nycflights13/weather", "mosaicData/Births", "AER/HealthInsurance"]
SAMPLES = {10**4: 12, 10**5: 4, 10**6: 1, 10**7: 1}
AT_A_TIME = 500_000
JITTER = 0.02
"""In ranks, which run from 0 to 1."""
SHIFT = 0.6
"""Of the mediator, in units of its logistic noise."""
WAVES = 60
EFFECTS = ["total", "nie", "nde"]


def standardised(values: Array) -> Array:
    return (values - values.mean()) / values.std()


class Shape:
    """A function of the columns that is half steps and half waves, with a variance of about 1."""

    def __init__(self, x: Array, y: Array, seed: int) -> None:
        random = np.random.default_rng(seed)
        y = standardised(y)
        options = {"num_leaves": 12, "learning_rate": 0.25, "extra_trees": True, "verbose": -1, "seed": seed}
        self.steps = lightgbm.train(options, lightgbm.Dataset(x, y), 20)
        is_read = random.uniform(size=(x.shape[1], WAVES)) < 2.5 / x.shape[1]
        self.frequencies = (4 * random.normal(size=is_read.shape) * is_read).astype("f4")
        self.phases = random.uniform(0, 2 * np.pi, WAVES).astype("f4")
        waves = self.waves(x).astype(float)
        self.slopes = np.linalg.solve(waves.T @ waves + 0.001 * len(y) * np.eye(WAVES), waves.T @ y)
        self.scale = 1.0
        fitted = self(x)
        self.scale = fitted.std()
        # The two halves each fit all of y.
        self.residuals = (2 * y - fitted) / self.scale

    def waves(self, x: Array) -> Array:
        return np.cos(x @ self.frequencies + self.phases)

    def __call__(self, x: Array) -> Array:
        return (self.steps.predict(x) + self.waves(x) @ self.slopes.astype("f4")) / self.scale


class GrownTable:
    def __init__(self, name: str) -> None:
        data, roles = real_tables.load(name)
        data = data.sample(min(len(data), 30_000), random_state=0)
        self.columns = boosted_peer.features(data, roles["covariates"])
        self.ranks = self.columns.select_dtypes("number").rank(pct=True)
        x = self.encoded(self.ranks, self.columns)
        outcome, mediator = (data[one].rank().to_numpy() for one in (roles["outcome"], *roles["mediators"]))
        self.prognosis = Shape(x, outcome, 1)
        self.mediator = Shape(x, mediator, 2)
        self.leaning = Shape(x, outcome + mediator / 2, 3)

    @staticmethod
    def encoded(ranks: pd.DataFrame, columns: pd.DataFrame) -> Array:
        return pd.get_dummies(columns.assign(**ranks)).to_numpy("f4")

    def covariates(self, picked: Array, random: Generator) -> tuple[pd.DataFrame, Array]:
        columns = self.columns.iloc[picked].reset_index(drop=True)
        ranks = self.ranks.iloc[picked].reset_index(drop=True)
        for name in ranks.columns[self.ranks.nunique() > 20]:
            known = self.ranks[name].groupby(self.columns[name]).first()
            moved = ranks[name] + random.normal(0, JITTER, len(picked))
            ranks[name] = moved.clip(known.min(), known.max())
            columns[name] = np.interp(ranks[name], known, known.index)
        return columns, self.encoded(ranks, columns)

    def draw(self, rows: int, random: Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give some rows, and each one's efficient score (Tchetgen Tchetgen and Shpitser, 2012)."""
        picked = random.integers(0, len(self.columns), rows)
        columns, x = self.covariates(picked, random)
        prognosis = self.prognosis(x)
        centre = self.mediator(x)
        chance = 0.15 + 0.7 * expit(1.2 * self.leaning(x))
        t = random.uniform(size=rows) < chance
        latent = centre + SHIFT * t + random.logistic(size=rows)

        def mean(arm: float | Array, latent: Array) -> Array:
            return prognosis * (1 + 0.1 * arm) + 0.2 * arm + (0.3 + 0.1 * np.tanh(prognosis)) * latent

        def density(arm: int) -> Array:
            return np.cosh((latent - centre - SHIFT * arm) / 2) ** -2

        y = mean(t, latent) + random.choice([-1, 1], rows) * self.prognosis.residuals[picked]
        treated = t / chance
        control = ~t / (1 - chance)
        y11 = mean(1, centre + SHIFT) + treated * (y - mean(1, centre + SHIFT))
        y00 = mean(0, centre) + control * (y - mean(0, centre))
        y10 = mean(1, centre) + control * (mean(1, latent) - mean(1, centre))
        y10 += treated * density(0) / density(1) * (y - mean(1, latent))
        scores = pd.DataFrame({"total": y11 - y00, "nie": y11 - y10, "nde": y10 - y00})
        return columns.assign(t=t, m=np.exp(latent / 3), y=y), scores


grown_table = cache(GrownTable)


def chance_of_covering(bias: pd.Series, length: pd.Series) -> pd.Series:
    """The estimate is the oracle's plus this gap, and the oracle's is normal about the truth."""
    reach = ndtri(0.975)
    return ndtr((reach - bias) * length) - ndtr((-reach - bias) * length)


def trial(name: str, rows: int, seed: int) -> pd.DataFrame:
    """Give a row for each effect."""
    table = grown_table(name)
    random = np.random.default_rng([rows, seed])
    parts = [table.draw(min(AT_A_TIME, rows - done), random) for done in range(0, rows, AT_A_TIME)]
    data, scores = (pd.concat(frames, ignore_index=True) for frames in zip(*parts, strict=True))
    roles = {"outcome": "y", "treatment": "t", "mediators": "m", "covariates": list(table.columns)}
    result, time = measure.timed(calmed.mediate, data, **roles, progress=False)
    effects = result.effects.loc[EFFECTS]
    bias = (effects.estimate - scores.mean()) / effects.std_error
    length = effects.std_error / scores.sem()
    found = pd.DataFrame({"bias": bias, "length": length, "covers": chance_of_covering(bias, length)})
    return found.assign(warned=float(real_tables.is_warned(result)), time=time)


def measured(names: list[str], most_rows: int) -> dict[tuple[str, int], pd.DataFrame]:
    """Give the mean of the trials of each table at each size."""
    found = {}
    for name in names:
        label = name.split("/")[1] + " (held out)" * (name in HELD_OUT)
        for rows, samples in SAMPLES.items():
            if rows <= most_rows:
                found[label, rows] = sum(trial(name, rows, seed) for seed in range(samples)) / samples
    return found


def cells(found: dict[tuple[str, int], pd.DataFrame]) -> Iterator[list[str]]:
    for (label, rows), one in found.items():
        biases = [f"{bias:+.2f}" for bias in one.bias]
        rest = [f"{one.length.max():.2f}", f"{one.warned.max():.0%}", measure.duration(one.time.max())]
        yield [label, f"{rows:,}", *biases, f"{one.covers.min():.0%}", *rest]


def plot(found: dict[tuple[str, int], pd.DataFrame], path: str) -> None:
    biases = pd.concat(found, names=["table", "rows", "effect"]).bias
    figure, axes = plt.subplots(1, len(EFFECTS), figsize=(9, 3.2), sharey=True, layout="constrained")
    for ax, effect in zip(axes, EFFECTS, strict=True):
        ax.axhspan(-0.5, 0.5, color="0.92")
        ax.axhline(0, color="0.5", linewidth=0.8)
        for label, own in biases.xs(effect, level="effect").groupby("table", sort=False):
            ax.plot(own.droplevel("table"), marker="o", markersize=4, label=label)
        ax.set(xscale="log", xlabel="rows", title=effect)
    axes[0].set_ylabel("bias, in standard errors")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser()
    parser.add_argument("--most-rows", type=int, default=max(SAMPLES))
    parser.add_argument("--plot", help="an image file for the bias against the rows")
    parser.add_argument("tables", nargs="*", metavar="table", help=", ".join(TUNING + HELD_OUT))
    arguments = parser.parse_args()
    found = measured(arguments.tables or TUNING + HELD_OUT, arguments.most_rows)
    header = ["table", "rows", "`total`", "`nie`", "`nde`", "covers", "length", "warned", "time"]
    measure.table("Bias in standard errors", header, cells(found))
    if arguments.plot:
        plot(found, arguments.plot)
