"""Each unit is compared with itself."""

import pickle

import numpy as np
import pandas as pd
import pytest

import calmed
from samples import SIMPLE, assert_near, assert_same, fragile, panel

WITHIN = SIMPLE | {"within": "unit"}


def slope(data, outcome, columns):
    """The first column's, in least squares with an effect for each unit."""
    own = data[[outcome, *columns]] - data.groupby("unit")[[outcome, *columns]].transform("mean")
    return np.linalg.lstsq(own[columns], own[outcome], rcond=None)[0][0]


def test_a_linear_dose_is_least_squares_with_unit_effects():
    data = panel().assign(t=lambda d: d.t + 0.5 * np.random.default_rng(1).normal(size=len(d)))
    result = calmed.mediate(
        data, **WITHIN | {"treatment": calmed.Dose("t", 0.1)}, basis="linear", distance="quadratic"
    )
    assert result.effects.estimate["total"] == pytest.approx(0.1 * slope(data, "y", ["t", "x1", "x2"]))
    assert result.paths().estimate["m", "b"] == pytest.approx(slope(data, "y", ["m", "t", "x1", "x2"]))


def test_the_weights_give_the_means_and_ignore_what_is_added_to_a_unit():
    data = panel()
    result = calmed.mediate(data, **WITHIN, basis="linear")
    weights = result.weights()
    np.testing.assert_allclose(weights.T @ data.y[weights.index], result.means.estimate[weights.columns])
    moved = data.assign(y=data.y + 5 * np.random.default_rng(0).normal(size=200)[data.unit])
    np.testing.assert_allclose(
        calmed.mediate(moved, **WITHIN, basis="linear").effects[["estimate", "std_error"]],
        result.effects[["estimate", "std_error"]],
        rtol=1e-5,
    )


@fragile
def test_each_of_several_arms_is_compared_in_the_units_that_have_it_and_the_control():
    data = panel(1000).assign(t=lambda d: d.t * (1 + d.index % 2))
    each = calmed.mediate_each(data, **WITHIN, over="treated", control=0, basis="linear")
    for arm in (1, 2):
        alone = calmed.mediate(data[data.t.isin([0, arm])], **WITHIN, treated=arm, control=0, basis="linear")
        assert_same(each[arm], alone)


@fragile
def test_a_treatment_that_widens_the_mediator_makes_no_mediation():
    random = np.random.default_rng(0)
    unit = np.repeat(np.arange(20_000), 2)
    t = np.tile([0, 1], 20_000)
    trait = random.normal(size=20_000)[unit]
    m = trait + 0.5 * t + (1 + 0.5 * t) * random.normal(size=len(t))
    rows = {"unit": unit, "t": t, "m": m, "y": 0.5 * t + trait + random.normal(size=len(t))}
    assert_near(calmed.mediate(rows, **WITHIN | {"covariates": None}).effects, nie=0, nde=0.5)


def widened(units, seed=0):
    """The treatment widens the mediator. A yes/no outcome follows only a unit's trait."""
    random = np.random.default_rng(seed)
    unit = np.arange(4 * units) // 4
    trait = random.normal(size=units)[unit]
    t = random.logistic(size=len(unit)) < trait
    m = trait + 0.5 * t + (1 + 0.4 * t) * random.normal(size=len(t))
    return pd.DataFrame({"unit": unit, "t": t, "m": m, "y": 1.5 * trait + random.normal(size=len(t)) > 1})


def test_a_widened_mediator_makes_no_mediation_of_a_yes_no_outcome():
    result = calmed.mediate(widened(30_000), **WITHIN | {"covariates": None})
    assert_near(result.effects, widest=0.01, nie=0, pie=0, nde=0, tde=0)


@fragile
def test_a_dose_that_widens_the_mediator_leaves_the_split_of_a_ratio_right():
    random = np.random.default_rng(0)
    unit = np.arange(150_000) // 5
    trait = 0.6 * random.normal(size=30_000)[unit]
    z, e, f = random.normal(size=(3, len(unit)))
    t = 0.7 * trait + z

    def sums(own, other):
        m = 0.4 * other + trait + np.exp(0.3 * np.tanh(other)) * e
        sessions = np.ceil(m).clip(0, 3)
        return {"m": m, "sessions": sessions, "revenue": sessions * (0.4 * own + 0.4 * m + trait + f)}

    def ratio(own, other):
        return sums(own, other)["revenue"].sum() / sums(own, other)["sessions"].sum()

    roles = {"outcome": calmed.Ratio("revenue", "sessions"), "treatment": calmed.Dose("t", 0.3)}
    result = calmed.mediate({"unit": unit, "t": t} | sums(t, t), **WITHIN | roles | {"covariates": None})
    assert_near(result.effects, widest=0.002, pie=ratio(t, t + 0.3) - ratio(t, t))


