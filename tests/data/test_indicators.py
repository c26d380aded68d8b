"""`missing="indicator"` is a filled column beside a flag, whatever the filling."""

import pandas as pd
import pytest

import calmed
from samples import assert_same, fit


def with_gaps(data):
    return data.assign(debt=data.debt.mask(data.pull > 2.4), town=data.town.mask(data.pull < 1.3))


@pytest.mark.parametrize("options", [{}, {"weights": "pull", "cluster": "school"}])
def test_it_is_the_coding_by_hand(data, options):
    gaps = with_gaps(data)
    kept = gaps.copy()
    coded = gaps.assign(new=gaps.debt.isna(), debt=gaps.debt.fillna(1234.5), town=gaps.town.fillna("unknown"))
    result = fit(gaps, missing="indicator", **options)
    assert_same(result, fit(coded, covariates=["age", "debt", "town", "new"], **options))
    assert result.n_dropped == 0
    pd.testing.assert_frame_equal(gaps, kept)


def test_every_source_gives_the_same(data, elsewhere):
    gaps = with_gaps(data)
    assert_same(fit(elsewhere(gaps), missing="indicator"), fit(gaps, missing="indicator"))


def test_without_gaps_it_changes_nothing(data):
    assert_same(fit(data, missing="indicator"), fit(data))


@pytest.mark.parametrize("column", ["score", "hope", "arm"])
def test_a_gap_in_another_role_is_refused(data, column):
    with pytest.raises(calmed.DataError, match=f"'{column}'") as caught:
        fit(data.assign(**{column: data[column].mask(data.pull > 2.9)}), missing="indicator")
    assert (caught.value.code, caught.value.columns) == ("missing_values", (column,))
