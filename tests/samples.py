"""Data and comparisons that the tests share."""

import numpy as np
import pandas as pd
import pytest

import calmed

ROLES = {
    "outcome": "score",
    "treatment": "arm",
    "mediators": ["skill", "hope"],
    "covariates": ["age", "debt", "town"],
}
SIMPLE = {"outcome": "y", "treatment": "t", "mediators": "m", "covariates": ["x1", "x2"]}
MEANS = ["y11", "y10", "y01", "y00"]

fragile = pytest.mark.filterwarnings("ignore::calmed.CalmedWarning")


def people(n=1500, seed=0):
    """A confounded study with a category, a skewed column, sampling weights and schools."""
    random = np.random.default_rng(seed)
    z, (d, e, f) = random.uniform(-1.7, 1.7, n), random.normal(size=(3, n))
    debt, town = random.gamma(6, 500, n), random.choice(["bay", "hill", "mill"], n)
    arm = (random.logistic(size=n) < 0.35 * z - 0.3 * (town == "hill")).astype(int)
    skill = 0.35 * arm + 0.3 * z + d
    hope = 0.2 * arm + 0.3 * skill + e
    score = (
        5 + 0.8 * arm + (0.5 + 0.2 * arm) * skill + 0.4 * hope + 0.7 * z + debt / 4000 + (town == "bay") + f
    )
    columns = {
        "age": 45 + 12 * z,
        "debt": debt,
        "town": town,
        "arm": arm,
        "skill": skill,
        "hope": hope,
        "score": score,
    }
    return pd.DataFrame(columns | {"pull": random.uniform(1, 3, n), "school": random.integers(0, 60, n)})


def fit(data, **changes):
    return calmed.mediate(data, **(ROLES | {"basis": "linear"} | changes))


def numbers(result):
    return pd.concat([result.means, result.effects])[["estimate", "std_error"]]


def assert_same(result, other, tolerance=1e-7):
    np.testing.assert_allclose(
        numbers(result), numbers(other), rtol=tolerance, atol=tolerance, equal_nan=False
    )


def cautions(result):
    """All the warnings but that about the proportion, which says nothing of the fit."""
    return [text for text in result.warnings if "proportion" not in text]


def assert_replicates_are_refits(data, analyse, method="bayesian"):
    """`analyse` takes rows whose sampling weights are in `pull`."""
    result = analyse(data)
    boot, errors = result.bootstrap(100, seed=1, method=method), result.means.std_error
    for b in (0, 57):
        refit = analyse(data.assign(pull=data.pull * boot.multipliers(b))).means.estimate
        assert ((boot.draws.loc[b, errors.index] - refit).abs() / errors).max(skipna=False) < 1e-3


def rugged(n=10_000, seed=0):
    """A study that no short polynomial describes. The true `nie` is 0.3, and the true `nde` 0.5."""
    random = np.random.default_rng(seed)
    a, b = random.uniform(0, 4, (2, n))
    town = random.choice(["bay", "hill", "mill"], n)
    patch = np.where((np.floor(a) + np.floor(b) + (town == "bay")) % 3 == 0, 1.0, -0.5)
    t = (random.logistic(size=n) < 0.3 * patch + 0.2 * (a - 2)).astype(int)
    m = 0.5 * t + 0.3 * a + random.normal(size=n)
    y = 0.5 * t + 0.6 * m + patch + 0.2 * a * b + random.normal(size=n)
    columns = {"a": a, "b": b, "town": town, "t": t, "m": m, "y": y}
    return pd.DataFrame(columns | {"pull": random.uniform(1, 3, n), "school": random.integers(0, 500, n)})


RUGGED = SIMPLE | {"covariates": ["a", "b", "town"]}


def assert_near(effects, errors=3.5, widest=0.1, **truth):
    """Each named effect is within some standard errors of its true value."""
    rows = effects.loc[list(truth)]
    z = (rows.estimate - pd.Series(truth)) / rows.std_error
    assert (z.abs() < errors).all(), z.round(1).to_dict()
    # Any estimate is near the truth if its error is wide enough.
    assert (rows.std_error < widest).all(), rows.std_error.to_dict()


def panel(units=200, each=5, seed=0):
    """A trait that nobody measured moves everything. Within a unit, `nie` is 0.2 and `nde` 0.3."""
    random = np.random.default_rng(seed)
    unit = np.repeat(np.arange(units), each)
    trait = random.normal(size=units)[unit]
    x1, x2, e, f = random.normal(size=(4, len(unit)))
    t = (random.logistic(size=len(unit)) < trait + 0.3 * x1).astype(int)
    m = 0.5 * t + trait + 0.3 * x1 + 0.6 * e
    y = 0.3 * t + 0.4 * m + trait + 0.3 * x2 + 0.6 * f
    return pd.DataFrame({"unit": unit, "x1": x1, "x2": x2, "t": t, "m": m, "y": y})