def test_leg_b_is_least_squares_with_unit_effects_though_a_dose_widens_the_mediator():
    data = panel(4000)
    data["t"] = data.x1 + data.x2
    data["m"] = np.maximum(data.m + data.t, 0)
    data["y"] += 0.3 * data.t * data.m
    roles = {"treatment": calmed.Dose("t", 0.01), "covariates": "x1", "basis": "linear"}
    b = calmed.mediate(data, **WITHIN | roles).paths().loc["m"].loc["b"]
    assert b.estimate == pytest.approx(slope(data, "y", ["m", "t", "x1"]), abs=b.std_error)


@fragile
def test_a_units_share_of_rows_at_a_heap_is_balanced(tmp_path):
    data = panel(1000).assign(t=lambda d: np.maximum(d.x2 + 0.3 * d.m, 0))
    roles = WITHIN | {"treatment": calmed.Dose("t", 0.1), "covariates": "x1", "basis": "linear"}
    result = calmed.mediate(data, **roles)
    assert "share(t = 0)" in result.basis.covariates
    data["share"] = (data.t == 0).groupby(data.unit).transform("mean")
    kept = data.loc[result.weights().index]
    assert result.weights().y11 @ kept.share == pytest.approx(kept.share.mean())
    data.to_parquet(tmp_path / "rows.parquet", row_group_size=700)
    assert_same(calmed.mediate(tmp_path / "rows.parquet", **roles), result)


@fragile
@pytest.mark.parametrize("dose", [lambda d: d.x2, lambda d: (d.x2 > 0) * 1.0])
def test_a_dose_with_no_heap_or_with_two_values_gets_no_share(dose):
    roles = {"treatment": calmed.Dose("t", 0.1), "covariates": "x1", "basis": "linear"}
    assert "share" not in calmed.mediate(panel().assign(t=dose), **WITHIN | roles).summary()


@fragile
def test_the_spreads_of_the_arms_are_the_same_from_counts_and_from_a_file(tmp_path):
    data = widened(1000).assign(y=lambda d: d.y + d.t)
    options = WITHIN | {"covariates": None, "basis": "linear"}
    doubled = pd.concat([data, data], ignore_index=True)
    result = calmed.mediate(doubled, **options)
    assert_same(calmed.mediate(data.assign(n=2), **options, counts="n"), result)
    doubled.to_parquet(tmp_path / "rows.parquet", row_group_size=700)
    assert_same(calmed.mediate(tmp_path / "rows.parquet", **options), result)


def test_a_large_category_that_changes_within_units_does_not_confound():
    """Given its share of treated rows, a unit whose rows have high levels has a low trait."""
    random = np.random.default_rng(0)
    unit = np.arange(60_000) // 3
    level = random.integers(0, 250, len(unit))
    confounder = random.normal(size=20_000)[unit] + 1.5 * random.normal(size=250)[level]
    t = random.logistic(size=len(unit)) < 0.6 * confounder
    m = 0.5 * t + confounder + random.normal(size=len(unit))
    y = 0.3 * t + m + confounder + 0.5 * random.normal(size=len(unit))
    rows = {"unit": unit, "level": pd.Categorical(level), "t": t, "m": m, "y": y}
    result = calmed.mediate(rows, **WITHIN | {"covariates": "level"}, basis="linear")
    assert_near(result.effects, total=0.8, nie=0.5)


def test_a_basis_of_release_0_3_may_name_means_that_have_since_moved():
    data = panel().assign(wave=lambda d: pd.Categorical(d.index % 12))
    roles = WITHIN | {"covariates": ["x1", "wave"]}
    earlier = calmed.Terms(covariates=["x1", "mean(m)", "x1*mean(m)", "share(wave = 3)"], joint=["m"])
    assert_same(calmed.mediate(data, **roles, basis=earlier), calmed.mediate(data, **roles, basis="linear"))


