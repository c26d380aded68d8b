//! The columns of one part of the data, as they are lent to the core.

use calmed_core::Table;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::column::Column;
use crate::learned_columns::LearnedColumns;

/// The attributes of Python's `Part` that a pass reads.
#[derive(FromPyObject)]
pub struct Part<'py> {
    columns: Vec<Column<'py>>,
    weights: Option<Column<'py>>,
    counts: Option<Column<'py>>,
    clusters: Option<PyReadonlyArray1<'py, u64>>,
    strata: Option<Column<'py>>,
    sizes: Vec<usize>,
    offsets: Vec<u64>,
    learned: Bound<'py, LearnedColumns>,
}

impl Part<'_> {
    pub fn table(&self) -> PyResult<Table<'_>> {
        Ok(Table {
            columns: self.columns.iter().map(Column::values).collect::<PyResult<_>>()?,
            weights: self.weights.as_ref().map(Column::values).transpose()?,
            counts: self.counts.as_ref().map(Column::values).transpose()?,
            clusters: self.clusters.as_ref().map(|keys| keys.as_slice()).transpose()?,
            strata: self.strata.as_ref().map(Column::values).transpose()?,
            sizes: self.sizes.clone(),
            offsets: self.offsets.clone(),
            learned: self.learned.get().0.clone(),
        })
    }
}
