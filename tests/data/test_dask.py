"""Dask gives the answer that memory gives, on its local scheduler and on a cluster of processes."""

import contextlib
import os
import pickle
import uuid

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import calmed
from samples import ROLES, assert_same, fit, people

ROWS = people(6000).sort_values(["town", "arm"], ignore_index=True)
DESIGN = {"ordered": True, "weights": "pull", "cluster": "school", "basis": "auto"}


def frame():
    """Some partitions are empty, and most lack an arm or a level."""
    return dd.from_pandas(ROWS.assign(row=ROWS.index), npartitions=20).query("row >= 600")


def check_agreement():
    here, there = fit(ROWS[600:], **DESIGN), fit(frame(), **DESIGN)
    assert_same(there, here)
    np.testing.assert_allclose(
        there.bootstrap(100, seed=1).draws, here.bootstrap(100, seed=1).draws, atol=2e-5
    )
    np.testing.assert_allclose(there.balance().smd_after, here.balance().smd_after, atol=1e-7)
    assert isinstance(there.weights(), dd.DataFrame)
    pd.testing.assert_frame_equal(there.weights().compute(), here.weights(), check_index_type=False)
    assert len(there.plot_weights().patches) == 4
    return there


def check_subgroups():
    here, there = (
        calmed.mediate_by(source, by="town", **ROLES, basis="linear") for source in (ROWS[600:], frame())
    )
    pd.testing.assert_frame_equal(there.effects, here.effects)
    np.testing.assert_allclose(
        *(groups["hill"].bootstrap(100, seed=1).draws for groups in (there, here)), atol=2e-5
    )


def test_the_local_scheduler(tmp_path):
    result = pickle.loads(pickle.dumps(check_agreement()))
    result.influence(tmp_path / "scores")
    np.testing.assert_allclose(
        pd.read_parquet(tmp_path / "scores").sort_index(), fit(ROWS[600:], **DESIGN).influence(), atol=1e-6
    )


@pytest.mark.parametrize("megabytes", ["0", "200"], ids=["streamed", "gathered"])
def test_subgroups(monkeypatch, megabytes):
    monkeypatch.setenv("CALMED_MEMORY_MB", megabytes)
    check_subgroups()


def test_the_callers_graph_is_computed_once(tmp_path):
    def counted(part):
        (tmp_path / uuid.uuid4().hex).touch()
        return part

    source = dd.from_pandas(ROWS, npartitions=4)
    fit(source.map_partitions(counted, meta=source._meta)).bootstrap(100)
    assert len(list(tmp_path.iterdir())) == 4


def test_a_bad_partition_is_named():
    with pytest.raises(calmed.DataError, match="partition 3: Column 'age' is missing"):
        fit(dd.from_pandas(ROWS.assign(age=ROWS.age.mask(ROWS.index == 5000)), npartitions=4))


@pytest.mark.parametrize("unused", [0, 40])
def test_output_lines_up_with_a_frame_whose_index_repeats(tmp_path, unused):
    wide = ROWS.assign(**{f"z{k}": ROWS.age + k for k in range(unused)})
    for part in range(6):
        wide[part::6].to_parquet(tmp_path / f"{part}.parquet", index=False)
    source = dd.read_parquet(tmp_path)
    result, want = fit(source), fit(ROWS)
    joined = source.assign(w=result.weights().y10, score10=result.influence().y10)[
        ["age", "w", "score10"]
    ].compute()
    ours, theirs = joined.sort_values("age"), ROWS.age.sort_values().index
    np.testing.assert_allclose(ours.w, want.weights().y10[theirs], atol=1e-10)
    np.testing.assert_allclose(ours.score10, want.influence().y10[theirs], atol=1e-6)


def test_output_replaces_earlier_output_and_nothing_else(tmp_path):
    for parts in (5, 2):
        fit(dd.from_pandas(ROWS, npartitions=parts)).weights(tmp_path)
    assert len(pd.read_parquet(tmp_path)) == len(ROWS)
    ROWS.to_parquet(tmp_path / "part.0.parquet")
    with pytest.raises(calmed.DataError, match="would destroy it"):
        fit(frame()).weights(tmp_path)


def test_a_pickle_holds_only_the_rows_and_columns_used():
    source = dd.from_pandas(ROWS.assign(name="a secret"), npartitions=4)
    groups = calmed.mediate_by(source, by="town", **ROLES, basis="linear")
    stored = pickle.dumps(groups["hill"])
    assert b"a secret" not in stored
    assert ROWS.score[ROWS.town == "bay"].iloc[7].tobytes() not in stored
    pd.testing.assert_frame_equal(pickle.loads(stored).balance(), groups["hill"].balance())


def test_a_merged_frame_lines_up_in_any_order():
    schools = dd.from_pandas(pd.DataFrame({"school": range(60), "size": np.arange(60.0) % 7}), npartitions=3)
    merged = dd.from_pandas(ROWS, npartitions=6).merge(schools, on="school", broadcast=False)
    result = fit(merged, covariates=["age", "town", "size"])
    assert_same(result, fit(merged.compute(), covariates=["age", "town", "size"]))
    joined = merged.assign(w=result.weights().y10).compute()
    assert joined.w @ joined.score == pytest.approx(result.means.estimate["y10"])


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    # By default, a cluster drops a worker for good if it is away 15 s after a loss, even to restart.
    patience = dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
    with patience, cluster, Client(cluster) as client:
        yield client


def test_a_cluster(client):
    check_agreement()
    check_subgroups()


def test_a_lost_worker_changes_no_bit(client, tmp_path):
    def die_in_the_fifth_pass():
        from calmed._data.sources import dask as source

        real, calls = source.run_pass, []

        def run_pass(request, *rest):
            calls.append(request)
            if len(set(calls)) == 5:
                with contextlib.suppress(FileExistsError):
                    (tmp_path / "died").touch(exist_ok=False)
                    os._exit(1)
            return real(request, *rest)

        source.run_pass = run_pass

    whole = fit(frame(), **DESIGN)
    # Either worker may be given all the rows, so the first to get that far is the one that dies.
    client.run(die_in_the_fifth_pass)
    survivor = fit(frame(), **DESIGN)
    assert (tmp_path / "died").exists()
    pd.testing.assert_frame_equal(survivor.effects, whole.effects, check_exact=True)


def test_a_result_outlives_a_restart(client):
    result = fit(frame())
    want = result.balance()
    client.restart(timeout=60)
    pd.testing.assert_frame_equal(result.balance(), want)
