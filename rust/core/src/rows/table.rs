//! Rows in memory, and how a pass is shared among threads.

use std::ops::Range;

use super::tile::Program;
use super::{Rows, Scope, TILE, Tiles, sample_stride};
use crate::pass::{Pass, Sums};
use crate::{Error, Monitor, Result};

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
pub(super) use with_values;

/// One part of the data, with the control rows of every column before the treated ones.
pub struct Table<'a> {
    /// The outcome, covariates and mediators, as the [`Schema`](crate::Schema) numbers them.
    pub columns: Vec<Values<'a>>,
    /// Positive sampling weights.
    pub weights: Option<Values<'a>>,
    /// A key for each row's cluster, the same in every part.
    pub clusters: Option<&'a [u64]>,
    /// The number of control and of treated rows.
    pub counts: [usize; 2],
    /// The number of control and of treated rows in earlier parts.
    pub offsets: [u64; 2],
}

impl Table<'_> {
    /// Runs `pass` on one tile of rows in `stride`, on the current thread pool.
    pub fn run(&self, pass: &Pass, stride: usize, monitor: &Monitor) -> Result<[Sums; 2]> {
        self.check(pass)?;
        let program = Program::new(&pass.design);
        let job = |arm| Job { table: self, pass, program: &program, monitor, arm, stride };
        // A wide pass has large sums to set up and add, so it takes more rows at a time.
        let block = stride * (pass.design.width() / 2).max(32);
        let sum = |arm: usize| job(arm).sum(0..self.counts[arm].div_ceil(TILE), block);
        let (control, treated) = if (self.counts[0] + self.counts[1]) * pass.design.width() < 20_000 {
            (sum(0), sum(1))
        } else {
            rayon::join(|| sum(0), || sum(1))
        };
        Ok([control?, treated?])
    }

    fn check(&self, pass: &Pass) -> Result<()> {
        let rows = self.counts[0] + self.counts[1];
        let mut columns = self.columns.iter().chain(&self.weights);
        let whole = columns.all(|column| with_values!(column, |values| values.len() == rows))
            && self.clusters.is_none_or(|keys| keys.len() == rows)
            && pass.design.variables.iter().all(|variable| variable.column() < self.columns.len());
        whole.then_some(()).ok_or_else(|| Error::Invalid("the columns do not match the fit".into()))
    }
}

/// One arm's share of a pass.
pub(super) struct Job<'a> {
    pub table: &'a Table<'a>,
    pub pass: &'a Pass,
    pub program: &'a Program,
    pub monitor: &'a Monitor,
    pub arm: usize,
    pub stride: usize,
}

impl Job<'_> {
    /// Adds blocks along a tree that depends on the rows alone, so threads change no bit.
    fn sum(&self, tiles: Range<usize>, block: usize) -> Result<Sums> {
        self.monitor.check()?;
        let work = &self.pass.work[self.arm];
        if tiles.len() <= block || work.is_idle() {
            return work.sum(&mut Tiles::new(self, tiles));
        }
        let middle = tiles.start + tiles.len() / 2;
        let (first, second) =
            rayon::join(|| self.sum(tiles.start..middle, block), || self.sum(middle..tiles.end, block));
        first?.merge(second?)
    }
}

/// The source whose rows are all in one [`Table`].
pub struct Memory<'a> {
    /// The rows.
    pub table: Table<'a>,
    /// Progress and cancellation.
    pub monitor: &'a Monitor,
}

impl Rows for Memory<'_> {
    fn run(&self, pass: &Pass, scope: Scope) -> Result<[Sums; 2]> {
        let stride = match scope {
            Scope::All => 1,
            Scope::Sample => sample_stride(self.table.counts.iter().sum::<usize>() as u64),
        };
        self.table.run(pass, stride, self.monitor)
    }

    fn monitor(&self) -> &Monitor {
        self.monitor
    }

    fn table(&self) -> Option<&Table<'_>> {
        Some(&self.table)
    }
}
