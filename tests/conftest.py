import dask.dataframe as dd
import matplotlib
import matplotlib.pyplot as plt
import pytest

from samples import people

matplotlib.use("Agg")


@pytest.fixture
def data():
    return people()


@pytest.fixture
def streamed(monkeypatch):
    monkeypatch.setenv("CALMED_MEMORY_MB", "0")


@pytest.fixture(params=["parquet", "dask"])
def elsewhere(request, streamed, tmp_path):
    """Gives a function that moves a frame to a source which is read in parts."""

    def move(frame):
        if request.param == "dask":
            return dd.from_pandas(frame, npartitions=3)
        for part in range(3):
            frame[part * len(frame) // 3 : (part + 1) * len(frame) // 3].to_parquet(
                tmp_path / f"{part}.parquet"
            )
        return tmp_path

    return move


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
