//! Copies columns, with the rows of each section together.

use calmed_core::Partition;
use numpy::{Element, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::column::Column;
use crate::errors::invalid;
use crate::summary::Summary;
use crate::threads::supervise;

#[pyclass(frozen, module = "calmed._core")]
pub struct Splitter {
    partition: Partition,
    threads: usize,
}

/// A column in its new order, and its summary in each section.
#[pyclass(frozen, get_all, module = "calmed._core")]
pub struct Split {
    values: Py<PyAny>,
    summaries: Vec<Summary>,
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
        Ok(Self { partition: py.detach(|| Partition::new(of_row, sections)), threads })
    }

    #[getter]
    fn sizes(&self) -> Vec<usize> {
        self.partition.sizes()
    }

    fn split(&self, column: Column<'_>) -> PyResult<Split> {
        match column {
            Column::F64(array) => self.copy(array),
            Column::F32(array) => self.copy(array),
            Column::I32(array) => self.copy(array),
            Column::I16(array) => self.copy(array),
            Column::I8(array) => self.copy(array),
        }
    }
}

impl Splitter {
    fn copy<T: Element + Copy + Into<f64>>(&self, column: PyReadonlyArray1<'_, T>) -> PyResult<Split> {
        let (py, values) = (column.py(), column.as_slice()?);
        if values.len() != self.partition.rows() {
            return Err(invalid("the columns differ in length"));
        }
        // NumPy's allocator asks for huge pages, which halves the cost of the first touch.
        let (numpy, rows) = (py.import("numpy")?, self.partition.sizes().iter().sum::<usize>());
        let array = numpy.call_method1("empty", (rows, T::get_dtype(py)))?.cast_into::<PyArray1<T>>()?;
        let mut guard = array.readwrite();
        let out = guard.as_slice_mut()?;
        let summaries = if self.partition.is_small() || self.threads == 1 {
            py.detach(|| self.partition.split(values, out, false))
        } else {
            supervise(py, self.threads, None, |_| Ok(self.partition.split(values, out, true)))?
        };
        drop(guard);
        Ok(Split {
            values: array.into_any().unbind(),
            summaries: summaries.into_iter().map(Summary).collect(),
        })
    }
}
