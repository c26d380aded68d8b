"""Two waves of a mediator, with a confounder between them. The truths are sums of products along paths."""

import numpy as np
import pandas as pd
import pytest

import calmed
from samples import assert_near, assert_same

WAVES = {
    "outcome": "y",
    "treatment": "t",
    "mediators": ["m1", "l", "m2"],
    "covariates": ["x"],
    "ordered": True,
}
FROM_M2 = 0.5
FROM_L = 0.4 + 0.4 * FROM_M2
FROM_M1 = 0.2 + 0.5 * FROM_L + 0.3 * FROM_M2
THROUGH = 0.3 * FROM_M1 + 0.2 * FROM_M2
AROUND = 0.25 + 0.3 * FROM_L
HELD = 0.25 + 0.3 * 0.4


def waves(n=30_000):
    random = np.random.default_rng(0)
    x, *noise = random.normal(size=(5, n))
    t = (random.logistic(size=n) < 0.4 * x).astype(int)
    m1 = 0.3 * t + 0.3 * x + noise[0]
    between = 0.3 * t + 0.5 * m1 + noise[1]
    m2 = 0.2 * t + 0.3 * m1 + 0.4 * between + noise[2]
    y = 0.25 * t + 0.2 * m1 + 0.4 * between + 0.5 * m2 + 0.3 * x + noise[3]
    leaves = random.logistic(size=n) < 0.5 * between - 1.5
    return pd.DataFrame({"x": x, "t": t, "m1": m1, "l": between, "m2": m2, "y": y, "leaves": leaves})


@pytest.mark.parametrize("people_leave", [False, True])
def test_the_effects_through_the_waves_and_with_them_held(people_leave):
    data = waves()
    data.loc[data.leaves & people_leave, ["m2", "y"]] = np.nan
    result = calmed.mediate(data, **WAVES, missing="weight")
    assert_near(result.through(["m1", "m2"]).effects, nie=THROUGH, nde=AROUND, pie=THROUGH)
    assert_near(result.controlled({"m1": 0, "m2": 0}).effects, cde=HELD)


def test_through_every_block_is_the_fit_itself():
    result = calmed.mediate(waves(2000), **WAVES, basis="linear")
    together = calmed.mediate(waves(2000), **WAVES | {"ordered": False}, basis="linear")
    assert_same(result.through(["m1", "l", "m2"]), together)


def test_every_source_gives_the_same(elsewhere):
    data = waves(2000)
    here, there = (calmed.mediate(rows, **WAVES, basis="linear") for rows in (data, elsewhere(data)))
    assert_same(there.through(["m1", "m2"]), here.through(["m1", "m2"]))


def test_the_summary_says_which_paths_it_holds():
    summary = calmed.mediate(waves(2000), **WAVES).through(["m1", "m2"]).summary()
    assert "first step from the treatment is to m1 or m2" in " ".join(summary.split())


def test_it_needs_an_order_and_known_mediators():
    data = waves(2000)
    with pytest.raises(calmed.DataError, match="ordered"):
        calmed.mediate(data, **WAVES | {"ordered": False}).through("m1")
    with pytest.raises(calmed.DataError, match="'m3'"):
        calmed.mediate(data, **WAVES).through(["m1", "m3"])
