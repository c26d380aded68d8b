"""Subgroups, against separate fits and the scores."""

import numpy as np
import pytest
import scipy.stats

import calmed
from samples import ROLES, SIMPLE, assert_same, fit, fragile, people


def by(data, column="town", **options):
    return calmed.mediate_by(data, by=column, **ROLES | {"basis": "linear"} | options)


def test_each_group_is_its_own_fit():
    data = people(6000).assign(old=lambda d: d.age > 45)
    options = {"weights": "pull", "ordered": True, "population": "treated"}
    groups = by(data, ["town", "old"], **options, basis=calmed.Terms(joint="town[bay]*skill"))
    for key, rows in data.groupby(["town", "old"]):
        assert_same(groups[key], alone := fit(rows, **options))
        assert groups[key].weights().index.equals(rows.index)
        assert groups.effects.estimate[(*key, "nie")] == pytest.approx(alone.effects.estimate["nie"])


def test_independent_groups_give_cochrans_q(data):
    groups = by(data)
    nie = groups.effects.xs("nie", level="effect")
    precision = nie.std_error**-2
    q = precision @ (nie.estimate - np.average(nie.estimate, weights=precision)) ** 2
    np.testing.assert_allclose(
        groups.heterogeneity().loc["nie", ["statistic", "df", "p_value"]], [q, 2, scipy.stats.chi2.sf(q, 2)]
    )


def test_shared_clusters_enter_the_covariance():
    data = people(6000)
    data["score"] += data.arm * np.random.default_rng(0).normal(0, 0.5, 60)[data.school]
    groups = by(data, cluster="school")
    sums = {
        town: (fit.influence().eval("y10 - y00") / fit.n).groupby(data.school).sum()
        for town, fit in groups.items()
    }
    row = groups.difference("bay", "hill").loc["nde"]
    assert row.std_error == pytest.approx(np.sqrt(((sums["bay"] - sums["hill"]) ** 2).sum() * 60 / 59))
    assert row.p_value == pytest.approx(2 * scipy.stats.t.sf(abs(row.estimate) / row.std_error, 59))
    nde = groups.effects.xs("nde", level="effect").estimate
    gaps, scores = nde.diff().dropna().to_numpy(), np.diff(list(sums.values()), axis=0)
    wald = gaps @ np.linalg.solve(scores @ scores.T * 60 / 59, gaps)
    assert groups.heterogeneity().p_value["nde"] == pytest.approx(
        scipy.stats.f.sf(wald * 58 / (2 * 59), 2, 58)
    )


@pytest.mark.parametrize("cluster", [None, "school", "branch"])
def test_with_two_groups_the_joint_test_is_the_difference(cluster):
    data = (
        people(4000)
        .query("town != 'bay'")
        .assign(branch=lambda d: d.town + d.school.astype(str))
        .astype({"branch": "category"})
    )
    groups = by(data, cluster=cluster)
    np.testing.assert_allclose(
        groups.heterogeneity().p_value, groups.difference("hill", "mill").p_value, rtol=1e-6
    )


def test_planted_moderation_is_found():
    data, _ = calmed.simulate(40_000, seed=0)
    data["strong"] = data.index % 2 == 0
    groups = calmed.mediate_by(data.assign(y=data.y + 0.5 * data.m * data.strong), by="strong", **SIMPLE)
    row, test = groups.difference(True, False).loc["nie"], groups.heterogeneity()
    assert abs(row.estimate - 0.5 * 0.6) < 3 * row.std_error
    assert test.p_value["nie"] < 1e-6 < 0.01 < test.p_value["nde"]


def test_a_group_with_no_solution_is_reported_and_the_rest_stand(data):
    data["age"] += 200 * data.arm * (data.town == "hill")
    with pytest.warns(calmed.CalmedWarning, match="no solution.*1 of 3 groups.*'hill'"):
        groups = by(data)
    assert list(groups) == ["bay", "mill"]
    assert "hill" not in groups
    assert "'age'" in groups.failures["hill"]
    assert groups.effects.loc["hill"].isna().all().all()
    assert groups.heterogeneity().n_groups["nie"] == 2
    assert [label.get_text() for label in groups.plot().get_yticklabels()] == ["bay", "hill", "mill"]
    with pytest.raises(calmed.DataError, match="no solution"):
        groups.difference("hill", "bay")
    with pytest.raises(calmed.InfeasibleError, match="No group"):
        by(data.assign(age=data.age + 500 * data.arm))


@fragile
def test_a_thousand_groups():
    data, _ = calmed.simulate(150_000, seed=1)
    groups = calmed.mediate_by(data.assign(shop=data.index % 1000), by="shop", **SIMPLE)
    assert len(groups) > 990
    assert groups.heterogeneity().p_value["nie"] > 0.01
    assert len(groups.summary().splitlines()) < 70
    assert len(groups.plot().get_yticks()) < 20


@fragile
def test_ratios_are_nan_only_in_the_group_that_has_none(data):
    groups = by(data.assign(score=(data.score > 6.5) & ((data.town != "bay") | (data.arm == 1))))
    with pytest.warns(calmed.CalmedWarning, match="rows of group 'bay' are NaN"):
        ratios = groups.ratios("risk")
    assert ratios.loc["bay"].isna().all().all()
    np.testing.assert_array_equal(ratios.loc["mill"], groups["mill"].ratios("risk"))


def test_a_continuous_column_makes_no_groups(data):
    with pytest.raises(calmed.DataError, match="call moderation"):
        by(data, "age")


@fragile
@pytest.mark.parametrize("threads", [1, 2])
def test_groups_side_by_side_keep_their_own_answers_among_failures(threads):
    """There are more than wait at a time. Some are refused before the core sees them, and some after."""
    data = people(30_000).assign(team=lambda d: d.index % 150)
    is_treated = data.arm == data.arm[0]
    data = data[~((data.team % 20 == 3) & is_treated)]
    data = data.assign(age=data.age.mask((data.team % 20 == 4) & is_treated, data.age + 500))
    groups = by(data, "team", basis="auto", threads=threads)
    assert set(groups.failures) == {team for team in range(150) if team % 20 in (3, 4)}
    for team in (0, 5, 65, 149):
        assert_same(groups[team], fit(data[data.team == team], basis="auto"))


def test_a_table_that_is_renamed_changes_no_other(data):
    table = fit(data).effects
    table.index.name = table.columns.name = "mine"
    other = fit(data).effects
    assert other.index.name is other.columns.name is None
