"""Each mediator's own share, and with it the links that have two parents."""

import pickle

import numpy as np
import pandas as pd
import pytest

import calmed
import chains
from samples import RUGGED, assert_near, assert_replicates_are_refits, assert_same, fit, fragile, rugged

ROLES = {"outcome": "y", "treatment": "t", "mediators": ["k", "m"], "covariates": "x"}
EXACT = {"basis": calmed.Terms(joint="k*m"), "variance": "hc0"}


def entwined(n, is_dose=False):
    """The treatment moves k, which confounds m and y and changes the effect of m."""
    random = np.random.default_rng(0)
    x, d, e, f = random.normal(size=(4, n))
    t = 0.4 * x + random.normal(size=n) if is_dose else (random.logistic(size=n) < 0.4 * x) * 1
    k = 0.4 * t + 0.5 * x + d
    m = 0.4 * t + 0.3 * k + e
    return pd.DataFrame(
        {"x": x, "t": t, "k": k, "m": m, "y": 0.3 * t + 0.4 * m + 0.5 * k + 0.3 * k * m + x + f}
    )


@fragile
@pytest.mark.parametrize("is_dose", [False, True])
def test_a_link_with_two_parents_is_the_twins(is_dose):
    data = entwined(120, is_dose)
    treatment = calmed.Dose("t", 0.2) if is_dose else "t"
    worlds = [(True, 0.2 * a) if is_dose else ((data.t == a).to_numpy(), 0) for a in (0, 1)]
    twins = {f"y{a}{b}": chains.independent_draws(data, worlds[a], worlds[b]) for a in (0, 1) for b in (0, 1)}
    result = calmed.mediate(data, **ROLES | {"treatment": treatment}, **EXACT).interventional()["m"]
    means = pd.Series({name: twin[0] for name, twin in twins.items()})
    chains.assert_agrees(result, means, pd.DataFrame({name: twin[1] for name, twin in twins.items()}))
    assert result.balance().query("in_basis").smd_after.abs().max() < 1e-7
    left, middle = result.sandwich()
    np.testing.assert_allclose(left @ middle @ left.T / result.n, result.vcov, rtol=1e-6)


def test_the_automatic_basis_finds_the_closed_form():
    """Drawn apart given x, E[k m] is (0.4 a)(0.52 b) + 0.5 × 0.15."""
    each = calmed.mediate(entwined(30_000), **ROLES).interventional()
    assert_near(each["m"].effects, nie=0.52 * (0.4 + 0.3 * 0.4), pie=0.52 * 0.4, nde=0.3 + 0.5 * 0.4)
    assert_near(each.difference("m", "k"), pie=0.52 * 0.4 - 0.4 * 0.5)


@fragile
def test_linear_shares_are_the_products_of_the_legs_and_leave_nothing(data):
    result = fit(data, treatment=calmed.Dose("pull", 0.1), distance="quadratic")
    legs, each = result.paths().estimate, result.interventional()
    for name in each:
        assert each[name].effects.estimate["nie"] == pytest.approx(legs[name, "a"] * legs[name, "b"])
    assert "That leaves 0 [" in " ".join(each.summary().split())


def test_one_mediator_has_its_natural_effects(data):
    result = fit(data, mediators={"mind": ["skill", "hope"]}, variance="hc0")
    assert_same(result.interventional()["mind"], result, 1e-6)


def test_a_replicate_is_a_refit(data):
    assert_replicates_are_refits(data, lambda rows: fit(rows, weights="pull").interventional()["hope"])


def test_every_source_gives_one_answer(elsewhere):
    data = entwined(1500).assign(site=np.arange(1500) % 50)
    here, there = (
        calmed.mediate(rows, **ROLES, cluster="site").interventional() for rows in (data, elsewhere(data))
    )
    assert_same(here["m"], there["m"])
    np.testing.assert_allclose(here.difference("m", "k"), there.difference("m", "k"), rtol=1e-6, atol=1e-9)


def test_learned_columns_of_both_mediators_are_parted():
    data = rugged()
    data = data.assign(k=0.4 * data.t + np.random.default_rng(1).normal(size=len(data)))
    result = calmed.mediate(data.assign(y=data.y + 0.5 * data.k), **RUGGED | {"mediators": ["k", "m"]})
    assert any("| mediators" in term for term in result.basis.joint)
    each = result.interventional()
    assert_near(each["m"].effects, nie=0.3)
    assert_near(each["k"].effects, nie=0.2)


def test_they_pickle_pool_and_plot_and_are_never_called_natural(data):
    fits = [fit(data.assign(hope=data.hope + shift * data.pull)) for shift in (0, 0.1)]
    each = pickle.loads(pickle.dumps(fits[0].interventional()))
    pooled = calmed.pool(fits).interventional()
    pd.testing.assert_frame_equal(pooled.effects, calmed.pool([one.interventional() for one in fits]).effects)
    for text in (each.summary(), each["hope"].summary(), pooled.summary()):
        assert "natural" not in text
        assert "randomised analogues" in text
    assert "drawn: hope" in [text.get_text() for text in each["hope"].plot_paths().texts]


@pytest.mark.parametrize("call", ["interventional", "paths", "sensitivity"])
def test_a_share_sends_further_questions_back_to_its_fit(data, call):
    with pytest.raises(calmed.DataError, match="Ask the fit"):
        getattr(fit(data).interventional()["hope"], call)()
