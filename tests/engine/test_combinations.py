"""Where options meet each other or awkward data. These need no simulation of coverage, which the grid has."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calmed
from samples import (
    SIMPLE,
    assert_near,
    assert_replicates_are_refits,
    assert_same,
    cautions,
    fit,
    fragile,
    people,
)

ONE = SIMPLE | {"covariates": "x"}


def study(n, treatment, outcome=lambda t, m: 0.3 * t + 0.4 * m):
    random = np.random.default_rng(0)
    x, e, f = random.normal(size=(3, n))
    t = treatment(random, x)
    m = 0.5 * t + 0.3 * x + e
    return pd.DataFrame({"x": x, "t": t, "m": m, "y": outcome(t, m) + 0.3 * x + f, "pull": 1.0})


def three_levels(random, x):
    return random.integers(0, 3, len(x))


def normal_dose(random, x):
    return 0.3 * x + random.normal(size=len(x))


def dosed(data, shift, **options):
    return calmed.mediate(data, **ONE | {"treatment": calmed.Dose("t", shift)}, **options)


@pytest.mark.parametrize(("treated", "control"), [([1, 2], 0), (2, [0, 1])])
@pytest.mark.parametrize("basis", ["auto", "linear"])
def test_a_merged_arms_level_does_not_confound_the_mediator(treated, control, basis):
    data = study(20_000, three_levels, lambda t, m: 0.5 * t + 0.2 * m)
    result = calmed.mediate(data, **ONE, treated=treated, control=control, basis=basis)
    assert_near(result.effects, nie=0.15, pie=0.15, total=0.9)
    assert_same(calmed.mediate(data, **ONE, treated=treated, control=control, basis=result.basis), result)


def test_levels_that_are_alike_give_the_answer_of_one_arm(data):
    assert_same(fit(data.assign(arm=data.arm * (1 + data.index % 2)), treated=[1, 2]), fit(data))


def test_a_merged_arms_level_does_not_confound_the_second_leg():
    data = study(20_000, three_levels, lambda t, m: 2 * t + 0.2 * m)
    legs = calmed.mediate(data, **ONE, treated=[1, 2], control=0).paths()
    assert_near(legs.loc["m"], widest=0.02, b=0.2)


def test_a_merged_arms_replicate_is_nearly_a_refit():
    """The regressions behind a product's target are held fixed, which is of second order."""
    data = study(3000, three_levels)
    result = calmed.mediate(data, **ONE, treated=[1, 2], control=0, weights="pull")
    assert result.bootstrap(1000, seed=0).effects.std_error["nie"] == pytest.approx(
        result.effects.std_error["nie"], rel=0.1
    )


def test_merged_arms_keep_their_levels_beside_further_outcomes():
    data = study(3000, three_levels).assign(z=lambda d: d.y**2)
    options = ONE | {"treated": [1, 2], "control": 0, "basis": "linear"}
    each = calmed.mediate_each(data, over="outcome", **options | {"outcome": ["z", "y"]})
    assert_same(each["y"], calmed.mediate(data, **options))
    assert each["y"].balance().query("in_basis").smd_after.abs().max() < 1e-7


@fragile
def test_a_step_in_the_dose_is_no_indirect_effect():
    data = study(20_000, normal_dose, lambda t, m: 1.0 * (t > 0.2))
    assert_near(dosed(data, 0.2, basis=calmed.Terms("step(t, 0.2)")).effects, nie=0, pie=0)


def test_a_doses_replicate_is_a_refit_with_a_step():
    data = study(1500, normal_dose)
    assert_replicates_are_refits(
        data, lambda rows: dosed(rows, 0.2, basis=calmed.Terms("step(t, 0)"), weights="pull")
    )


@settings(max_examples=8, deadline=None, derandomize=True)
@fragile
@given(
    st.floats(1e-4, 1e-2),
    st.sampled_from([{}, {"variance": "hc3"}, {"cluster": "site"}, {"missing": "weight"}]),
)
def test_all_of_a_small_shift_is_in_proportion_to_it(shift, options):
    data = study(800, normal_dose).assign(site=lambda d: d.index % 40)
    data = data.assign(y=data.y.mask((data.index % 6 == 0) & ("missing" in options)))
    small, large = (dosed(data, size, **options) for size in (shift, 2 * shift))
    for ask in (lambda one: one, lambda one: one.controlled({"m": 0})):
        columns = ["estimate", "std_error"]
        np.testing.assert_allclose(
            2 * ask(small).effects[columns][:3], ask(large).effects[columns][:3], rtol=0.05, atol=0.1 * shift
        )
    np.testing.assert_allclose(
        small.sensitivity().robustness_value, large.sensitivity().robustness_value, rtol=0.05
    )
    shares = [one.sensitivity().benchmark("x").r2_weights["nie"] for one in (small, large)]
    assert shares[0] == pytest.approx(shares[1], rel=0.05)


