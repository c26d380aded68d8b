"""No write replaces the data, and one that fails changes nothing."""

import os

import dask.dataframe as dd
import duckdb
import pandas as pd
import polars as pl
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import calmed
from samples import fit, fragile

READERS = {
    "path": lambda path: path,
    "folder": lambda path: path.parent,
    "glob": lambda path: path.parent / "*.parquet",
    "dataset": ds.dataset,
    "pandas": pd.read_parquet,
    "polars": pl.scan_parquet,
    "duckdb": lambda path: duckdb.read_parquet(str(path)),
    "dask": dd.read_parquet,
}


@pytest.fixture
def file(data, tmp_path):
    (tmp_path / "real").mkdir()
    data.to_parquet(path := tmp_path / "real" / "rows.parquet")
    return path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@fragile
@pytest.mark.parametrize("budget", ["0", "200"])
@pytest.mark.parametrize("reader", READERS)
def test_the_data_are_never_replaced(file, tmp_path, monkeypatch, reader, budget):
    monkeypatch.setenv("CALMED_MEMORY_MB", budget)
    (tmp_path / "soft").symlink_to(file.parent)
    os.link(file, tmp_path / "hard")
    before = contents(tmp_path)
    result = fit(READERS[reader](file))
    for target in (file, file.parent, file.as_uri(), tmp_path / "soft" / file.name, tmp_path / "hard"):
        for write in (result.weights, result.influence):
            with pytest.raises(calmed.DataError):
                write(target)
    assert contents(tmp_path) == before


@fragile
def test_a_query_that_renames_its_columns_still_keeps_its_file(data, tmp_path):
    data.rename(columns=str.upper).to_parquet(path := tmp_path / "rows.parquet")
    result = fit(pl.scan_parquet(path).rename(str.lower))
    with pytest.raises(calmed.DataError, match="may have come from"):
        result.weights(path)


def test_earlier_output_is_replaced(data, file, tmp_path):
    for rows in (file, data[:900]):
        fit(rows).weights(tmp_path / "weights.parquet")
    assert pq.read_metadata(tmp_path / "weights.parquet").num_rows == 900


def test_a_failed_write_leaves_all_as_it_was(file, tmp_path, monkeypatch):
    result = fit(file)
    result.weights(target := tmp_path / "weights.parquet")
    before = contents(tmp_path)

    def disk_is_full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(pq.ParquetWriter, "write_batch", disk_is_full)
    with pytest.raises(OSError, match="Nothing there was changed"):
        result.influence(target)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda frame: frame])
def test_rows_that_form_a_range_keep_their_numbers(data, tmp_path, convert):
    late = convert(data.assign(hope=data.hope.mask(data.index < 50)))
    fit(late, missing="drop").weights(tmp_path / "weights.parquet")
    assert pq.read_table(tmp_path / "weights.parquet").columns[-1].to_pylist() == list(range(50, len(data)))
