"""Calls that ask the same thing in different ways agree, under each design."""

import numpy as np
import pandas as pd
import pytest

import calmed
from samples import SIMPLE, assert_same, fragile, panel

pytestmark = fragile

DESIGNS = {
    "plain": {},
    "weights": {"weights": "pull"},
    "clusters": {"cluster": "unit"},
    "within": {"within": "unit"},
    "a dose within": {"within": "unit", "treatment": calmed.Dose("dose", 0.2)},
    "overlap": {"population": "overlap"},
}
designs = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
SHOWN = ["total", "nie", "nde"]


def study(units):
    data = panel(units)
    random = np.random.default_rng(1)
    e, f, g, noise = random.normal(size=(4, len(data)))
    others = {"y2": data.y + e, "m2": 0.5 * data.m + f, "dose": data.t + 0.5 * g, "noise": noise}
    return data.assign(**others, pull=random.uniform(1, 3, units)[data.unit], count=1 + data.index % 3)


def with_gaps(data, name):
    return data.assign(**{name: data[name].mask(np.random.default_rng(2).random(len(data)) < 0.25)})


def assert_close(result, other, errors):
    gaps = (result.effects.estimate - other.effects.estimate) / result.effects.std_error
    assert gaps[SHOWN].abs().max(skipna=False) < errors, gaps


@designs
@pytest.mark.parametrize("missing", ["drop", "weight"])
@pytest.mark.parametrize(("over", "names"), [("outcome", ["y", "y2"]), ("mediators", ["m", "m2"])])
def test_each_item_is_its_own_fit(design, missing, over, names):
    data = with_gaps(study(200), names[1])
    options = SIMPLE | design | {"missing": missing, "basis": "linear"}
    each = calmed.mediate_each(data, over=over, **options | {over: names})
    for name in names:
        assert_same(each[name], calmed.mediate(data, **options | {over: name}), 1e-6)


@designs
def test_counts_are_their_rows(design):
    data = study(200)
    options = SIMPLE | design | {"basis": "linear"}
    rows = data.loc[data.index.repeat(data["count"])]
    assert_same(calmed.mediate(data, **options, counts="count"), calmed.mediate(rows, **options), 1e-5)


@designs
@pytest.mark.parametrize("name", ["m", "y"])
def test_dropping_weighting_and_imputing_agree_when_a_coin_makes_the_gaps(design, name):
    data = with_gaps(study(1200), name)
    options = SIMPLE | design
    dropped = calmed.mediate(data, **options, missing="drop")
    assert_close(dropped, calmed.mediate(data, **options, missing="weight"), 2)
    roles = {role: value for role, value in options.items() if role != "population"}
    copies = calmed.impute(data, **roles, imputations=5, seed=0)
    assert_close(dropped, calmed.pool([calmed.mediate(one, **options) for one in copies]), 2.5)


@designs
@pytest.mark.parametrize("noise", ["noise", "letter"])
def test_a_column_of_noise_moves_nothing(design, noise):
    data = study(1200).assign(letter=lambda d: pd.qcut(d.noise, 5, labels=list("abcde")))
    more = {"covariates": ["x1", "x2", noise]}
    # It can tip a term of the search in or out.
    assert_close(calmed.mediate(data, **SIMPLE | design), calmed.mediate(data, **SIMPLE | design | more), 1)
