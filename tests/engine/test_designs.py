"""Strata, clusters named by several columns, and counts."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import calmed
from samples import ROLES, assert_replicates_are_refits, assert_same, fit, fragile, people

SURVEY = {"strata": "region", "cluster": "unit", "weights": "pull"}


@pytest.fixture
def survey(data):
    """Twenty strata of three clusters, whose labels repeat."""
    region = data.school // 3
    return data.assign(region=region, unit=data.school % 3, score=data.score + region / 4)


@pytest.mark.parametrize("cluster", ["unit", None])
def test_scores_are_centred_in_each_stratum(survey, cluster):
    result = fit(survey, **SURVEY | {"cluster": cluster}, variance="hc0")
    scores = result.influence().eval("y11 - y10") * survey.pull / survey.pull.sum()
    sums = scores.groupby([survey.region, survey.unit if cluster else survey.index]).sum().groupby(level=0)
    error, row = np.sqrt((sums.var() * sums.size()).sum()), result.effects.loc["nie"]
    assert row.std_error == pytest.approx(error)
    assert row.ci_high - row.estimate == pytest.approx(
        error * scipy.stats.t.ppf(0.975, sums.size().sum() - 20)
    )


@pytest.mark.parametrize("method", ["bayesian", "resample"])
@pytest.mark.parametrize("cluster", ["unit", None])
def test_the_bootstrap_follows_the_design(survey, cluster, method):
    options = SURVEY | {"cluster": cluster, "variance": "hc0"}
    result = fit(survey, **options)
    boot = result.bootstrap(3000, seed=0, method=method)
    np.testing.assert_allclose(boot.means.std_error, result.means.std_error, rtol=0.08)
    assert (
        fit(survey, weights="pull", cluster=cluster and "school").means.std_error
        > 1.1 * result.means.std_error
    ).all()
    assert_replicates_are_refits(survey, lambda rows: fit(rows, **options | {"strata": "region"}), "bayesian")


@pytest.mark.parametrize("cluster", ["unit", None])
def test_a_stream_follows_the_design(survey, elsewhere, cluster):
    there, here = (
        fit(rows, **SURVEY | {"cluster": cluster}, basis="auto") for rows in (elsewhere(survey), survey)
    )
    assert_same(there, here)
    np.testing.assert_allclose(*(one.bootstrap(100, seed=0).draws for one in (there, here)), atol=1e-4)


@fragile
def test_a_subgroup_keeps_the_clusters_that_it_lacks(survey):
    survey["kept"] = (survey.unit > 0) | (survey.region > 9)
    result = calmed.mediate_by(survey, by="kept", **ROLES | SURVEY, basis="linear", variance="hc0")[True]
    scores = (result.influence().y10 * survey.pull / survey.pull[survey.kept].sum()).fillna(0)
    sums = scores.groupby([survey.region, survey.unit]).sum().groupby(level=0)
    assert result.means.std_error["y10"] == pytest.approx(np.sqrt(3 * sums.var().sum()))


def test_a_lone_cluster_is_measured_from_the_mean_of_all(survey):
    survey.loc[survey.school == 0, "region"] = 99
    with pytest.warns(calmed.CalmedWarning, match="Stratum 99 of 'region' has one cluster"):
        result = fit(survey, strata="region", cluster="unit", variance="hc0")
    sums = (result.influence().y11 / len(survey)).groupby([survey.region, survey.unit]).sum()
    others = sums.groupby(level=0).var() * sums.groupby(level=0).size()
    assert result.means.std_error["y11"] ** 2 == pytest.approx(others.sum() + sums[99, 0] ** 2)


def test_several_columns_name_a_cluster(survey):
    assert_same(fit(survey, cluster=["region", "unit"]), fit(survey, cluster="school"))


def counted():
    rows = people(20_000)[["arm", "town", "age", "skill", "score", "school"]]
    rows = rows.assign(age=rows.age // 6, skill=rows.skill.round().clip(-2, 2), school=rows.school % 40)
    rows = rows.assign(score=(rows.score + (rows.age - 7) ** 2 / 4).round(), pull=1 + rows.school % 2)
    return rows, rows.value_counts().reset_index()


@fragile
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"basis": "linear"},
        {"cluster": "school", "weights": "pull"},
        {"strata": "school"},
        {"treatment": calmed.Dose("age", 0.5), "covariates": "town"},
    ],
)
def test_counts_give_what_their_rows_give(options):
    (rows, table), options = (
        counted(),
        {"mediators": "skill", "covariates": ["age", "town"], "basis": "auto"} | options,
    )
    got, want = fit(table, counts="count", **options), fit(rows, **options)
    pd.testing.assert_frame_equal(got.effects, want.effects, rtol=1e-5)
    assert (got.basis, got.n) == (want.basis, len(rows))
    np.testing.assert_allclose(got.diagnostics.ess, want.diagnostics.ess, rtol=1e-6)
    for method in ("bayesian", "resample"):
        np.testing.assert_allclose(
            got.bootstrap(600, seed=0, method=method).means.std_error, want.means.std_error, rtol=0.15
        )


def test_counts_can_be_streamed(elsewhere):
    table, options = counted()[1], {"mediators": "skill", "covariates": ["age", "town"], "counts": "count"}
    assert_same(fit(elsewhere(table), **options), fit(table, **options))


@pytest.mark.parametrize("count", [-1, 0.5])
def test_a_count_that_is_no_number_of_people_points_to_weights(data, count):
    with pytest.raises(calmed.DataError, match=r"'n' are negative or fractional in 1 row.*weights="):
        fit(data.assign(n=np.where(data.index == 4, count, 2)), counts="n")
