"""Lifts and standardised effects, against the delta method by hand and against refits."""

import numpy as np
import pytest

import calmed
from samples import SIMPLE, fit, fragile, people


def test_lifts_are_the_delta_method_on_the_rows_influence(data):
    result = fit(data, variance="hc0")
    base = result.means.estimate["y00"]
    influence = result.influence()
    lift = result.effects.estimate["nie"] / base
    moved = (influence.y11 - influence.y10 - lift * influence.y00) / base
    plain = influence.y11 - influence.y10
    error = result.effects.std_error["nie"] * np.linalg.norm(moved) / np.linalg.norm(plain)
    np.testing.assert_allclose(result.lifts().loc["nie", ["estimate", "std_error"]], [lift, error], rtol=1e-6)


def test_a_bootstraps_lifts_are_those_of_its_draws(data):
    boot = fit(data).bootstrap(300, seed=1, interval="percentile")
    assert boot.lifts().std_error["nie"] == pytest.approx((boot.draws.nie / boot.draws.y00).std())


def test_lifts_of_a_mean_near_zero_are_not_given_in_silence(data):
    base = fit(data).means.estimate["y00"]
    with pytest.warns(calmed.CalmedWarning) as caught:
        fit(data.assign(score=data.score - base + 0.01)).lifts()
    assert caught[0].message.code == "lifts_not_meaningful"


def test_a_standardised_effect_has_no_units():
    data = people(800)
    plain = fit(data, treatment=calmed.Dose("age", 2), covariates=["debt"])
    scaled = data.assign(age=data.age / 12, score=7 * data.score + 3)
    other = fit(scaled, treatment=calmed.Dose("age", 2 / 12), covariates=["debt"])
    np.testing.assert_allclose(plain.standardized(), other.standardized(), rtol=1e-5)
    wanted = plain.effects.estimate["nie"] / 2 * data.age.std() / data.score.std()
    assert plain.standardized().estimate["nie"] == pytest.approx(wanted)


@fragile
def test_its_error_counts_the_noise_in_the_deviation():
    """The treatment makes most of the deviation, so the ratio is much surer than the effect alone."""
    found = []
    for seed in range(200):
        data, _ = calmed.simulate(400, seed=seed)
        result = calmed.mediate(data.assign(y=data.y + 6 * data.t), **SIMPLE, basis="linear")
        found.append(result.standardized().loc["total", ["estimate", "std_error"]])
    estimates, errors = np.array(found).T
    assert errors.mean() == pytest.approx(estimates.std(), rel=0.15)


@fragile
def test_the_joint_test_is_the_weaker_leg():
    result = fit(people(300))
    legs = result.paths().p_value
    for mediator in ("skill", "hope"):
        assert result.joint_test().p_value[mediator] == max(legs[mediator, "a"], legs[mediator, "b"])
    assert "joint test" in result.summary().lower()
    assert "joint test" not in fit(people(3000)).summary().lower()


def test_a_pools_balance_is_the_mean_of_its_fits(data):
    fits = [fit(data), fit(data.assign(age=data.age.round(-1)))]
    wanted = sum(one.balance().query("in_basis").smd_before for one in fits) / 2
    np.testing.assert_allclose(calmed.pool(fits).balance().smd_before[wanted.index], wanted)
