"""Several outcomes, mediators or arms, against separate fits and a naive twin."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import calmed
import chains
from chains import Link
from samples import ROLES, assert_same, fit, fragile, people


def each(data, over, **options):
    return calmed.mediate_each(data, over=over, **ROLES | {"basis": "linear"} | options)


def with_arms(data):
    return data.assign(arm=np.where(data.arm == 0, "none", np.where(data.index % 2, "high", "low")))


@pytest.fixture
def metrics(data):
    return data.assign(passed=data.score > 7, pay=100 * data.score + 300 * data.pull)


@pytest.mark.parametrize(
    ("over", "items"), [("outcome", ["score", "passed", "pay"]), ("mediators", ["skill", "hope"])]
)
@pytest.mark.parametrize(
    "options", [{}, {"cluster": "school", "weights": "pull", "basis": calmed.Polynomial(2)}]
)
@fragile
def test_each_item_is_its_own_fit(metrics, over, items, options):
    groups = pickle.loads(pickle.dumps(each(metrics, over, **{over: items}, **options)))
    assert list(groups) == items
    for item in items:
        got, want = groups[item], fit(metrics, **{over: item}, **options)
        assert_same(got, want)
        np.testing.assert_allclose(got.influence(), want.influence(), rtol=1e-5, atol=1e-5)
        np.testing.assert_allclose(
            got.bootstrap(50, seed=0).draws.nie, want.bootstrap(50, seed=0).draws.nie, rtol=1e-3
        )


@fragile
def test_each_arm_stands_for_everyone_and_shares_the_controls():
    data = with_arms(people(240))
    groups = each(data, "treated", control="none", mediators="skill", covariates="age", variance="hc0")
    shares = {}
    for arm in ("high", "low"):
        rows = {1: data.arm == arm, 0: data.arm == "none"}
        plan = {
            f"y{a}{b}": [Link(rows[b], ["age"]), Link(rows[a], ["age", "skill"])]
            for a in (1, 0)
            for b in (1, 0)
        }
        means, shares[arm] = chains.estimate(data, "score", plan)
        chains.assert_agrees(groups[arm], means, shares[arm])
    gap = (shares["high"] - shares["low"]).eval("y10 - y00")
    assert groups.difference("high", "low").std_error["nde"] == pytest.approx(np.sqrt(gap @ gap), rel=1e-5)


@pytest.mark.parametrize("design", [{}, {"cluster": "school"}, {"strata": "town"}])
def test_a_difference_of_outcomes_is_the_effect_on_their_difference(metrics, design):
    groups = each(metrics, "outcome", outcome=["pay", "score"], **design)
    want = fit(metrics.assign(score=metrics.pay - metrics.score), **design).effects.drop(
        "proportion_mediated"
    )
    got = groups.difference("pay", "score").loc[want.index]
    np.testing.assert_allclose(got[["estimate", "std_error"]], want[["estimate", "std_error"]], rtol=1e-6)
    np.testing.assert_allclose(
        groups.heterogeneity().statistic[want.index], (want.estimate / want.std_error) ** 2
    )


@fragile
@pytest.mark.parametrize("over", ["outcome", "mediators", "treated"])
def test_a_stream_gives_the_same(metrics, elsewhere, over):
    data, options = metrics, {"basis": "auto"}
    if over == "outcome":
        data = data.assign(pay=data.pay.mask(data.index % 9 == 0))
        options |= {"outcome": ["score", "passed", "pay"], "missing": "drop"}
    elif over == "treated":
        data, options = with_arms(data), options | {"control": "none"}
    there, here = (each(rows, over, **options) for rows in (elsewhere(data), data))
    assert_same(there, here)
    np.testing.assert_allclose(there.heterogeneity(), here.heterogeneity(), rtol=1e-5)


@pytest.mark.usefixtures("streamed")
@fragile
def test_many_outcomes_take_about_the_passes_of_one(data, tmp_path):
    outcomes = {f"y{j}": data.score + j * data.pull for j in range(20)}
    data.assign(**outcomes).to_parquet(path := tmp_path / "rows.parquet")
    assert each(path, "outcome", outcome=list(outcomes))["y19"].n_passes <= fit(path).n_passes + 1


@pytest.mark.parametrize("missing", ["drop", "weight"])
def test_a_gap_in_one_outcome_leaves_the_others_whole(metrics, missing):
    data = metrics.assign(pay=metrics.pay.mask(metrics.index < 200))
    groups = each(data, "outcome", outcome=["pay", "score"], missing=missing)
    assert_same(groups["score"], fit(data))
    assert_same(groups["pay"], fit(data, outcome="pay", missing=missing))


def test_one_failure_does_not_lose_the_rest(data):
    data = data.assign(flat=1, word="x", gaps=data.score.mask(data.index == 0), copy=data.arm)
    with pytest.warns(calmed.CalmedWarning, match="no solution.*3 of 4"):
        groups = each(data, "outcome", outcome=["flat", "word", "score", "gaps"])
    assert_same(groups["score"], fit(data))
    assert all(f"'{name}'" in reason for name, reason in groups.failures.items())
    with pytest.warns(calmed.CalmedWarning, match="no solution.*'copy'"):
        groups = each(data, "mediators", mediators=["copy", "skill"])
    assert_same(groups["skill"], fit(data, mediators="skill"))
    assert np.isnan(groups.adjusted()["copy"])


@fragile
def test_adjusted_p_values(data):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(data), 8))).add_prefix("y")
    data = data.join(noise.add(data.skill / 20, axis=0))
    groups = each(data, "outcome", outcome=list(noise))
    raw = groups.effects.xs("nie", level="effect").p_value
    np.testing.assert_allclose(groups.adjusted(method="bh"), scipy.stats.false_discovery_control(raw))
    holm = [max(min(1, (raw >= q).sum() * q) for q in raw if q <= p) for p in raw]
    np.testing.assert_allclose(groups.adjusted("nie", "holm"), holm)


def test_arms_can_be_merged(data):
    three = with_arms(data)
    assert_same(fit(three, treated=["high", "low"], control="none"), fit(data))
    assert_same(fit(three, treated="none", control=["high", "low"]), fit(data, treated=0))
    assert_same(each(three, "treated", treated=[["high", "low"]], control="none")["high", "low"], fit(data))


@pytest.mark.parametrize(
    ("over", "options", "message"),
    [
        ("covariates", {}, "over='covariates'"),
        ("outcome", {"outcome": ["score", "score"]}, "twice"),
        ("mediators", {"ordered": True}, "no order"),
        ("treated", {"treatment": "town", "covariates": None}, "Say which is the control"),
        ("treated", {"treatment": calmed.Dose("pull")}, "no arms"),
    ],
)
def test_what_has_no_meaning_is_refused(data, over, options, message):
    with pytest.raises(calmed.DataError, match=message):
        each(data, over, **options)
