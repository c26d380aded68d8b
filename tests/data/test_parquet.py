"""Files give the answer that memory gives."""

import os
import pickle

import numpy as np
import pandas as pd
import pyarrow.dataset as ds
import pytest

import calmed
from calmed._data.input.part import Coding, Part, concatenate
from samples import ROLES, assert_same, fit, fragile, people

DESIGN = {"ordered": True, "weights": "pull", "cluster": "school", "missing": "drop"}


@pytest.fixture(params=["0", "200"], ids=["streamed", "kept"])
def budget(request, monkeypatch):
    monkeypatch.setenv("CALMED_MEMORY_MB", request.param)


@pytest.fixture
def rows():
    data = people(6000).sort_values(["town", "arm"], ignore_index=True)
    return data.assign(hope=data.hope.mask(data.index % 500 == 1), score=data.score + data.skill**2 / 4)


@pytest.fixture
def folder(rows, tmp_path):
    """Files that are empty or lack an arm or a level, each with a dictionary of its own."""
    for number, (start, end) in enumerate([(0, 0), (0, 700), (700, 2500), (2500, 2500), (2500, 6000)]):
        part = rows[start:end]
        part.assign(town=pd.Categorical(part.town) if start < end else part.town).to_parquet(
            tmp_path / f"part{number}.parquet"
        )
    return tmp_path


@pytest.mark.usefixtures("budget")
@pytest.mark.parametrize(
    "options", [{"basis": "auto"}, {"population": "untreated", "distance": -0.5, "cluster": None}]
)
def test_every_analysis_agrees_with_memory(rows, folder, options):
    here, there = fit(rows, **DESIGN | options), fit(folder, **DESIGN | options)
    assert_same(there, here)
    assert (there.basis, there.n_dropped) == (here.basis, here.n_dropped)
    np.testing.assert_allclose(there.balance().astype(float), here.balance().astype(float), atol=1e-7)
    np.testing.assert_allclose(there.sandwich().P, here.sandwich().P, atol=1e-6)
    np.testing.assert_allclose(
        there.sensitivity().benchmark("age"), here.sensitivity().benchmark("age"), atol=1e-7
    )
    boots = [result.bootstrap(100, seed=1, interval="bca") for result in (there, here)]
    np.testing.assert_allclose(boots[0].draws, boots[1].draws, atol=2e-5)
    np.testing.assert_array_equal(boots[0].multipliers(3).read_pandas().multiplier, boots[1].multipliers(3))
    assert len(there.plot_weights().patches) == 4


@pytest.mark.usefixtures("budget")
def test_weights_come_back_lazily_or_in_a_file(rows, folder, tmp_path_factory):
    want, result = fit(rows, **DESIGN).weights(), fit(folder, **DESIGN)
    result.weights(path := tmp_path_factory.mktemp("out") / "weights.parquet")
    for got in (result.weights().read_pandas(), pd.read_parquet(path)):
        assert got.row.tolist() == want.index.tolist()
        np.testing.assert_allclose(got[want.columns], want, atol=1e-12)


@pytest.mark.usefixtures("budget")
def test_globs_hive_folders_and_filters(rows, folder):
    assert_same(fit(str(folder / "part[24].parquet"), **DESIGN), fit(rows[700:], **DESIGN))
    rows.to_parquet(folder / "hive", partition_cols=["town", "arm"])
    assert_same(fit(folder / "hive", **DESIGN), fit(rows, **DESIGN))
    assert_same(fit(folder / "hive" / "**" / "*.parquet", **DESIGN), fit(rows, **DESIGN))
    young = ds.dataset(folder / "hive", partitioning="hive").filter(
        (ds.field("age") < 55) & (ds.field("town") != "bay")
    )
    assert_same(fit(young, **DESIGN), fit(rows.query("age < 55 and town != 'bay'"), **DESIGN))


@fragile
@pytest.mark.parametrize("megabytes", ["0", "1", "200"])
def test_subgroups(tmp_path, monkeypatch, megabytes):
    monkeypatch.setenv("CALMED_MEMORY_MB", megabytes)
    (data := people(30_000)).to_parquet(path := tmp_path / "rows.parquet")
    here, there = (calmed.mediate_by(source, by="town", **ROLES | DESIGN) for source in (data, path))
    np.testing.assert_allclose(there.heterogeneity(), here.heterogeneity(), rtol=1e-6)
    np.testing.assert_allclose(
        there["hill"].sensitivity().robustness_value, here["hill"].sensitivity().robustness_value, rtol=1e-6
    )


@pytest.mark.usefixtures("streamed")
def test_a_large_fit_takes_few_passes_and_says_so(tmp_path):
    (data := people(400_000)).to_parquet(path := tmp_path / "rows.parquet", row_group_size=50_000)
    result = fit(path)
    assert_same(result, fit(data), 1e-6)
    assert result.n_passes <= 5
    assert fit(path, basis="auto").n_passes <= 8
    assert f"in {result.n_passes} passes" in result.summary()
    boot = result.bootstrap(200, seed=0, method="resample")
    np.testing.assert_allclose(boot.effects.std_error, result.effects.std_error, rtol=0.2)


FAULTS = {
    "truncated": lambda part, path: path.write_bytes(path.read_bytes()[:-50]),
    "overwritten": lambda part, path: path.write_bytes(bytes(4000) + path.read_bytes()[4000:]),
    "column missing": lambda part, path: part.drop(columns="debt").to_parquet(path),
    "text for numbers": lambda part, path: part.assign(debt="none").to_parquet(path),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("opener", [str, ds.dataset])
def test_a_faulty_file_is_named(rows, tmp_path, fault, opener):
    for name in ("good", "late"):
        rows.to_parquet(tmp_path / f"{name}.parquet")
    FAULTS[fault](rows, tmp_path / "late.parquet")
    with pytest.raises(calmed.DataError, match=r"late\.parquet"):
        fit(opener(tmp_path), **DESIGN)


@pytest.mark.usefixtures("streamed")
@pytest.mark.parametrize("keep_time", [False, True])
def test_a_file_that_changes_is_named(rows, tmp_path, keep_time):
    plain = {"compression": None, "use_dictionary": False}
    rows.to_parquet(path := tmp_path / "rows.parquet", **plain)
    result, stamp = pickle.loads(pickle.dumps(fit(path, **DESIGN))), path.stat()
    assert len(result.balance())
    rows.assign(age=rows.age + 1).to_parquet(path, **plain)
    if keep_time:
        os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    with pytest.raises(calmed.DataError, match=r"rows\.parquet' ha(s|ve) changed"):
        result.balance()


def test_a_path_with_no_parquet_is_refused(data, tmp_path):
    data.to_csv(tmp_path / "rows.csv")
    for name in ("rows.csv", "absent"):
        with pytest.raises(calmed.DataError, match=name):
            fit(tmp_path / name)


def test_joining_a_sample_costs_nothing_for_the_rows_that_were_left_out():
    """Their numbers would not fit in any machine's memory."""
    rows = pd.RangeIndex(10, 10**17)
    sample = Part((np.zeros(2),), ("number",), ((),), (2,), (0,), rows, np.array([0, 10**16]))
    assert concatenate([sample], Coding(((),), ())).origin.tolist() == [10, 10**16 + 10]