@fragile
@pytest.mark.parametrize("seed", range(3))
def test_a_treatment_that_does_nothing_is_moderated_by_nothing(seed):
    random = np.random.default_rng(seed)
    t, m = random.integers(0, 2, (2, 10_000))
    rows = {"unit": np.arange(10_000) // 4, "x1": random.normal(size=10_000), "t": t, "m": m}
    rows["y"] = random.random(10_000) < 0.25 - 0.06 * m
    slopes = calmed.mediate(rows, **WITHIN | {"covariates": "x1"}).moderation("x1").slopes
    assert_near(slopes, total=0, nie=0, pie=0)


@fragile
def test_the_slopes_of_a_moderator_count_the_steps_for_the_units():
    """The treatment does not move the mediator, so the noise of `nie` is all in that leg."""
    studies = (panel(600, 2, seed).assign(m=lambda d: d.m - 0.5 * d.t) for seed in range(150))
    fits = (calmed.mediate(data, **WITHIN, basis="linear") for data in studies)
    slopes = pd.concat(fit.moderation("x2").slopes.loc[["total", "nie"]] for fit in fits).groupby(level=0)
    np.testing.assert_allclose(slopes.std_error.mean(), slopes.estimate.std(), rtol=0.2)


@pytest.mark.parametrize("lost", [["m", "y"], ["m"], ["y"]])
def test_gaps_made_by_a_coin_move_nothing(lost):
    data = panel(8000)
    data.loc[np.random.default_rng(1).random(len(data)) < 0.3, lost] = np.nan
    assert_near(calmed.mediate(data, **WITHIN, missing="weight").effects, nie=0.2, nde=0.3)


@fragile
def test_the_intervals_and_the_bootstrap_count_the_step_for_the_units():
    fits = [calmed.mediate(panel(80, 3, seed), **WITHIN) for seed in range(150)]
    effects = pd.concat(fit.effects.loc[["nie", "nde"]] for fit in fits).groupby(level=0)
    np.testing.assert_allclose(effects.std_error.mean(), effects.estimate.std(), rtol=0.25)
    result = calmed.mediate(panel(1000), **WITHIN)
    np.testing.assert_allclose(
        result.bootstrap(800, seed=0).effects.std_error, result.effects.std_error, rtol=0.1
    )


def staggered(units, periods=8, seed=0):
    """Those with a high trait adopt late. `nie` is 0.4 and `nde` 0.3."""
    random = np.random.default_rng(seed)
    unit, period = np.divmod(np.arange(units * periods), periods)
    start = random.integers(1, periods, units)
    trait = (0.3 * start + random.normal(size=units))[unit]
    t = (period >= start[unit]).astype(int)
    m = 0.8 * t + trait + 0.2 * period + random.normal(size=len(t))
    y = 0.3 * t + 0.5 * m + trait + np.sin(period) + random.normal(size=len(t))
    return pd.DataFrame({"unit": unit, "period": pd.Categorical(period), "t": t, "m": m, "y": y})


def test_a_stepped_wedge_is_answered_on_the_periods_with_both_arms(elsewhere):
    roles = WITHIN | {"covariates": "period"}
    result = calmed.mediate(staggered(3000), **roles)
    assert_near(result.effects, nie=0.4, nde=0.3)
    assert result.effects.std_error["total"] < 0.04
    assert "6,000 rows with 'period' at 0, 7" in " ".join(result.summary().split())
    assert_same(calmed.mediate(elsewhere(staggered(3000)), **roles), result, 1e-6)


def test_units_that_all_change_at_once_are_refused():
    with pytest.raises(calmed.DataError, match="0 levels of 'period'"):
        calmed.mediate(staggered(50, 2), **WITHIN | {"covariates": "period"})


def test_a_column_may_be_named_as_a_units_mean():
    data = panel().assign(**{"mean(x1)": lambda d: np.random.default_rng(2).normal(size=len(d))})
    roles = WITHIN | {"covariates": ["x1", "mean(x1)"]}
    data["y"] += data["mean(x1)"] ** 2
    result = calmed.mediate(data, **roles)
    assert {"mean(x1)", "`mean(x1)`", "`mean(x1)`^2"} <= set(result.basis.covariates)
    again = calmed.mediate(data, **roles, basis=result.basis)
    assert again.basis == result.basis
    assert_same(again, result, 1e-3)


def test_it_removes_a_trait_and_counts_the_units_left_out():
    data = panel(3000)
    result = calmed.mediate(data, **WITHIN)
    assert_near(result.effects, nie=0.2, nde=0.3)
    left_out = (data.groupby("unit").t.nunique() == 1).sum()
    summary = " ".join(pickle.loads(pickle.dumps(result)).summary().split())
    assert f"{left_out:,} left out" in summary
    assert "carry over" in summary
    assert len(result.weights()) == len(data) - 5 * left_out
    assert_same(calmed.mediate(data, **WITHIN, basis=result.basis), result)


def test_every_source_gives_one_answer_with_the_rows_in_any_order(elsewhere):
    data = (
        panel()
        .assign(x2=lambda d: pd.cut(d.x2, 3, labels=list("abc")).astype(str))
        .sample(frac=1, random_state=0)
    )
    data = data.reset_index(drop=True)
    assert_same(calmed.mediate(elsewhere(data), **WITHIN), calmed.mediate(data, **WITHIN), 1e-6)


def test_each_subgroup_has_its_own_means():
    data = panel(300, 8).assign(late=lambda d: d.index % 8 >= 4)
    groups = calmed.mediate_by(data, by="late", **WITHIN, basis="linear")
    alone = calmed.mediate(data[data.late], **WITHIN, basis="linear")
    np.testing.assert_allclose(groups[True].effects.estimate, alone.effects.estimate, rtol=1e-6)


def test_a_coarser_cluster_is_taken():
    result = calmed.mediate(panel().assign(site=lambda d: d.unit // 4), **WITHIN, cluster="site")
    assert "(50 clusters)" in " ".join(result.summary().split())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(t=d.unit % 2), {}, "changes in 0 of the 200 units.*cluster="),
        (lambda d: d.assign(site=d.index % 30), {"cluster": "site"}, "lies in several clusters"),
        (
            lambda d: d.assign(**{name: pd.Categorical(d.index % (700 + ord(name))) for name in "abc"}),
            {"covariates": list("abc")},
            "limit is 2,000",
        ),
        (lambda d: d, {"covariates": ["x1", "unit"]}, "Take it out of covariates"),
        (lambda d: d.assign(unit=d.unit.mask(d.index == 3)), {}, "'unit' is missing.*cannot be imputed"),
    ],
)
def test_what_cannot_be_compared_within_units_is_refused(change, options, message):
    with pytest.raises(calmed.DataError, match=message):
        calmed.mediate(change(panel()), **WITHIN | options)


