"""How the effects change with a numeric covariate."""

import pickle

import numpy as np
import pandas as pd
import pytest

import calmed
from samples import SIMPLE, assert_near, fit, fragile


def moderated(n, first=lambda w: 0.5 + 0.2 * w):
    random = np.random.default_rng(0)
    w, x, e, f = random.normal(size=(4, n))
    t = (random.logistic(size=n) < 0.3 * w + 0.3 * x) * 1
    m = first(w) * t + 0.3 * x + e
    return pd.DataFrame(
        {"x1": 40 + 10 * w, "x2": x, "t": t, "m": m, "y": 0.3 * t + (0.4 + 0.1 * w) * m + w + f}
    )


def test_the_slope_is_the_regression_of_the_scores(data):
    terms = calmed.Terms("age^2", ["age*skill", "age*hope"])
    result = fit(data, variance="hc0", weights="pull", basis=terms)
    x = np.column_stack([np.ones(len(data)), data.age])
    bread = np.linalg.solve((x.T * data.pull.to_numpy()) @ x, x.T * data.pull.to_numpy())
    scores = (result.influence().y11 - result.influence().y10).to_numpy()
    expected = [bread[1] @ scores, np.sqrt(bread[1] ** 2 @ (scores - x @ bread @ scores) ** 2)]
    np.testing.assert_allclose(
        result.moderation("age").slopes.loc["nie", ["estimate", "std_error"]], expected, rtol=1e-6
    )


def test_the_index_and_the_curve_are_the_closed_forms():
    found = calmed.mediate(moderated(40_000), **SIMPLE).moderation("x1")
    assert_near(found.slopes, nie=(0.4 * 0.2 + 0.5 * 0.1) / 10, nde=0)
    for w in (-1, 0, 1.5):
        assert_near(found.at(40 + 10 * w).droplevel(0), nie=(0.5 + 0.2 * w) * (0.4 + 0.1 * w), nde=0.3)


def test_many_rows_let_the_curve_leave_a_parabola():
    found = calmed.mediate(moderated(60_000, lambda w: np.tanh(2 * w)), **SIMPLE).moderation("x1")
    for w in (-0.6, 0.6):
        assert_near(found.at(40 + 10 * w).droplevel(0), nie=np.tanh(2 * w) * (0.4 + 0.1 * w))


def test_a_covariate_of_two_values_gives_its_subgroups(data):
    data = data.assign(old=data.age > 45)
    options = {"outcome": "score", "treatment": "arm", "mediators": "skill", "variance": "hc0"}
    found = calmed.mediate(
        data, **options, covariates="old", basis=calmed.Terms(joint="old*skill")
    ).moderation("old")
    groups = calmed.mediate_by(data, by="old", **options, basis="linear")
    columns = ["estimate", "std_error"]
    np.testing.assert_allclose(found.at([False, True])[columns], groups.effects[columns], rtol=1e-5)
    with pytest.raises(calmed.DataError, match="only ever"):
        found.at(0.5)


def test_every_source_gives_one_answer(elsewhere):
    data = moderated(3000)
    here, there = (calmed.mediate(rows, **SIMPLE).moderation("x1") for rows in (data, elsewhere(data)))
    np.testing.assert_allclose(here.at([30, 50]), there.at([30, 50]), rtol=1e-5, atol=1e-9)


def test_it_pickles_pools_prints_and_plots(data):
    name = "<b>$age$"
    data = data.rename(columns={"age": name})
    fits = [fit(data.assign(hope=data.hope + shift * data.pull), covariates=name) for shift in (0, 0.2)]
    each = [pickle.loads(pickle.dumps(one.moderation(name))) for one in fits]
    pooled = calmed.pool(each)
    pd.testing.assert_frame_equal(pooled.slopes, calmed.pool(fits).moderation(name).slopes)
    assert pooled.at(40).estimate.iloc[1] == pytest.approx(
        np.mean([one.at(40).estimate.iloc[1] for one in each])
    )
    assert "pooled over 2" in pooled.summary()
    assert "<b>" not in pooled._repr_html_()
    assert pooled.plot().get_xlabel() == r"<b>\$age\$"


@fragile
@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda result: result.moderation("skill"), "not a covariate"),
        (lambda result: result.moderation("town"), "mediate_by"),
        (lambda result: result.moderation("age").at([40, 90]), "at 90 are not known.*runs from"),
        (lambda result: result.moderation("age").at("old"), "not known"),
        (lambda result: result.moderation("age").at([]), "at least one"),
        (lambda result: result.moderation("age").plot(effect="x"), "not known"),
    ],
)
def test_what_cannot_be_known_is_refused(data, ask, message):
    with pytest.raises(calmed.DataError, match=message):
        ask(fit(data))


@pytest.mark.filterwarnings("ignore::calmed.CalmedWarning")
def test_a_named_basis_gains_the_moderators_products():
    """Both paths change with `w`, as in Hayes's model 59."""
    w, t, e, f = np.random.default_rng(0).normal(size=(4, 20_000))
    m = (0.5 + 0.5 * w) * t + e
    rows = {"w": w, "t": t, "m": m, "y": 0.2 * t + (0.6 + 0.4 * w) * m + f}
    roles = {"outcome": "y", "treatment": calmed.Dose("t"), "mediators": "m", "covariates": "w"}
    found = calmed.mediate(rows, **roles, basis="linear", distance="quadratic").moderation("w")
    assert_near(found.at(-1).droplevel(0), nie=0)
    assert_near(found.at(1).droplevel(0), nie=1)


def test_several_moderators_are_told_to_come_in_turn(data):
    with pytest.raises(calmed.DataError, match="name of one covariate"):
        fit(data).moderation(["age", "debt"])
