"""The bounds, against their closed form and a planted confounder."""

import warnings

import numpy as np
import pandas as pd
import pytest

import calmed
import twin
from samples import ROLES, fit, people


@pytest.mark.parametrize("population", ["all", "untreated"])
def test_the_bound_is_cauchy_schwarz(data, population):
    result = fit(data, weights="pull", population=population, ordered=True)
    bounds = result.sensitivity().bounds(r2_outcome=0.2, r2_weights=0.1)
    x, s = twin.polynomial(data, ROLES["covariates"] + ROLES["mediators"], 1), data.pull / data.pull.sum()
    for mean, arm, effects in (("y10", 1, ["nie", "nde"]), ("y01", 0, ["pie", "tde"])):
        w = result.weights()[mean].to_numpy()
        residual = data.score - x @ np.linalg.solve(x.T @ (x * w[:, None]), x.T @ (w * data.score))
        scale = np.sqrt((s * residual**2)[data.arm == arm].sum() * (w**2 / s).sum())
        np.testing.assert_allclose((bounds.high - bounds.estimate)[effects], scale * np.sqrt(0.2 * 0.1 / 0.9))
    assert bounds.low["total"] == bounds.high["total"]


def test_no_confounder_gives_the_effects(data):
    result, columns = fit(data, cluster="school", ordered=True), ["estimate", "ci_low", "ci_high"]
    bounds = result.sensitivity().bounds(r2_outcome=0, r2_weights=0)
    np.testing.assert_allclose(bounds[columns], result.effects.loc[bounds.index, columns])


def test_robustness_values_bring_the_bounds_to_zero(data):
    sensitivity = fit(data.assign(score=-data.score), ordered=True).sensitivity()
    for values, column in (
        (sensitivity.robustness_value, "high"),
        (sensitivity.robustness_value_ci, "ci_high"),
    ):
        for effect, share in values.items():
            assert sensitivity.bounds(r2_outcome=share, r2_weights=share)[column][effect] == pytest.approx(
                0, abs=1e-8
            )


def test_the_limits_have_the_sampling_spread_of_the_bounds():
    strength = {"r2_outcome": 0.8, "r2_weights": 0.8}
    rows = pd.DataFrame(
        [
            fit(people(3000, seed), weights="pull").sensitivity().bounds(**strength).loc["nie"]
            for seed in range(200)
        ]
    )
    assert (rows.low - rows.ci_low).mean() / 1.96 == pytest.approx(rows.low.std(), rel=0.15)
    assert (rows.ci_high - rows.high).mean() / 1.96 == pytest.approx(rows.high.std(), rel=0.15)


def test_a_benchmark_bounds_the_bias_from_a_hidden_twin():
    """The seen and the hidden confounder are alike, so the true shares have a closed form."""
    random = np.random.default_rng(0)
    (seen, hidden, e, f), t = random.normal(size=(4, 300_000)), random.integers(0, 2, 300_000)
    m = 0.6 * t + 0.5 * seen + 0.5 * hidden + e
    data = {"t": t, "m": m, "seen": seen, "hidden": hidden, "y": t + 0.5 * m + 0.6 * (seen + hidden) + f}
    roles = {"outcome": "y", "treatment": "t", "mediators": "m", "basis": "linear"}
    row = (
        calmed.mediate(data, **roles, covariates=["seen", "hidden"])
        .sensitivity()
        .benchmark("hidden")
        .loc["nie"]
    )
    left = 0.36 * (1 - 0.25 / 1.25)
    assert row.r2_outcome == pytest.approx(left / (1 + left), rel=0.03)
    assert row.r2_weights == pytest.approx(1 - np.exp(0.36 / 1.25 - 0.36), rel=0.1)
    short = calmed.mediate(data, **roles, covariates="seen").sensitivity()
    assert short.bounds(r2_outcome=0, r2_weights=0).ci_low["nie"] > 0.3
    assert short.bounds(r2_outcome=row.r2_outcome, r2_weights=row.r2_weights).ci_low["nie"] < 0.3


@pytest.mark.parametrize("basis", ["linear", calmed.Polynomial(9, interactions=False)])
def test_a_benchmarks_share_of_the_weights_is_their_change_without_it(basis):
    data, options = people(20_000), {"basis": basis, "weights": "pull", "distance": "quadratic"}
    with warnings.catch_warnings(action="ignore"):
        long, short = fit(data, **options), fit(data, **options, covariates=["debt", "town"])
    ours, theirs = long.weights().y10, short.weights().y10
    want = ((ours - theirs) ** 2 / data.pull).sum() / (ours**2 / data.pull).sum()
    assert long.sensitivity().benchmark("age").r2_weights["nie"] == pytest.approx(want, rel=1e-5)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.bounds(r2_outcome=20, r2_weights=0.1), "r2_outcome=20"),
        (lambda s: s.bounds(r2_outcome=0.1, r2_weights=1), "r2_weights=1"),
        (lambda s: s.benchmark("Age"), "Did you mean 'age'"),
        (lambda s: s.benchmark("age", strength=50), "Give a strength below"),
        (lambda s: s.plot(effect="total"), "effect='total'"),
    ],
)
def test_bad_arguments_are_refused(data, ask, message):
    with pytest.raises(calmed.DataError, match=message):
        ask(fit(data).sensitivity())
