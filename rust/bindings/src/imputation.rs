//! Multiple imputation of columns in memory.

use calmed_core::{Curves, Incomplete};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::errors::{from_json, refusal};
use crate::threads::supervise;
use crate::typed::{Vector, array};

/// The attributes of Python's `Incomplete`.
#[derive(FromPyObject)]
pub struct Table<'py> {
    columns: Vec<PyReadonlyArray1<'py, f64>>,
    clusters: Vec<PyReadonlyArray1<'py, u32>>,
    kinds: String,
}

impl Table<'_> {
    fn read(&self) -> PyResult<Incomplete<'_>> {
        Ok(Incomplete {
            columns: self.columns.iter().map(|column| column.as_slice()).collect::<Result<_, _>>()?,
            clusters: self.clusters.iter().map(|codes| codes.as_slice()).collect::<Result<_, _>>()?,
            kinds: from_json(&self.kinds)?,
        })
    }
}

/// It has the fields of its namesake in the core.
#[pyclass(frozen, get_all, module = "calmed._core")]
pub struct Imputations {
    donors: Vec<Vec<Vector<u32>>>,
    sweeps: usize,
    unsettled: Vec<usize>,
}

/// Each of `curves` is the JSON of a basis, with the places of its columns.
#[pyfunction]
pub fn impute(
    py: Python<'_>,
    table: Table<'_>,
    curves: Vec<(String, Vec<Option<usize>>)>,
    count: usize,
    seed: u64,
    threads: usize,
    progress: Option<Py<PyAny>>,
) -> PyResult<Imputations> {
    let data = table.read()?;
    let read = |(basis, places): (String, _)| Ok(Curves { basis: from_json(&basis)?, places });
    let curves = curves.into_iter().map(read).collect::<PyResult<Vec<_>>>()?;
    let calmed_core::Imputations { donors, sweeps, unsettled } =
        supervise(py, threads, progress.as_ref(), |monitor| {
            calmed_core::impute(&data, &curves, count, seed, monitor)
        })?;
    let converted = |columns: Vec<Vec<u32>>| columns.into_iter().map(|rows| array(py, rows.into())).collect();
    Ok(Imputations { donors: donors.into_iter().map(converted).collect(), sweeps, unsettled })
}

/// Each is two columns, and an arm in which no row has both.
#[pyfunction]
pub fn blind_spots(table: Table<'_>) -> PyResult<Vec<(usize, usize, usize)>> {
    let found = calmed_core::blind_spots(&table.read()?).map_err(refusal)?;
    Ok(found.into_iter().map(|spot| (spot.columns.0, spot.columns.1, spot.arm)).collect())
}
