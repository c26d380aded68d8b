//! Where rows come from. The solver sees only [`Rows`].

mod split;
mod summary;
mod table;
mod tile;

pub use split::Partition;
pub use summary::Summary;
pub use table::{Memory, Table, Values};
pub(crate) use tile::{TILE, Tile, Tiles};

use crate::basis::Design;
use crate::pass::{Pass, Sums, Work};
use crate::{Monitor, Result};

/// Which rows a pass visits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scope {
    /// Every row.
    All,
    /// A fixed subsample, spread over the rows. It serves only to find starting values.
    Sample,
}

/// A source of rows: memory, a scan of files, or a cluster.
pub trait Rows: Sync {
    /// Runs `pass` on every part of the data, and adds the sums of each arm in a fixed order.
    fn run(&self, pass: &Pass, scope: Scope) -> Result<[Sums; 2]>;

    /// Where progress is counted and cancellation is read.
    fn monitor(&self) -> &Monitor;

    /// The rows themselves, if they are all in memory, so that a pass has no fixed cost.
    fn table(&self) -> Option<&Table<'_>> {
        None
    }
}

/// One row in this many is in the subsample. With 1 there is none.
pub fn sample_stride(rows: u64) -> usize {
    if rows < 100_000 { 1 } else { (rows / 500_000).max(10) as usize }
}

impl dyn Rows + '_ {
    /// Runs the work of the control and the treated arm in one pass.
    pub(crate) fn sum(&self, design: &Design, work: [Work; 2], scope: Scope) -> Result<[Sums; 2]> {
        let sums = self.run(&Pass { design: design.clone(), work }, scope)?;
        if scope == Scope::All {
            self.monitor().count_pass();
        }
        Ok(sums)
    }
}
