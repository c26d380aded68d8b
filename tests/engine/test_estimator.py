"""The estimates and their variance, against a naive twin, derivatives and closed forms."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import calmed
import twin
from samples import MEANS, ROLES, assert_same, fit, fragile, numbers, people


@fragile
@pytest.mark.parametrize(
    ("theta", "degree", "options"),
    [
        (0, 1, {}),
        (0, 2, {"weights": "pull"}),
        (1, 2, {"cluster": "school"}),
        (-1, 1, {"weights": "pull", "cluster": "school"}),
        (-0.5, 1, {"population": "untreated"}),
        (0.3, 1, {"population": "treated", "weights": "pull"}),
    ],
)
def test_the_stacked_moments_give_the_same(theta, degree, options):
    data = people(900)
    result = fit(data, distance=theta, basis=calmed.Polynomial(degree), variance="hc0", **options)
    want = twin.estimate(data, **ROLES, degree=degree, theta=theta, **options)
    np.testing.assert_allclose(result.means.estimate[MEANS], want.means, atol=1e-8)
    np.testing.assert_allclose(result.vcov.loc[MEANS, MEANS], want.vcov, rtol=1e-5)
    np.testing.assert_allclose(result.influence()[MEANS], want.scores, atol=1e-4)
    left, middle = result.sandwich()
    np.testing.assert_allclose(left @ middle @ left.T / result.n, want.vcov, rtol=1e-5)


@fragile
@pytest.mark.parametrize("distance", ["entropy", "empirical_likelihood", "quadratic"])
@pytest.mark.parametrize("population", ["all", "untreated"])
def test_a_score_is_the_derivative_in_its_rows_weight(data, distance, population):
    options = {"weights": "pull", "distance": distance, "population": population, "variance": "hc0"}
    scores = fit(data, **options).influence()
    for row in (data.arm.idxmin(), data.arm.idxmax()):
        up, down = (
            fit(data.assign(pull=data.pull + step * (data.index == row)), **options) for step in (0.05, -0.05)
        )
        slope = (up.means.estimate - down.means.estimate) / 0.1 * data.pull.sum()
        np.testing.assert_allclose(scores.loc[row, MEANS], slope[MEANS], atol=1e-4)


@fragile
@pytest.mark.parametrize(
    ("rows", "theta", "tolerance"), [(1500, 0, 1e-7), (200_000, 0, 2e-6), (200_000, -1, 1e-4)]
)
def test_hc3_divides_each_residual_by_one_minus_its_leverage(rows, theta, tolerance):
    """With many rows the solver leans on a subsample. With θ = −1, some leverages are then nearly 1."""
    data = people(rows)
    data["skill"] += (rows > 1500) * 0.3 * data.arm
    result = fit(data, distance=theta)
    weights, treated = result.weights(), data.arm == 1

    def regress(columns, values, weights):
        x, w = twin.polynomial(data, columns, 1), weights ** (1 - theta)
        inverse = np.linalg.inv(x.T @ (x * w.to_numpy()[:, None]))
        return x @ (inverse @ (x.T @ (w * values))), w * ((x @ inverse) * x).sum(axis=1)

    mu, outer = regress(ROLES["covariates"] + ROLES["mediators"], data.score, weights.y10)
    eta, inner = regress(ROLES["covariates"], mu, weights.y00)
    residual = np.where(
        treated, weights.y10 * (data.score - mu) / (1 - outer), weights.y00 * (mu - eta) / (1 - inner)
    )
    score = residual + (eta - result.means.estimate["y10"]) / len(data)
    assert result.means.std_error["y10"] == pytest.approx(np.sqrt(score @ score), rel=tolerance)


def test_one_binary_mediator_gives_the_mediation_formula(data):
    data["high"] = data.skill > 0
    result = fit(data, mediators="high", covariates=None)
    outcome = data.groupby(["arm", "high"]).score.mean()
    share = data.groupby("arm").high.value_counts(normalize=True)
    for name in MEANS:
        assert result.means.estimate[name] == pytest.approx(
            (outcome[int(name[1])] * share[int(name[2])]).sum()
        )


def test_paths_are_differences_of_fits_with_fewer_mediators(data):
    data["mood"] = data.hope + np.random.default_rng(1).normal(size=len(data))
    ordered = fit(data, mediators={"first": "skill", "then": ["hope", "mood"]}, ordered=True).effects
    first = fit(data, mediators="skill").effects
    joint = fit(data, mediators=["skill", "hope", "mood"]).effects
    for effect in ("nie", "pie"):
        np.testing.assert_allclose(ordered.loc[f"{effect}_via_first"], first.loc[effect], atol=1e-8)
        assert ordered.estimate[f"{effect}_via_then"] == pytest.approx(
            joint.estimate[effect] - first.estimate[effect]
        )


@pytest.mark.parametrize("cluster", [None, "school"])
def test_limits_and_p_values_follow_the_reference_distribution(data, cluster):
    result = fit(data, cluster=cluster, level=0.9)
    effects, reference = result.effects, scipy.stats.t(59) if cluster else scipy.stats.norm()
    np.testing.assert_allclose(effects.ci_high, effects.estimate + reference.ppf(0.95) * effects.std_error)
    np.testing.assert_allclose(
        effects.p_value, 2 * reference.sf(effects.estimate / effects.std_error), rtol=1e-6
    )
    total, nie = effects.estimate[["total", "nie"]]
    slope = np.array([1 / total - nie / total**2, -1 / total, 0, nie / total**2])
    assert effects.std_error["proportion_mediated"] == pytest.approx(np.sqrt(slope @ result.vcov @ slope))


def test_weights_balance_and_agree_with_the_diagnostics(data):
    data.index = [f"p{row}" for row in data.index[::-1]]
    result = fit(data, weights="pull")
    weights = result.weights()
    assert weights.index.equals(data.index)
    np.testing.assert_allclose(weights.T @ data.score, result.means.estimate)
    assert weights.y11 @ data.age == pytest.approx(np.average(data.age, weights=data.pull))
    assert weights.y01 @ data.hope == pytest.approx(weights.y11 @ data.hope)
    np.testing.assert_allclose(result.diagnostics.ess, 1 / (weights**2).sum())
    np.testing.assert_allclose(result.diagnostics.max_weight, weights.max())


def test_whole_weights_are_copies_of_rows(data):
    data["pull"] = data.pull.round()
    copies = data.loc[data.index.repeat(data.pull)]
    np.testing.assert_allclose(fit(data, weights="pull").means.estimate, fit(copies).means.estimate)


@fragile
@pytest.mark.parametrize(
    "basis", ["auto", "linear", calmed.Polynomial(4), calmed.Polynomial(7, interactions=False)]
)
def test_order_units_and_offsets_change_nothing(basis):
    data = people(20_000)
    data["debt"] = np.exp(data.debt / 3500)
    data["score"] += np.log(data.debt) * data.skill
    options = {"basis": basis, "distance": "quadratic", "mediators": "skill"}
    moved = data.assign(debt=1e6 - 37 * data.debt, age=data.age * 1e-9, skill=data.skill + 1e5).sample(
        frac=1, random_state=1
    )
    assert_same(
        fit(moved, **options, covariates=["debt", "age"]),
        fit(data, **options, covariates=["age", "debt"]),
        1e-6,
    )


@fragile
@pytest.mark.parametrize("lone", [None, 0, 1])
@pytest.mark.parametrize("population", ["all", "treated"])
def test_a_rough_start_changes_nothing(population, lone):
    """A town of one arm alone puts a target on the hull's boundary, or outside it."""
    small = people(2000).assign(person=range(2000))
    small.loc[(small.arm == lone) & (small.person % 50 == 0), "town"] = "isle"
    options = {"variance": "hc0", "cluster": "person", "population": population}

    def outcome(data):
        try:
            return numbers(fit(data, **options))
        except calmed.CalmedError as error:
            return error.code

    expected, found = outcome(small), outcome(pd.concat([small] * 4))
    assert isinstance(expected, str) == (lone == 1 or (lone, population) == (0, "all"))
    if isinstance(expected, str):
        assert found == expected
    else:
        np.testing.assert_allclose(found, expected, rtol=1e-7, equal_nan=False)


@fragile
@pytest.mark.parametrize("distance", ["entropy", "empirical_likelihood", "quadratic"])
def test_the_start_from_a_subsample_changes_nothing(distance):
    """Copies of a small sample have its solution, but are many enough to take the other path."""
    small = people(2000)
    large = pd.concat([small.assign(person=small.index)] * 60).sort_values("age")
    options = {"distance": distance, "variance": "hc0", "cluster": "person", "ordered": True}
    assert_same(fit(large, **options), fit(small.assign(person=small.index), **options), 1e-6)


@pytest.mark.parametrize("design", ["linear", "curved", "binary", "ordered"])
def test_simulated_truths_are_recovered(design):
    data, truth = calmed.simulate(200_000, design=design, seed=3)
    mediators = [name for name in data if name.startswith("m")]
    result = calmed.mediate(
        data,
        outcome="y",
        treatment="t",
        mediators=mediators,
        covariates=["x1", "x2"],
        ordered=design == "ordered",
    )
    assert truth.index.equals(result.effects.index)
    assert ((result.effects.estimate - truth).abs() < 3.5 * result.effects.std_error).all()
