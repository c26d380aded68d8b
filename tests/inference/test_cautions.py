"""Each warning fires on its fault, and none on an ordinary study."""

import numpy as np
import pandas as pd
import pytest

import calmed
from samples import ROLES, SIMPLE, cautions, fit, fragile, people

pytestmark = fragile


@pytest.mark.parametrize(("design", "n"), [("linear", 150), ("binary", 400), ("curved", 1000)])
def test_an_ordinary_study_draws_no_warning(design, n):
    results = (calmed.mediate(calmed.simulate(n, design, seed).data, **SIMPLE) for seed in range(60))
    assert sum(bool(cautions(result)) for result in results) <= 4


def scale(data, code):
    return data.hope.round().clip(-2, 2).add(3).mask(data.index % 60 == 0, code)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(score=d.score > d.score.nlargest(9).min()), {}, "are rare"),
        (lambda d: d.assign(age=d.age + 15 * d.arm), {}, "extrapolate"),
        (lambda d: d.assign(skill=d.skill + 2 * d.arm), {}, "lean on the basis"),
        (lambda d: d.assign(score=scale(d, 999)), {}, "'score' is 999 in 25 rows"),
        (lambda d: d.assign(hope=scale(d, -9)), {}, "'hope' is -9"),
        (lambda d: d.assign(debt=scale(d, 9)), {}, "'debt' is 9"),
        (lambda d: d.assign(score=d.age - d.debt), {}, "determine the outcome 'score'"),
        (lambda d: d.assign(score=d.skill + d.hope), {}, "mediators determine the outcome"),
        (lambda d: d.assign(score=d.score * d.arm), {}, "'score' is 0 in all"),
        (lambda d: d.assign(school=d.school % 6), {"cluster": "school"}, "few clusters"),
    ],
)
def test_a_fault_draws_its_warning(data, change, options, message):
    assert any(message in text for text in fit(change(data), basis="auto", **options).warnings)


@pytest.mark.parametrize("values", [range(100), range(-9, 10), range(1, 10), [0, 99], [1, 5, 10, 50, 99]])
def test_real_values_are_not_taken_for_codes(data, values):
    assert not cautions(fit(data.assign(debt=np.random.default_rng(0).choice(values, len(data)))))


@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
def test_an_effect_that_is_only_rounding_is_zero(data, size):
    result = fit(data.assign(score=size * (data.age + data.arm * data.skill)), basis="auto")
    assert result.effects.loc["pie", ["estimate", "std_error", "p_value"]].tolist() == [0, 0, 1]
    assert result.bootstrap(200, seed=0).effects.p_value["pie"] == 1


def test_a_ratio_of_codes_is_questioned(data):
    with pytest.warns(calmed.CalmedWarning, match="'score' is 1 or 2"):
        fit(data.assign(score=1 + (data.score > 7))).ratios("risk")


def test_one_groups_mild_warning_does_not_hide_anothers_grave_one():
    mild, grave = people(900), people(900, seed=1)
    mild["score"] -= mild.groupby("arm").score.transform("mean")
    grave["score"] *= grave.arm
    groups = calmed.mediate_by(pd.concat([mild.assign(site="a"), grave.assign(site="b")]), by="site", **ROLES)
    assert groups["b"].warnings[0] in groups.warnings[0]
    assert groups["a"].warnings[0] in groups.warnings[-1]
