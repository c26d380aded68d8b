"""Studies that are small, sparse, lopsided or wild. Those in `HELD_OUT` played no part in any tuning."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from designs import Array, World, coin, named


def allocate(random: Generator, n: int, share: float = 0.5) -> Array:
    return random.permutation(np.arange(n) < share * n) * 1.0


def category(
    random: Generator, n: int, levels: int, spread: float, decay: float = 1.2
) -> tuple[pd.Categorical, Array]:
    """Give levels of falling size, and the fixed effect of each row's."""
    shares = np.arange(1, levels + 1) ** -decay
    codes = random.choice(levels, n, p=shares / shares.sum())
    return pd.Categorical(codes), spread * np.random.default_rng(levels).normal(size=levels)[codes]


def pilot(random: Generator, n: int) -> World:
    """A very small trial with a baseline score."""
    a, b, e, f = random.normal(size=(4, n))
    return World(
        named(a, b),
        allocate(random, n),
        lambda t: {"m": 0.6 * t + 0.4 * a + e},
        lambda t, m: 0.3 * t + 0.5 * m + 0.7 * a + f,
    )


def rare_levels(random: Generator, n: int) -> World:
    """Three categories, each with levels that an arm may lack."""
    (a, e, f), (jobs, u), (towns, v), (faiths, w) = (
        random.normal(size=(3, n)),
        *(category(random, n, k, 0.5) for k in (7, 10, 15)),
    )
    return World(
        {"job": jobs, "town": towns, "faith": faiths, "x1": a},
        coin(random, 0.5 * u + 0.4 * v + 0.3 * a),
        lambda t: {"m": 0.6 * t + 0.5 * u + 0.3 * w + e},
        lambda t, m: 0.4 * t + 0.5 * m + u + v + 0.5 * w + 0.5 * a + f,
    )


def likert(random: Generator, n: int) -> World:
    """A mediator of five levels, taken as a category."""
    a, e, f = random.normal(size=(3, n))
    worth = np.array([-0.8, -0.5, 0, 0.7, 0.9])
    return World(
        named(a),
        allocate(random, n),
        lambda t: {"m": pd.Categorical(np.digitize(0.7 * t + 0.3 * a + e, [-1.3, -0.4, 0.6, 1.7]))},
        lambda t, m: 0.3 * t + worth[np.asarray(m, int)] + 0.5 * a + f,
    )


def moved(random: Generator, n: int) -> World:
    """The mediator moves by 1.5 standard deviations, and its effect levels off."""
    a, b, e, f = random.normal(size=(4, n))
    return World(
        named(a, b),
        allocate(random, n),
        lambda t: {"m": 1.5 * t + 0.2 * a + e},
        lambda t, m: 0.3 * t + 1.6 * np.tanh(m / 2) + 0.5 * a + f,
    )


def heavy_tails(random: Generator, n: int) -> World:
    """A covariate with no variance, one with no mean, and skewed noise."""
    a = random.standard_t(2, n)
    b = random.pareto(0.9, n)
    e = random.normal(size=n)
    f = random.exponential(size=n)
    return World(
        named(a, b),
        coin(random, 0.5 * np.tanh(a) + 0.3 * np.log1p(b) - 0.4),
        lambda t: {"m": 0.5 * t + 0.4 * np.tanh(a) + e},
        lambda t, m: 0.5 * t + 0.6 * m + np.arctan(a) + 0.5 * np.log1p(b) + f,
    )


def dense(random: Generator, n: int) -> World:
    """150 covariates, all of the same small weight."""
    x, (e, f) = random.normal(size=(150, n)), random.normal(size=(2, n))
    first, second = x[:100].sum(axis=0) / 10, x[50:].sum(axis=0) / 10
    return World(
        named(*x),
        coin(random, 0.5 * first),
        lambda t: {"m": 0.6 * t + 0.5 * first + e},
        lambda t, m: 0.4 * t + 0.5 * m + second + f,
    )


def lopsided(random: Generator, n: int) -> World:
    """One in ten is treated, and their outcomes vary twice as much."""
    a, b, c, e, f = random.normal(size=(5, n))
    return World(
        named(a, b, c),
        coin(random, 0.4 * a - 2.2),
        lambda t: {"m": 0.5 * t + 0.3 * b + e},
        lambda t, m: 0.5 * t + 0.5 * m + 0.6 * a + 0.3 * c + (1 + t) * f,
    )


def villages(random: Generator, n: int, count: int = 14, unevenness: float = 0.4) -> World:
    """A few villages, randomised whole."""
    count = count if n < 10**5 else n
    sizes = random.lognormal(0, unevenness, count)
    village = random.choice(count, n, p=sizes / sizes.sum())
    (wealth, lift, push), (a, e, f) = random.normal(size=(3, count))[:, village], random.normal(size=(3, n))
    return World(
        named(a, wealth),
        allocate(random, count)[village],
        lambda t: {"m": 0.6 * t + 0.3 * a + 0.3 * push + e},
        lambda t, m: 0.4 * t + 0.5 * m + 0.5 * a + 0.3 * wealth + 0.4 * lift + f,
        {"cluster": village},
    )


