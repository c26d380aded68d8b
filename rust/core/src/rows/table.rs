//! One part of the data.

use super::learned::LearnedColumns;
use super::values::Values;

/// The number of rows in a full tile.
pub const TILE: usize = 256;
/// Below this many rows a pass is too quick for a subsample to save anything.
const SAMPLED_FROM: u64 = 100_000;
/// A tenth of the rows puts the solver within two Newton steps of the end.
const LEAST_STRIDE: u64 = 10;
/// More rows than this in the subsample save no further step.
const AMPLE_SAMPLE: u64 = 500_000;

/// One row in this many is in the subsample. With 1 there is none.
pub fn sample_stride(rows: u64) -> usize {
    if rows < SAMPLED_FROM { 1 } else { (rows / AMPLE_SAMPLE).max(LEAST_STRIDE) as usize }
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

impl Table<'_> {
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
