//! The range, mean and spread of a column.

use pyo3::prelude::*;

use crate::column::Column;

/// Fewer values than this take less time than to hand the GIL to another thread, and to wait for it again.
const BRIEF: usize = 50_000;

#[pyclass(frozen, from_py_object, module = "calmed._core")]
#[derive(Clone)]
pub struct Summary(pub calmed_core::Summary);

#[pymethods]
impl Summary {
    #[new]
    fn new(count: f64, low: f64, high: f64, mean: f64, squares: f64) -> Self {
        Self(calmed_core::Summary { count, min: low, max: high, mean, squares })
    }

    /// Each row stands for its `counts` of people. With `gaps`, NaN is passed over.
    #[staticmethod]
    fn of(py: Python<'_>, column: Column<'_>, counts: Option<Column<'_>>, gaps: bool) -> PyResult<Self> {
        let values = column.values()?;
        let counts = counts.as_ref().map(Column::values).transpose()?;
        let summary = || values.summary(counts, gaps);
        Ok(Self(if values.len() < BRIEF { summary() } else { py.detach(summary) }))
    }

    /// Of all the rows of some summaries.
    #[staticmethod]
    fn merged(summaries: Vec<PyRef<'_, Self>>) -> Self {
        Self(summaries.iter().fold(calmed_core::Summary::EMPTY, |all, one| all.merge(one.0)))
    }

    #[getter]
    fn count(&self) -> f64 {
        self.0.count
    }

    #[getter]
    fn low(&self) -> f64 {
        self.0.min
    }

    #[getter]
    fn high(&self) -> f64 {
        self.0.max
    }

    #[getter]
    fn mean(&self) -> f64 {
        self.0.mean
    }

    #[getter]
    fn squares(&self) -> f64 {
        self.0.squares
    }

    #[getter]
    fn is_two_valued(&self) -> bool {
        self.0.is_two_valued()
    }
}
