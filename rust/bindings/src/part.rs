//! The columns of one part of the data, as they are lent to the core.

use calmed_core::{Table, Values, ensure_memory};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::column::Column;
use crate::errors::refusal;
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

/// A part that work can read after Python has gone on.
pub struct CopiedPart {
    columns: Vec<Vec<f64>>,
    weights: Option<Vec<f64>>,
    counts: Option<Vec<f64>>,
    clusters: Option<Vec<u64>>,
    strata: Option<Vec<f64>>,
    sizes: Vec<usize>,
    offsets: Vec<u64>,
    learned: calmed_core::LearnedColumns,
}

impl CopiedPart {
    pub fn table(&self) -> Table<'_> {
        Table {
            columns: self.columns.iter().map(|column| Values::F64(column)).collect(),
            weights: self.weights.as_deref().map(Values::F64),
            counts: self.counts.as_deref().map(Values::F64),
            clusters: self.clusters.as_deref(),
            strata: self.strata.as_deref().map(Values::F64),
            sizes: self.sizes.clone(),
            offsets: self.offsets.clone(),
            learned: self.learned.clone(),
        }
    }
}

impl Part<'_> {
    pub fn copied(&self) -> PyResult<CopiedPart> {
        let Table { columns, weights, counts, clusters, strata, sizes, offsets, learned } = self.table()?;
        ensure_memory(size_of::<f64>() * columns.len() * sizes.iter().sum::<usize>()).map_err(refusal)?;
        let copy = |values: Values| values.numbers().collect();
        Ok(CopiedPart {
            columns: columns.into_iter().map(copy).collect(),
            weights: weights.map(copy),
            counts: counts.map(copy),
            clusters: clusters.map(<[_]>::to_vec),
            strata: strata.map(copy),
            sizes,
            offsets,
            learned,
        })
    }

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
