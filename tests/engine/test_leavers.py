"""People who leave lack the mediators as well as the outcome."""

import numpy as np
import pandas as pd
import pytest

import calmed
import chains
from samples import (
    RUGGED,
    assert_near,
    assert_replicates_are_refits,
    assert_same,
    fit,
    fragile,
    people,
    rugged,
)


def left(data, columns=("skill", "hope", "score")):
    has_left = (
        np.random.default_rng(1).logistic(size=len(data)) < -1.5 + (data.age - 45) / 25 + 0.4 * data.arm
    )
    return data.assign(**{name: data[name].mask(has_left) for name in columns})


@fragile
def test_the_chain_is_the_twins():
    data = left(people(250)).assign(
        score=lambda d: d.score.mask(d.index % 9 == 0), age=lambda d: d.age / 12 - 4
    )
    arms = [((data.arm == a) & data.skill.notna()).to_numpy() for a in (0, 1)]
    links = {
        f"y{a}{b}": [
            chains.Link(arms[b], ["age"]),
            chains.Link(arms[a] & data.score.notna().to_numpy(), ["age", "skill"]),
        ]
        for a in (0, 1)
        for b in (0, 1)
    }
    result = fit(data, mediators="skill", covariates="age", missing="weight", variance="hc0")
    chains.assert_agrees(result, *chains.estimate(data.fillna({"skill": 0}), "score", links))


def test_every_source_gives_one_answer_with_a_category_among_the_mediators(elsewhere):
    data = left(people().assign(hope=lambda d: np.where(d.hope > 0, "up", "down")))
    assert_same(
        fit(elsewhere(data), missing="weight", basis="auto"), fit(data, missing="weight", basis="auto"), 1e-6
    )


def test_a_replicate_is_a_refit(data):
    assert_replicates_are_refits(left(data), lambda rows: fit(rows, missing="weight", weights="pull"))


def test_learned_columns_pass_over_the_gaps():
    data = rugged(12_000)
    has_left = np.random.default_rng(1).logistic(size=len(data)) < data.a / 2 - 2.5
    result = calmed.mediate(
        data.assign(m=data.m.mask(has_left), y=data.y.mask(has_left)), **RUGGED, missing="weight"
    )
    assert "learned" in str(result.basis)
    assert_near(result.effects, nie=0.3, nde=0.5)
    assert result.balance().notna().all(axis=None)


def test_a_gap_that_goes_with_a_seen_outcome_points_to_imputation(data):
    fit(left(data, ["hope"]), missing="weight")
    is_lost = np.random.default_rng(0).logistic(size=len(data)) < data.score - 8
    with pytest.warns(calmed.CalmedWarning, match=r"lack 'hope' have other outcomes.*impute\(\)"):
        fit(data.assign(hope=data.hope.mask(is_lost)), missing="weight")


@pytest.mark.parametrize(
    ("columns", "is_advised"),
    [(["score"], True), (["score", "hope"], True), (["hope"], False), (["score", "debt"], False)],
)
def test_the_error_for_a_gap_names_the_remedy_that_fits(data, columns, is_advised):
    with pytest.raises(calmed.DataError, match=r"impute\(data") as refusal:
        fit(left(data, columns))
    assert ("Pass missing='weight'" in str(refusal.value)) == is_advised


def test_no_gaps_change_nothing(data):
    pd.testing.assert_frame_equal(fit(data, missing="weight").effects, fit(data).effects)


@pytest.mark.parametrize("columns", [["y"], ["m", "y"]])
@pytest.mark.parametrize("oddity", [{"x1": 12.0}, {"site": "island"}])
def test_one_odd_leaver_draws_no_refusal_and_no_warning(columns, oddity):
    data = calmed.simulate(1000, seed=0).data.assign(site=["north", "south"] * 500)
    data.loc[0, [*oddity, *columns]] = [*oddity.values(), *[np.nan] * len(columns)]
    roles = {"outcome": "y", "treatment": "t", "mediators": "m", "covariates": ["x1", "x2", "site"]}
    result = calmed.mediate(data, **roles, missing="weight")
    without = calmed.mediate(data[1:], **roles)
    assert not result.warnings
    assert ((result.effects.estimate - without.effects.estimate).abs() < without.effects.std_error).all()


@pytest.mark.parametrize("treatment", ["t", calmed.Dose("t", 0.2)])
def test_those_who_leave_between_waves_are_weighted_by_the_earlier_wave(treatment):
    random = np.random.default_rng(0)
    x, z, e, f, g = random.normal(size=(5, 60_000))
    t = z if isinstance(treatment, calmed.Dose) else (z > 0) * 1.0
    size = getattr(treatment, "shift", 1)
    m1 = 0.5 * t + 0.3 * x + e
    m2 = 0.2 * t + 0.6 * m1 + f
    has_left = random.logistic(size=len(t)) < -0.8 - 0.7 * m1 * (1 if size < 1 else t)
    y = np.where(has_left, np.nan, 0.2 * t + 0.3 * m1 + 0.5 * m2 + 0.3 * x + g)
    rows = {"t": t, "x": x, "m1": m1, "m2": np.where(has_left, np.nan, m2), "y": y}
    roles = {"outcome": "y", "treatment": treatment, "mediators": ["m1", "m2"], "covariates": "x"}
    result = calmed.mediate(rows, **roles, ordered=True, missing="weight")
    assert_near(result.effects, nie_via_m1=0.3 * size, nie_via_m2=0.1 * size, nde=0.2 * size)
    assert_near(result.controlled({"m1": 0}).effects, cde=0.3 * size)
    assert_near(result.interventional()["m2"].effects, nie=0.25 * size)
    assert_near(result.paths().xs("a", level="leg"), m1=0.5 * size, m2=0.5 * size)
