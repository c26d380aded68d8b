//! The columns of one part of the data: splitting them by arm, and lending them to the core.

use calmed_core::{Partition, Summary, Table, Values};
use numpy::{Element, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::threads::supervise;

#[derive(FromPyObject)]
pub enum Column<'py> {
    F64(PyReadonlyArray1<'py, f64>),
    F32(PyReadonlyArray1<'py, f32>),
    I32(PyReadonlyArray1<'py, i32>),
    I16(PyReadonlyArray1<'py, i16>),
    I8(PyReadonlyArray1<'py, i8>),
}

impl Column<'_> {
    fn values(&self) -> PyResult<Values<'_>> {
        Ok(match self {
            Self::F64(array) => Values::F64(array.as_slice()?),
            Self::F32(array) => Values::F32(array.as_slice()?),
            Self::I32(array) => Values::I32(array.as_slice()?),
            Self::I16(array) => Values::I16(array.as_slice()?),
            Self::I8(array) => Values::I8(array.as_slice()?),
        })
    }
}

/// The attributes of Python's `Part` that a pass reads.
#[derive(FromPyObject)]
pub struct Part<'py> {
    columns: Vec<Column<'py>>,
    weights: Option<Column<'py>>,
    clusters: Option<PyReadonlyArray1<'py, u64>>,
    counts: [usize; 2],
    offsets: [u64; 2],
}

impl Part<'_> {
    pub fn table(&self) -> PyResult<Table<'_>> {
        Ok(Table {
            columns: self.columns.iter().map(Column::values).collect::<PyResult<_>>()?,
            weights: self.weights.as_ref().map(Column::values).transpose()?,
            clusters: self.clusters.as_ref().map(|keys| keys.as_slice()).transpose()?,
            counts: self.counts,
            offsets: self.offsets,
        })
    }
}

/// A [`Summary`] in the order of its fields.
type Fields = (f64, f64, f64, f64, f64);

fn fields(summary: Summary) -> Fields {
    (summary.count, summary.min, summary.max, summary.mean, summary.squares)
}

#[pyfunction]
pub fn merge_summaries(summaries: Vec<Fields>) -> Fields {
    let summary = |(count, min, max, mean, squares)| Summary { count, min, max, mean, squares };
    fields(summaries.into_iter().map(summary).fold(Summary::EMPTY, Summary::merge))
}

#[pyclass(frozen, module = "calmed._core")]
pub struct Splitter {
    partition: Partition,
    threads: usize,
}

#[pymethods]
impl Splitter {
    #[new]
    fn new(py: Python<'_>, arms: PyReadonlyArray1<'_, i8>, threads: usize) -> PyResult<Self> {
        let arms = arms.as_slice()?;
        Ok(Self { partition: py.detach(|| Partition::new(arms)), threads })
    }

    #[getter]
    fn counts(&self) -> (usize, usize) {
        self.partition.counts().into()
    }

    fn split<'py>(&self, column: Column<'py>) -> PyResult<(Bound<'py, PyAny>, (Fields, Fields))> {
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
    fn copy<'py, T>(
        &self,
        column: PyReadonlyArray1<'py, T>,
    ) -> PyResult<(Bound<'py, PyAny>, (Fields, Fields))>
    where
        T: Element + Copy + Into<f64>,
    {
        let (py, values) = (column.py(), column.as_slice()?);
        if values.len() != self.partition.rows() {
            return Err(crate::errors::invalid("the columns differ in length"));
        }
        // NumPy's allocator asks for huge pages, which halves the cost of the first touch.
        let numpy = py.import("numpy")?;
        let rows: usize = self.partition.counts().iter().sum();
        let array = numpy.call_method1("empty", (rows, T::get_dtype(py)))?.cast_into::<PyArray1<T>>()?;
        let mut guard = array.readwrite();
        let out = guard.as_slice_mut()?;
        let summaries = if self.partition.is_small() {
            py.detach(|| self.partition.split(values, out))
        } else {
            supervise(py, self.threads, None, |_| Ok(self.partition.split(values, out)))?
        };
        drop(guard);
        Ok((array.into_any(), summaries.map(fields).into()))
    }
}
