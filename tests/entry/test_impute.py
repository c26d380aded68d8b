"""Imputation keeps what is known, and the curves that an analysis needs."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calmed
from samples import ROLES, SIMPLE, assert_near, fragile, panel, people


def holes(data, columns, share=0.2, seed=0):
    random = np.random.default_rng(seed)
    return data.assign(**{name: data[name].mask(random.random(len(data)) < share) for name in columns})


def pooled(data, imputations=10, **roles):
    copies = calmed.impute(data, **roles, imputations=imputations, seed=0)
    return calmed.pool([calmed.mediate(one, **roles) for one in copies])


@fragile
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(40, 200), st.floats(0.02, 0.4), st.integers(0, 100))
def test_every_gap_gets_a_value_that_its_column_has(n, share, seed):
    data = people(n, seed).assign(
        skill=lambda d: d.skill.round().astype("Int8"),
        hope=lambda d: pd.cut(d.hope, 3, labels=["low", "fair", "high"]),
        age=lambda d: pd.Timestamp("2000-01-01") + pd.to_timedelta(d.age.round(), "D"),
        arm=lambda d: np.where(d.index % 2, "yes", "no"),
    )
    columns = ["age", "debt", "town", "arm", "skill", "hope", "score"]
    data = holes(data, columns, share, seed).set_axis(np.arange(n) // 2)
    before = data.copy()
    for one in calmed.impute(data, **ROLES, imputations=2, seed=seed):
        pd.testing.assert_frame_equal(one.mask(data.isna()), data)
        assert all(one[name].isin(data[name].dropna()).all() for name in columns)
    pd.testing.assert_frame_equal(data, before)


def test_a_seed_gives_the_same_draws_on_any_threads_and_in_any_frame(data):
    data = holes(data, ["debt", "town", "hope"])
    options = ROLES | {"imputations": 3, "seed": 5}
    first = calmed.impute(data, **options, threads=1)
    assert "seed 5" in repr(first)
    assert not first[0].equals(first[1])
    pd.testing.assert_frame_equal(calmed.impute(data, **options, threads=2)[2], first[2])
    for frame in (pl.from_pandas(data), pa.Table.from_pandas(data), dict(data.items())):
        copy = calmed.impute(frame, **options)[2]
        assert type(copy) is type(frame)
        assert np.isin(np.asarray(copy["hope"]), data.hope.dropna()).all()
        assert np.asarray(copy["hope"]).mean() == pytest.approx(first[2].hope.mean(), abs=0.05)


def test_it_keeps_a_confounders_u_shape():
    data, truth = calmed.simulate(10_000, design="curved", seed=0)
    result = pooled(holes(data, ["x1", "m"], 0.3), 5, **SIMPLE)
    assert_near(result.effects, 3, **truth[["total", "nie", "nde"]])


@fragile
def test_it_mends_gaps_that_depend_on_the_outcome_and_gaps_in_the_treatment():
    data, truth = calmed.simulate(8000, seed=0)
    is_lost = np.random.default_rng(0).logistic(size=len(data)) < data.y - 2
    result = pooled(holes(data.assign(m=data.m.mask(is_lost)), ["t"], 0.1), 5, **SIMPLE)
    assert_near(result.effects, 3, **truth[["total", "nie", "nde"]])


def test_it_draws_on_a_units_other_rows():
    data = panel(1000).assign(x2=lambda d: d.groupby("unit").x2.transform("first"))
    gaps = holes(data, ["m", "x2"], 0.4)
    assert_near(pooled(gaps, 5, **SIMPLE, within="unit").effects, 3, nie=0.2, nde=0.3)
    (one,) = calmed.impute(gaps, **SIMPLE, within="unit", imputations=1, seed=0)
    assert (one.groupby("unit").x2.nunique() == 1).all()


@fragile
def test_it_draws_on_a_censored_time():
    data = calmed.simulate(6000, seed=0).data
    life, lost = np.random.default_rng(0).exponential([np.exp(-0.6 * data.y), np.full(6000, 3)])
    data = data.assign(y=np.minimum(life, lost), fate=np.where(life < lost, "died", "alive"))
    roles = SIMPLE | {"outcome": calmed.Survival("y", "fate", 1)}
    whole = calmed.mediate(data, **roles).effects.estimate
    assert_near(pooled(holes(data, ["m", "fate"], 0.25), 5, **roles).effects, 2, nie=whole["nie"])


def test_an_auxiliary_column_recovers_what_it_knows(data):
    gaps = holes(data, ["hope"]).assign(
        rating=data.hope + 0.2 * np.random.default_rng(1).normal(size=len(data))
    )
    errors = [
        (calmed.impute(gaps, **ROLES, auxiliary=auxiliary, imputations=1, seed=0)[0].hope - data.hope).std()
        for auxiliary in (None, "rating")
    ]
    assert errors[1] < 0.5 * errors[0]


@pytest.mark.parametrize("convert", [lambda d: pl.from_pandas(d).lazy(), pa.RecordBatch.from_pandas])
def test_it_takes_the_frames_that_a_fit_takes(data, convert):
    (one,) = calmed.impute(convert(holes(data, ["town", "hope"])), **ROLES, imputations=1, seed=0)
    assert calmed.mediate(one, **ROLES, basis="linear").n == len(data)


def test_blank_rows_stay_blank(data):
    (one,) = calmed.impute(holes(data, ["hope"]).reindex(range(1504)), **ROLES, imputations=1, seed=0)
    assert one[:1500].notna().all(axis=None)
    assert one[1500:].isna().all(axis=None)


def test_a_baseline_and_an_arm_come_from_the_units_own_row():
    data = panel().assign(t=lambda d: d.unit % 2, x2=lambda d: d.groupby("unit").x2.transform("first"))
    gaps = data.assign(x2=data.x2.where(data.index % 5 == 0), t=data.t.where(data.index % 5 < 3))
    (one,) = calmed.impute(gaps, **SIMPLE, cluster="unit", imputations=1, seed=0)
    np.testing.assert_array_equal(one[["t", "x2"]], data[["t", "x2"]])


@fragile
@pytest.mark.parametrize(("columns", "share"), [(["m"], 0.9), (["x1", "twin"], 0.3), (["m", "item"], 0.3)])
def test_much_that_is_missing_and_columns_that_are_missing_together_do_no_harm(columns, share):
    data, truth = calmed.simulate(12_000, seed=0)
    random = np.random.default_rng(1)
    data["twin"] = data.x1 + 0.05 * random.normal(size=len(data))
    data["item"] = data.m + 0.1 * random.normal(size=len(data))
    data.loc[random.random(len(data)) < share, columns] = np.nan
    roles = SIMPLE | {"covariates": ["x1", "x2", "twin"]}
    copies = calmed.impute(
        data, **roles, auxiliary="item" if "item" in columns else None, imputations=8, seed=0
    )
    result = calmed.pool([calmed.mediate(one, **roles) for one in copies])
    assert_near(result.effects, 3, **truth[["total", "nie"]])
    assert result.effects.std_error["nie"] < 0.1


@pytest.mark.parametrize("has_idle_quantity", [False, True])
def test_where_many_rows_are_alike_the_gaps_follow_the_law_of_those_rows(has_idle_quantity):
    random = np.random.default_rng(0)
    x, t = random.integers(0, 2, (2, 20_000))
    m = random.poisson(1 + 0.5 * x + 0.3 * t)
    idle = random.normal(size=len(x)) * has_idle_quantity
    data = pd.DataFrame({"x1": x, "x2": idle, "t": t, "m": m, "y": random.binomial(1, 1 - 0.7**m)})
    is_lost = random.random(len(data)) < 0.2 + 0.3 * data.y
    known = data[is_lost].groupby("y").m.agg(["mean", "std"])
    for copy in calmed.impute(data.assign(m=data.m.mask(is_lost)), **SIMPLE, imputations=4, seed=0):
        np.testing.assert_allclose(copy[is_lost].groupby("y").m.agg(["mean", "std"]), known, atol=0.1)


def test_it_shows_progress(data, capsys):
    calmed.impute(holes(data, ["hope"]), **ROLES, imputations=2, progress=True)
    assert "Imputing" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: "study.parquet", {}, "needs the rows in memory"),
        (lambda d: dd.from_pandas(d, npartitions=2), {}, "needs the rows in memory"),
        (lambda d: d.assign(score=d.score.where(d.arm == 1)), {}, "No row of the.*has a value of 'score'"),
        (lambda d: d, {"counts": "school"}, "Repeat each row"),
        (lambda d: holes(d, ["school"]), {"cluster": "school"}, "'school' is missing.*cannot be imputed"),
        (lambda d: d.assign(hope=np.nan), {}, "'hope' has no value"),
        (lambda d: d.assign(hope=np.inf), {}, "'hope' is infinite"),
        (lambda d: d.assign(arm=d.pull), {}, "Dose"),
        (lambda d: d, {"auxiliary": "age"}, "Name it once"),
        (lambda d: d, {"imputations": 0}, "whole number"),
    ],
)
def test_what_cannot_be_imputed_is_refused(data, change, options, message):
    with pytest.raises(calmed.DataError, match=message):
        calmed.impute(change(data), **ROLES | options)


def test_many_learned_columns_do_not_draw_a_covariate_to_its_ends():
    """Each wave of mediators has its own trees for the rare outcome, and all of them read ``a``."""
    random = np.random.default_rng(0)
    n = 60_000
    a, b = random.uniform(-1.7, 1.7, (2, n))
    confounder = 0.3 * (a**2 - 1) + 0.3 * b
    t = confounder + random.normal(size=n)
    j = 0.4 * t + confounder + random.normal(size=n)
    k = 0.4 * t + 0.5 * j + random.normal(size=n)
    m = np.tanh(0.4 * t + 0.3 * k + confounder + random.normal(size=n))
    index = 0.4 * t + 0.3 * k + 0.6 * m + 0.15 * m * (t + k) + 1.5 * confounder + 0.2 * a
    data = pd.DataFrame({"a": a, "b": b, "t": t, "j": j, "k": k, "m": m})
    data = holes(data.assign(y=index + random.normal(size=n) > 3.5), ["a"], seed=1)
    roles = {"outcome": "y", "treatment": calmed.Dose("t", 0.5), "covariates": ["a", "b"], "ordered": True}
    for copy in calmed.impute(data, **roles, mediators=["j", "k", "m"], imputations=2, seed=0):
        drawn = copy.a[data.a.isna()]
        assert (drawn > 0.8 * 1.7).mean() == pytest.approx(0.1, abs=0.013)