@fragile
def test_the_units_as_a_category_do_not_get_shrunk_away():
    fits = [
        calmed.mediate(
            panel(120, seed=seed).astype({"unit": "category"}),
            **SIMPLE | {"covariates": ["x1", "x2", "unit"]},
        )
        for seed in range(25)
    ]
    means = pd.DataFrame([fit.effects.estimate for fit in fits]).mean()
    np.testing.assert_allclose(means[["total", "nie"]], [0.5, 0.2], atol=0.07)


def test_what_is_fixed_about_a_unit_does_not_inflate_the_error_of_a_dose():
    """Such terms have much leverage on a unit's mean, and none on its slope."""
    random = np.random.default_rng(0)
    unit = np.repeat(np.arange(60), 10)
    traits = pd.DataFrame(random.normal(size=(60, 35))[unit]).add_prefix("trait")
    t, e, f = random.normal(size=(3, 600))
    data = traits.assign(unit=unit, t=t, m=0.5 * t + e, y=0.5 * t + 0.4 * e + f)
    roles = {"outcome": "y", "treatment": calmed.Dose("t", 0.1), "mediators": "m", "within": "unit"}
    result = calmed.mediate(data, **roles, covariates=list(traits))
    least_squares = 0.1 * (1.16 / 540) ** 0.5
    assert result.effects.std_error["total"] == pytest.approx(least_squares, rel=0.25)


def test_a_gap_in_a_covariate_may_be_a_state_of_its_own():
    data = panel()
    is_lost = data.index % 7 == 0
    options = WITHIN | {"basis": "linear"}
    found = calmed.mediate(data.assign(x2=data.x2.mask(is_lost)), **options, missing="indicator")
    by_hand = data.assign(x2=data.x2.mask(is_lost, 0), lost=is_lost)
    assert_same(found, calmed.mediate(by_hand, **options | {"covariates": ["x1", "x2", "lost"]}))


def test_in_pairs_a_covariate_that_decides_who_is_treated_moderates_nothing():
    result = calmed.mediate(panel(60_000, 2), **WITHIN, basis="linear")
    assert_near(result.moderation("x1").slopes, total=0, nie=0, pie=0)
