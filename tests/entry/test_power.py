"""Simulated power, against the power of two t tests."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import nct, t

import calmed


def t_test_power(shift, n):
    cut = t.ppf(0.975, n - 3)
    return nct.sf(cut, n - 3, shift) + nct.cdf(-cut, n - 3, shift)


def test_the_joint_test_has_the_product_of_its_legs_powers():
    n = 150
    wanted = t_test_power(0.5 * np.sqrt(n / 4), n) * t_test_power(0.25 * np.sqrt(n), n)
    found = calmed.power(a=0.5, b=0.25, n=n, seed=1, simulations=400).loc[n]
    assert found.joint == pytest.approx(wanted, abs=0.07)
    assert found.nie < found.indirect < found.joint


def test_with_no_mediation_each_test_keeps_its_level():
    found = calmed.power(a=0.8, b=0, n=100, direct=0.5, seed=2, simulations=400)
    assert (found[["nie", "indirect", "joint"]] < 0.08).all(axis=None)


def test_a_seed_repeats_it():
    first, second = (calmed.power(a=0.4, b=0.3, n=[60, 90], seed=3, simulations=30) for _ in range(2))
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize("change", [{"treated_share": 0.12}, {"drop_out": 0.6}])
def test_uneven_arms_and_drop_out_cost_power(change):
    plan = {"a": 0.5, "b": 0.25, "n": 150, "seed": 4, "simulations": 150}
    assert calmed.power(**plan, **change).joint[150] < calmed.power(**plan).joint[150] - 0.15


@pytest.mark.parametrize("change", [{"n": 0}, {"a": np.nan}, {"treatment": "pill"}, {"drop_out": 1}])
def test_a_bad_plan_is_refused_by_name(change):
    with pytest.raises(calmed.DataError, match=next(iter(change))):
        calmed.power(**{"a": 0.5, "b": 0.3, "n": 100} | change)
