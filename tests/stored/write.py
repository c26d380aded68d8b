"""Writes results in the installed version's format, beside their tables. Run it once for each format."""

import os
import pickle
import sys
import tempfile
import warnings
import zlib
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
from sklearn.tree import DecisionTreeRegressor

import calmed

sys.path.insert(0, str(Path(__file__).parents[1]))
from samples import ROLES, RUGGED, fit, people, rugged

FILE = "rows.parquet"
CHANGED = 10**18
"""The file's time, which a streamed result checks."""


def versions():
    """A pickle holds pyarrow's and Dask's own, which other versions of them may not open."""
    return {"parquet": pa.__version__, "dask": (dask.__version__, pd.__version__, sys.version_info[:2])}


def tables(result):
    """Each goes back to the stored rows or draws."""
    if isinstance(result, calmed.Groups) and "interventional" in result.summary():
        found = [result.effects, result.heterogeneity(), result["hope"].bootstrap(4, seed=1).draws]
    elif isinstance(result, calmed.Groups):
        found = [
            result.effects,
            result.heterogeneity(),
            next(iter(result.values())).sensitivity().robustness_value,
        ]
    elif isinstance(result, getattr(calmed, "Moderation", ())):
        found = [result.slopes, result.at(45)]
    elif isinstance(result, calmed.Bootstrap):
        found = [result.effects, result.multipliers(3)]
    elif "through chosen" in result.summary():
        found = [result.effects, result.bootstrap(4, seed=1).draws]
    else:
        weights = result.weights()
        weights = weights.read_pandas() if hasattr(weights, "read_pandas") else dask.compute(weights)[0]
        draws = result.bootstrap(4, seed=1).draws
        found = [
            result.effects,
            weights[:30],
            result.balance().query("in_basis"),
            draws,
            result.sensitivity().benchmark("age"),
        ]
    return [np.asarray(table, float).tolist() for table in found]


def results(data):
    curved = data.assign(score=data.score + data.skill**2)
    yield "auto", fit(curved, basis="auto", population="untreated")
    yield "half", fit(data.assign(went=(data.arm == 1) & (data.skill > 0)), mediators="went", distance=-0.5)
    yield "resampled", fit(data, cluster="school").bootstrap(20, seed=1, method="resample")
    by = ROLES | {"by": "town", "basis": "linear"}
    yield "pooled groups", calmed.pool([calmed.mediate_by(rows, **by) for rows in (data, curved)])
    # From format 3 it keeps its file's path, which only a dataset leaves relative.
    yield (
        ("small file", fit(FILE))
        if calmed._storage.FORMAT < 3
        else ("parquet in memory", fit(ds.dataset(FILE)))
    )
    yield "dask", fit(dd.from_pandas(data, npartitions=3), weights="pull")
    yield "dask groups", calmed.mediate_by(dd.from_pandas(data, npartitions=2), **by)
    os.environ["CALMED_MEMORY_MB"] = "0"
    yield "parquet", fit(ds.dataset(FILE), cluster="school", ordered=True)
    yield "parquet groups", calmed.mediate_by(ds.dataset(FILE), **by)
    if not hasattr(calmed, "Dose"):
        return
    yield "soft", fit(curved.assign(town=data.town.mask(data.index == 0, "isle")), basis="auto")
    yield (
        "dose",
        fit(data, treatment=calmed.Dose("pull", 0.1), basis=calmed.Terms("step(age, 50)", "hinge(hope, 0)")),
    )
    yield (
        "controlled",
        fit(data.assign(score=data.score.mask(data.pull > 2.6)), missing="weight").controlled({"hope": 0}),
    )
    times = data.assign(died=data.pull > 1.4, n=1 + data.index % 3)
    yield (
        "survival",
        fit(times, outcome=calmed.Survival("score", "died", 7), counts="n", strata="town", cluster="school"),
    )
    yield (
        "arms",
        calmed.mediate_each(data.assign(arm=data.arm * (1 + data.index % 2)), over="treated", **ROLES),
    )
    yield (
        "parquet outcomes",
        calmed.mediate_each(ds.dataset(FILE), over="outcome", **ROLES | {"outcome": ["score", "pull"]}),
    )
    yield "adjusted", fit(data).bootstrap(20, seed=1)
    if calmed._storage.FORMAT < 3:
        return
    yield "within", fit(data, within="school")
    yield "leavers", fit(data.assign(hope=data.hope.mask(data.pull > 2.6)), missing="weight")
    yield "merged", fit(data.assign(arm=data.arm * (1 + (data.skill + data.pull > 2))), treated=[1, 2])
    outcome = calmed.Survival("score", "fate", 7, cause=1, censoring="dependent")
    yield "competing", fit(data.assign(fate=data.index % 3), outcome=outcome)
    yield "skewed", fit(data.assign(score=np.exp(data.score / 2)), basis="auto")
    yield "shares", fit(data, basis=calmed.Terms(joint="skill*hope")).interventional()
    yield "moderation", fit(data, basis="auto").moderation("age")
    yield (
        "levels",
        calmed.mediate_each(data.assign(score=pd.qcut(data.score, 3, False)), over="levels", **ROLES),
    )
    ages = {"a": "age"}
    roles = RUGGED | {"covariates": ["age", "b", "town"]}
    basis = calmed.mediate(rugged().rename(columns=ages), **roles).basis
    yield "learned", calmed.mediate(rugged(300).rename(columns=ages), **roles, basis=basis)
    if calmed._storage.FORMAT < 4:
        return
    skewed = rugged(3000).rename(columns=ages).assign(m=lambda rows: np.exp(rows.m))
    yield "corrected", calmed.mediate(skewed, **roles, cluster="school")
    apart = data.assign(arm=data.arm.mask(data.town == "bay", 1))
    yield "overlap", fit(apart, population="overlap")
    ratio = fit(data, outcome=calmed.Ratio("score", "pull"))
    yield "ratio", ratio
    yield "buckets", fit(data.assign(n=100), counts="n").bootstrap(20, seed=1, method="buckets")
    yield "indicator", fit(data.assign(debt=data.debt.mask(data.pull > 2.4)), missing="indicator")
    yield "own learner", fit(data, basis="auto", learner=DecisionTreeRegressor(max_depth=3, random_state=0))
    yield "through", fit(data, ordered=True).through("hope")
    crossed = ROLES | {"outcome": ["score", "pull"], "basis": "linear"}
    yield "grid", calmed.mediate_each(data, over=["mediators", "outcome"], **crossed)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    target = Path(__file__).resolve().with_name(f"kinds-{calmed._storage.FORMAT}.zlib")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        (rows := people(300)).to_parquet(FILE)
        os.utime(FILE, ns=(CHANGED, CHANGED))
        kinds = {name: (pickle.dumps(result), tables(result)) for name, result in results(rows)}
        assert not any(scratch.encode() in stored for stored, _ in kinds.values())
        target.write_bytes(zlib.compress(pickle.dumps((versions(), Path(FILE).read_bytes(), kinds)), 9))