@pytest.mark.parametrize(
    ("treatment", "shift", "message"),
    [
        (lambda random, x: 2 * x + random.uniform(-1, 1, len(x)), 1, "among rows that are otherwise alike"),
        (lambda random, x: random.integers(1, 6, len(x)), 1, r"effects total.*over='treated'"),
        (
            lambda random, x: (random.random(len(x)) < 0.3) * random.gamma(3, 2, len(x)),
            0.5,
            "is 0 in .*as two arms",
        ),
        (lambda random, x: random.integers(0, 2, len(x)), 0.1, "only two values"),
    ],
)
@fragile
def test_an_awkward_dose_gets_advice_that_fits(treatment, shift, message):
    with pytest.warns(calmed.CalmedWarning, match=message):
        dosed(study(2000, treatment), shift)


@fragile
def test_overlap_is_judged_on_the_rows_that_stayed(data):
    with pytest.warns(calmed.CalmedWarning, match="unlike all that stayed"):
        fit(data.assign(score=data.score.mask((data.skill > 1.3) | (data.index % 9 == 0))), missing="weight")


@fragile
def test_a_held_level_that_some_people_cannot_have_is_warned_of(data):
    data = data.assign(went=(data.skill > 0) & (data.age < 58))
    with pytest.warns(calmed.CalmedWarning, match="every kind of person"):
        fit(data, mediators="went", basis="auto").controlled({"went": True})


@pytest.mark.parametrize("cluster", ["school", None])
@pytest.mark.parametrize("how", ["weights", "gaps"])
def test_rows_that_are_left_out_of_a_survey_stay_in_its_design(cluster, how, elsewhere):
    data = people().assign(inside=lambda d: d.school % 5 > 1, pull=1.0)
    data = data.assign(score=data.score + 2 * data.arm * (data.town == "bay"))
    design = {"strata": "town", "cluster": cluster, "weights": "pull", "variance": "hc0", "basis": "linear"}
    roles = {"outcome": "score", "treatment": "arm", "mediators": "skill"}
    domain = calmed.mediate_by(data, by="inside", **roles, **design)[True]
    rows = (
        data.assign(pull=data.inside * 1.0)
        if how == "weights"
        else data.assign(score=data.score.where(data.inside))
    )
    assert_same(calmed.mediate(elsewhere(rows), **roles, **design, missing="drop"), domain)


def test_crossed_clusters_are_warned_of_and_nested_ones_are_not(data):
    fit(data.assign(room=data.index % 3), cluster=["school", "room"])
    with pytest.warns(calmed.CalmedWarning, match="crossed"):
        fit(data.assign(person=data.index // 30, item=data.index % 30), cluster=["person", "item"])


@fragile
def test_cell_means_are_told_from_counts_of_people(elsewhere):
    rows = study(5000, three_levels).round().clip(-1, 1).assign(y=lambda d: d.y > 0)
    table = rows.value_counts().reset_index().sort_values("y", ignore_index=True)
    assert not cautions(calmed.mediate(elsewhere(table), **ONE, counts="count"))
    means = rows.groupby(["x", "t", "m"]).y.agg(y="mean", count="size").reset_index()
    assert "each cell's mean" in cautions(calmed.mediate(means, **ONE, counts="count"))[0]


@fragile
def test_the_order_of_more_columns_than_rows_changes_nothing():
    data = study(60, lambda random, x: np.arange(60) % 2).join(
        pd.DataFrame(np.random.default_rng(1).normal(size=(60, 80)))
    )
    one, other = (
        calmed.mediate(data, **ONE | {"covariates": order}) for order in (range(80), range(79, -1, -1))
    )
    assert_same(one, other, 1e-6)
    assert any("only 60 rows" in text for text in one.warnings)
    assert not any("Mediator" in text for text in one.warnings)


@fragile
def test_a_risk_below_zero_is_warned_of():
    data = study(2000, lambda random, x: np.arange(2000) % 2, lambda t, m: 1.5 * m).assign(
        y=lambda d: d.y > 2
    )
    with pytest.warns(calmed.CalmedWarning, match="runs from 0 to 1, but y.m is -"):
        calmed.mediate(data, **ONE, basis="linear").controlled({"m": -1.5})


def test_a_long_tail_moves_only_the_far_limit_of_an_indirect_effect():
    data = study(2000, lambda random, x: np.arange(2000) % 2).assign(y=lambda d: np.exp(0.8 * d.y))
    for sign in (1, -1):
        effects = calmed.mediate(data.assign(y=sign * data.y), **ONE).effects
        ratios = ((effects.ci_high - effects.estimate) / (effects.estimate - effects.ci_low)) ** sign
        assert ratios["pie"] > 1.2
        assert ratios["total"] < 1.2
    named = calmed.mediate(data, **ONE, basis="linear").effects
    np.testing.assert_allclose(named.ci_high + named.ci_low, 2 * named.estimate)


@pytest.mark.parametrize(("sign", "far"), [(1, "ci_high"), (-1, "ci_low")])
def test_the_default_bootstrap_allows_for_a_long_tail_too(sign, far):
    data = study(2000, lambda random, x: np.arange(2000) % 2).assign(y=lambda d: sign * np.exp(0.8 * d.y))
    result = calmed.mediate(data, **ONE)
    adjusted = result.bootstrap(500, seed=1).effects.loc["pie"]
    plain = result.bootstrap(500, seed=1, interval="percentile").effects.loc["pie"]
    assert adjusted[far] == pytest.approx(result.effects.loc["pie", far])
    assert sign * (adjusted[far] - plain[far]) > 0.2 * plain.std_error
