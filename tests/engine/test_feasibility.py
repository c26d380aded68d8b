"""What happens when weights do not exist, or only just."""

import numpy as np
import pytest

import calmed
from samples import assert_same, fit, fragile, people


@pytest.mark.parametrize("distance", ["entropy", "empirical_likelihood", -2, 0.5])
def test_an_arm_out_of_reach_is_named_with_the_gap(data, distance):
    with pytest.raises(
        calmed.InfeasibleError, match=r"treated arm.*'age' runs from 2\d\d.*must average 1\d\d.*Try"
    ):
        fit(data.assign(age=data.age + 200 * data.arm), distance=distance)


@pytest.mark.parametrize("distance", ["entropy", "quadratic"])
def test_a_level_that_one_arm_lacks_is_named(data, distance):
    data.loc[data.index[data.arm == 1][:15], "town"] = "isle"
    with pytest.raises(
        calmed.InfeasibleError, match=r"control arm.*level 'isle' of 'town'.*1% of.*'untreated'"
    ):
        fit(data, distance=distance)


@fragile
@pytest.mark.parametrize("distance", ["entropy", "empirical_likelihood", 0.5])
def test_a_target_on_the_boundary_gives_zero_weights(data, distance):
    data.loc[data.index[data.arm == 1][:15], "town"] = "isle"
    options = {"population": "untreated", "distance": distance}
    result = fit(data, **options)
    assert result.weights()[data.town == "isle"].max().max() < 1e-9
    assert_same(result, fit(data[data.town != "isle"], **options), 1e-6)


def test_columns_that_are_out_of_reach_only_together_are_named(data):
    data["twin"] = data.age + data.arm + np.random.default_rng(0).uniform(0, 0.1, len(data))
    with pytest.raises(calmed.InfeasibleError, match="all the terms at once") as caught:
        fit(data, covariates=["age", "twin", "debt"])
    assert "'twin'" in str(caught.value)
    assert "'debt'" not in str(caught.value)


def test_one_decomposition_stands_without_the_other(data):
    data["attended"] = (data.arm == 1) & (data.skill > 0)
    with pytest.warns(calmed.CalmedWarning, match="pie, tde are NaN.*'attended'"):
        result = fit(data, mediators="attended", covariates=None)
    assert result.means.estimate["y10"] == pytest.approx(data.score[(data.arm == 1) & ~data.attended].mean())
    assert result.effects.estimate.isna().tolist() == [False, False, False, True, True, False]
    assert result.diagnostics.converged.tolist() == [True, True, False, True]
    with pytest.warns(calmed.CalmedWarning, match="Too few"):
        assert result.bootstrap(50, seed=0).effects.std_error.isna().sum() == 2
    assert result.sensitivity().robustness_value.isna().tolist() == [False, False, True, True]


def test_a_mediator_that_is_the_treatment_has_no_decomposition(data):
    with pytest.raises(calmed.InfeasibleError, match="'copy'"):
        fit(data.assign(copy=data.arm), mediators="copy")


def test_more_terms_than_rows_is_an_error():
    with pytest.raises(calmed.InfeasibleError, match="Try"):
        fit(people(30), basis=calmed.Polynomial(3))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(age=d.age + 35 * d.arm), {}, "effective sample size is low"),
        (lambda d: d.assign(pull=np.where(d.index == 0, 200, 1)), {"weights": "pull"}, "few rows carry"),
        (lambda d: d.assign(skill=d.skill + d.arm), {"distance": "quadratic"}, "negative"),
        (lambda d: d.assign(school=d.school % 8), {"cluster": "school"}, "few clusters in 'school': 8"),
        (lambda d: d.assign(town=d.town.mask(d.groupby("arm").cumcount() == 0, "isle")), {}, "leverage is 1"),
        (lambda d: d.assign(hope=1), {}, "Mediator 'hope' is constant"),
    ],
)
def test_a_fragile_fit_warns_at_the_callers_line(data, change, options, message):
    with pytest.warns(calmed.CalmedWarning) as caught:
        result = fit(change(data), **options)
    assert any(message in str(warning.message) for warning in caught)
    assert all(warning.filename.endswith("samples.py") for warning in caught)
    assert result.warnings == tuple(str(warning.message) for warning in caught)


@pytest.mark.parametrize(("less", "message"), [(1.15, "cannot be told from zero"), (3, "opposite signs")])
def test_a_proportion_without_meaning_is_noted_and_not_raised(data, less, message):
    (note,) = fit(data.assign(score=data.score - less * data.arm)).warnings
    assert message in note
