"""Rubin's rules, against their closed form."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import calmed
from samples import ROLES, assert_same, fit, people


def imputations(data, count=6):
    random = np.random.default_rng(0)
    return [data.assign(score=data.score + random.normal(0, 0.7, len(data))) for _ in range(count)]


def test_rubins_rules_with_barnard_and_rubins_freedom(data):
    fits = [fit(imputed, cluster="school", ordered=True, weights="pull") for imputed in imputations(data)]
    for effect in ("nde", "nie_via_hope"):
        each = pd.DataFrame([one.effects.loc[effect] for one in fits])
        row = calmed.pool(fits).effects.loc[effect]
        within, between = (each.std_error**2).mean(), (1 + 1 / 6) * each.estimate.var()
        share = between / (within + between)
        old, observed = 5 / share**2, 60 / 62 * 59 * (1 - share)
        df, increase = old * observed / (old + observed), between / within
        high = each.estimate.mean() + scipy.stats.t.ppf(0.975, df) * np.sqrt(within + between)
        np.testing.assert_allclose(
            row[["ci_high", "df", "fmi"]], [high, df, (increase + 2 / (df + 3)) / (increase + 1)]
        )


def test_copies_of_one_fit_pool_to_that_fit(data):
    one = fit(data.assign(score=data.score > 7))
    pooled = calmed.pool(iter([one] * 3))
    assert_same(pooled, one)
    np.testing.assert_allclose(pooled.ratios("odds").ci_low, one.ratios("odds").ci_low, rtol=1e-3)
    np.testing.assert_allclose(
        pooled.sensitivity().benchmark("age"), one.sensitivity().benchmark("age"), atol=1e-3
    )


def test_pooled_bounds_are_the_mean_of_the_bounds(data):
    fits, strength = [fit(imputed) for imputed in imputations(data)], {"r2_outcome": 0.1, "r2_weights": 0.1}
    each = pd.DataFrame([one.sensitivity().bounds(**strength).loc["nde"] for one in fits])
    row = calmed.pool(fits).sensitivity().bounds(**strength).loc["nde"]
    assert row.low == pytest.approx(each.low.mean())
    assert row.ci_low < each.ci_low.mean()


def test_subgroups_pool_group_by_group():
    each = [
        calmed.mediate_by(imputed, by="town", **ROLES, basis="linear")
        for imputed in imputations(people(4000).query("town != 'bay'"), 20)
    ]
    pooled = calmed.pool(each)
    assert_same(pooled["hill"], calmed.pool(groups["hill"] for groups in each))
    gaps = pd.DataFrame([groups.difference("hill", "mill").loc["nde"] for groups in each])
    row = pooled.difference("hill", "mill").loc["nde"]
    assert row.std_error**2 == pytest.approx((gaps.std_error**2).mean() + 1.05 * gaps.estimate.var())
    assert pooled.heterogeneity().statistic["nde"] == pytest.approx((row.estimate / row.std_error) ** 2)
    assert pooled.heterogeneity().p_value["nde"] == pytest.approx(row.p_value, abs=0.005)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "pull"}, "outcome is 'score' in fit 1 and 'pull' in fit 2"),
        ({"treated": 0}, "treated level"),
        ({"population": "treated"}, "population"),
        ({"mediators": "skill"}, "mediators"),
        ({"covariates": "age"}, "covariates"),
        ({"weights": "pull"}, "weights"),
    ],
)
@pytest.mark.filterwarnings("ignore::calmed.CalmedWarning")
def test_fits_of_different_things_are_refused(data, options, message):
    with pytest.raises(calmed.DataError, match=message):
        calmed.pool([fit(data), fit(data, **options)])


def test_what_belongs_to_one_fit_is_refused_with_the_reason(data):
    with pytest.raises(calmed.DataError, match="a pool has no bootstrap"):
        calmed.pool([fit(data)] * 2).bootstrap()
    with pytest.raises(calmed.DataError, match=r"groups\[key\].weights"):
        calmed.mediate_by(data, by="town", **ROLES, basis="linear").weights()


def test_what_is_not_a_set_of_imputations_is_refused(data):
    one = fit(data)
    cases = {
        "at least 2": one,
        "same rows": [one, fit(data[9:])],
        "Bootstraps": [one.bootstrap(100)] * 2,
        "already pooled": [calmed.pool([one, one])] * 2,
    }
    for message, given in cases.items():
        with pytest.raises(calmed.DataError, match=message):
            calmed.pool(given)
