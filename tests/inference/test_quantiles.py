"""Effects on quantiles, against weighted quantiles and normal theory."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import calmed
from samples import SIMPLE, assert_near, fit, fragile

LEVELS = [0.2, 0.9]


def spread(n, seed=0):
    """Y(a, M(b)) is normal, with mean 0.3 a + 0.4 b and variance (1 + 0.5 b)² + 1.25."""
    random = np.random.default_rng(seed)
    x1, x2, e, f = random.normal(size=(4, n))
    t = (random.logistic(size=n) < 0.4 * x1).astype(int)
    m = 0.4 * t + (1 + 0.5 * t) * e
    return pd.DataFrame({"x1": x1, "x2": x2, "t": t, "m": m, "y": 0.3 * t + m + 0.5 * x1 + f})


def true_effects(level):
    def quantile(a, b):
        return norm.ppf(level, 0.3 * a + 0.4 * b, np.sqrt((1 + 0.5 * b) ** 2 + 1.25))

    return {"nie": quantile(1, 1) - quantile(1, 0), "nde": 0.3, "total": quantile(1, 1) - quantile(0, 0)}


def test_they_hit_the_truth_where_the_treatment_spreads_the_mediator():
    table = calmed.mediate(spread(50_000), **SIMPLE).quantiles(LEVELS)
    for level in LEVELS:
        assert_near(table.loc[level], **true_effects(level))


@fragile
def test_they_cover_in_a_small_study():
    truth = true_effects(0.5)["total"]
    rows = pd.DataFrame(
        calmed.mediate(spread(300, seed), **SIMPLE).quantiles(0.5).loc[0.5, "total"] for seed in range(150)
    )
    assert ((rows.ci_low < truth) & (truth < rows.ci_high)).mean() > 0.9
    assert rows.std_error.mean() == pytest.approx(rows.estimate.std(), rel=0.3)


def test_they_cover_where_a_shift_is_too_small_to_move_a_quantile_by_one_row():
    def covers(seed):
        t, e, f = np.random.default_rng(seed).normal(size=(3, 1000))
        rows = {"t": t, "m": 0.5 * t + e, "y": 0.5 * t + e + f}
        result = calmed.mediate(rows, outcome="y", treatment=calmed.Dose("t", 0.001), mediators="m")
        row = result.quantiles(0.5).loc[0.5, "nie"]
        return row.ci_low < 0.0005 < row.ci_high

    assert np.mean([covers(seed) for seed in range(60)]) > 0.9


@pytest.mark.parametrize("options", [{}, {"weights": "pull", "cluster": "school"}])
def test_they_are_differences_of_weighted_quantiles(data, options):
    result = fit(data, **options)
    ordered = result.weights().loc[data.score.sort_values().index].cumsum()
    quantile = data.score[(ordered >= 0.7 * ordered.iloc[-1]).idxmax()].to_numpy()
    y = dict(zip(ordered.columns, quantile, strict=True))
    found = result.quantiles(0.7).loc[0.7]
    assert abs(found.estimate["nie"] - (y["y11"] - y["y10"])) < 0.3 * found.std_error["nie"]
    assert found.estimate["nie"] + found.estimate["nde"] == pytest.approx(found.estimate["total"])


def test_every_source_gives_the_same(data, elsewhere):
    np.testing.assert_allclose(fit(elsewhere(data)).quantiles(LEVELS), fit(data).quantiles(LEVELS), atol=1e-6)


@pytest.mark.parametrize("method", ["bayesian", "buckets"])
def test_a_bootstrap_agrees_with_the_fit(method):
    result = calmed.mediate(spread(20_000), **SIMPLE, basis="linear")
    boot = result.bootstrap(300, seed=1, method=method).quantiles(LEVELS)
    own = result.quantiles(LEVELS)
    np.testing.assert_allclose(boot.estimate, own.estimate)
    np.testing.assert_allclose(boot.std_error, own.std_error, rtol=0.35)


@fragile
def test_inside_a_heap_the_effect_is_zero_and_at_its_edge_the_interval_holds_zero():
    """The mediator's variance more than doubles, so the true weights of `y01` have no variance."""
    data = spread(20_000)
    result = calmed.mediate(data.assign(y=data.y.clip(lower=1)), **SIMPLE)
    assert (result.quantiles(0.2)[["estimate", "ci_low", "ci_high"]] == 0).all(axis=None)
    edge = norm.cdf(1, 0.7, np.sqrt(3.5))
    row = result.quantiles(edge).loc[edge, "total"]
    assert row.ci_low <= 0 < row.ci_high


@fragile
def test_ordered_mediators_shares_groups_and_pools_take_them(data):
    ordered = fit(data, ordered=True).quantiles(0.5).estimate[0.5]
    assert ordered["nie_via_skill"] + ordered["nie_via_hope"] == pytest.approx(ordered["nie"])
    shares = fit(data).interventional()
    np.testing.assert_allclose(shares.quantiles(0.5).loc["hope"], shares["hope"].quantiles(0.5))
    fits = [fit(data), fit(data.assign(score=1.1 * data.score))]
    wanted = 1.05 * fits[0].quantiles(0.5).estimate
    np.testing.assert_allclose(calmed.pool(fits).quantiles(0.5).estimate, wanted, atol=0.01)


@fragile
def test_what_has_no_quantiles_is_refused(data):
    with pytest.raises(calmed.DataError, match="'score'"):
        fit(data.assign(score=data.score > 6)).quantiles()
    with pytest.raises(calmed.DataError, match=r"(?i)ratio"):
        fit(data, outcome=calmed.Ratio("score", "pull")).quantiles()
    with pytest.raises(calmed.DataError, match=r"0\.9999"):
        fit(data).quantiles(0.9999)


@pytest.mark.parametrize("levels", [0, 50, [], "median", [0.5, np.nan]])
def test_bad_levels_are_refused(data, levels):
    with pytest.raises(calmed.DataError, match="levels"):
        fit(data).quantiles(levels)


def test_the_plot_draws_the_table(data):
    result = fit(data)
    ax = result.plot_quantiles(levels=LEVELS, effects="nie", labels={"score": "Test $core"})
    drawn = ax.lines[-1]
    np.testing.assert_allclose(drawn.get_ydata(), result.quantiles(LEVELS).estimate[:, "nie"])
    assert r"Test \$core" in ax.get_xlabel()
