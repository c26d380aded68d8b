"""What looks suspect in a column is said once, and what is ordinary is not said at all."""

import numpy as np
import pandas as pd
import pytest

import calmed
from samples import ROLES, cautions, fit, fragile


def drawn(data, values):
    return np.random.default_rng(0).choice(values, len(data))


@fragile
def test_the_codes_of_many_columns_are_one_warning_that_lists_them(data):
    columns = {f"q{number}": np.roll(drawn(data, [1, 2, 3, 4, 99]), number) for number in range(12)}
    (warning,) = cautions(fit(data.assign(**columns), covariates=list(columns)))
    assert all(f"'{name}' (99)" in warning for name in columns)


@pytest.mark.parametrize("prices", [[0, 9.99, 19.99, 99], [0, 29, 99], [49, 199, 999]])
def test_a_dear_plan_is_no_code(data, prices):
    assert cautions(fit(data.assign(debt=drawn(data, prices)))) == []


@pytest.mark.parametrize("values", [[*range(40), 99], [0, 25, 50, 75, 100, 999], [5e3, 15e3, 40e3, 999_999]])
def test_a_code_beside_a_scale_is_one(data, values):
    with pytest.warns(calmed.CalmedWarning, match="code for a missing value"):
        fit(data.assign(debt=drawn(data, values)))


def test_a_closing_stop_makes_no_new_level_unwarned(data):
    with pytest.warns(calmed.CalmedWarning, match="'north', 'north.' of 'town'"):
        fit(data.assign(town=drawn(data, ["north", "north.", "south"])))


@pytest.mark.parametrize("answer", ["Refused", "Don’t know", "8. DON'T KNOW", "Prefer not to say"])
def test_no_answer_is_doubted_in_a_mediator_alone(data, answer):
    values = drawn(data, ["low", "high", answer])
    with pytest.warns(calmed.CalmedWarning, match="of 'hope' counts as a category"):
        fit(data.assign(hope=values))
    assert cautions(fit(data.assign(town=values))) == []


@fragile
def test_a_refusal_says_that_each_arm_spelt_the_levels_its_own_way(data):
    with pytest.raises(calmed.InfeasibleError, match="'Bay', 'bay' of 'town' differ only in case"):
        calmed.mediate(data.assign(town=data.town.where(data.arm == 0, data.town.str.title())), **ROLES)


@pytest.mark.parametrize("role", [{"outcome": "scale"}, {"treatment": calmed.Dose("scale")}])
def test_a_scale_that_is_labelled_at_its_ends_is_told_how_to_read_it(data, role):
    scale = pd.Categorical.from_codes(data.index % 5, ["not at all", 2, 3, 4, "fully"])
    with pytest.raises(calmed.DataError, match="convert_categoricals=False"):
        fit(data.assign(scale=scale), **role)


@fragile
def test_an_outcome_among_several_is_told_to_stand_alone(data):
    roles = ROLES | {"outcome": ["score", "word"]}
    groups = calmed.mediate_each(data.assign(word=drawn(data, ["a", "b", "c"])), over="outcome", **roles)
    assert "give it alone to mediate_each with over='levels'" in str(groups.failures["word"])
