import matplotlib
import matplotlib.pyplot as plt
import pytest

from samples import people

matplotlib.use("Agg")


@pytest.fixture
def data():
    return people()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
