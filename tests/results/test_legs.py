"""The two legs of each path."""

import re

import numpy as np
import pandas as pd
import pytest

import calmed
from samples import ROLES, fit, fragile

COLUMNS = ["estimate", "std_error"]


def least_squares(data, columns, power):
    """The slopes of `score` and their sandwich errors, with each residual over (1 - leverage) to a power."""
    x = pd.get_dummies(data[columns], drop_first=True).astype(float).assign(one=1)
    root = np.sqrt(data.pull.to_numpy())[:, None]
    inverse = np.linalg.pinv(x * root)
    y = data.score.to_numpy() * root[:, 0]
    residuals = (y - (x * root).to_numpy() @ inverse @ y) / (1 - (x * root * inverse.T).sum(axis=1)) ** power
    return pd.DataFrame({"estimate": inverse @ y, "std_error": np.sqrt(inverse**2 @ residuals**2)}, x.columns)


@fragile
@pytest.mark.parametrize(("variance", "power"), [("hc0", 0), ("hc3", 1)])
def test_the_legs_are_an_effect_on_the_mediator_and_a_least_squares_slope(data, variance, power):
    data = data.assign(hope=pd.cut(data.hope, [-9, -0.5, 0.5, 9], labels=["a", "b", "c"]))
    options = {"weights": "pull", "variance": variance}
    paths = fit(data, **options).paths()
    slopes = least_squares(data, ["skill", "hope", "arm", "age", "debt", "town"], power)
    np.testing.assert_allclose(
        paths.xs("b", level="leg")[COLUMNS].drop("hope[a]"),
        slopes.loc[["skill", "hope_b", "hope_c"]],
        rtol=1e-6,
    )
    for label, values in (("skill", data.skill), ("hope[c]", data.hope == "c")):
        moved = fit(data.assign(score=values), mediators="school", **options).effects
        np.testing.assert_allclose(paths.loc[(label, "a"), COLUMNS], moved.loc["total", COLUMNS], rtol=1e-6)


def test_every_source_gives_one_answer(data, elsewhere):
    options = {"basis": "auto", "cluster": "school"}
    np.testing.assert_allclose(
        fit(elsewhere(data), **options).paths(), fit(data, **options).paths(), rtol=1e-5, atol=1e-9
    )


@fragile
def test_a_mediator_that_others_determine_has_no_slope(data):
    with pytest.warns(calmed.CalmedWarning, match="slope b of 'twice', 'flat' is NaN"):
        paths = (
            fit(data.assign(twice=2 * data.skill, flat=1), mediators=["skill", "twice", "flat"])
            .paths()
            .estimate
        )
    assert paths["twice", "a"] == pytest.approx(2 * paths["skill", "a"])
    assert paths["flat", "a"] == 0


def test_they_pool_by_rubins_rules(data):
    fits = [fit(data.assign(hope=data.hope + shift * data.pull)) for shift in (0, 0.3, 0.6)]
    each = np.array([one.paths()[COLUMNS] for one in fits])
    errors = np.sqrt((each[..., 1] ** 2).mean(axis=0) + 4 / 3 * each[..., 0].var(axis=0, ddof=1))
    np.testing.assert_allclose(
        calmed.pool(fits).paths()[COLUMNS], np.column_stack([each[..., 0].mean(axis=0), errors])
    )


def test_the_diagram_writes_them_on_the_arrows(data):
    result = fit(data)
    texts = " ".join(text.get_text() for text in result.plot_paths().texts)
    assert all(f"{value:.3f}" in texts for value in result.paths().estimate)
    assert "only if all is linear" in texts


@fragile
def test_each_arrow_of_a_chain_shows_its_own_path():
    random = np.random.default_rng(0)
    t = random.integers(0, 2, 40_000)
    first, second, third = random.normal(size=(3, len(t)))
    chain = {"t": t, "m1": t + first, "m2": 0.8 * (t + first) + second}
    chain["y"] = 0.5 * chain["m2"] + third
    result = calmed.mediate(chain, outcome="y", treatment="t", mediators=["m1", "m2"], ordered=True)
    texts = " ".join(text.get_text() for text in result.plot_paths().texts)
    for name, paths in (("a", [1, 0]), ("b", [0, 0.5]), ("m1 → m2", [0.8])):
        assert list(map(float, re.findall(rf"\b{name}: (\S+)", texts))) == pytest.approx(paths, abs=0.04)


@fragile
@pytest.mark.parametrize(("variance", "power"), [("hc0", 0), ("hc3", 1)])
def test_many_levels_are_compared_with_the_categorys_own_first(data, variance, power):
    levels = [f"level {number}" for number in range(40, 0, -1)]
    data["hope"] = pd.Categorical.from_codes(data.index // 2 % 40, levels)
    paths = fit(data, weights="pull", variance=variance).paths()
    slopes = least_squares(data, ["skill", "hope", "arm", "age", "debt", "town"], power)
    found = paths.xs("b", level="leg")[COLUMNS]
    assert list(found.index) == ["skill", *(f"hope[{level}]" for level in levels)]
    assert found.estimate["hope[level 40]"] == 0
    expected = slopes.loc[["skill", *(f"hope_{level}" for level in levels[1:])]]
    np.testing.assert_allclose(found.drop("hope[level 40]"), expected, rtol=1e-6)
    assert paths.xs("a", level="leg").estimate[1:].sum() == pytest.approx(0, abs=1e-8)


@fragile
def test_a_categorys_order_holds_in_every_source_and_subgroup(data, elsewhere):
    data["hope"] = pd.cut(data.hope, [-9, -0.5, 0.5, 9], labels=["none", "some", "high"])
    groups = calmed.mediate_by(elsewhere(data), **ROLES | {"covariates": "age"}, by="town", basis="linear")
    assert groups["bay"].paths().estimate["hope[none]", "b"] == 0
