"""A yes/no outcome, and a dose whose shift takes its top step past the end of the scale."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import calmed
from samples import assert_near

ROLES = {"outcome": "y", "treatment": calmed.Dose("t", 0.5), "mediators": "m", "covariates": ["a", "b"]}


def study(n):
    """The truth is that of these very people, with the outcome's noise integrated out."""
    random = np.random.default_rng(0)
    a, b, z, e, f = random.normal(size=(5, n))
    risk = 0.4 * a + 0.3 * b
    t = np.round(2 * (0.9 * risk + z)).clip(-5, 5) / 2
    m = 0.4 * t + risk + e

    def index(dose, mediator):
        return 0.6 * dose + 0.4 * mediator + 0.1 * dose * mediator + 1.3 * risk - 3.3

    def change(own, other):
        return (ndtr(index(t + 0.5 * own, m + 0.2 * other)) - ndtr(index(t, m))).mean()

    data = pd.DataFrame({"a": a, "b": b, "t": t, "m": m, "y": index(t, m) + f > 0})
    return data, {"total": change(1, 1), "nde": change(1, 0), "pie": change(0, 1)}


DATA, TRUTH = study(400_000)


@pytest.fixture(scope="module")
def result():
    return calmed.mediate(DATA, **ROLES)


def test_the_effects_hold_where_polynomials_would_overshoot(result):
    assert_near(result.effects, errors=2.5, widest=0.001, **TRUTH)
    assert {"chance(y)", "chance(y)^2"} <= set(result.basis.covariates)
    assert "chance(y | mediators)" in result.basis.joint


def test_the_two_values_may_be_any(result):
    recoded = calmed.mediate(DATA.assign(y=3 + 2 * DATA.y), **ROLES)
    np.testing.assert_allclose(recoded.effects.estimate[:5], 2 * result.effects.estimate[:5], rtol=1e-4)


def test_its_basis_repeats_the_fit_with_the_columns_in_another_order(result):
    basis = pickle.loads(pickle.dumps(result.basis))
    again = calmed.mediate(DATA, **ROLES | {"covariates": ["b", "a"]}, basis=basis)
    np.testing.assert_allclose(again.effects.estimate, result.effects.estimate, rtol=1e-5)


def test_its_basis_is_refused_for_arms_that_have_no_dose(result):
    with pytest.raises(calmed.DataError, match="no covariate"):
        calmed.mediate(DATA.assign(t=DATA.t > 0), **ROLES | {"treatment": "t"}, basis=result.basis)


def test_every_source_gives_the_same(result, elsewhere):
    found = calmed.mediate(elsewhere(DATA), **ROLES)
    gaps = (found.effects.estimate - result.effects.estimate) / result.effects.std_error
    assert gaps.abs().max() < 1e-3


def test_a_held_mediator_is_followed_through_it(result):
    index = 1.3 * (0.4 * DATA.a + 0.3 * DATA.b) - 2.9 + 0.7 * DATA.t
    truth = (ndtr(index + 0.35) - ndtr(index)).mean()
    assert_near(result.controlled({"m": 1}).effects, widest=0.002, cde=truth)


def test_a_study_with_few_events_gets_none():
    basis = calmed.mediate(DATA[:1000], **ROLES).basis
    assert "chance" not in str(basis)
