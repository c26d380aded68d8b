"""Frames as people have them give the clean result, or an error that names the cause."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import calmed
from samples import ROLES, assert_same, fit, fragile, people

DAY = pd.Timestamp("1990-01-01")


def with_cell(data, column, value):
    return data.assign(**{column: data[column].mask(data.index == 7, value)})


def dated(data):
    return data.assign(age=DAY + pd.to_timedelta(data.age * 100, unit="D"))


def also(*names):
    return {"covariates": [*ROLES["covariates"], *names]}


HARMLESS = {
    "polars": (pl.from_pandas, {}),
    "lazy polars": (
        lambda d: pl.from_pandas(dated(d)).with_columns(pl.col("town").cast(pl.Categorical)).lazy(),
        {},
    ),
    "chunked arrow": (
        lambda d: pa.concat_tables(
            pa.Table.from_pandas(part, preserve_index=False) for part in (d[:99], d[99:])
        ),
        {},
    ),
    "lists": (lambda d: d.to_dict("list"), {}),
    "records": (lambda d: d.to_records(), {}),
    "objects": (lambda d: dated(d).astype(object), {}),
    "nullable": (lambda d: d.convert_dtypes(), {}),
    "arrow dtypes": (lambda d: dated(d).convert_dtypes(dtype_backend="pyarrow"), {}),
    "sparse": (lambda d: d.astype({"arm": "Sparse[int]", "age": "Sparse[float]"}), {}),
    "decimals": (lambda d: d.assign(debt=d.debt.map(decimal.Decimal)), {}),
    "time zone": (lambda d: d.assign(age=dated(d).age.dt.tz_localize("UTC")), {}),
    "duration": (lambda d: d.assign(age=pd.to_timedelta(d.age, unit="D")), {}),
    "extreme scales": (lambda d: d.assign(age=d.age * 1e80, debt=d.debt * 1e-80), {}),
    "repeated index": (lambda d: d.set_axis(d.index % 3), {}),
    "numbered columns": (
        lambda d: d.rename(columns={"score": 0, "skill": 1}),
        {"outcome": 0, "mediators": [1, "hope"]},
    ),
    "words": (lambda d: d.assign(arm=d.arm.map({1: " TREATED", 0: "Control"})), {}),
    "named control": (lambda d: d.assign(arm=d.arm.map({1: "drug", 0: "placebo"})), {"control": "placebo"}),
    "other arm with gaps": (
        lambda d: pd.concat([d, d[:9].assign(arm=2, hope=np.nan)]),
        {"treated": 1, "control": 0},
    ),
    "coded category": (lambda d: d.assign(town=pd.Categorical(d.town.factorize()[0], range(9))), {}),
    "dependent columns": (
        lambda d: d.assign(a=d.age + d.debt, b="x", c=d.town == "bay"),
        also("a", "b", "c"),
    ),
    "zero weights": (
        lambda d: pd.concat([d.assign(pull=7), d[:9].assign(pull=0, town="isle")]),
        {"weights": "pull"},
    ),
}


@pytest.mark.parametrize("case", HARMLESS)
def test_the_form_of_the_data_changes_nothing(data, case):
    change, options = HARMLESS[case]
    assert_same(fit(change(data), **options), fit(data))


REFUSED = [
    (lambda d: d, {"outcome": "Score "}, "no column 'Score '. Did you mean 'score'"),
    (lambda d: d, also("hope"), "'hope' is named as a mediator and as a covariate"),
    (lambda d: d, {"mediators": []}, "mediators= is empty"),
    (lambda d: d, {"outcome": ["score"]}, "name of one column"),
    (lambda d: d, {"treated": "1"}, "treated='1' matches no row"),
    (lambda d: d, {"level": 95}, "level=95"),
    (lambda d: d, {"distance": "chi"}, "distance='chi'"),
    (lambda d: d, {"distance": np.nan}, "distance=nan"),
    (lambda d: d, {"population": "att"}, "population='att'"),
    (lambda d: d, {"threads": 0}, "threads=0"),
    (lambda d: d, {"ordered": ["skill"]}, "ordered="),
    (lambda d: d.to_numpy(), {}, "The data are a ndarray"),
    (lambda d: d.to_dict("series") | {"age": [1, 2]}, {}, "'age' has 2 rows"),
    (
        lambda d: with_cell(d, "hope", np.nan),
        {},
        "'hope' is missing in 1 row, first at index 7.*missing='drop'",
    ),
    (lambda d: with_cell(d, "town", " "), {}, "'town' is missing"),
    (lambda d: with_cell(dated(d), "age", pd.NaT), {}, "'age' is missing"),
    (lambda d: with_cell(d, "debt", np.inf), {"missing": "drop"}, "'debt' is infinite"),
    (lambda d: with_cell(d, "hope", 999_999_999), {}, "'hope' runs from.*missing value"),
    (lambda d: with_cell(d, "pull", -1), {"weights": "pull"}, "'pull' are negative"),
    (
        lambda d: with_cell(d.astype({"age": object}), "age", "n/a"),
        {},
        "'age' is text, but looks like numbers",
    ),
    (
        lambda d: d.assign(age=(d.age // 10).astype(int).astype(str) + "%"),
        {},
        "'age' is text, but looks like numbers",
    ),
    (lambda d: d.assign(age=dated(d).age.dt.strftime("%d/%m/%Y")), {}, "'age' is text, but looks like dates"),
    (lambda d: d.assign(town=[f"id-{row}x" for row in d.index]), {}, "'town' looks like an identifier"),
    (lambda d: d.assign(age=d.age + 1j), {}, "'age' holds complex"),
    (lambda d: d.assign(score=d.town), {}, "outcome 'score' holds labels"),
    (lambda d: d.assign(score=3), {}, "'score' is 3 in every row"),
    (lambda d: d.assign(arm=d.arm + 1), {}, "Say which is the treated one"),
    (lambda d: d.assign(arm=d.town), {"treated": "bay"}, "treated= and control="),
    (lambda d: d.assign(arm=d.index == 0), {}, "treated arm of 'arm' has 1 row"),
    (lambda d: d.assign(age=np.nan), {"missing": "drop"}, "no rows.*1,500 rows missing 'age'"),
    (lambda d: people(2500).assign(town=pd.Categorical(range(2500))), {}, "'town' has 2,500 levels"),
]


@pytest.mark.parametrize(("change", "options", "message"), REFUSED, ids=[case[2] for case in REFUSED])
@fragile
def test_a_refusal_names_the_cause(data, change, options, message):
    with pytest.raises(calmed.DataError, match=message):
        fit(change(data), **options)


@pytest.mark.parametrize(
    "convert", [pd.DataFrame.copy, pd.DataFrame.convert_dtypes, pl.from_pandas, pa.Table.from_pandas]
)
def test_dropping_keeps_weights_and_clusters_aligned(data, convert):
    gaps = data.astype({"arm": float, "school": float})
    for row, column in enumerate(["arm", "town", "pull", "school", "score"]):
        gaps.loc[3 * row, column] = None
    design = {"weights": "pull", "cluster": "school"}
    result = fit(convert(gaps), missing="drop", **design)
    assert_same(result, fit(gaps.dropna(), **design))
    assert (result.n, result.n_dropped) == (1495, 5)
    assert list(result.weights().index) == list(gaps.dropna().index)


def test_near_duplicate_levels_are_warned_of(data):
    with pytest.warns(calmed.CalmedWarning, match="differ only in case, spaces"):
        fit(data.assign(town=data.town.replace("hill", "Bay ")))


def test_the_data_are_neither_changed_nor_kept(data):
    before = data.copy(deep=True)
    arrays = {name: column.to_numpy(copy=True) for name, column in data.items()}
    result = fit(arrays)
    pd.testing.assert_frame_equal(pd.DataFrame(arrays), before)
    arrays["age"][:] = 0
    np.testing.assert_array_equal(result.weights(), fit(data).weights())


@pytest.mark.parametrize(
    "bands",
    [("<25", "25-29", "30–35", ">35"), ("<=20", ">20"), ("0", "1", "2", "3+"), ("0", "1 to 5", ">= 6")],
)
def test_brackets_are_levels(data, bands):
    text = data.assign(town=np.array(bands)[np.arange(len(data)) % len(bands)])
    assert_same(fit(text), fit(text.astype({"town": "category"})))


def test_measurements_with_a_limit_of_detection_are_not(data):
    with pytest.raises(calmed.DataError, match="looks like numbers"):
        fit(data.assign(town=np.array(["<0.5", "0.7", "1.2", "1.9"])[np.arange(len(data)) % 4]))
