"""The chance of each level of an outcome."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import calmed
from samples import ROLES, assert_same, fit, fragile

pytestmark = fragile

ORDER = ["low", "fair", "high"]


@pytest.fixture
def graded(data):
    return data.assign(score=pd.qcut(data.score, 3, ORDER))


def levels(data, **options):
    return calmed.mediate_each(data, over="levels", **ROLES | options)


@pytest.mark.parametrize("missing", ["drop", "weight"])
def test_each_is_the_fit_of_its_indicator(graded, missing):
    graded = graded.assign(score=graded.score.mask(graded.index % 7 == 0))
    each = levels(graded, basis="linear", missing=missing)
    for level in ORDER:
        indicator = (graded.score == level).astype(float).where(graded.score.notna())
        assert_same(each[level], fit(graded.assign(score=indicator), missing=missing))


def test_the_weights_are_shared_so_the_effects_add_to_zero(graded):
    each = levels(graded)
    pd.testing.assert_frame_equal(each["low"].weights(), each["high"].weights())
    assert abs(each.effects.xs("nie", level="effect").estimate.sum()) < 1e-9
    assert "each level of score" in each.summary()


def test_the_categorys_own_order_survives_every_source(graded, elsewhere):
    in_chunks = pa.concat_tables([pa.Table.from_pandas(part) for part in (graded[:700], graded[700:])])
    as_enum = pl.from_pandas(graded).with_columns(pl.col("score").cast(pl.String).cast(pl.Enum(ORDER)))
    for source in (graded, in_chunks, as_enum, elsewhere(graded)):
        assert list(levels(source, basis="linear")) == ORDER
    assert list(levels(graded.astype({"score": str}))) == sorted(ORDER)


def test_a_text_outcome_points_here(graded):
    with pytest.raises(calmed.DataError, match="over='levels'"):
        fit(graded)


@pytest.mark.parametrize(
    ("values", "message"), [(np.arange(1500), "over 100 levels"), ("low", "has 1 level")]
)
def test_too_many_levels_or_too_few_are_refused(data, values, message):
    with pytest.raises(calmed.DataError, match=message):
        levels(data.assign(score=values))
