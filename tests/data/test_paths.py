"""Which files are read, and where output goes."""

import pickle

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import calmed
from samples import assert_same, fit


@pytest.fixture
def spark(data, tmp_path):
    """Two files of data, and copies in the places that writers leave them."""
    folder = tmp_path / "_exports"
    for name in (
        "a.parquet",
        "_temporary/0/a.parquet",
        ".staging/a.parquet",
        "_a.parquet",
        "more/.a.parquet",
    ):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        data[:800].to_parquet(folder / name)
    data[800:].to_parquet(folder / "more/b.parquet")
    (folder / "_SUCCESS").touch()
    return folder


@pytest.mark.parametrize("pattern", ["", "*", "**", "**/*.parquet"])
def test_hidden_files_are_not_data(data, spark, pattern):
    assert_same(fit(spark / pattern), fit(data))
    assert ds.dataset(spark).count_rows() == len(data)


def test_what_is_spelled_out_is_read_once(data, spark):
    for named in ("_a.parquet", "_temporary", "_*.parquet"):
        assert_same(fit(spark / named), fit(data[:800]))
    assert_same(fit([spark, spark / "a.parquet"]), fit(data))


def test_a_home_folder_and_a_uri_can_be_read_and_written(data, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    data.to_parquet(tmp_path / "rows.parquet")
    for folder in ("~", tmp_path.as_uri()):
        for source in (data, f"{folder}/rows.parquet"):
            fit(source).weights(f"{folder}/out.parquet")
            assert pd.read_parquet(tmp_path / "out.parquet").y10.sum() == pytest.approx(1)
            (tmp_path / "out.parquet").unlink()


def test_partitions_of_every_flavour(data, tmp_path):
    pl.from_pandas(data).write_parquet(tmp_path / "polars", partition_by=["town", "arm"])
    assert_same(fit(tmp_path / "polars"), fit(data))
    table = pa.Table.from_pandas(data)
    for flavor in (None, "hive", "filename"):
        options = {"partitioning": ds.partitioning(pa.schema([table.schema.field("town")]), flavor=flavor)}
        ds.write_dataset(table, tmp_path / str(flavor), format="parquet", **options)
        assert_same(fit(ds.dataset(tmp_path / str(flavor), **options)), fit(data))


def test_a_page_that_fails_its_checksum_is_refused(data, tmp_path):
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    pq.write_table(
        pa.Table.from_pandas(data), path := tmp_path / "rows.parquet", write_page_checksum=True, **plain
    )
    path.write_bytes(path.read_bytes().replace(data.score[9].tobytes(), data.score[10].tobytes()))
    for source in (path, ds.dataset(path, format=ds.ParquetFileFormat(page_checksum_verification=True))):
        with pytest.raises(calmed.DataError, match=r"rows\.parquet"):
            fit(source)


@pytest.mark.usefixtures("streamed")
@pytest.mark.parametrize("is_on_disk", [True, False])
def test_a_filtered_dataset_pickles_without_other_rows_or_columns(data, tmp_path, is_on_disk):
    data.assign(name="a secret").to_parquet(path := tmp_path / "rows.parquet")
    dataset = ds.dataset(path if is_on_disk else pq.read_table(path)).filter(ds.field("age") < 60)
    stored = pickle.dumps(fit(dataset))
    assert b"a secret" not in stored
    assert data.score[data.age.idxmax()].tobytes() not in stored
    pd.testing.assert_frame_equal(
        pickle.loads(stored).balance(), fit(data[data.age < 60]).balance(), atol=1e-7
    )
