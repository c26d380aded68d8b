"""A bootstrap by buckets agrees with the exact one, and with the sandwich, for every design."""

import numpy as np
import pandas as pd
import pytest

import calmed
from samples import SIMPLE, fit, fragile, panel, people

ROWS = 20_000
EFFECTS = ["total", "nie", "nde"]


def by_buckets(result, replicates=4000):
    return result.bootstrap(replicates, seed=1, method="buckets", interval="percentile")


@pytest.fixture(scope="module")
def large():
    data = people(ROWS)
    rank = data.score.rank(pct=True)
    return data.assign(
        family=np.arange(ROWS) // 4,
        band=(4 * rank).clip(upper=3).astype(int),
        region=np.arange(ROWS) // 4 % 7,
        in_domain=data.pull * (np.arange(ROWS) % 3 > 0),
        heads=1 + np.arange(ROWS) % 9,
        later=data.score.mask(np.arange(ROWS) % 4 == 0),
    )


DESIGNS = {
    "plain": {},
    "weights": {"weights": "pull"},
    "many clusters": {"cluster": "family"},
    "few clusters": {"cluster": "school"},
    "strata that explain much": {"strata": "band"},
    "a domain in strata": {"strata": "band", "weights": "in_domain"},
    "clusters in strata": {"strata": "region", "cluster": "family"},
    "counts": {"counts": "heads"},
    "drop-out": {"outcome": "later", "missing": "weight"},
    "dose": {"treatment": calmed.Dose("age", 2), "covariates": ["debt", "town"]},
    "ratio": {"outcome": calmed.Ratio("score", "pull")},
}


@fragile
@pytest.mark.parametrize("design", DESIGNS)
def test_its_errors_are_the_sandwichs(large, design):
    result = fit(large, variance="hc0", **DESIGNS[design])
    table = by_buckets(result).effects
    np.testing.assert_allclose(table.std_error, result.effects.std_error, rtol=0.06)
    np.testing.assert_allclose(by_buckets(result).means.std_error, result.means.std_error, rtol=0.06)


@fragile
def test_it_serves_further_questions_and_units(large):
    result = fit(large, variance="hc0")
    within = calmed.mediate(panel(ROWS // 4), **SIMPLE, within="unit", basis="linear", variance="hc0")
    for one in (result.controlled({"hope": 0}), result.interventional()["skill"], within):
        np.testing.assert_allclose(by_buckets(one).effects.std_error, one.effects.std_error, rtol=0.06)


def test_a_replicate_is_near_a_refit_under_its_multipliers(large):
    result = fit(large, weights="pull")
    boot = by_buckets(result, 100)
    multipliers = boot.multipliers(7)
    refit = fit(large.assign(pull=large.pull * multipliers), weights="pull").means.estimate
    assert multipliers.nunique() <= 4096
    assert ((boot.draws.loc[7, refit.index] - refit).abs() < 0.1 * result.means.std_error).all()


@fragile
def test_it_keeps_the_skew_of_a_long_tail(large):
    random = np.random.default_rng(1)
    spend = (random.random(ROWS) < 0.01) * np.exp(1.5 * random.normal(size=ROWS))
    result = fit(large.assign(score=spend))
    exact = result.bootstrap(2000, seed=1).draws.y11.skew()
    assert exact > 0.4
    assert by_buckets(result).draws.y11.skew() == pytest.approx(exact, abs=0.25)


def test_a_stream_gives_the_same_draws(large, elsewhere):
    draws = [by_buckets(fit(rows), 100).draws for rows in (large, elsewhere(large))]
    pd.testing.assert_frame_equal(*draws, atol=1e-6)


def test_a_small_study_gets_the_exact_replicates(data):
    exact = fit(data).bootstrap(100, seed=1, interval="percentile")
    pd.testing.assert_frame_equal(by_buckets(fit(data), 100).draws, exact.draws)
