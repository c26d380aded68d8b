"""The effects of the people who could be in either arm."""

import pickle

import numpy as np
import pandas as pd
import pytest

import calmed
from samples import ROLES, assert_near, assert_same, cautions, fragile

OVERLAP = {
    "outcome": "y",
    "treatment": "t",
    "mediators": "m",
    "covariates": ["a", "b", "site"],
    "population": "overlap",
}


def clinics(n=12_000):
    """One site always treats, and one corner is never treated. `nie` is 0.2, and `nde` is 1 + a."""
    random = np.random.default_rng(0)
    a, b = random.uniform(-1, 1, (2, n))
    site = random.choice(["bay", "hill", "mill", "$hub"], n)
    always = site == "$hub"
    never = (a < -0.2) & (b < 0) & ~always
    t = (always | ~never & (random.logistic(size=n) < 0.5 * b)).astype(int)
    m = 0.5 * t + 0.3 * a + random.normal(size=n)
    y = (1 + a) * t + 0.4 * m + b + 2 * always + random.normal(size=n)
    design = {"pull": 1.5 + a, "ward": random.integers(0, 400, n), "half": np.arange(n) % 2}
    return pd.DataFrame(
        {"a": a, "b": b, "site": site, "t": t, "m": m, "y": y, "either": ~(always | never)} | design
    )


@pytest.mark.parametrize("design", [{}, {"weights": "pull"}, {"cluster": "ward", "strata": "half"}])
def test_it_is_the_effect_on_those_who_could_be_in_either_arm(design):
    data = clinics()
    result = calmed.mediate(data, **OVERLAP, **design)
    either = data[data.either]
    assert_near(
        result.effects, nie=0.2, nde=1 + np.average(either.a, weights=either.get(design.get("weights")))
    )
    assert result.n == pytest.approx(len(either), rel=0.04)
    assert result.n + result.n_dropped == len(data)
    assert data.either[result.weights().index].mean() > 0.98


def test_the_rows_that_are_kept_do_not_depend_on_the_outcome_or_the_mediator():
    data = clinics(3000)
    other = data.assign(y=data.y**2 + data.t, m=data.m - data.b)
    kept = [calmed.mediate(one, **OVERLAP, basis="linear").weights().index for one in (data, other)]
    assert kept[0].equals(kept[1])


def test_the_summary_and_the_plot_say_who_was_left_out():
    data = clinics()
    result = pickle.loads(pickle.dumps(calmed.mediate(data, **OVERLAP)))
    summary = " ".join(result.summary().split())
    share = (data.site.drop(result.weights().index) == "$hub").mean()
    assert f"{result.n_dropped:,} rows where one arm" in summary
    assert f"site is $hub in {share:.0%} against 0%" in summary
    ax = result.plot_overlap()
    assert [patch.get_data().values.sum() for patch in ax.patches] == [data.t.sum(), (1 - data.t).sum()]
    assert sorted(line.get_xdata()[0] for line in ax.lines) == pytest.approx(np.log([1 / 19, 19]))


def test_where_all_overlap_it_changes_nothing(data):
    result = calmed.mediate(data, **ROLES)
    assert_same(calmed.mediate(data, **ROLES, population="overlap"), result)
    assert sum(patch.get_data().values.sum() for patch in result.plot_overlap().patches) == len(data)


@fragile
@pytest.mark.parametrize(("n", "columns", "share"), [(60, 3, 0.5), (200, 40, 0.5), (20_000, 5, 0.02)])
def test_a_randomised_study_loses_nobody(n, columns, share):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(n, columns + 2)), columns=["y", "m", *range(columns)])
    data["t"] = random.random(n) < share
    assert calmed.mediate(data, **OVERLAP | {"covariates": range(columns)}).n == n


@fragile
def test_every_source_and_every_kind_of_call_keeps_the_same_rows(elsewhere):
    data = clinics(6000).assign(y2=lambda d: d.y.mask(d.index % 7 == 0))
    rows = elsewhere(data)
    options = OVERLAP | {"basis": "linear"}
    whole = calmed.mediate(data, **options)
    result = pickle.loads(pickle.dumps(calmed.mediate(rows, **options)))
    assert_same(result, whole, 1e-6)
    assert_same(result.controlled({"m": 0}), whole.controlled({"m": 0}), 1e-6)
    each = calmed.mediate_each(rows, over="outcome", **options | {"outcome": ["y", "y2"]}, missing="drop")
    assert_same(each["y"], whole, 1e-6)
    assert each["y2"].n == data.y2[whole.weights().index].count()
    group = calmed.mediate_by(rows, by="half", **options)[1]
    alone = calmed.mediate(data[data.half == 1], **options)
    assert_same(group, alone, 1e-6)
    np.testing.assert_allclose(group.paths(), alone.paths(), rtol=1e-5, atol=1e-9)


def test_with_many_arms_each_must_have_a_chance():
    data = clinics()
    is_second = (data.t == 1) & (data.half == 1) & (data.site != "mill")
    each = calmed.mediate_each(data.assign(t=data.t + is_second), over="treated", **OVERLAP)
    either = data[data.either & (data.site != "mill")]
    for arm in (1, 2):
        assert each[arm].n == pytest.approx(len(either), rel=0.08)
        assert_near(each[arm].effects, nie=0.2, nde=1 + either.a.mean())


def test_a_refusal_names_it_and_it_is_never_chosen_unasked():
    with pytest.raises(calmed.InfeasibleError, match="population='overlap'"):
        calmed.mediate(clinics(), **OVERLAP | {"population": "all"})


@fragile
def test_too_little_overlap_is_refused_or_is_the_first_warning():
    data = clinics()
    with pytest.raises(calmed.InfeasibleError, match="all but determine"):
        calmed.mediate(data.assign(t=data.site == "bay"), **OVERLAP)
    steep = np.random.default_rng(1).logistic(size=len(data)) < 100 * data.a
    assert cautions(calmed.mediate(data.assign(t=steep), **OVERLAP))[0].startswith("Do not rely")


def test_a_dose_is_told_why_it_has_none():
    with pytest.raises(calmed.DataError, match="select on the treatment"):
        calmed.mediate(clinics(500), **OVERLAP | {"treatment": calmed.Dose("pull")})


@fragile
def test_an_outcome_that_fails_does_not_stop_the_others():
    roles = OVERLAP | {"outcome": ["flat", "y"]}
    each = calmed.mediate_each(clinics(2000).assign(flat=1), over="outcome", **roles)
    assert list(each) == ["y"]
    assert "is 1 in every row" in str(each.failures["flat"])
