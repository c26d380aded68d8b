"""A ratio of two means, against two plain fits and the delta method by hand."""

import numpy as np
import pandas as pd
import pytest

import calmed
from samples import (
    MEANS,
    ROLES,
    SIMPLE,
    assert_near,
    assert_replicates_are_refits,
    assert_same,
    fit,
    fragile,
    panel,
)

RATIO = calmed.Ratio("revenue", "sessions")


def shoppers(data):
    sessions = np.random.default_rng(1).poisson(np.exp(0.2 * data.skill))
    return data.assign(sessions=sessions, revenue=sessions * data.score)


@pytest.mark.parametrize(
    "options",
    [{}, {"weights": "pull"}, {"cluster": "school"}, {"treatment": calmed.Dose("pull", 0.1)}],
    ids=["plain", "weights", "clusters", "dose"],
)
def test_it_is_the_delta_method_on_two_fits(data, options):
    data = shoppers(data)
    options = options | {"variance": "hc0"}
    found = fit(data, outcome=RATIO, **options).means
    above = fit(data, outcome="revenue", **options).means.estimate
    below = fit(data, outcome="sessions", **options).means.estimate
    np.testing.assert_allclose(found.estimate, above / below)
    for mean in MEANS:
        linear = (data.revenue - found.estimate[mean] * data.sessions) / below[mean]
        error = fit(data.assign(score=linear), **options).means.std_error[mean]
        assert found.std_error[mean] == pytest.approx(error, rel=1e-6)


def test_the_denominator_may_be_the_mediator():
    """A user spends (1 + t) s + s² in s sessions, and Poisson's E[s²] / E[s] is 1 + the rate."""
    random = np.random.default_rng(0)
    x, t = random.integers(0, 2, (2, 60_000))
    sessions = random.poisson(1 + 0.5 * t)
    revenue = sessions * (1 + t + sessions + x + random.normal(size=len(t)))
    data = pd.DataFrame({"x": x, "t": t, "sessions": sessions, "revenue": revenue})
    result = calmed.mediate(data, outcome=RATIO, treatment="t", mediators="sessions", covariates=["x"])
    assert_near(result.effects, total=1.5, nie=0.5, nde=1.0)
    assert not result.warnings


def test_no_trees_learn_a_denominator_from_itself():
    random = np.random.default_rng(0)
    t = random.integers(0, 2, 30_000)
    x = random.normal(size=len(t))
    sessions = random.poisson(np.exp(0.5 * np.sign(np.sin(5 * x)) + 0.1 * t))
    rows = {"t": t, "x": x, "sessions": sessions, "orders": random.binomial(sessions, 0.2)}
    roles = {"treatment": "t", "mediators": "sessions", "covariates": "x"}
    result = calmed.mediate(rows, outcome=calmed.Ratio("orders", "sessions"), **roles)
    assert [name for name in result.basis.joint if name.startswith("learned")] == []


def test_a_replicate_is_a_refit(data):
    assert_replicates_are_refits(shoppers(data), lambda rows: fit(rows, outcome=RATIO, weights="pull"))


def test_every_source_gives_the_same(data, elsewhere):
    data = shoppers(data)
    assert_same(fit(elsewhere(data), outcome=RATIO), fit(data, outcome=RATIO))


@fragile
def test_a_denominator_of_ones_changes_nothing_within_units_or_with_gaps(data):
    units = panel().assign(one=1)
    options = SIMPLE | {"within": "unit", "basis": "linear"}
    ratio = calmed.mediate(units, **options | {"outcome": calmed.Ratio("y", "one")})
    assert_same(ratio, calmed.mediate(units, **options))
    gaps = data.assign(score=data.score.mask(data.pull > 2.6), one=1)
    assert_same(
        fit(gaps, outcome=calmed.Ratio("score", "one"), missing="weight"), fit(gaps, missing="weight")
    )


def test_within_units_a_denominator_that_varies_draws_a_warning():
    units = panel().assign(sessions=lambda rows: 1 + (rows.m > 0))
    with pytest.warns(calmed.CalmedWarning) as caught:
        calmed.mediate(units, **SIMPLE | {"outcome": calmed.Ratio("y", "sessions")}, within="unit")
    assert "ratio_within_units" in [warning.message.code for warning in caught]


def test_in_a_list_of_outcomes_it_is_the_single_fit(data):
    data = shoppers(data)
    roles = ROLES | {"outcome": ["score", RATIO], "basis": "linear"}
    _, among = calmed.mediate_each(data, over="outcome", **roles).values()
    alone = fit(data, outcome=RATIO)
    assert_same(among, alone)
    assert_same(among.controlled({"hope": 0}), alone.controlled({"hope": 0}))
    np.testing.assert_allclose(
        among.bootstrap(100, seed=1).draws, alone.bootstrap(100, seed=1).draws, atol=1e-4
    )


@fragile
def test_groups_and_pools_take_it(data):
    data = shoppers(data)
    roles = ROLES | {"outcome": RATIO, "covariates": ["age"], "basis": "linear"}
    groups = calmed.mediate_by(data, by="town", **roles)
    assert_same(groups["bay"], calmed.mediate(data[data.town == "bay"], **roles))
    fits = [fit(data.assign(revenue=data.revenue * scale), outcome=RATIO) for scale in (1, 1.1)]
    assert calmed.pool(fits).effects.estimate["nie"] == pytest.approx(1.05 * fits[0].effects.estimate["nie"])


@pytest.mark.parametrize("sessions", [0, -1, "many"])
def test_a_denominator_without_meaning_is_refused_by_name(data, sessions):
    with pytest.raises(calmed.DataError, match="'sessions'"):
        fit(shoppers(data).assign(sessions=sessions), outcome=RATIO)
