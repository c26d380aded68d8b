"""Learned columns, with each question, design and source that they meet."""

import pickle

import numpy as np
import pytest

import calmed
from samples import (
    ROLES,
    RUGGED,
    assert_replicates_are_refits,
    assert_same,
    cautions,
    fragile,
    people,
    rugged,
)

TRUTH = {"nie": 0.3, "nde": 0.5}
DATA = rugged()


def analyse(data=DATA, **changes):
    return calmed.mediate(data, **RUGGED | changes)


def learned(result):
    return [name for name in result.basis.covariates + result.basis.joint if name.startswith("learned(")]


def assert_near(result, truth=TRUTH):
    assert learned(result)
    for name, value in truth.items():
        assert abs(result.effects.estimate[name] - value) < 3 * result.effects.std_error[name]


@pytest.fixture(scope="module")
def result():
    return analyse()


def test_they_remove_a_bias_that_the_linear_basis_leaves(result):
    assert_near(result)
    assert not cautions(result)
    linear = analyse(basis="linear").effects.loc["nde"]
    assert abs(linear.estimate - TRUTH["nde"]) > 4 * linear.std_error


def test_a_linear_study_gets_none():
    assert not learned(calmed.mediate(people(12_000), **ROLES))


def test_the_basis_repeats_the_fit_and_prints_briefly(result):
    assert_same(analyse(basis=pickle.loads(pickle.dumps(result.basis))), result)
    assert len(repr(result.basis)) < 1000


def test_a_stored_result_keeps_its_weights(result):
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).weights(), result.weights())


def test_the_basis_follows_its_columns_and_levels_by_name(result):
    recoded = DATA.astype({"town": "category"})
    recoded["town"] = recoded.town.cat.reorder_categories(["mill", "bay", "hill"])
    assert_same(analyse(recoded, covariates=["town", "b", "a"], basis=result.basis), result, 1e-5)


def test_the_basis_serves_new_rows(result):
    assert_near(analyse(rugged(seed=1), basis=result.basis))


def test_the_basis_is_refused_without_its_trees_or_inputs(result):
    with pytest.raises(calmed.DataError, match="learned"):
        analyse(basis=calmed.Terms(learned(result)))
    with pytest.raises(calmed.DataError, match="'b'"):
        analyse(covariates=["a", "town"], basis=result.basis)
    with pytest.raises(calmed.DataError, match="town"):
        analyse(DATA.assign(town=DATA.pull), basis=result.basis)


def test_every_source_gives_the_same_answer(result, elsewhere):
    other = analyse(elsewhere(DATA))
    assert other.basis.covariates == result.basis.covariates
    assert_same(other, result, 1e-6)


def test_the_threads_change_nothing_and_the_order_of_the_rows_little(result):
    assert_same(analyse(threads=1), result, 1e-12)
    shuffled = analyse(DATA.sample(frac=1, random_state=0)).effects
    assert ((shuffled.estimate - result.effects.estimate).abs() < 0.1 * shuffled.std_error).all()


def test_the_summary_and_the_plot_name_them_in_words(result):
    assert "as trees predict" in " ".join(result.summary().split())
    labels = [" ".join(label.get_text().split()) for label in result.plot_balance().get_yticklabels()]
    assert any("trees" in label for label in labels)
    assert len(set(labels)) == len(labels)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "pull"},
        {"counts": "n"},
        {"cluster": "school"},
        {"population": "treated"},
        {"balance": "soft"},
        {"distance": "quadratic"},
    ],
    ids=str,
)
@fragile
def test_they_serve_each_design(options):
    data = DATA.assign(n=1 + (DATA.index % 10 == 0))
    fitted = analyse(data, **options)
    assert_near(fitted)


def test_they_serve_drop_outs():
    is_lost = np.random.default_rng(1).uniform(size=len(DATA)) < 0.1 + 0.05 * DATA.a
    assert_near(analyse(DATA.assign(y=DATA.y.mask(is_lost)), missing="weight"))


def test_they_serve_a_held_mediator(result):
    assert_near(result.controlled({"m": 0.8}), {"cde": 0.5})


def test_they_serve_a_dose():
    dose = DATA.t + np.random.default_rng(1).normal(size=len(DATA))
    m = DATA.m + 0.5 * (dose - DATA.t)
    data = DATA.assign(t=dose, m=m, y=DATA.y + 0.5 * (dose - DATA.t) + 0.6 * (m - DATA.m))
    assert_near(analyse(data, treatment=calmed.Dose("t", 0.2)), {"nie": 0.06, "nde": 0.1})


def test_they_serve_many_outcomes():
    data = DATA.assign(z=2 * DATA.y + np.floor(DATA.b) % 2)
    groups = calmed.mediate_each(data, over="outcome", **RUGGED | {"outcome": ["y", "z"]})
    assert_near(groups["y"])
    assert_near(groups["z"], {"nie": 0.6, "nde": 1.0})


def test_a_replicate_is_a_refit_on_the_same_columns(result):
    assert_replicates_are_refits(DATA, lambda rows: analyse(rows, weights="pull", basis=result.basis))


def test_a_covariate_can_still_be_a_benchmark(result):
    assert np.isfinite(result.sensitivity().benchmark("a").to_numpy(float)).all()


@fragile
def test_arms_that_are_far_apart_get_hinges_and_an_interval_that_covers():
    covered = []
    for seed in range(60):
        random = np.random.default_rng(seed)
        x1, x2, e, f = random.normal(size=(4, 2000))
        risk = (x1 + x2) / 2**0.5
        t = random.logistic(size=len(risk)) < 2.5 * risk
        m = 0.5 * t + 0.3 * risk + e
        data = {"x1": x1, "x2": x2, "t": t, "m": m, "y": 0.5 * t + 0.6 * m + np.tanh(risk) + f}
        result = analyse(data, covariates=["x1", "x2"])
        covered.append(result.effects.ci_low["nde"] < 0.5 < result.effects.ci_high["nde"])
    assert any(name.startswith("score_hinge") for name in result.basis.covariates)
    assert np.mean(covered) > 0.85
