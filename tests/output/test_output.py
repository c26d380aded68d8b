"""Reports, balance tables, plain values and plots."""

import dataclasses
import io
import json

import matplotlib.pyplot as plt
import numpy as np
import pytest

import calmed
from samples import ROLES, fit, fragile

AWKWARD = "<i>$x^{&$</i>"


def test_the_summary_says_what_was_done(data):
    data = data.assign(
        arm=data.arm.map({1: "drug", 0: "none"}), copy=data.age, hope=data.hope.mask(data.index < 3)
    )
    result = fit(data, treated="drug", covariates=["age", "copy"], missing="drop", cluster="school")
    expected = [
        "'drug' is treated",
        "1,497",
        "3 rows missing 'hope'",
        "copy (constant",
        "ACME under treatment",
        "60 clusters",
        "Fieller",
    ]
    assert all(text in str(result) for text in expected)
    assert f"{result.diagnostics.ess['y10']:,.0f} of" in str(result)
    assert result.summary() == str(result) == repr(result.summary())
    assert result.summary()._repr_html_() == result._repr_html_()


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e12, 0), (1, 1e6)])
def test_printed_numbers_keep_their_digits(data, scale, offset):
    result = fit(data.assign(score=data.score * scale + offset))
    printed = next(line for line in str(result).splitlines() if line.startswith("y11")).split()[3]
    estimate, error = result.means.loc["y11"].iloc[:2]
    assert abs(float(printed.replace(",", "")) - estimate) < 0.06 * error


@fragile
def test_the_callers_text_stays_text(data):
    names = {"score": f"y{AWKWARD}", "skill": f"m{AWKWARD}", "age": f"x{AWKWARD}"}
    data = data.assign(town=data.town + AWKWARD).rename(columns=names)
    roles = {
        "outcome": names["score"],
        "mediators": [names["skill"], "hope"],
        "covariates": [names["age"], "town"],
        "ordered": True,
    }
    result, groups = fit(data, **roles), calmed.mediate_by(data, by="town", **ROLES | roles)
    boot, sensitivity = result.bootstrap(200, seed=0), result.sensitivity()
    for shown in (result, groups, boot, sensitivity, calmed.pool([result, result])):
        assert AWKWARD in str(shown)
        assert "<i>" not in shown._repr_html_()
    path = f"nie_via_{names['skill']}"
    plots = [
        result.plot(),
        result.plot_balance(),
        groups.plot(effect=path),
        boot.plot(effects=path),
        sensitivity.plot(effect=path, benchmarks=names["age"]),
    ]
    for ax in plots:
        # Read as mathematics, the text would fail to draw.
        ax.figure.savefig(io.BytesIO())


def test_balance_is_the_standardised_gap(data):
    result = fit(data)
    table, weights = result.balance(), result.weights()
    product = (data.age - data.age.mean()) * (data.skill - data.skill.mean())
    row = table.loc[("y10", "age*skill")]
    assert not row.in_basis
    assert row.smd_after == pytest.approx((weights.y10 - weights.y00) @ product / product.std(ddof=0))
    before = (data.age[data.arm == 1].mean() - data.age.mean()) / data.age.std(ddof=0)
    assert table.smd_before["y11", "age"] == pytest.approx(before)
    assert {"town[bay]", "town[hill]", "town[mill]"} <= set(table.query("in_basis").loc["y00"].index)


@fragile
def test_plain_values_are_strict_json(data):
    result = fit(
        data.assign(skill=(data.skill > 0) & (data.arm == 1)), level=np.float32(0.9), treated=np.int64(1)
    )
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert plain["effects"]["nie"]["estimate"] == result.effects.estimate["nie"]
    assert plain["effects"]["pie"]["estimate"] is None


def test_results_cannot_be_changed(data):
    result = fit(data)
    table = result.effects
    table.iloc[:] = 0
    assert result.effects.estimate["nie"] > 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.n = 3


def test_plots_draw_the_numbers_on_the_given_axes(data):
    result, (first, second, third) = fit(data, ordered=True), plt.subplots(3)[1]
    assert result.plot(ax=first) is first
    drawn = first.collections[-1].get_offsets()[:, 0]
    np.testing.assert_allclose(sorted(drawn), sorted(result.effects.estimate.drop("proportion_mediated")))
    assert result.plot_weights(ax=second) is second
    treated, control = data.arm.sum(), (1 - data.arm).sum()
    assert [steps.get_data().values.sum() for steps in second.patches] == [treated, treated, control, control]
    assert result.plot_balance(ax=third, terms=9) is third
    assert len(third.get_yticklabels()) == 9
