"""Ratio scales, E-values and Fieller's interval."""

import numpy as np
import pytest
import scipy.stats

import calmed
from samples import fit, fragile


@pytest.fixture
def binary(data):
    return data.assign(score=data.score > 7)


def test_total_ratios_are_those_of_the_two_by_two_table(binary):
    result = fit(binary, covariates=None, variance="hc0")
    (d, c), (b, a) = binary.groupby(["arm", "score"]).size().unstack().to_numpy()
    risk, odds = (result.ratios(scale).loc["total"] for scale in ("risk", "odds"))
    katz = scipy.stats.contingency.relative_risk(a, a + b, c, c + d)
    np.testing.assert_allclose(
        risk[["estimate", "ci_low", "ci_high"]], [katz.relative_risk, *katz.confidence_interval()]
    )
    np.testing.assert_allclose(
        odds[["estimate", "log_std_error"]], [a * d / (b * c), np.sqrt(1 / a + 1 / b + 1 / c + 1 / d)]
    )


@pytest.mark.parametrize("treated", [0, 1])
def test_a_confounder_at_the_e_value_explains_the_ratio(binary, treated):
    row = fit(binary, treated=treated).ratios("risk").loc["nie"]
    for e_value, ratio in (
        (row.e_value, row.estimate),
        (row.e_value_ci, row.ci_low if treated else row.ci_high),
    ):
        assert e_value**2 / (2 * e_value - 1) == pytest.approx(max(ratio, 1 / ratio))


def test_ratios_multiply_as_effects_add(binary):
    ratio = fit(binary, ordered=True, weights="pull", cluster="school").ratios("odds").estimate
    assert ratio["nie_via_skill"] * ratio["nie_via_hope"] * ratio["nde"] == pytest.approx(ratio["total"])


def test_bootstrap_ratios_come_from_the_draws(binary):
    result = fit(binary)
    boot = result.bootstrap(2000, seed=0, interval="percentile")
    want = np.exp(np.log(boot.draws.y11 / boot.draws.y10).quantile([0.025, 0.975]))
    np.testing.assert_allclose(boot.ratios("risk").loc["nie", ["ci_low", "ci_high"]], want)
    np.testing.assert_allclose(
        result.bootstrap(2000, seed=0, interval="bca").ratios("odds").ci_low,
        result.ratios("odds").ci_low,
        rtol=0.03,
    )


@fragile
@pytest.mark.parametrize(
    ("outcome", "scale", "message"),
    [
        (lambda d: d.score - 6, "risk", "never negative"),
        (lambda d: d.score, "odds", "from 0 to 1"),
        (lambda d: (d.score > 7) & (d.arm == 1), "risk", "y01 is 0"),
        (lambda d: (d.score > 7) | (d.arm == 1), "odds", "y11 is 1"),
        (lambda d: d.score, "hazard", "scale='hazard'"),
    ],
)
def test_an_undefined_ratio_is_refused(data, outcome, scale, message):
    with pytest.raises(calmed.DataError, match=message):
        fit(data.assign(score=outcome)).ratios(scale)


@fragile
@pytest.mark.parametrize(("shift", "ends"), [(0, ["ci_low", "ci_high"]), (1.1, ["gap_low", "gap_high"])])
def test_fiellers_ends_are_where_the_test_just_rejects(data, shift, ends):
    result = fit(data.assign(score=data.score - shift * data.arm), cluster="school")
    row = result.fieller().loc["fieller"]
    assert row.bounded == (shift == 0)
    assert ("unbounded" in result.summary()) == (shift > 0)
    for share in row[ends]:
        contrast = np.array([1 - share, -1, 0, share])
        t = contrast @ result.means.estimate / np.sqrt(contrast @ result.vcov @ contrast)
        assert abs(t) == pytest.approx(scipy.stats.t.ppf(0.975, 59))


@fragile
def test_with_no_effect_any_proportion_is_possible(data):
    row = fit(data.assign(score=np.random.default_rng(0).normal(size=len(data)))).fieller().loc["fieller"]
    assert (row.ci_low, row.ci_high, row.bounded) == (-np.inf, np.inf, False)
    assert np.isnan(row.gap_low)


def test_an_outcome_that_is_sometimes_negative_has_ratios_if_its_means_are_far_above_zero(data):
    result = fit(data.assign(score=data.score - 3))
    ratios = result.ratios()
    assert ratios.estimate["total"] == pytest.approx(result.means.estimate.y11 / result.means.estimate.y00)
    assert "e_value" not in ratios
    with pytest.raises(calmed.DataError, match="far above zero"):
        fit(data.assign(score=data.score - data.score[data.arm == 0].mean())).ratios()
