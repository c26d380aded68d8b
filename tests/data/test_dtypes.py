"""Every dtype, in every role, through every writer and source, gives the in-memory answer or a DataError."""

import datetime as dt
import os
import tempfile
from decimal import Decimal
from pathlib import Path
from unittest import mock

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import calmed
from samples import SIMPLE, fragile

pytestmark = fragile

BASE = calmed.simulate(480, seed=0).data
CODES = np.random.default_rng(0).integers(0, 6, len(BASE))
# Uneven, so that a quantity, its rank and a category give three different answers.
STEPS = np.array([0, 1, 2, 10, 17, 53])

DTYPES = {
    "int8": STEPS.astype("int8"),
    "uint64": STEPS.astype("uint64") + np.uint64(2**63),
    "nullable": pd.array(STEPS, "Int32"),
    "float32": (STEPS / 10).astype("float32"),
    "bool": STEPS > 5,
    "decimal": [Decimal(int(step)) / 100 for step in STEPS],
    "text": list("abcdef"),
    "awkward text": ["a b", "a/b", "é", "x=y", "50%", "a.b"],
    "bytes": [bytes([97 + step % 26]) for step in STEPS],
    "category": pd.Categorical(list("fedcba"), list("fedcba")),
    "padded codes": pd.Categorical(["01", "1", "02", "10", "17", "053"]),
    "integer category": pd.Categorical(STEPS),
    "interval": pd.cut(STEPS, [-1, 0, 1, 2, 10, 17, 53]),
    "date": [dt.date(2020, 1, 1) + dt.timedelta(int(step)) for step in STEPS],
    "timestamp": pd.Timestamp("2020-01-01") + pd.to_timedelta(STEPS, "h"),
    "far timestamp": np.datetime64("1000-01-01", "us") + STEPS * np.timedelta64(40_000, "D"),
    "zoned": pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + pd.to_timedelta(STEPS, "h"),
    "duration": pd.to_timedelta(STEPS, "h"),
    "time": [dt.time(9, int(step)) for step in STEPS],
    "period": pd.period_range("2020-01", periods=60, freq="M")[STEPS],
}
ROLES = {
    "covariate": lambda values: {"covariates": ["x1", "z"]},
    "mediator": lambda values: {"mediators": ["m", "z"]},
    "outcome": lambda values: {"outcome": "z"},
    "treatment": lambda values: {"treatment": "z", "treated": [values[5]], "control": [values[0]]},
    "weights": lambda values: {"weights": "z"},
    "cluster": lambda values: {"cluster": "z"},
    "strata": lambda values: {"strata": "z"},
    "by": lambda values: {"by": "z"},
}


def by_duckdb(frame, folder, **options):
    duckdb.from_arrow(pa.table(frame)).write_parquet(
        str(folder if options else folder / "0.parquet"), **options
    )


def by_pyarrow(frame, folder, **options):
    table = pa.table(frame).replace_schema_metadata()
    for start in (0, 240):
        pq.write_table(table.slice(start, 240), folder / f"{start}.parquet", row_group_size=100, **options)


WRITERS = {
    "pandas": lambda frame, folder: frame.to_parquet(folder / "0.parquet"),
    "pandas hive": lambda frame, folder: frame.to_parquet(folder, partition_cols=["z"]),
    "pyarrow": by_pyarrow,
    "spark": lambda frame, folder: by_pyarrow(
        frame, folder, use_deprecated_int96_timestamps=True, store_schema=False
    ),
    "polars": lambda frame, folder: pl.from_pandas(frame).write_parquet(folder / "0.parquet"),
    "polars hive": lambda frame, folder: pl.from_pandas(frame).write_parquet(folder, partition_by="z"),
    "duckdb": by_duckdb,
    "duckdb hive": lambda frame, folder: by_duckdb(frame, folder, partition_by=["z"]),
    "dask": lambda frame, folder: dd.from_pandas(frame, npartitions=2).to_parquet(folder),
}
FILE_SOURCES = {
    "path": lambda folder: folder,
    "streamed": lambda folder: folder,
    "glob": lambda folder: f"{folder}/**/*.parquet",
    "dataset": ds.dataset,
}
FRAME_SOURCES = {
    "arrow": pa.table,
    "pandas on arrow": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "relation": lambda frame: duckdb.from_arrow(pa.table(frame)),
    "dask": lambda frame: dd.from_pandas(frame, npartitions=3),
}
ROUTES = [(writer, source) for writer in WRITERS for source in FILE_SOURCES]
ROUTES += [(None, source) for source in FRAME_SOURCES]


def answer(data, options):
    """The numbers of each group, in an order that does not depend on how its label is spelt."""
    try:
        if "by" not in options:
            results = [calmed.mediate(data, **SIMPLE | options, basis="linear", threads=1)]
        else:
            results = calmed.mediate_by(data, **SIMPLE | options, basis="linear", threads=1).values()
    except calmed.DataError:
        return None
    return sorted(result.means[["estimate", "std_error"]].to_numpy().ravel().tolist() for result in results)


def routed(frame, writer, source, folder):
    """None if another library cannot hold the column, or if it leaves mere integers of it."""
    try:
        if writer is None:
            data = FRAME_SOURCES[source](frame)
            is_integer = source == "relation" and "INT" in str(data.types[-1]).replace("INTERVAL", "")
            is_integer |= "polars" in source and data.collect_schema()["z"].is_integer()
        else:
            WRITERS[writer](frame, folder)
            data = FILE_SOURCES[source](folder)
            schema = ds.dataset(folder).schema
            is_integer = "z" in schema.names and pa.types.is_integer(schema.field("z").type)
            is_integer = (is_integer or "duckdb hive" in writer) and writer not in ("pandas", "dask")
    except (Exception, pl.exceptions.PanicException):
        return None
    return None if is_integer and not pd.api.types.is_numeric_dtype(frame.z) else data


def both_answers(dtype, role, route):
    values = pd.Series(DTYPES[dtype])
    frame = BASE.assign(z=values.take(CODES).reset_index(drop=True))
    options = ROLES[role](values)
    budget = {"CALMED_MEMORY_MB": "0"} if route[1] == "streamed" else {}
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, budget):
        data = routed(frame, *route, Path(folder))
        return None if data is None else (answer(data, options), answer(frame, options))


@settings(max_examples=250, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(list(DTYPES)), st.sampled_from(list(ROLES)), st.sampled_from(ROUTES))
def test_a_column_means_the_same_from_every_source(dtype, role, route):
    # pyarrow 16 aborts the process when it is asked to write that.
    assume(not (pa.__version__.startswith("16.") and (dtype, route[0]) == ("interval", "pandas hive")))
    answers = both_answers(dtype, role, route)
    assume(answers is not None)
    got, want = answers
    if got is not None and want is not None:
        np.testing.assert_allclose(got, want, rtol=1e-6, atol=1e-9)
