"""Table formats, other kinds of file, and queries that promise no order."""

import pickle

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import calmed
from samples import ROLES, assert_same, fit


@pytest.mark.parametrize(
    ("log", "name"),
    [
        ("_delta_log/0.json", "Delta"),
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("manifest/manifest-list-0", "Paimon"),
        ("_spark_metadata/0", "Spark stream"),
    ],
)
@pytest.mark.parametrize("below", ["", "data", "data/*.parquet"])
def test_a_table_with_a_log_is_refused(data, tmp_path, log, name, below):
    for file in (tmp_path / log, tmp_path / "data/0.parquet"):
        file.parent.mkdir()
        data.to_parquet(file)
    with pytest.raises(calmed.DataError, match=name):
        fit(tmp_path / below)


def test_a_folder_that_is_only_named_metadata_is_data(data, tmp_path):
    (tmp_path / "metadata").mkdir()
    data.to_parquet(tmp_path / "metadata/0.parquet")
    assert_same(fit(tmp_path), fit(data))


@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("a.csv", "read_csv"),
        ("a.CSV.gz", "read_csv"),
        ("a.dta", "read_stata"),
        ("a.sav", "read_spss"),
        ("a.xlsx", "read_excel"),
    ],
)
def test_another_format_gets_the_line_that_reads_it(tmp_path, name, reader):
    (tmp_path / name).write_text("score,arm\n1,0\n")
    with pytest.raises(calmed.DataError, match=rf"pandas\.{reader}\("):
        fit(tmp_path / name)


def test_a_glob_works_from_a_folder_with_brackets(data, tmp_path, monkeypatch):
    (folder := tmp_path / "wave [2]").mkdir()
    data.to_parquet(folder / "a.parquet")
    monkeypatch.chdir(folder)
    for pattern in ("*.parquet", folder / "*.parquet"):
        assert_same(fit(pattern), fit(data))


def test_the_weights_of_any_query_come_with_a_warning(data):
    relation = duckdb.from_df(data)
    for query in (pl.from_pandas(data).lazy(), relation, relation.cross(duckdb.sql("select 1 as one"))):
        result = fit(query)
        with pytest.warns(calmed.CalmedWarning, match="order"):
            weights = result.weights()
        np.testing.assert_allclose(np.sort(weights.y11), np.sort(fit(data).weights().y11))


def test_a_pickle_from_small_files_holds_no_rows(data, tmp_path):
    data.to_parquet(path := tmp_path / "a.parquet")
    groups = calmed.mediate_by(path, by="town", **ROLES, basis="linear")
    for result in (fit(path), groups["hill"]):
        stored = pickle.dumps(result)
        assert not any(score.tobytes() in stored for score in data.score.to_numpy()[:50])
        assert pickle.loads(stored).weights().read_all() == result.weights().read_all()


def test_chunks_may_have_dictionaries_of_their_own(data):
    chunks = [pa.array(pd.Categorical(part)) for part in np.split(data.town.sort_values().to_numpy(), 3)]
    table = pa.table(data.drop(columns="town")).append_column("town", pa.chunked_array(chunks))
    assert_same(fit(table), fit(data.assign(town=data.town.sort_values().to_numpy())))


@pytest.mark.parametrize("pair", [("caf\u00e9", "cafe\u0301"), ("AB", "\uff21\uff22"), ("it's", "it\u2019s")])
def test_labels_that_differ_only_in_unicode_form_are_warned_of(data, pair):
    with pytest.warns(calmed.CalmedWarning, match="Unicode form") as said:
        fit(data.replace({"town": dict(zip(("bay", "hill"), pair, strict=True))}))
    assert said[0].filename.endswith("samples.py")
