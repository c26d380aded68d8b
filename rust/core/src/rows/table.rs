//! One part of the data.

use std::ops::Range;

use super::learned::LearnedColumns;
use crate::kernels::convert;
use crate::summary::Summary;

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

/// A column in the type it came in. A categorical column holds the codes of its levels.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub enum Values<'a> {
    F64(&'a [f64]),
    F32(&'a [f32]),
    I32(&'a [i32]),
    I16(&'a [i16]),
    I8(&'a [i8]),
}

macro_rules! with_values {
    ($column:expr, |$values:ident| $body:expr) => {
        match $column {
            Values::F64($values) => $body,
            Values::F32($values) => $body,
            Values::I32($values) => $body,
            Values::I16($values) => $body,
            Values::I8($values) => $body,
        }
    };
}

impl<'a> Values<'a> {
    pub(crate) fn len(self) -> usize {
        with_values!(self, |values| values.len())
    }

    /// Sets `out` to `f` of some rows.
    #[inline]
    pub(crate) fn read<U>(self, rows: &Range<usize>, out: &mut [U], f: impl Fn(bool, f64) -> U) {
        with_values!(self, |values| convert(&values[rows.clone()], out, f))
    }

    /// A copy of some rows.
    pub(crate) fn pick(self, rows: &[usize]) -> Vec<f64> {
        with_values!(self, |values| rows.iter().map(|&row| Into::<f64>::into(values[row])).collect())
    }

    /// The memory of some rows, or of none if they are past the end.
    pub(crate) fn bytes(self, rows: Range<usize>) -> &'a [u8] {
        with_values!(self, |values| pulp::bytemuck::cast_slice(values.get(rows).unwrap_or_default()))
    }

    /// Summarises rows that each stand for their `counts` of people. With `gaps`, it passes over NaN.
    pub fn summary(self, counts: Option<Self>, gaps: bool) -> Summary {
        match counts {
            Some(counts) => Summary::counted(self.numbers(), counts.numbers(), gaps),
            None if gaps => Summary::counted(self.numbers(), std::iter::repeat(1.0), gaps),
            None => with_values!(self, |values| Summary::of(values)),
        }
    }

    pub(crate) fn numbers(self) -> impl Iterator<Item = f64> {
        (0..self.len()).map(move |row| with_values!(self, |values| Into::<f64>::into(values[row])))
    }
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
