"""The correction for the bias that learning leaves."""

import base64
import json

import numpy as np
import pandas as pd
import pytest

import calmed
from samples import RUGGED, SIMPLE, assert_near, cautions, fragile, rugged


def second_order(result):
    return json.loads(result._study.fit.solution.model)["basis"]["design"]["second_order"]


def ripples(n, seed=0):
    """Faint ripples in a strong confounder, which trees shrink. The true `nie` is 0.3, and `nde` 0.5."""
    random = np.random.default_rng(seed)
    a, b = random.uniform(-1, 1, (2, n))
    ripple = np.sin(14 * (a + b)) * np.cos(11 * (a - b))
    t = (random.logistic(size=n) < ripple + a * a - 0.3).astype(int)
    m = 0.5 * t + random.normal(size=n)
    y = 0.5 * t + 0.6 * m + 0.5 * ripple + np.sign(a * b) + random.normal(size=n)
    return pd.DataFrame({"a": a, "b": b, "t": t, "m": m, "y": y, "ripple": ripple})


RIPPLES = SIMPLE | {"covariates": ["a", "b"]}


@pytest.fixture(scope="module")
def data():
    return ripples(60_000)


@pytest.fixture(scope="module")
def result(data):
    return calmed.mediate(data, **RIPPLES)


def without_correction(basis):
    """The same columns, as release 0.3 would have stored them."""
    learner = basis._learner
    fields = json.loads(learner.json)
    del fields["wants_correction"]
    older = type(learner)(json.dumps(fields), learner.inputs, learner.levels, learner.columns)
    made = basis._decisions
    decisions = type(made)(made.theta, made.variance, made.ratios, made.softness, older)
    return calmed.Terms._restored(basis.covariates, basis.joint, decisions)


def test_it_takes_out_most_of_the_bias_and_says_so(data, result):
    plain = calmed.mediate(data, **RIPPLES, basis=without_correction(result.basis))
    assert not second_order(plain)["rounds"]

    def imbalance(fit):
        weights = fit.weights()
        return (weights.y11 - weights.y00) @ data.ripple

    assert 0 < 2 * abs(imbalance(result)) < imbalance(plain)
    assert_near(result.effects, nie=0.3, nde=0.5)
    moved = (result.effects.estimate - plain.effects.estimate)["total"] / result.effects.std_error["total"]
    summary = " ".join(result.summary().split())
    assert float(summary.split("it moved total by ")[1][:4]) == pytest.approx(moved, abs=0.15)
    assert "Correction" not in plain.summary()


def test_each_mean_stays_a_weighted_mean_in_exact_balance(data, result):
    weights = result.weights()
    np.testing.assert_allclose(weights.T @ data.y, result.means.estimate[weights.columns], rtol=1e-7)
    np.testing.assert_allclose(weights.T @ data.a, data.a.mean(), atol=1e-7)
    assert weights.y10 @ data.m == pytest.approx(weights.y00 @ data.m, abs=1e-7)


def test_the_variance_allows_for_a_part_of_it(data, result):
    fitted = calmed.mediate(data, **RIPPLES, basis=result.basis, variance="hc0")
    scores = fitted.influence()
    sampling = ((scores.y11 - scores.y00) ** 2).sum() / len(data) ** 2
    y00, y11, *_ = fitted._study.fit.findings.corrections
    assert fitted.effects.std_error["total"] ** 2 == pytest.approx(sampling + (0.4 * (y11 - y00)) ** 2)


def test_the_bootstrap_has_the_corrected_weights_and_the_allowance(result):
    boot = result.bootstrap(300, seed=1)
    errors = result.means.std_error
    assert ((boot.draws[errors.index].mean() - result.means.estimate).abs() < 0.2 * errors).all()
    assert (boot.effects.std_error / result.effects.std_error)[["total", "nde"]].between(0.9, 1.12).all()


@fragile
def test_a_further_question_keeps_the_fits_neighbourhoods(result):
    held = result.controlled({"m": 0})
    rounds = [[one["divisions"] for one in second_order(fit)["rounds"]] for fit in (result, held)]
    assert rounds[0] == rounds[1] != []
    assert_near(held.effects, cde=0.5)


def test_the_stored_sums_are_those_of_the_rows(result):
    for one in second_order(result)["rounds"]:
        halves = np.frombuffer(base64.b64decode(one["population"]), "<u2")
        shares = (halves.astype("<u4") << 16).view("<f4")
        assert shares.sum() == pytest.approx(len(one["divisions"]["each"]), rel=1e-3)


@fragile
def test_counts_are_corrected_as_their_rows_are():
    rows = ripples(60_000).assign(m=lambda rows: rows.m > 0, y=lambda rows: rows.y > 0.5)
    rows = rows.round({"a": 1, "b": 1}).drop(columns="ripple")
    table = calmed.mediate(rows.value_counts().reset_index(), **RIPPLES, counts="count")
    assert second_order(table)["rounds"]
    effects = calmed.mediate(rows, **RIPPLES).effects[:3]
    assert ((table.effects.estimate - effects.estimate)[effects.index].abs() < 0.5 * effects.std_error).all()


@fragile
def test_a_trial_of_whole_clusters_covers_and_is_no_noisier():
    estimates = []
    for seed in range(30):
        random = np.random.default_rng(seed)
        data = rugged(4000, seed).assign(school=random.integers(0, 60, 4000))
        t = (random.permutation(60) % 2)[data.school]
        change = t - data.t
        y = data.y + 0.8 * change + 0.3 * random.normal(size=60)[data.school]
        fitted = calmed.mediate(data.assign(t=t, m=data.m + 0.5 * change, y=y), **RUGGED, cluster="school")
        assert second_order(fitted)["rounds"]
        estimates.append(fitted.effects.loc["total", ["estimate", "std_error"]])
    estimate, error = np.transpose(estimates)
    assert np.mean(np.abs(estimate - 0.8) < 2 * error) > 0.85
    # With the confounder known it would be √(4 · 0.3²/60 + 4 · 1.36/4000) = 0.086.
    assert error.mean() < 0.1


def test_a_shape_that_the_rows_cannot_show_is_warned_of():
    random = np.random.default_rng(0)
    a, b, c, e, f = random.normal(size=(5, 2000))
    t = random.logistic(size=len(a)) < 0.6 * b + 0.5 * c - 0.4 * a
    seen = {"x1": np.exp(a / 2), "x2": b / (0.8 + a), "x3": (b * c / 10 + 1) ** 3}
    data = seen | {"t": t, "m": t + e, "y": t + e + 6 * a + 4 * b + 4 * c + f}
    with pytest.warns(calmed.CalmedWarning):
        result = calmed.mediate(data, **SIMPLE | {"covariates": list(seen)})
    assert any("leans on its basis" in text for text in cautions(result))


@fragile
def test_weights_that_get_no_correction_are_still_solved_in_full():
    """With no covariates there are no neighbours, though trees enter and the rows are many."""
    random = np.random.default_rng(0)
    t = random.integers(0, 2, 150_000)
    m = 0.5 * t + random.normal(size=len(t))
    data = {"t": t, "m": m, "y": 0.5 * t + np.sign(np.sin(6 * m)) + random.normal(size=len(t))}
    result = calmed.mediate(data, outcome="y", treatment="t", mediators="m")
    assert "learned(y | mediators)" in result.basis.joint
    assert not second_order(result)["rounds"]
    assert result.weights().y10 @ m == pytest.approx(m[t == 0].mean(), abs=1e-7)
    assert_near(result.effects, nde=0.5)
