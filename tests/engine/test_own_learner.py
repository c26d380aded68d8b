"""A caller's regressor makes the learned columns, out of fold."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.tree import DecisionTreeRegressor

import calmed
from samples import RUGGED, assert_near, assert_same, fragile, rugged

CALLS = []


class Spy(RegressorMixin, BaseEstimator):
    """Notes the first covariate of the rows that it learns from, and of those that it predicts."""

    def fit(self, x, y, sample_weight=None):
        self.seen_ = set(np.asarray(x)[:, 0])
        self.weights_ = sample_weight
        return self

    def predict(self, x):
        x = np.asarray(x)
        CALLS.append((self.seen_, set(x[:, 0]), self.weights_))
        return np.sin(x[:, 1])


class Broken(Spy):
    def fit(self, x, y, sample_weight=None):
        raise RuntimeError("out of luck")


class Blank(Spy):
    def predict(self, x):
        return np.full(len(x), np.nan)


def test_it_finds_what_no_polynomial_does_and_is_left_unfitted():
    learner = DecisionTreeRegressor(min_samples_leaf=40, random_state=0)
    result = calmed.mediate(rugged(), **RUGGED, learner=learner)
    assert_near(result.effects, nie=0.3, nde=0.5)
    assert not hasattr(learner, "tree_")
    assert any(term.startswith("learned(") for term in result.basis.covariates)
    assert list(result.paths().index.unique(0)) == ["m"]
    assert "DecisionTreeRegressor" in result.summary()


@fragile
def test_its_folds_follow_the_clusters_and_it_gets_the_weights():
    data = rugged(2000)
    CALLS.clear()
    calmed.mediate(
        data.assign(a=data.school * 1.0), **RUGGED, cluster="school", weights="pull", learner=Spy()
    )
    assert CALLS
    for seen, predicted, weights in CALLS:
        assert not seen & predicted
        assert np.ptp(weights) > 0


@fragile
def test_a_stored_result_needs_no_learner_for_its_follow_ups():
    result = calmed.mediate(rugged(2000), **RUGGED, learner=Spy())
    CALLS.clear()
    opened = pickle.loads(pickle.dumps(result))
    assert_same(opened, result)
    for method in ("bayesian", "buckets"):
        errors = opened.bootstrap(400, seed=1, method=method).effects.std_error
        assert errors["nde"] == pytest.approx(result.effects.std_error["nde"], rel=0.15)
    assert not CALLS


@fragile
def test_doses_groups_and_pools_take_it():
    data = rugged(3000)
    options = RUGGED | {"learner": DecisionTreeRegressor(min_samples_leaf=40, random_state=0)}
    dosed = data.assign(y=data.y + data.pull)
    dose = calmed.mediate(dosed, **options | {"treatment": calmed.Dose("pull", 0.1)})
    assert_near(dose.effects, nde=0.1)
    groups = calmed.mediate_by(data, by="town", **options | {"covariates": ["a", "b"]})
    assert_near(groups["bay"].effects, nie=0.3)
    pooled = calmed.pool([calmed.mediate(rows, **options) for rows in (data, data.round({"m": 1}))])
    assert_near(pooled.effects, nie=0.3)


@pytest.mark.parametrize(("learner", "cause"), [(Broken(), "out of luck"), (Blank(), "NaN")])
def test_a_learner_that_fails_is_named(learner, cause):
    with pytest.raises(calmed.DataError, match=type(learner).__name__) as caught:
        calmed.mediate(rugged(500), **RUGGED, learner=learner)
    assert caught.value.code == "learner_failed"
    assert cause in str(caught.value)


def test_a_stream_is_refused(elsewhere):
    with pytest.raises(calmed.DataError, match="memory"):
        calmed.mediate(elsewhere(rugged(500)), **RUGGED, learner=Spy())


def test_it_hides_no_curve_that_a_dose_is_multiplied_by():
    random = np.random.default_rng(0)
    x, z, e, f = random.normal(size=(4, 20_000))
    t = 0.5 * (x > 0.5) + z
    m = 0.4 * t + e
    data = pd.DataFrame({"x": x, "t": t, "m": m, "y": 0.3 * t + 0.4 * m + (x > 0.5) + f})
    roles = {"outcome": "y", "treatment": calmed.Dose("t", 0.2), "mediators": "m", "covariates": "x"}
    result = calmed.mediate(data, **roles, learner=DecisionTreeRegressor(max_depth=2))
    assert_near(result.effects, widest=0.005, nie=0.032, nde=0.06)
    assert any("step(x" in term and "*" in term for term in result.basis.covariates)


@pytest.mark.parametrize("is_counted", [False, True])
def test_repeated_rows_do_not_hand_their_outcome_to_its_predictions(is_counted):
    random = np.random.default_rng(0)
    x, t = random.integers(0, [[6], [2]], (2, 40_000))
    m = random.binomial(2, 0.3 + 0.2 * t)
    data = pd.DataFrame({"x": x, "t": t, "m": m, "y": random.binomial(m, 0.2 + 0.05 * x)})
    roles = {"outcome": "y", "treatment": "t", "mediators": "m", "covariates": "x"}
    without = calmed.mediate(data, **roles).effects
    if is_counted:
        data, roles = data.value_counts().reset_index(), roles | {"counts": "count"}
    found = calmed.mediate(data, **roles, learner=DecisionTreeRegressor(random_state=0)).effects
    assert_near(found, widest=0.006, total=0.13, nie=0.13, nde=0)
    assert found.estimate["total"] == pytest.approx(without.estimate["total"], abs=1e-3)
