//! One part of the data.

use super::learned::LearnedColumns;
use super::values::Values;
use crate::error::Result;
use crate::memory::ensure;

/// The number of rows in a full tile.
pub const TILE: usize = 256;
/// Below this many rows a pass is too quick for a subsample to save anything.
const SAMPLED_FROM: u64 = 100_000;
/// A tenth of the rows puts the solver within two Newton steps of the end.
const LEAST_STRIDE: u64 = 10;
/// More rows than this in the subsample save no further step.
const AMPLE_SAMPLE: u64 = 500_000;

/// Derived: from this many rows, a pass takes ten times as long as it does to set up.
const TALL_FROM: u64 = 5_000;
/// Derived: with this many rows for each regressor, to sum a Gram matrix takes far longer than to invert it,
/// even if most of the regressors are levels.
const ROWS_TO_OUTWEIGH: u64 = 100;

/// One row in this many is in the subsample. With 1 there is none.
pub fn sample_stride(rows: u64) -> usize {
    if rows < SAMPLED_FROM { 1 } else { (rows / AMPLE_SAMPLE).max(LEAST_STRIDE) as usize }
}

/// Whether the products of so many `rows` take far longer than all else in a step of the solver, so that single
/// precision pays.
pub fn is_tall(rows: u64, regressors: usize) -> bool {
    rows >= TALL_FROM.max(ROWS_TO_OUTWEIGH * regressors as u64)
}

/// Some rows, sorted into *sections*: a section for each arm, or one in all for a dose.
pub struct Table<'a> {
    /// As the [`Schema`](crate::Schema) numbers them.
    pub columns: Vec<Values<'a>>,
    /// Positive sampling weights.
    pub weights: Option<Values<'a>>,
    /// How many people each row stands for.
    pub counts: Option<Values<'a>>,
    /// A key for each row's cluster, the same in every part.
    pub clusters: Option<&'a [u64]>,
    /// The code of each row's stratum.
    pub strata: Option<Values<'a>>,
    /// The number of rows in each section.
    pub sizes: Vec<usize>,
    /// The number of rows of each section in earlier parts.
    pub offsets: Vec<u64>,
    /// A pass adds any that it needs, so the source should keep them for the next.
    pub learned: LearnedColumns,
}

/// A [`Table`] that owns its columns.
#[allow(missing_docs)]
pub struct OwnedTable {
    pub columns: Vec<Vec<f64>>,
    pub weights: Option<Vec<f64>>,
    pub counts: Option<Vec<f64>>,
    pub clusters: Option<Vec<u64>>,
    pub strata: Option<Vec<f64>>,
    pub sizes: Vec<usize>,
    pub offsets: Vec<u64>,
    pub learned: LearnedColumns,
}

impl OwnedTable {
    /// Lends its columns.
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

impl Table<'_> {
    /// A copy that can outlive these columns.
    pub fn copied(self) -> Result<OwnedTable> {
        ensure(size_of::<f64>() * self.columns.len() * self.rows())?;
        let copy = |values: Values| values.numbers().collect();
        Ok(OwnedTable {
            columns: self.columns.into_iter().map(copy).collect(),
            weights: self.weights.map(copy),
            counts: self.counts.map(copy),
            clusters: self.clusters.map(<[_]>::to_vec),
            strata: self.strata.map(copy),
            sizes: self.sizes,
            offsets: self.offsets,
            learned: self.learned,
        })
    }

    pub(crate) fn rows(&self) -> usize {
        self.sizes.iter().sum()
    }

    pub(crate) fn is_whole(&self) -> bool {
        let mut columns = self.columns.iter().chain(&self.weights).chain(&self.counts).chain(&self.strata);
        columns.all(|column| column.len() == self.rows())
            && self.clusters.is_none_or(|keys| keys.len() == self.rows())
            && self.sizes.len() == self.offsets.len()
    }
}
