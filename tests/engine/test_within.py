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


def test_it_is_the_fit_with_each_units_means_as_covariates():
    data = panel()
    data = data[data.groupby("unit").t.transform("nunique") == 2]
    means = data.groupby("unit")[["t", "x1", "x2", "m"]].transform("mean").add_prefix("mean_")
    by_hand = calmed.mediate(
        data.join(means), **SIMPLE | {"covariates": ["x1", "x2", *means]}, cluster="unit", basis="linear"
    )
    assert_same(calmed.mediate(panel(), **WITHIN, basis="linear"), by_hand, 1e-6)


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
