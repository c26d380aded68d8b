//! The learned columns of a part, which Python keeps from one pass to the next.

use calmed_core::Pass;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyType;

use crate::packing::{pack, unpack};

/// Each column's key and bytes.
type Packed = Vec<(u64, Vec<u8>)>;

#[pyclass(frozen, module = "calmed._core")]
pub struct LearnedColumns(pub calmed_core::LearnedColumns);

#[pymethods]
impl LearnedColumns {
    #[new]
    #[pyo3(signature = (packed = Vec::new()))]
    fn new(py: Python<'_>, packed: Vec<(u64, PyBackedBytes)>) -> PyResult<Self> {
        let columns = packed.iter().map(|(key, bytes)| Ok((*key, unpack(bytes)?)));
        Ok(Self(calmed_core::LearnedColumns::of(py.detach(|| columns.collect::<PyResult<_>>())?)))
    }

    /// The columns whose keys are not among the `known` ones.
    fn packed(&self, py: Python<'_>, known: Vec<u64>) -> PyResult<Packed> {
        let columns = self.0.all().into_iter().filter(|(key, _)| !known.contains(key));
        py.detach(|| columns.map(|(key, values)| Ok((key, pack(&values)?))).collect())
    }

    /// Dask pickles a partition to move it to another worker, or to disk.
    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyType>, (Packed,))> {
        Ok((py.get_type::<Self>(), (self.packed(py, Vec::new())?,)))
    }
}

/// The keys of the learned columns that a pass reads, and of those from which it can make them.
#[pyfunction]
pub fn learned_keys(request: &[u8]) -> PyResult<(Vec<u64>, Vec<u64>)> {
    Ok(unpack::<Pass>(request)?.learned_keys())
}
