"""Pickles open whole, including those of every released format."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calmed
from samples import ROLES, fit, fragile, people

STORED = Path(__file__).parent / "stored"


def every_kind(data):
    """What each file in stored/ holds, beside its data."""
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


def test_a_newer_format_is_refused_clearly(data, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("calmed._storage.FORMAT", 99)
        stored = pickle.dumps(fit(data))
    with pytest.raises(calmed.DataError, match="newer calmed"):
        pickle.loads(stored)
