"""The same rows give the same result from every kind of frame, file layout and label."""

import datetime as dt
import tempfile
from decimal import Decimal
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calmed
from samples import ROLES, assert_same, fit, fragile, people

pytestmark = fragile

# Each gives the label of a code, as a user would hold it, and its Arrow type.
LABELS = {
    "text": (lambda k: f"no. {k}a", pa.string()),
    "long integer": (lambda k: 2**62 + k, pa.int64()),
    "unsigned": (lambda k: 2**63 + k, pa.uint64()),
    "long decimal": (lambda k: Decimal(10**25 + k), pa.decimal128(30, 0)),
    "cents": (lambda k: Decimal(k + 1) / 100, pa.decimal128(6, 2)),
    "single": (lambda k: np.float32((k + 1) / 10), pa.float32()),
    "date": (lambda k: dt.date(2020, 1, 1) + dt.timedelta(k), pa.date32()),
    "zoned": (
        lambda k: pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + pd.Timedelta(microseconds=k),
        pa.timestamp("us", "Asia/Tokyo"),
    ),
}


def in_files(table, folder):
    for part, start in enumerate(range(0, len(table), 400)):
        pq.write_table(table.slice(start, 400), folder / f"{part}.parquet", row_group_size=150)
    return folder


def partitioned(table, folder):
    pq.write_to_dataset(table, folder, partition_cols=["town"])
    return folder


SOURCES = {
    "arrow": lambda table, folder: table,
    "pandas": lambda table, folder: table.to_pandas(),
    "pandas on arrow": lambda table, folder: table.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda table, folder: pl.from_arrow(table),
    "dict": lambda table, folder: table.to_pandas().to_dict("series"),
    "files": in_files,
    "hive": partitioned,
    "dataset": lambda table, folder: ds.dataset(in_files(table, folder)),
    "dask": lambda table, folder: dd.from_pandas(table.to_pandas(types_mapper=pd.ArrowDtype), npartitions=3),
}
labels = st.sampled_from(list(LABELS))


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(list(SOURCES)), st.tuples(labels, labels, labels, labels), st.sampled_from(["0", "200"])
)
def test_the_same_rows_give_the_same_result(source, kinds, megabytes):
    data = people(1000).assign(half=lambda d: d.index % 2, region=lambda d: d.school // 10)
    options = ROLES | {"by": "half", "cluster": "school", "strata": "region", "basis": "linear"}
    table, label = pa.Table.from_pandas(data).replace_schema_metadata(), {}
    for name, kind in zip(("arm", "half", "school", "region"), kinds, strict=True):
        label[name], arrow_type = LABELS[kind]
        table = table.drop_columns(name).append_column(
            name, pa.array(map(label[name], data[name].tolist()), arrow_type)
        )
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("CALMED_MEMORY_MB", megabytes)
        got = calmed.mediate_by(SOURCES[source](table, Path(folder)), treated=label["arm"](1), **options)
    for half, want in calmed.mediate_by(data, **options).items():
        assert_same(got[label["half"](half)], want)


@pytest.mark.parametrize("kind", LABELS)
def test_the_levels_of_a_category_stay_apart(data, kind):
    town = pd.Categorical.from_codes(data.town.factorize()[0], [LABELS[kind][0](k) for k in range(3)])
    assert_same(fit(data.assign(town=town)), fit(data))


@pytest.mark.parametrize("role", ["cluster", "strata"])
def test_a_label_that_changes_type_between_parts_is_refused(data, tmp_path, role):
    data[:700].to_parquet(tmp_path / "a.parquet")
    data[700:].astype({"school": str}).to_parquet(tmp_path / "b.parquet")
    for source in (tmp_path, pd.concat([data[:700], data[700:].astype({"school": str})])):
        with pytest.raises(calmed.DataError, match=r"'school'.*one type"):
            fit(source, **{role: "school"})


def test_a_category_of_integers_survives_a_file(data, elsewhere):
    coded = data.assign(town=pd.Categorical(data.town.factorize()[0] * 5))
    assert_same(fit(elsewhere(coded)), fit(data))


def test_words_and_ordered_numbers_are_read_as_people_mean_them(data):
    passed, grade = data.score > 7, pd.qcut(data.score, 4, labels=[1, 2, 3, 5])
    worded = data.assign(score=np.where(passed, "Yes", "no "), arm=np.where(data.arm, "Treatment", "Placebo"))
    assert_same(fit(worded), fit(data.assign(score=passed)))
    assert_same(fit(data.assign(score=grade)), fit(data.assign(score=grade.astype(int))))


def test_names_that_are_equal_keep_their_own_spelling():
    data = calmed.simulate(500, seed=0).data
    for name in (1, 1.0, True):
        columns = {**data[["y", "t", "m"]], name: data.x1}
        result = calmed.mediate(
            columns, outcome="y", treatment="t", mediators="m", covariates=[name], basis="linear"
        )
        assert result.basis.covariates == (str(name),)
