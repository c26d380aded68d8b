"""Rows that are too many for the memory are decoded once, if the disk has room for them."""

import io
import os
import pickle
import shutil
import sys

import numpy as np
import pyarrow.dataset as ds
import pytest

import calmed
from calmed._data.sources import scratch
from calmed._data.sources.files import Files
from samples import ROLES, assert_same, fit, people

ROWS = people(60_000).assign(half=lambda rows: rows.index % 2)
DESIGN = {"weights": "pull", "cluster": "school"}


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A file of a few megabytes, which is more than the budget."""
    monkeypatch.setenv("CALMED_MEMORY_MB", "1")
    monkeypatch.setattr(scratch, "_MOUNTS", tmp_path / "mounts")
    ROWS.to_parquet(tmp_path / "rows.parquet", row_group_size=25_000)
    return tmp_path / "rows.parquet"


@pytest.fixture
def readings(monkeypatch):
    found = []
    parts = Files.parts
    monkeypatch.setattr(Files, "parts", lambda *arguments: found.append(1) or parts(*arguments))
    return found


def test_the_files_are_decoded_once_however_many_the_passes(path, readings):
    result = fit(path, **DESIGN)
    held = fit(ROWS, **DESIGN)
    assert_same(result, held)
    np.testing.assert_allclose(result.weights().read_all()["y10"], held.weights().y10, atol=1e-12)
    assert len(readings) == 1 < result.n_passes
    assert [file.name for file in path.parent.iterdir()] == [path.name]
    assert len(pickle.dumps(result)) < 200_000


def test_subgroups_share_the_copy(path, readings):
    groups = calmed.mediate_by(path, by="half", **ROLES, basis="linear")
    assert_same(groups[1], fit(ROWS[ROWS.half == 1]))
    assert len(readings) == 1


def test_a_dataset_of_unknown_length_is_copied_at_its_second_reading(path, readings):
    result = fit(ds.dataset(path).filter(ds.field("half") >= 0))
    assert_same(result, fit(ROWS))
    assert len(readings) == 2 < result.n_passes


def test_a_file_that_changes_is_still_named(path):
    result = fit(path)
    ROWS[:-1].to_parquet(path)
    with pytest.raises(calmed.DataError, match=r"rows\.parquet' has changed"):
        result.balance()


@pytest.mark.parametrize("lack", ["budget", "room", "disk"])
def test_no_copy_is_made_without(lack, path, readings, monkeypatch, tmp_path):
    if lack == "budget":
        monkeypatch.setenv("CALMED_MEMORY_MB", "0")
    elif lack == "room":
        usage = shutil.disk_usage(tmp_path)._replace(free=10**6)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    else:
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
        scratch._MOUNTS.write_text(f"/dev/sda / ext4 rw 0 0\nnone {tmp_path.resolve().parent} tmpfs rw 0 0\n")
    assert fit(path).n_passes == len(readings)


def test_a_disk_that_fills_up_changes_nothing(path, readings, monkeypatch):
    class Small(io.BytesIO):
        def write(self, values):
            return super().write(values[: max(500_000 - self.tell(), 0)])

    monkeypatch.setattr("tempfile.TemporaryFile", lambda **_: Small())
    result = fit(path)
    assert_same(result, fit(ROWS))
    assert len(readings) == result.n_passes


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_makes_a_copy_of_its_own(path, readings):
    result = fit(path, threads=1)
    before = result.balance()
    if (child := os.fork()) == 0:
        try:
            os._exit(int(not (result.balance().equals(before) and len(readings) == 2)))
        finally:
            os._exit(1)
    assert result.balance().equals(before)
    assert os.waitpid(child, 0)[1] == 0
