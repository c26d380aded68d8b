"""A dose whose rare outcome bends along the sum of many small confounders."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import calmed
from samples import assert_near

SHIFT = 0.1
ROLES = {"outcome": "y", "treatment": calmed.Dose("t", SHIFT), "mediators": "m", "covariates": ["x", "town"]}


def study(n):
    """The truth is that of these very people, with the outcome's noise integrated out."""
    random = np.random.default_rng(0)
    x, z, e, f = random.normal(size=(4, n))
    town = random.integers(0, 100, n)
    risk = 0.3 * x + 0.8 * random.normal(size=100)[town]
    t = 2 * expit(risk + 1.5 * z)

    def mediator(dose):
        return 0.4 * dose + risk + np.exp(0.25 * np.tanh(dose)) * e

    def index(dose, m):
        return 0.4 * dose + 0.4 * m + 0.1 * dose * m + risk - 3

    def chance(own, other):
        return ndtr(index(t + own, mediator(t + other))).mean()

    y = index(t, mediator(t)) + f > 0
    data = pd.DataFrame({"x": x, "town": pd.Categorical(town), "t": t, "m": mediator(t), "y": y})
    return data, {"nie": chance(SHIFT, SHIFT) - chance(SHIFT, 0), "nde": chance(SHIFT, 0) - chance(0, 0)}


DATA, TRUTH = study(100_000)


@pytest.fixture(scope="module")
def result():
    return calmed.mediate(DATA, **ROLES)


def test_they_take_out_a_bias_that_the_other_terms_leave(result):
    assert_near(result.effects, widest=0.001, **TRUTH)
    made = ("fitted(", "learned(", "chance(")
    others = [
        [term for term in terms if not any(name in term for name in made)]
        for terms in (result.basis.covariates, result.basis.joint)
    ]
    nie = calmed.mediate(DATA, **ROLES, basis=calmed.Terms(*others)).effects.loc["nie"]
    assert abs(nie.estimate - TRUTH["nie"]) > 4 * nie.std_error


def test_fitted_values_are_only_ever_a_factor(result):
    fitted = [term for term in result.basis.covariates + result.basis.joint if "fitted(" in term]
    assert fitted
    assert all("*" in term or "^" in term for term in fitted)


def test_the_outcome_has_them_too(result):
    assert any("fitted(y" in term for term in result.basis.covariates + result.basis.joint)


def test_their_basis_repeats_the_fit(result):
    again = calmed.mediate(DATA, **ROLES, basis=pickle.loads(pickle.dumps(result.basis)))
    np.testing.assert_allclose(again.effects.estimate, result.effects.estimate, rtol=1e-5)


def test_every_source_gives_the_same(result, elsewhere):
    found = calmed.mediate(elsewhere(DATA), **ROLES)
    gaps = (found.effects.estimate - result.effects.estimate) / result.effects.std_error
    assert gaps.abs().max() < 1e-3


def test_the_bootstrap_agrees_with_their_errors(result):
    boot = result.bootstrap(1000, seed=1, method="buckets")
    np.testing.assert_allclose(boot.effects.std_error[:5], result.effects.std_error[:5], rtol=0.1)
