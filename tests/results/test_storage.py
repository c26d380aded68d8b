"""Pickles open whole, including those of every released format."""

import os
import pickle
import zlib
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import calmed
from samples import ROLES, fit, fragile, people
from stored import write

STORED = Path(__file__).parents[1] / "stored"
KINDS = {
    path.stem: pickle.loads(zlib.decompress(path.read_bytes())) for path in sorted(STORED.glob("*.zlib"))
}


def every_kind(data):
    """What each pickle in stored/ holds, beside its data."""
    options = {
        "ordered": True,
        "weights": "pull",
        "cluster": "school",
        "basis": calmed.Terms("asinh(debt)", "age*skill"),
    }
    result = fit(data, **options)
    groups = calmed.mediate_by(
        data.assign(age=data.age + 99 * data.arm * (data.town == "bay")),
        by="town",
        **ROLES,
        basis=calmed.Polynomial(1),
    )
    pooled = calmed.pool([result, fit(data.assign(hope=data.hope.round()), **options)])
    return result, result.bootstrap(100, seed=1, interval="bca"), result.sensitivity(), groups, pooled


def tables(result, boot, sensitivity, groups, pooled):
    """Each goes back to the stored rows or draws."""
    yield from (result.effects, result.influence(), result.balance(), result.bootstrap(100, seed=2).draws)
    yield from (boot.effects, boot.multipliers(3), sensitivity.benchmark("age"))
    yield from (
        groups.effects,
        groups["hill"].weights(),
        pooled.effects,
        pooled.sensitivity().robustness_value,
    )


@fragile
@pytest.mark.parametrize("source", ["now", *(path.name for path in sorted(STORED.glob("*.pickle")))])
def test_a_pickle_gives_what_a_new_analysis_gives(source):
    if source == "now":
        data = people(300)
        opened = pickle.loads(pickle.dumps(every_kind(data)))
    else:
        columns, opened = pickle.loads((STORED / source).read_bytes())
        data = pd.DataFrame(columns)
    fresh = every_kind(data)
    for got, want in zip(tables(*opened), tables(*fresh), strict=True):
        np.testing.assert_allclose(got.astype(float), want.astype(float), atol=1e-4)
    assert list(opened[3].failures) == ["bay"]
    assert all("nie" in one.summary() for one in opened)


@fragile
@pytest.mark.parametrize(("file", "kind"), [(file, kind) for file in KINDS for kind in KINDS[file][2]])
def test_a_stored_result_gives_the_tables_that_it_gave(file, kind, tmp_path, monkeypatch):
    versions, rows, kinds = KINDS[file]
    source = kind.split()[0]
    if source == "parquet" and int(write.versions()[source].split(".")[0]) < int(
        versions[source].split(".")[0]
    ):
        pytest.skip("this pyarrow is older than the one that pickled the dataset")
    monkeypatch.chdir(tmp_path)
    Path(write.FILE).write_bytes(rows)
    os.utime(write.FILE, ns=(write.CHANGED, write.CHANGED))
    opened, wanted = pickle.loads(kinds[kind][0]), kinds[kind][1]
    table = opened.slopes if kind == "moderation" else opened.effects
    np.testing.assert_allclose(table, wanted[0], atol=1e-9)
    assert "Outcome" in opened.summary()
    if source == "dask" and file == "kinds-1" and write.versions()[source] != versions[source]:
        pytest.skip("only the Dask that made a graph is sure to compute it")
    for again in (opened, pickle.loads(pickle.dumps(opened))):
        for got, want in zip(write.tables(again), wanted, strict=True):
            np.testing.assert_allclose(got, want, rtol=1e-4, atol=1e-4)


def test_the_current_format_has_its_file():
    assert f"kinds-{calmed._storage.FORMAT}" in KINDS


def test_a_newer_format_is_refused_clearly(data, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("calmed._storage.FORMAT", 99)
        stored = pickle.dumps(fit(data))
    with pytest.raises(calmed.DataError, match="newer calmed"):
        pickle.loads(stored)


@pytest.mark.parametrize("source", ["path", "dask"])
def test_a_stored_result_prints_and_draws_when_its_files_are_gone(source, tmp_path):
    path = tmp_path / "people.parquet"
    people(300).to_parquet(path)
    result = fit(path if source == "path" else dd.read_parquet(path))
    assert "joint test" in result.summary()
    stored = pickle.dumps(result)
    path.unlink()
    opened = pickle.loads(stored)
    assert "natural indirect" in opened.summary()
    assert "joint test" not in opened.summary()
    assert opened.plot_paths() is not None
