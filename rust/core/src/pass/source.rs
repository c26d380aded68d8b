//! Where rows come from. All that is built on passes sees only [`Rows`].

use super::sums::Sums;
use super::work::Pass;
use crate::error::Result;
use crate::monitor::Monitor;
use crate::rows::{Table, sample_stride};

/// Which rows a pass visits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scope {
    /// Every row.
    All,
    /// A fixed subsample, spread over the rows. It finds starting values.
    Sample,
    /// A small part of the subsample, which a source has only if that is in memory. It finds a start for that.
    SmallSample,
}

/// One tile of the subsample in this many is in the small sample.
const SMALL_SAMPLE_STRIDE: usize = 8;
/// A small sample with fewer rows than this for each regressor is no guide to the subsample.
const ROWS_FOR_A_REGRESSOR: usize = 100;

impl Scope {
    /// One tile in this many of the subsample is visited.
    pub fn stride_in_sample(self) -> usize {
        if self == Self::SmallSample { SMALL_SAMPLE_STRIDE } else { 1 }
    }
}

impl dyn Rows + '_ {
    /// [`Rows::lend_threads`], for work that has a result.
    pub(crate) fn locally<T: Send>(&self, work: impl FnOnce(&Monitor) -> Result<T> + Send) -> Result<T> {
        let mut work = Some(work);
        let mut result = None;
        self.lend_threads(&mut |monitor| result = work.take().map(|work| work(monitor)))?;
        result.expect("the work was run")
    }

    /// Runs `work`, which may make passes, and beside it some `other` that makes none. A stream's passes must
    /// stay on the caller's thread, so there the two take turns.
    pub(crate) fn beside<A: Send, B: Send>(
        &self,
        work: impl FnOnce() -> A + Send,
        other: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        if self.table().is_some() { rayon::join(work, other) } else { (work(), other()) }
    }

    /// The scopes that are smaller than all of `rows` rows and can support `width` regressors, the smallest
    /// first.
    pub(crate) fn subsamples(&self, rows: u64, width: usize) -> &'static [Scope] {
        match sample_stride(rows) {
            1 => &[],
            stride
                if self.holds_sample()
                    && rows as usize / (stride * SMALL_SAMPLE_STRIDE) >= ROWS_FOR_A_REGRESSOR * width =>
            {
                &[Scope::SmallSample, Scope::Sample]
            }
            _ => &[Scope::Sample],
        }
    }
}

/// A source of rows: memory, a scan of files, or a cluster.
pub trait Rows: Sync {
    /// Runs `pass` on every part of the data, and adds the sums in a fixed order.
    fn run(&self, pass: &Pass, scope: Scope) -> Result<Sums>;

    /// Where progress is counted and cancellation is read.
    fn monitor(&self) -> &Monitor;

    /// The rows themselves, if they are all in memory, so that a pass has no fixed cost.
    fn table(&self) -> Option<&Table<'_>> {
        None
    }

    /// Whether the subsample is in memory, so that a pass over a small part of it costs next to nothing.
    fn holds_sample(&self) -> bool {
        self.table().is_some()
    }

    /// Notes that a pass has gone over all the rows.
    fn count_pass(&self) {
        self.monitor().count_pass();
    }

    /// Runs `work`, which makes no pass over this source, where it may use the caller's threads.
    fn lend_threads(&self, work: &mut (dyn FnMut(&Monitor) + Send)) -> Result<()> {
        work(self.monitor());
        Ok(())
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
    fn run(&self, pass: &Pass, scope: Scope) -> Result<Sums> {
        let stride = match scope {
            Scope::All => 1,
            _ => sample_stride(self.table.rows() as u64) * scope.stride_in_sample(),
        };
        pass.run(&self.table, stride, self.monitor)
    }

    fn monitor(&self) -> &Monitor {
        self.monitor
    }

    fn table(&self) -> Option<&Table<'_>> {
        Some(&self.table)
    }
}
