//! Copies columns, with the rows of each section together.

use calmed_core::Partition;
use numpy::{Element, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;

use crate::column::Column;
use crate::errors::{invalid, refusal};
use crate::summary::Summary;
use crate::threads::join_in;

#[pyclass(frozen, module = "calmed._core")]
pub struct Splitter {
    partition: Partition,
    threads: usize,
}

#[pymethods]
impl Splitter {
    #[new]
    fn new(
        py: Python<'_>,
        of_row: PyReadonlyArray1<'_, i8>,
        sections: usize,
        threads: usize,
    ) -> PyResult<Self> {
        let of_row = of_row.as_slice()?;
        calmed_core::ensure_memory(2 * of_row.len() * size_of::<u16>()).map_err(refusal)?;
        Ok(Self { partition: py.detach(|| Partition::new(of_row, sections)), threads })
    }

    #[getter]
    fn sizes(&self) -> Vec<usize> {
        self.partition.sizes().to_vec()
    }

    /// Copies `column` to `out`, which has its type, and summarises each section.
    fn split(&self, column: Column<'_>, out: &Bound<'_, PyAny>) -> PyResult<Vec<Summary>> {
        match column {
            Column::F64(array) => self.copy(array, out.extract()?),
            Column::F32(array) => self.copy(array, out.extract()?),
            Column::I32(array) => self.copy(array, out.extract()?),
            Column::I16(array) => self.copy(array, out.extract()?),
            Column::I8(array) => self.copy(array, out.extract()?),
        }
    }
}

impl Splitter {
    fn copy<T: Element + Copy + Into<f64>>(
        &self,
        column: PyReadonlyArray1<'_, T>,
        mut out: PyReadwriteArray1<'_, T>,
    ) -> PyResult<Vec<Summary>> {
        let py = column.py();
        let values = column.as_slice()?;
        let out = out.as_slice_mut()?;
        if (values.len(), out.len()) != (self.partition.rows(), self.partition.sizes().iter().sum()) {
            return Err(invalid("the columns differ in length"));
        }
        let summaries = if self.partition.is_small() || self.threads == 1 {
            py.detach(|| self.partition.split(values, out, |work| work()))
        } else {
            join_in(py, self.threads, |share| self.partition.split(values, out, share))?
        };
        Ok(summaries.into_iter().map(Summary).collect())
    }
}
