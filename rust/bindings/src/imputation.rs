//! Multiple imputation of columns in memory.

use calmed_core::{Incomplete, Model};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::errors::from_json;
use crate::threads::supervise;

/// The attributes of Python's `Incomplete`.
#[derive(FromPyObject)]
pub struct Table<'py> {
    columns: Vec<PyReadonlyArray1<'py, f64>>,
    arms: PyReadonlyArray1<'py, f64>,
    clusters: Option<PyReadonlyArray1<'py, u32>>,
    layout: String,
}

/// It has the fields of its namesake in the core.
#[pyclass(frozen, get_all, module = "calmed._core")]
pub struct Donors {
    rows: Vec<Py<PyArray1<u32>>>,
    arms: Vec<usize>,
}

#[pyfunction]
pub fn impute(
    py: Python<'_>,
    table: Table<'_>,
    curves: Option<&str>,
    count: usize,
    seed: u64,
    threads: usize,
    progress: Option<Py<PyAny>>,
) -> PyResult<Vec<Donors>> {
    let data = Incomplete {
        columns: table.columns.iter().map(|column| column.as_slice()).collect::<Result<_, _>>()?,
        arms: table.arms.as_slice()?,
        clusters: table.clusters.as_ref().map(|codes| codes.as_slice()).transpose()?,
        layout: from_json(&table.layout)?,
    };
    let curves: Option<Model> = curves.map(from_json).transpose()?;
    let found = supervise(py, threads, progress.as_ref(), |monitor| {
        calmed_core::impute(&data, curves.as_ref(), count, seed, monitor)
    })?;
    let converted = |calmed_core::Donors { rows, arms }| Donors {
        rows: rows.into_iter().map(|donors| donors.into_pyarray(py).unbind()).collect(),
        arms,
    };
    Ok(found.into_iter().map(converted).collect())
}
