"""Replicates against refits, and intervals against their definitions."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import calmed
from samples import SIMPLE, fit, fragile, numbers, people


@fragile
@pytest.mark.parametrize("method", ["bayesian", "resample"])
@pytest.mark.parametrize(
    ("n", "options"),
    [
        (150, {}),
        (600, {"basis": calmed.Polynomial(2), "distance": "quadratic"}),
        (1500, {"basis": calmed.Polynomial(2), "cluster": "school"}),
        (1500, {"distance": "empirical_likelihood", "population": "untreated"}),
        (1500, {"distance": 0.5, "population": "treated"}),
        (40_000, {}),
    ],
)
def test_a_replicate_is_a_refit(n, options, method):
    data, options = people(n), options | {"weights": "pull", "ordered": True}
    result = fit(data, **options)
    boot = result.bootstrap(200, seed=5, method=method)
    errors = numbers(result).std_error.drop("proportion_mediated")
    for b, draw in boot.draws.dropna().iloc[::16].iterrows():
        refit = numbers(fit(data.assign(pull=data.pull * boot.multipliers(b)), **options)).estimate
        assert ((draw - refit)[errors.index].abs() / errors).max(skipna=False) < 1e-3


def long_tailed(n=12_000):
    """A few debts are so large, and one town so small, that their rows have most of the leverage."""
    data = people(n)
    data["debt"] = np.exp(data.debt / 1100)
    data.loc[data.index % 400 == 0, "town"] = "isle"
    return data.assign(stratum=data.index % 5, people=1 + data.index % 3)


@fragile
@pytest.mark.parametrize("method", ["bayesian", "resample"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strata": "stratum"},
        {"counts": "people"},
        {"population": "treated", "distance": "quadratic"},
        {"distance": "empirical_likelihood"},
        {"treatment": calmed.Dose("hope", 0.2), "mediators": "skill"},
    ],
)
def test_a_replicate_that_a_few_rows_steer_is_a_refit(options, method):
    data = long_tailed()
    result = fit(data, weights="pull", **options)
    boot = result.bootstrap(100, seed=5, method=method)
    errors = result.means.std_error
    assert boot.n_failed == 0
    for b, draw in boot.draws.iloc[::12].iterrows():
        refit = fit(data.assign(pull=data.pull * boot.multipliers(b)), weights="pull", **options)
        assert ((draw[errors.index] - refit.means.estimate).abs() / errors).max(skipna=False) < 1e-3


@fragile
def test_a_few_rows_steer_the_replicates_of_a_stream_too(tmp_path, monkeypatch):
    monkeypatch.setenv("CALMED_MEMORY_MB", "0")
    data = long_tailed()
    for number, rows in enumerate((data[:5000], data[5000:])):
        rows.to_parquet(tmp_path / f"{number}.parquet")
    held = fit(data)
    gaps = fit(tmp_path).bootstrap(100, seed=1).draws - held.bootstrap(100, seed=1).draws
    errors = held.means.std_error
    assert (gaps[errors.index].abs() / errors).max(axis=None, skipna=False) < 1e-3


@pytest.mark.parametrize(("method", "skewness"), [("bayesian", 2), ("resample", 1)])
def test_multipliers_have_their_laws(method, skewness):
    boot = fit(people(50_000)).bootstrap(100, seed=0, method=method)
    first, second = boot.multipliers(0), boot.multipliers(99)
    np.testing.assert_allclose([first.mean(), first.var(), first.skew() / skewness], 1, atol=0.06)
    assert abs(first.corr(second)) < 0.02


@pytest.mark.parametrize("method", ["bayesian", "resample"])
def test_clusters_are_drawn_whole(data, method):
    result = fit(data, cluster="school")
    boot = result.bootstrap(3000, seed=1, method=method)
    assert (boot.multipliers(7).groupby(data.school).nunique() == 1).all()
    np.testing.assert_allclose(boot.effects.std_error, result.effects.std_error, rtol=0.1)


def test_intervals_follow_their_definitions(data):
    result = fit(data, level=0.9, variance="hc0")
    boots = {
        kind: result.bootstrap(1000, seed=2, interval=kind)
        for kind in ("percentile", "basic", "normal", "bca")
    }
    draws, estimate = boots["basic"].draws.nie, result.effects.estimate["nie"]
    scores, normal = result.influence().eval("y11 - y10"), scipy.stats.norm()
    acceleration = (scores**3).sum() / (6 * (scores**2).sum() ** 1.5)
    bias = normal.ppf((draws < estimate).mean())
    shifted = bias + normal.ppf([0.05, 0.95])
    want = {
        "percentile": draws.quantile([0.05, 0.95]),
        "basic": 2 * estimate - draws.quantile([0.95, 0.05]),
        "normal": estimate + normal.ppf([0.05, 0.95]) * draws.std(),
        "bca": draws.quantile(normal.cdf(bias + shifted / (1 - acceleration * shifted))),
    }
    for kind, boot in boots.items():
        np.testing.assert_allclose(boot.effects.loc["nie", ["ci_low", "ci_high"]], want[kind], atol=2e-5)
        assert (boot.means.p_value > 0).all()


@fragile
@pytest.mark.parametrize("interval", ["adjusted", "percentile", "basic", "normal", "bca"])
def test_an_interval_reaches_zero_at_its_p_value(data, interval):
    data["score"] -= 0.68 * data.arm
    p = fit(data).bootstrap(4000, seed=3, interval=interval).effects.p_value["nde"]
    row = fit(data, level=1 - p).bootstrap(4000, seed=3, interval=interval).effects.loc["nde"]
    assert 0.01 < p < 0.9
    assert min(abs(row.ci_low), abs(row.ci_high)) < 0.02 * row.std_error


@pytest.mark.parametrize("method", ["bayesian", "resample"])
def test_a_reported_seed_gives_the_same_bits_on_any_threads(method):
    data = people(20_000)
    first = fit(data, threads=1).bootstrap(300, method=method)
    again = fit(data, threads=3).bootstrap(300, seed=first.seed, method=method)
    pd.testing.assert_frame_equal(first.draws, again.draws, check_exact=True)
    assert str(first.seed) in first.summary()
    assert fit(data).bootstrap(100, seed=first.seed + 1, method=method).draws.nie[0] != first.draws.nie[0]


def test_failed_replicates_are_counted_and_left_as_nan(data):
    data["rare"] = data.groupby("arm").cumcount() < 2
    with pytest.warns(calmed.CalmedWarning, match=r"No weights exist in \d+ of 400"):
        boot = fit(data, covariates=["age", "rare"]).bootstrap(400, seed=0, method="resample")
    assert boot.n_failed == boot.draws.isna().any(axis=1).sum()
    for b in range(30):
        drawn = boot.multipliers(b)[data.rare].groupby(data.arm).sum() > 0
        assert np.isnan(boot.draws.nie[b]) == (drawn.sum() == 1)
    assert boot.effects.notna().all().all()


@fragile
def test_a_replicate_keeps_the_effects_that_it_has(data):
    data["went"] = np.where(data.arm == 1, data.skill > 0, data.groupby("arm").cumcount() < 1)
    boot = fit(data, mediators="went", covariates=None).bootstrap(100, seed=0, method="resample")
    is_drawn = [boot.multipliers(b)[data.went & (data.arm == 0)].sum() > 0 for b in range(100)]
    assert boot.draws.pie.notna().tolist() == is_drawn
    assert boot.draws.nie.notna().all()
    assert boot.n_failed == 100 - sum(is_drawn) > 0


def test_intervals_that_are_too_narrow_are_warned_of():
    with pytest.warns(calmed.CalmedWarning) as caught:
        fit(people(200), basis=calmed.Polynomial(2), distance="quadratic").bootstrap(
            seed=0, interval="percentile"
        )
    assert "below the fit's" in str(caught[-1].message)


def test_too_few_replicates_are_warned_of(data):
    with pytest.warns(calmed.CalmedWarning, match="Too few replicates.*at least 500"):
        fit(data, level=0.99).bootstrap(200)


@pytest.mark.parametrize(
    "options",
    [
        {"replicates": 1},
        {"replicates": 2.5},
        {"replicates": 10**12},
        {"seed": -1},
        {"method": "wild"},
        {"interval": "t"},
    ],
)
def test_bad_arguments_are_refused(data, options):
    with pytest.raises(calmed.DataError, match=next(iter(options))):
        fit(data).bootstrap(**options)


@fragile
def test_a_few_lost_replicates_are_warned_of_only_where_they_could_narrow_the_interval():
    fits = (calmed.mediate(calmed.simulate(100, seed=seed).data, **SIMPLE) for seed in range(30))
    result = next(one for one in fits if 0 < one.bootstrap(2000, seed=0).n_failed <= 10)
    assert result.bootstrap(2000, seed=0).warnings == ()
    assert "No weights exist in" in result.bootstrap(2000, seed=0, interval="percentile").warnings[0]
