"""The adjusted variance and interval, and the averaged effects."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import calmed
from samples import ROLES, SIMPLE, fit, fragile, people


def test_two_plain_means_get_welchs_degrees_of_freedom():
    data = people(60)
    with pytest.warns(calmed.CalmedWarning):
        row = fit(data.assign(hope=0), covariates=None, variance="adjusted").effects.loc["total"]
    arms, sizes = data.groupby("arm").score, data.groupby("arm").size()
    variance = (arms.var(ddof=0) / sizes / (1 - 1 / sizes) ** 1.4).sum()
    df = (1 / sizes).sum() ** 2 / (1 / sizes**2 / (sizes - 1)).sum()
    assert row.std_error**2 == pytest.approx(variance)
    assert row.ci_high - row.estimate == pytest.approx(scipy.stats.t.ppf(0.975, df) * row.std_error)


@fragile
def test_a_few_unequal_clusters_randomised_whole_are_covered():
    hits = []
    for seed in range(300):
        random = np.random.default_rng(seed)
        site = np.repeat(np.arange(14), np.ceil(random.lognormal(3, 0.7, 14)).astype(int))
        t, (x1, x2, e, f) = site % 2, random.normal(size=(4, len(site)))
        m = 0.5 * t + 0.3 * random.normal(size=14)[site] + e
        data = {
            "t": t,
            "x1": x1,
            "x2": x2,
            "m": m,
            "y": 0.6 * m + x1 + 0.5 * random.normal(size=14)[site] + f,
        }
        effects = calmed.mediate(data | {"site": site}, **SIMPLE, cluster="site").effects
        hits.append(
            [
                effects.ci_low[name] < truth < effects.ci_high[name]
                for name, truth in (("nie", 0.3), ("nde", 0))
            ]
        )
    assert pd.DataFrame(hits).mean().between(0.92, 0.99).all()


@fragile
@pytest.mark.parametrize("variance", ["hc0", "adjusted"])
def test_the_default_bootstrap_widens_the_percentiles_only_where_rows_are_few(variance):
    def lengths(n, **options):
        effects = fit(people(n), variance=variance).bootstrap(2000, seed=0, **options).effects
        return (effects.ci_high - effects.ci_low)[["nie", "nde"]]

    assert (lengths(80) > 1.1 * lengths(80, interval="percentile")).all()
    np.testing.assert_allclose(lengths(10_000), lengths(10_000, interval="percentile"), rtol=0.04)


def test_averaged_is_the_mean_of_the_two_decompositions(data):
    result = fit(data, ordered=True)
    contrast, table = np.array([1, -1, 1, -1]) / 2, result.averaged()
    want = [contrast @ result.means.estimate, np.sqrt(contrast @ result.vcov @ contrast)]
    np.testing.assert_allclose(table.loc["indirect"].iloc[:2], want)
    total = result.effects.estimate["total"]
    np.testing.assert_allclose(table.estimate, [want[0], total - want[0], want[0] / total])
    np.testing.assert_allclose(calmed.pool([result, result]).averaged().std_error, table.std_error)
    boot = result.bootstrap(500, seed=0, interval="percentile")
    assert boot.averaged().ci_low["direct"] == pytest.approx(
        boot.draws.eval("(nde + tde) / 2").quantile(0.025)
    )
    groups = calmed.mediate_by(data, by="town", **ROLES, basis="linear")
    np.testing.assert_array_equal(groups.averaged().loc["bay"], groups["bay"].averaged())
