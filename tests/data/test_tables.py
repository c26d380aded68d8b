"""Folders that other tools wrote are read as they meant them, or are refused."""

import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import calmed
from samples import assert_same, fit

WITH_Z = {"covariates": ["age", "z"]}


def commit(table, version, added=(), removed=()):
    """Write one commit of a Delta log."""
    (table / "_delta_log").mkdir(parents=True, exist_ok=True)
    actions = [{"remove": {"path": name}} for name in removed] + [{"add": {"path": name}} for name in added]
    (table / "_delta_log" / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


@pytest.fixture
def table(data, tmp_path):
    commit(folder := tmp_path / "wave=2", 0, ["a.parquet", "b%20c.parquet"])
    data[:700].to_parquet(folder / "a.parquet")
    data[700:].to_parquet(folder / "b c.parquet")
    return folder


def test_a_log_is_found_whatever_its_folder_is_called(table):
    for path in (table, table.parent):
        with pytest.raises(calmed.DataError, match="Delta"):
            fit(path)


@pytest.mark.parametrize("has_checkpoint", [False, True])
def test_a_dataset_of_a_tables_folder_is_refused_once_a_file_is_replaced(data, table, has_checkpoint):
    if has_checkpoint:
        adds = pa.table({"add": [{"path": "a.parquet"}, {"path": "b%20c.parquet"}, None]})
        pq.write_table(adds, table / "_delta_log" / f"{0:020}.checkpoint.parquet")
        (table / "_delta_log" / f"{0:020}.json").unlink()
    assert_same(fit(ds.dataset(table)), fit(data))
    data[:700].to_parquet(table / "d.parquet")
    commit(table, 1, ["d.parquet"], ["a.parquet"])
    with pytest.raises(calmed.DataError, match="Delta"):
        fit(ds.dataset(table))
    assert_same(fit(ds.dataset([table / "d.parquet", table / "b c.parquet"])), fit(data))


def test_a_table_that_gained_a_column_has_gaps_in_its_earlier_rows(data, tmp_path):
    deltalake = pytest.importorskip("deltalake")
    deltalake.write_deltalake(tmp_path, data[:300].drop(columns="hope"))
    deltalake.write_deltalake(tmp_path, data[300:], mode="append", schema_mode="merge")
    rows = deltalake.DeltaTable(tmp_path).to_pyarrow_dataset()
    assert_same(fit(rows, missing="drop"), fit(data[300:]))


def test_a_codebook_is_no_sign_of_iceberg(data, tmp_path):
    (tmp_path / "metadata").mkdir()
    (tmp_path / "metadata" / "cohort.metadata.json").write_text("{}")
    (tmp_path / "rows").mkdir()
    data.to_parquet(tmp_path / "rows" / "a.parquet")
    assert_same(fit(tmp_path / "rows"), fit(data))


def test_a_partition_key_may_be_in_nanoseconds(data, tmp_path):
    data["z"] = (pd.Timestamp("2020-01-01") + pd.to_timedelta(data.index % 3, "D")).astype("M8[ns]")
    data.to_parquet(tmp_path, partition_cols=["z"])
    assert_same(fit(tmp_path, **WITH_Z), fit(data, **WITH_Z))


@pytest.mark.parametrize("index", [None, "person"])
def test_the_numbers_that_dask_partitioned_on_are_a_category(data, tmp_path, index):
    data = data.assign(z=pd.Categorical(data.index % 5)).rename_axis(index)
    dd.from_pandas(data, npartitions=1).to_parquet(tmp_path, partition_on=["z"])
    for rows in (tmp_path, ds.dataset(tmp_path, partitioning="hive")):
        assert_same(fit(rows, **WITH_Z), fit(data, **WITH_Z))


@pytest.mark.parametrize(("hours", "is_noted"), [(20, True), (200, True), (200, False)])
def test_a_duration_that_is_stored_as_a_time_of_day_is_a_duration(data, hours, is_noted):
    """So fastparquet writes them."""
    data["z"] = pd.to_timedelta(data.index % hours, "h")
    table = pa.Table.from_pandas(data)
    times = pa.array(data.z.to_numpy().astype("m8[us]").astype(np.int64)).view(pa.time64("us"))
    table = table.set_column(table.schema.get_field_index("z"), "z", times)
    notes = table.schema.pandas_metadata
    next(column for column in notes["columns"] if column["name"] == "z")["pandas_type"] = "timedelta64"
    table = table.replace_schema_metadata({"pandas": json.dumps(notes)} if is_noted else None)
    assert_same(fit(table, **WITH_Z), fit(data, **WITH_Z))
