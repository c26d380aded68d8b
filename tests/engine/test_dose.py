"""A numeric treatment, against a naive twin and least squares."""

import numpy as np
import pytest

import calmed
import chains
from chains import Link
from samples import assert_near, assert_replicates_are_refits, assert_same, fit, fragile, people

ROLES = {"treatment": calmed.Dose("hours", 0.3), "mediators": "skill", "covariates": "age"}


def dosed(n):
    data = people(n)
    hours = (data.age - 45) / 30 + np.random.default_rng(1).normal(size=n)
    skill = data.skill + 0.5 * hours
    return data.assign(hours=hours, skill=skill, score=data.score + 0.3 * hours + 0.3 * hours * skill)


@fragile
@pytest.mark.parametrize(("distance", "shift"), [("entropy", 0.3), ("quadratic", -0.5)])
def test_a_naive_twin_gives_the_same(distance, shift):
    data, u = dosed(150), ["age", "hours", "hours**2"]
    v = [*u, "skill", "hours * skill"]
    up, down = ({"hours": data.hours + step} for step in (shift, -shift))
    plan = {
        "y00": [],
        "y11": [Link(True, u, up)],
        "y10": [Link(True, v, up)],
        "y01": [Link(True, u, up), Link(True, v, down)],
    }
    options = {
        "basis": calmed.Terms("hours^2", "hours*skill"),
        "variance": "hc0",
        "weights": "pull",
        "distance": distance,
    }
    result = fit(data, **ROLES | {"treatment": calmed.Dose("hours", shift)}, **options)
    chains.assert_agrees(result, *chains.estimate(data, "score", plan, "pull", distance == "quadratic"))


@fragile
def test_linear_and_quadratic_is_the_product_of_coefficients():
    data = dosed(500).assign(one=1)
    a = np.linalg.lstsq(data[["hours", "age", "one"]], data.skill, rcond=None)[0][0]
    b, direct = np.linalg.lstsq(data[["skill", "hours", "age", "one"]], data.score, rcond=None)[0][:2]
    effects = fit(data, **ROLES, distance="quadratic").effects.estimate
    np.testing.assert_allclose(effects[["nie", "pie", "nde"]], [0.3 * a * b, 0.3 * a * b, 0.3 * direct])


def test_the_search_finds_a_curve_in_the_dose():
    data = dosed(8000)
    result = fit(data.assign(score=data.score + 0.2 * data.hours**3), **ROLES, basis="auto")
    assert "hours^3" in result.basis.covariates
    assert "hours raised by 0.3" in result.summary()
    assert "treated" not in result.summary()


@fragile
def test_a_stream_gives_the_same(elsewhere):
    data, options = (
        dosed(1500),
        ROLES | {"basis": "auto", "cluster": "school", "mediators": ["skill", "hope"], "ordered": True},
    )
    assert_same(fit(elsewhere(data), **options), fit(data, **options))


@fragile
def test_a_replicate_is_a_refit():
    assert_replicates_are_refits(
        dosed(1000), lambda rows: fit(rows, **ROLES, weights="pull", basis=calmed.Polynomial(2))
    )


def often_zero(n, sign=1):
    """The chance of the outcome is 0.2 at no dose, and 0.5 at any other."""
    random = np.random.default_rng(0)
    x = random.normal(size=n)
    dose = np.maximum(x + 2 * random.normal(size=n) - 0.5, 0)
    chance = np.where(dose > 0, 0.5, 0.2)
    rows = {"x": x, "t": sign * dose, "m": x + random.normal(size=n), "y": random.random(n) < chance}
    columns = {"outcome": "y", "treatment": calmed.Dose("t", sign * 0.3), "mediators": "m", "covariates": "x"}
    return rows, columns, 0.3 * np.mean(dose == 0)


@fragile
@pytest.mark.parametrize("sign", [1, -1])
def test_a_heap_is_stood_for_by_the_rows_near_its_new_dose(sign):
    rows, columns, total = often_zero(40_000, sign)
    result = calmed.mediate(rows, **columns)
    assert_near(result.effects, widest=0.02, total=total, nie=0)
    is_near = (np.abs(rows["t"]) > 0.03) & (np.abs(rows["t"]) < 0.57)
    is_moved_there = np.abs(rows["t"]) < 0.27
    assert result.weights().y11[is_near].sum() == pytest.approx(is_moved_there.mean(), abs=1e-6)
    assert "dose_heap" not in set(result.checks.code)
    assert_same(calmed.mediate(rows, **columns, basis=result.basis), result, 1e-5)


@fragile
def test_a_heap_is_warned_of_if_few_rows_are_near_its_new_dose():
    rows, columns, _ = often_zero(2000)
    assert "dose_heap" in set(calmed.mediate(rows, **columns).checks.code)


def test_a_shift_past_the_doses_seen_is_warned_of():
    data = dosed(2000).assign(hours=lambda d: d.hours.rank(pct=True))
    with pytest.warns(calmed.CalmedWarning) as caught:
        fit(data, **ROLES, basis="auto")
    assert any("extrapolate" in str(one.message) and "smaller shift" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"treatment": "hours"}, r"Dose\('hours'"),
        (lambda: {"treatment": calmed.Dose("hours", 0)}, "shift=0"),
        (lambda: {"treatment": calmed.Dose("town")}, "dose 'town' holds labels"),
        (lambda: {"population": "treated"}, "no meaning for a Dose"),
        (lambda: {"treated": 1}, "no arms"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(calmed.DataError, match=message):
        fit(dosed(300), **ROLES | options())
