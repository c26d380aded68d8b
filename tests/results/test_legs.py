"""The two legs of each path."""

import numpy as np
import pandas as pd
import pytest

import calmed
from samples import fit, fragile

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
        paths.xs("b", level="leg")[COLUMNS], slopes.loc[["skill", "hope_b", "hope_c"]], rtol=1e-6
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


@pytest.mark.parametrize("ordered", [False, True])
def test_the_diagram_writes_them_on_the_arrows(data, ordered):
    result = fit(data, ordered=ordered)
    texts = " ".join(text.get_text() for text in result.plot_paths().texts)
    assert all(f"{value:.3f}" in texts for value in result.paths().estimate)
    assert "only if all is linear" in texts
