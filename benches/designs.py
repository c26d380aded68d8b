"""Structural models for the simulation study. The truth comes from their potential outcomes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import expit

Array = NDArray[np.float64]
CLUSTERS = 40


@dataclass
class World:
    """A draw of everything but the treatment's consequences."""

    covariates: dict[str, Array]
    treatment: Array
    mediators: Callable[[Array], dict[str, Array]]
    outcome: Callable[..., Array]
    design: dict[str, Array] = field(default_factory=dict)
    """The `weights` or `cluster` column. A row of weight zero is in the population, but not sampled."""
    roles: dict[str, object] = field(default_factory=dict)


def coin(random: Generator, log_odds: Array) -> Array:
    return (random.random(len(log_odds)) < expit(log_odds)).astype(float)


def named(*columns: Array) -> dict[str, Array]:
    return {f"x{number}": column for number, column in enumerate(columns, 1)}


def gaussian(random: Generator, n: int, confounding: float = 0.45) -> World:
    a, b, c, e, f = random.normal(size=(5, n))
    return World(
        named(a, b, c),
        coin(random, confounding * (a - b)),
        lambda t: {"m": 0.6 * t + 0.3 * a + e},
        lambda t, m: 0.7 * t + (0.5 + 0.25 * t) * m + 0.8 * a - 0.3 * b + 0.4 * c + f,
    )


def weak_overlap(random: Generator, n: int) -> World:
    world = gaussian(random, n, confounding=2.0)
    a, b, _ = world.covariates.values()
    straight = world.outcome
    world.outcome = lambda t, m: straight(t, m) + 0.5 * np.abs(a - b) * t
    return world


def waves(random: Generator, n: int) -> World:
    (a, b, c), (e, f) = random.uniform(-2, 2, (3, n)), random.normal(size=(2, n))
    return World(
        named(a, b, c),
        coin(random, 0.6 * np.cos(1.5 * a) + 0.4 * np.sin(1.5 * b) + 0.2 * c),
        lambda t: {"m": 0.6 * t + 0.6 * np.cos(1.5 * a) + 0.2 * c + e},
        lambda t, m: (
            0.5 * t + 1.2 * np.tanh(m) + np.cos(1.5 * a) + 0.8 * np.sin(1.5 * b) + 0.3 * np.exp(c) + f
        ),
    )


def kinks(random: Generator, n: int) -> World:
    a, b, c, e, f = random.normal(size=(5, n))
    return World(
        named(a, b, c),
        coin(random, 0.6 * np.abs(a) - 0.6 + 0.5 * np.maximum(b, 0) - 0.2 * c),
        lambda t: {"m": 0.5 * t + 0.5 * np.abs(a) + e},
        lambda t, m: t + 0.8 * np.maximum(m, 0) + np.abs(a) + np.maximum(b, 0) + 0.3 * c + f,
    )


def step(random: Generator, n: int) -> World:
    (a, b), (e, f) = random.uniform(-2, 2, (2, n)), random.normal(size=(2, n))
    return World(
        named(a, b),
        coin(random, 1.2 * (a > 0.5) - 0.5 + 0.2 * b),
        lambda t: {"m": 0.5 * t + 0.6 * (a > 0.5) + e},
        lambda t, m: t + 0.6 * m + 1.5 * (a > 0.5) + 0.4 * b + f,
    )


def survey(random: Generator, n: int) -> World:
    """A category, a count, a skewed income, a heavy tail and a count for a mediator."""
    region, children = random.choice(4, n, p=[0.4, 0.3, 0.2, 0.1]), random.poisson(1.3, n)
    z, shock, f = random.normal(size=n), random.standard_t(4, n), random.normal(size=n)
    slope, counts = np.array([0.6, -0.3, 0.2, 0.9])[region], random.random((6, n))
    return World(
        {"region": np.array(list("nesw"))[region], **named(np.exp(10 + 0.9 * z), children, shock)},
        coin(random, 0.6 * slope * z + 0.4 * (children > 0) - 0.4 + 0.2 * np.tanh(shock)),
        lambda t: {"m": (counts < expit(-1 + 0.6 * t + 0.3 * z)).sum(axis=0)},
        lambda t, m: 0.5 * t + np.sqrt(1 + 2 * m) + slope * z + 0.5 * (children > 0) + 0.3 * shock + f,
    )


def binary(random: Generator, n: int) -> World:
    (a, b), (c, e, f) = random.normal(size=(2, n)), random.random((3, n))
    smoker = (c < 0.3) * 1.0
    return World(
        named(a, b, smoker),
        coin(random, 0.4 * a + 0.6 * smoker * b - 0.2),
        lambda t: {"m": (e < expit(-0.7 + 1.2 * t + 0.5 * a - 0.3 * a * b)) * 1.0},
        lambda t, m: (f < expit(-1.6 + 0.4 * t + 1.1 * m + 0.5 * a + 0.9 * smoker * b)) * 1.0,
    )


def correlated(random: Generator, n: int) -> World:
    """Many weak curves, in ten covariates that share a factor."""
    x = 0.7 * random.normal(size=n) + 0.71 * random.normal(size=(10, n))
    (e, f), bend = random.normal(size=(2, n)), (x[:5] ** 2 - 1).mean(axis=0)
    return World(
        named(*x),
        coin(random, 0.4 * bend + 0.4 * x[5:].mean(axis=0)),
        lambda t: {"m": 0.5 * t + 0.3 * bend + 0.3 * x[0] + e},
        lambda t, m: 0.6 * t + 0.6 * m + 0.8 * bend + x[3:].mean(axis=0) + f,
    )


