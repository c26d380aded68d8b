"""Controlled effects, against a naive twin and cell means."""

import pickle

import numpy as np
import pytest

import calmed
import chains
from chains import Link
from samples import assert_replicates_are_refits, assert_same, fit, fragile, people


@fragile
@pytest.mark.parametrize("distance", ["entropy", "quadratic"])
def test_a_naive_twin_gives_the_same_past_a_confounder_that_the_treatment_moves(distance):
    data = people(200)
    plan = {
        f"y{a}m": [
            Link(data.arm == a, ["age"]),
            Link(data.arm == a, ["age", "skill", "hope"], {"hope": 0.25}),
        ]
        for a in (1, 0)
    }
    options = {
        "covariates": "age",
        "ordered": True,
        "weights": "pull",
        "variance": "hc0",
        "distance": distance,
    }
    result = fit(data, **options).controlled({"hope": 0.25})
    chains.assert_agrees(result, *chains.estimate(data, "score", plan, "pull", distance == "quadratic"))
    assert list(result.effects.index) == ["total", "cde", "eliminated"]


@pytest.mark.parametrize("levels", [(0, 1), ("low", "high"), (False, True)])
def test_the_four_ways_of_a_binary_mediator(data, levels):
    high = data.skill > 0
    result = fit(data.assign(m=np.where(high, levels[1], levels[0])), mediators="m", covariates=None)
    y, p = data.groupby(["arm", high]).score.mean().unstack().to_numpy(), high.groupby(data.arm).mean()
    interaction = y[1, 1] - y[1, 0] - y[0, 1] + y[0, 0]
    want = {
        "cde": y[1, 0] - y[0, 0],
        "reference_interaction": interaction * p[0],
        "mediated_interaction": interaction * (p[1] - p[0]),
        "pie": (y[0, 1] - y[0, 0]) * (p[1] - p[0]),
    }
    got = result.controlled({"m": levels[0]}).effects.estimate
    np.testing.assert_allclose(got[list(want)], list(want.values()))
    assert got["total"] == pytest.approx(sum(want.values()))


@fragile
def test_the_default_follows_a_curve():
    data, _ = calmed.simulate(30_000, design="curved", seed=0)
    data["y"] += 0.3 * data.t * data.m
    result = calmed.mediate(data, outcome="y", treatment="t", mediators="m", covariates=["x1", "x2"])
    row = result.controlled({"m": 1}).effects.loc["cde"]
    assert abs(row.estimate - 1.1) < 3 * row.std_error < 0.1


def test_a_stream_gives_the_same(data, elsewhere):
    there, here = (
        fit(rows, basis="auto", cluster="school").controlled({"skill": 0, "hope": 0})
        for rows in (elsewhere(data), data)
    )
    assert_same(there, here)


def test_a_replicate_is_a_refit(data):
    assert_replicates_are_refits(data, lambda rows: fit(rows, weights="pull").controlled({"hope": 0}))


def test_it_pools_pickles_and_has_ratios_and_bounds(data):
    result = fit(data).controlled({"hope": 0})
    assert_same(pickle.loads(pickle.dumps(result)), result)
    assert_same(calmed.pool([result, result]), result)
    means = result.means.estimate
    assert result.ratios("risk").estimate["cde"] == pytest.approx(means["y1m"] / means["y0m"])
    assert 0 < result.sensitivity().robustness_value["cde"] < 1
    assert "hope at 0" in result.summary()
    with pytest.raises(calmed.DataError, match="held"):
        calmed.pool([result, fit(data).controlled({"hope": 0.5})])


@fragile
@pytest.mark.parametrize("basis", ["auto", "linear"])
def test_a_value_that_an_arm_cannot_have_is_refused(data, basis):
    result = fit(data.assign(went=(data.arm == 1) & (data.skill > 0)), mediators="went", basis=basis)
    with pytest.raises(calmed.InfeasibleError, match=r"control arm.*went"):
        result.controlled({"went": True})
    assert result.controlled({"went": False}).effects.notna().all(axis=1)["cde"]
    with pytest.raises(calmed.InfeasibleError, match="'hope' cannot be held at 50"):
        fit(data, basis=basis).controlled({"hope": 50})


@pytest.mark.parametrize(
    ("values", "message"),
    [({}, "takes a dict"), ({"age": 40}, "not a mediator"), ({"hope": "some"}, "finite number")],
)
def test_bad_values_are_refused(data, values, message):
    with pytest.raises(calmed.DataError, match=message):
        fit(data).controlled(values)


@pytest.mark.filterwarnings("ignore::calmed.CalmedWarning")
@pytest.mark.parametrize("mediators", [["m"], ["m", "other"]])
def test_the_total_of_a_long_tail_keeps_its_interval_when_a_step_of_a_funnel_is_held(mediators):
    random = np.random.default_rng(0)
    t = random.integers(0, 2, 20_000)
    m = random.random(len(t)) < 0.1 + 0.08 * t
    y = m * (random.random(len(t)) < 0.07) * np.exp(4 + random.normal(size=len(t)))
    rows = {"t": t, "m": m, "y": y, "other": random.normal(size=len(t))}
    result = calmed.mediate(rows, outcome="y", treatment="t", mediators=mediators)
    total = result.effects.loc["total"]
    assert total.ci_high - total.estimate > 1.05 * (total.estimate - total.ci_low)
    for step in (True, False):
        held = result.controlled({"m": step})
        np.testing.assert_allclose(held.effects.loc["total"], total, rtol=1e-3)
        assert not any("determine the outcome" in text for text in held.warnings)