def uneven_villages(random: Generator, n: int) -> World:
    """Thirty of them, of which a few hold most of the people."""
    return villages(random, n, 30, 1.1)


def twisted(random: Generator, n: int) -> World:
    """The true confounders are seen only through mixtures that no short basis undoes."""
    (a, b, c), (e, f) = random.normal(size=(3, n)), random.normal(size=(2, n))
    return World(
        named(np.exp(a / 2), b / (0.8 + a), (b * c / 10 + 1) ** 3),
        coin(random, 0.6 * b + 0.5 * c - 0.4 * a),
        lambda t: {"m": 0.6 * t + 0.6 * b + 0.5 * c + e},
        lambda t, m: t + 0.5 * m + 6 * a + 4 * b + 4 * c + f,
    )


def rare_outcome(random: Generator, n: int) -> World:
    """About one in fifty has the event."""
    (a, b, e), f = random.normal(size=(3, n)), random.random(n)
    return World(
        named(a, b),
        coin(random, 0.4 * a),
        lambda t: {"m": 0.6 * t + 0.3 * a + e},
        lambda t, m: (f < expit(0.3 * t + 0.6 * m + 0.4 * b - 4.6)) * 1.0,
    )


def hospitals(random: Generator, n: int) -> World:
    """Sixty hospitals of falling size, and a binary mediator and outcome."""
    (hospital, u), a, (e, f) = category(random, n, 60, 0.6, 0.8), random.normal(size=n), random.random((2, n))
    return World(
        {"hospital": hospital, "x1": a},
        coin(random, 0.8 * u + 0.4 * a),
        lambda t: {"m": (e < expit(t - 0.5 + 0.5 * u)) * 1.0},
        lambda t, m: (f < expit(0.3 * t + m - 1 + u + 0.5 * a)) * 1.0,
    )


def visits(random: Generator, n: int) -> World:
    """A mediator that is mostly zero, and a skewed cost for an outcome."""
    (a, b, f), e, amount = random.normal(size=(3, n)), random.random(n), random.gamma(2, 1, n)
    return World(
        named(a, b),
        coin(random, 0.5 * a),
        lambda t: {"m": (e < expit(0.9 * t - 1 + 0.4 * a)) * np.ceil(amount)},
        lambda t, m: np.exp(0.2 * t + 0.4 * np.sqrt(m) + 0.3 * a + 0.2 * b + 0.6 * f),
    )


def battery(random: Generator, n: int) -> World:
    """Six scales that share a factor, taken together."""
    (a, b, shared, f), own = random.normal(size=(4, n)), random.normal(size=(6, n))
    return World(
        named(a, b),
        allocate(random, n),
        lambda t: {f"scale{j}": 0.15 * j * t + 0.6 * shared + 0.3 * a + own[j] for j in range(6)},
        lambda t, **scales: 0.3 * t + 0.15 * sum(scales.values()) + 0.5 * b + f,
        roles={"ordered": False},
    )


def brackets(random: Generator, n: int) -> World:
    """A benefit that is paid between two incomes, and a tax that starts at a third."""
    income, (b, e, f) = random.gamma(4, 10, n), random.normal(size=(3, n))
    is_paid, tax = (income > 20) & (income < 45), np.maximum(income - 55, 0) / 20
    return World(
        named(income, b),
        coin(random, 0.9 * is_paid - 0.5 * tax - 0.3),
        lambda t: {"m": 0.5 * t + 0.5 * is_paid + e},
        lambda t, m: 0.5 * t + 0.6 * m + is_paid - tax + 0.3 * b + f,
    )


def selective(random: Generator, n: int) -> World:
    """Admission follows a score closely, and helps most those who score lowest."""
    a, b, e, f = random.normal(size=(4, n))
    return World(
        named(a, b),
        coin(random, 2.6 * a - 0.5),
        lambda t: {"m": 0.5 * t + 0.4 * a + e},
        lambda t, m: t * (0.4 + np.maximum(-a - 0.5, 0)) + 0.5 * m + a + 0.3 * b + f,
    )


TUNED = [
    (pilot, 40),
    (rare_levels, 200),
    (likert, 120),
    (moved, 200),
    (heavy_tails, 500),
    (dense, 400),
    (lopsided, 300),
    (villages, 700),
    (uneven_villages, 1500),
    (twisted, 3000),
]
HELD_OUT = [(hospitals, 800), (visits, 400), (battery, 150), (brackets, 5000), (selective, 1500)]