def hundred(random: Generator, n: int) -> World:
    x, (e, f) = random.normal(size=(100, n)), random.normal(size=(2, n))
    rest = 0.5 * x[7] * x[60] + 0.4 * x[90] ** 2 + 0.15 * x[5:25].sum(axis=0) + f
    return World(
        named(*x),
        coin(random, 0.35 * x[7] * x[60] + 0.25 * (x[90] ** 2 - 1) + 0.1 * x[:10].sum(axis=0)),
        lambda t: {"m": 0.5 * t + 0.3 * x[7] * x[60] + 0.3 * x[1] + e},
        lambda t, m: t + 0.6 * m + rest,
    )


def clustered(random: Generator, n: int, whole: bool = False) -> World:
    """Treatment within sites, where its effects vary from site to site."""
    sites = CLUSTERS if n < 10**5 else n
    site = random.choice(sites, n, p=(sizes := random.uniform(0.4, 1.6, sites)) / sizes.sum())
    size, lift, gain, shift = random.normal(size=(4, sites))[:, site]
    a, b, e, f = random.normal(size=(4, n))
    return World(
        named(a, b, size),
        random.permutation(np.arange(sites) % 2)[site]
        if whole
        else coin(random, 0.4 * a + 0.2 * (b**2 - 1) + 0.2 * size),
        lambda t: {"m": (0.5 + 0.2 * gain) * t + 0.3 * a + e},
        lambda t, m: (0.7 + 0.3 * lift) * t + 0.6 * m + 0.6 * a + 0.4 * b**2 + 0.3 * size + 0.4 * shift + f,
        {"cluster": site},
    )


def cluster_trial(random: Generator, n: int) -> World:
    """Whole sites are randomised."""
    return clustered(random, n, whole=True)


def weighted(random: Generator, n: int) -> World:
    """Sampling favours a hidden group in which the effects are larger."""
    a, b, hidden, e, f = random.normal(size=(5, 3 * n))
    chance = np.where(hidden > 0, 0.5, 0.17)
    return World(
        named(a, b),
        coin(random, 0.4 * a + 0.3 * a * b),
        lambda t: {"m": (0.5 + 0.3 * (hidden > 0)) * t + 0.3 * a + e},
        lambda t, m: t + 0.6 * m + 0.7 * a + 0.6 * a * b + f,
        {"weights": (random.random(3 * n) < chance) / chance},
    )


def two_mediators(random: Generator, n: int) -> World:
    (a, b), (d, e, f) = random.uniform(-1.7, 1.7, (2, n)), random.normal(size=(3, n))

    def mediators(t: Array, first: Array | None = None) -> dict[str, Array]:
        first = 0.5 * t + 0.4 * a**2 + d if first is None else first
        return {"m1": first, "m2": 0.3 * t + 0.4 * first + 0.3 * a * b + e}

    return World(
        named(a, b),
        coin(random, 0.4 * (a**2 - 1) + 0.3 * b),
        mediators,
        lambda t, m1, m2: 0.6 * t + 0.4 * m1 + 0.4 * m2 + 0.15 * m1 * m2 + 0.6 * a**2 + 0.4 * b + f,
    )


Design = Callable[[Generator, int], World]


def draw(design: Design, n: int, seed: int) -> tuple[pd.DataFrame, dict[str, object]]:
    """Give a sample, and the arguments that describe it to `mediate`."""
    world = design(np.random.default_rng(seed), n)
    mediators = world.mediators(world.treatment)
    observed = {"t": world.treatment, "y": world.outcome(world.treatment, **mediators)}
    data = pd.DataFrame(world.covariates | mediators | observed | world.design)
    roles = {
        "outcome": "y",
        "treatment": "t",
        "mediators": list(mediators),
        "covariates": list(world.covariates),
    }
    roles |= {"ordered": len(mediators) > 1} | {name: name for name in world.design} | world.roles
    return (data[data.weights > 0] if "weights" in data else data), roles


@cache
def truth(design: Design) -> dict[str, float]:
    """Average the potential outcomes of two million people."""
    parts = []
    for seed in range(20):
        world = design(np.random.default_rng([seed, 1]), 100_000)
        y11, y10, y00 = (world.outcome(a, **world.mediators(b)).mean() for a, b in ((1, 1), (1, 0), (0, 0)))
        parts.append({"nie": y11 - y10, "nde": y10 - y00})
        if "m1" in (untreated := world.mediators(0)):
            between = world.outcome(1, **world.mediators(1, untreated["m1"])).mean()
            parts[-1] |= {"nie_via_m1": y11 - between, "nie_via_m2": between - y10}
    return pd.DataFrame(parts).mean().to_dict()


def efficiency_bound() -> dict[str, float]:
    """Give n times the least variance in `gaussian`, from the efficient influence function.

    It is that of Tchetgen Tchetgen and Shpitser (2012), at the design's true densities.
    """
    data, _ = draw(gaussian, 4_000_000, 0)
    a, b, c, m, t, y = (data[name] for name in ("x1", "x2", "x3", "m", "t", "y"))
    chance, noise = expit(0.45 * (a - b)), m - 0.3 * a

    def regression(t: int, m: Array) -> Array:
        return 0.7 * t + (0.5 + 0.25 * t) * m + 0.8 * a - 0.3 * b + 0.4 * c

    treated, control = t / chance, (1 - t) / (1 - chance)
    eta11, eta10, eta00 = (regression(i, 0.6 * j + 0.3 * a) for i, j in ((1, 1), (1, 0), (0, 0)))
    density_ratio = np.exp(((noise - 0.6) ** 2 - noise**2) / 2)
    y11, y00 = treated * (y - eta11) + eta11, control * (y - eta00) + eta00
    y10 = treated * density_ratio * (y - regression(1, m)) + control * (regression(1, m) - eta10) + eta10
    return {"nie": (y11 - y10).var(), "nde": (y10 - y00).var()}
