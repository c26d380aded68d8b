"""Learned columns, with each question, design and source that they meet."""

import pickle

import numpy as np
import pandas as pd
import pytest

import calmed
from calmed._data.sources.scratch import ScratchFile
from samples import (
    ROLES,
    RUGGED,
    SIMPLE,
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
    # Rounding can change a split, and so the neighbourhoods, whose noise is about a quarter of an error.
    assert ((shuffled.estimate - result.effects.estimate).abs() < 0.5 * shuffled.std_error).all()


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


def test_a_replicate_is_nearly_a_refit_on_the_same_columns(result):
    """A replicate holds the correction's factors fixed, and a refit finds them again."""
    boot = result.bootstrap(100, seed=1)
    refit = analyse(DATA.assign(pull=boot.multipliers(0)), weights="pull", basis=result.basis).means
    assert ((boot.draws.loc[0, refit.index] - refit.estimate).abs() < 0.5 * refit.std_error).all()


@fragile
def test_a_small_study_gets_them_on_the_evidence():
    assert_near(analyse(rugged(3000)))


def test_they_enter_though_no_curve_or_product_shows():
    random = np.random.default_rng(0)
    a, e, f = random.normal(size=(3, 20_000))
    day = random.integers(0, 140, len(a))
    weekend = day % 7 > 4
    t = random.logistic(size=len(a)) < weekend - 0.3
    m = 0.5 * t + e
    data = {"a": a, "day": day, "t": t, "m": m, "y": 0.5 * t + 0.6 * m + 0.5 * weekend + f}
    assert_near(analyse(data, covariates=["a", "day"]))


@fragile
@pytest.mark.parametrize("clusters", [2, 5])
def test_a_few_clusters_stop_neither_the_search_nor_the_trees(clusters):
    data = DATA.assign(y=DATA.y + (DATA.a - 2) ** 2, school=DATA.index % clusters)
    fitted = analyse(data, cluster="school")
    assert "a^2" in fitted.basis.covariates
    assert learned(fitted)
    assert fitted.effects.estimate["nde"] == pytest.approx(0.5, abs=0.07)


def test_an_effect_that_is_rugged_gets_its_own_column():
    fitted = analyse(DATA.assign(y=DATA.y + (DATA.t - 0.5) * np.sign(np.sin(2 * np.pi * DATA.b))))
    assert "learned_effect(y, treated)" in fitted.basis.covariates
    assert_near(fitted)


@fragile
def test_a_skewed_mediator_is_learned_on_its_normal_score():
    wave = np.sign(np.sin(3 * DATA.b) * np.sin(3 * DATA.a))
    fitted = analyse(DATA.assign(m=np.exp(DATA.m + wave), y=DATA.y + 0.6 * wave))
    assert "learned(m)" in fitted.basis.covariates
    assert "normal_score(m)" in fitted.basis.joint
    assert_near(fitted)


@fragile
def test_a_rugged_instrument_is_left_out():
    random = np.random.default_rng(1)
    c = random.uniform(0, 4, len(DATA))
    t = (random.logistic(size=len(c)) < 1.5 * np.sign(np.sin(5 * c))).astype(int)
    data = DATA.assign(c=c, t=t, m=DATA.m - 0.5 * DATA.t, y=DATA.y - 0.8 * DATA.t)
    fitted = analyse(data, covariates=["a", "b", "c", "town"])
    assert learned(fitted)
    assert "learned(treated)" not in fitted.basis.covariates


@fragile
def test_leg_a_is_adjusted_for_what_the_mediator_alone_follows():
    random = np.random.default_rng(0)
    a, e, f, g = random.normal(size=(4, len(DATA)))
    patch = np.sign(np.sin(5 * DATA.b))
    t = (random.logistic(size=len(a)) < 0.5 * patch + 0.3 * a * a).astype(int)
    m = 0.5 * t + e
    data = pd.DataFrame({"a": a, "b": DATA.b, "t": t, "m": m, "idle": patch + a * a + g, "y": m + f})
    for rows, options in ((data, {}), (data.assign(y=data.y.mask(a > 1.5 + g)), {"missing": "weight"})):
        legs = analyse(rows, mediators=["m", "idle"], covariates=["a", "b"], **options).paths()
        for mediator, truth in (("m", 0.5), ("idle", 0)):
            leg = legs.loc[(mediator, "a"), :]
            assert abs(leg.estimate - truth) < 3 * leg.std_error < 0.12


def test_a_stream_keeps_them_in_a_file_with_no_name(streamed, tmp_path, monkeypatch):
    DATA.to_parquet(path := tmp_path / "rows.parquet")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    writes = []
    write = ScratchFile.write
    monkeypatch.setattr(ScratchFile, "write", lambda *arguments: writes.append(write(*arguments)))
    fitted = analyse(path)
    made = len(writes)
    fitted.bootstrap(100, seed=1, interval="normal")
    fitted.balance()
    assert len(writes) == made > 0
    assert list(tmp_path.iterdir()) == [path]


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


@fragile
def test_a_pattern_too_fine_for_the_rows_is_warned_of():
    random = np.random.default_rng(0)
    a, b = random.uniform(-1, 1, (2, 4000))
    squares = np.sign(np.sin(7 * a) * np.sin(7 * b))
    t = random.logistic(size=4000) < 0.6 * squares
    m = 0.5 * t + 0.5 * squares + random.normal(size=4000)
    rows = {"x1": a, "x2": b, "t": t, "m": m, "y": 0.4 * t + 0.8 * m + squares + random.normal(size=4000)}
    assert any("turns faster" in text for text in calmed.mediate(rows, **SIMPLE).warnings)
