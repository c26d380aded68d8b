"""Outcomes that are missing, against a naive twin and the complete data."""

import numpy as np
import pytest

import calmed
import chains
from chains import Link
from samples import ROLES, assert_replicates_are_refits, assert_same, fit, fragile, people


def with_losses(data):
    is_lost = np.random.default_rng(1).logistic(size=len(data)) < data.skill * data.arm - 1
    return data.assign(score=data.score.mask(is_lost))


@fragile
def test_a_naive_twin_gives_the_same():
    data = with_losses(people(200))
    plan = {
        f"y{a}{b}": [
            Link(data.arm == b, ["age"]),
            Link((data.arm == a) & data.score.notna(), ["age", "skill"]),
        ]
        for a in (1, 0)
        for b in (1, 0)
    }
    result = fit(data, mediators="skill", covariates="age", missing="weight", weights="pull", variance="hc0")
    chains.assert_agrees(result, *chains.estimate(data, "score", plan, "pull"))


def test_it_recovers_what_dropping_the_rows_loses():
    whole = people(60_000)
    want = fit(whole, ordered=True).effects.estimate
    kept, dropped = (
        fit(with_losses(whole), basis="auto", ordered=True, missing=way).effects for way in ("weight", "drop")
    )
    assert ((kept.estimate - want).abs() < 2 * kept.std_error).all()
    assert abs(dropped.estimate["nie"] - want["nie"]) > 10 * dropped.std_error["nie"]


def test_the_summary_gives_the_losses_and_the_assumption(data):
    data = with_losses(data)
    result = fit(data, missing="weight")
    assert f"{100 * data.score[data.arm == 1].isna().mean():.1f}% of the treated arm" in result.summary()
    assert "missing at random" in " ".join(result.summary().split())
    assert (result.n, result.n_dropped) == (len(data), 0)
    assert not result.weights()[data.score.isna()].any().any()


def test_with_no_loss_it_changes_nothing(data):
    assert_same(fit(data, missing="weight"), fit(data))


@fragile
def test_a_stream_gives_the_same_in_each_group(elsewhere):
    data, options = (
        with_losses(people(3000)),
        ROLES | {"by": "town", "missing": "weight", "cluster": "school"},
    )
    there, here = (calmed.mediate_by(rows, **options) for rows in (elsewhere(data), data))
    assert_same(there, here)
    assert_same(there["bay"].controlled({"hope": 0}), here["bay"].controlled({"hope": 0}))


def test_a_replicate_is_a_refit(data):
    assert_replicates_are_refits(with_losses(data), lambda rows: fit(rows, missing="weight", weights="pull"))


def test_a_gap_in_another_role_points_to_pool(data):
    with pytest.raises(calmed.DataError, match=r"'age' is missing in 1 row.*pool"):
        fit(data.assign(age=data.age.mask(data.index == 3)), missing="weight")
