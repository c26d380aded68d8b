//! The kinds of request, and how one is shared among threads.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::sums::Sums;
use super::{cluster_leverage, describe, dual, gather, glm, replicates, score, search};
use crate::basis::Design;
use crate::error::{Error, Result};
use crate::memory::ensure;
use crate::monitor::Monitor;
use crate::rows::{Block, Predictions, Program, TILE, Table, Tiles};

/// The fewest tiles whose work outweighs setting up and adding a block's sums.
const LEAST_BLOCK: usize = 32;
/// This many blocks keep a large machine busy, and more only add to the cost of setting them up.
const AMPLE_BLOCKS: usize = 64;
/// With fewer values than this in all the regressors, waking a second thread costs more than it saves.
const SHARED_FROM: usize = 20_000;

/// Room for a pass's sums, for those being added, and for the factors that the caller makes of them.
/// Tuned: with less, a fit of 1,500 levels can still run out between two checks.
const COPIES_OF_SUMS: usize = 3;

/// What to sum.
#[derive(Clone, Deserialize, Serialize)]
pub(crate) enum Work {
    Duals(dual::Duals),
    Scores(score::Scores),
    ClusterLeverage(cluster_leverage::ClusterLeverage),
    Replicates(replicates::Replicates),
    Multipliers(replicates::Multipliers),
    Census,
    Roll,
    Extent,
    Tails(describe::Tails),
    Shapes(describe::Shapes),
    Times(describe::Times),
    Screen(search::Screen),
    Evidence(search::Evidence),
    Gather(gather::Gather),
    Logistic(glm::Logistic),
    Poisson(glm::Poisson),
}

impl Work {
    /// About the memory that one block needs, besides what it keeps for each row or cluster.
    pub(super) fn bytes(&self, design: &Design) -> usize {
        let matrices = match self {
            Self::Duals(work) => work.queries.iter().filter(|query| query.with_gram).count(),
            Self::Scores(work) => work
                .links
                .iter()
                .flatten()
                .filter(|link| matches!(link.leverage, score::Leverage::OfRows(..)))
                .count(),
            Self::Evidence(work) => work.cells.len() + work.residuals.cells.len(),
            Self::Logistic(_) | Self::Poisson(_) => 1,
            _ => 0,
        };
        let further = match self {
            Self::Scores(work) if work.keep == score::Keep::Powers => work.outputs * 2 * TILE,
            Self::Scores(work) => work.outputs * (work.outputs + 2 * TILE),
            Self::Replicates(work) => 8 * work.asks.len() * work.replicates.len() * design.width(),
            _ => 0,
        };
        // A single matrix is copied as often as several are.
        let squares = if matrices > 0 { (matrices + 2) * design.width() } else { 0 };
        size_of::<f64>() * (design.width() * (squares + 2 * TILE) + further)
    }

    fn sum(&self, design: &Design, tiles: &mut Tiles) -> Result<Sums> {
        match self {
            Self::Duals(work) => work.sum(tiles),
            Self::Scores(work) => work.sum(tiles),
            Self::ClusterLeverage(work) => work.sum(tiles),
            Self::Replicates(work) if work.is_single => work.sum::<f32>(tiles),
            Self::Replicates(work) => work.sum::<f64>(tiles),
            Self::Multipliers(work) => work.sum(tiles),
            Self::Census => describe::census(design, tiles),
            Self::Roll => describe::roll(tiles),
            Self::Extent => describe::extent(design, tiles),
            Self::Tails(work) => work.sum(tiles),
            Self::Shapes(work) => work.sum(tiles),
            Self::Times(work) => work.sum(tiles),
            Self::Screen(work) => work.sum(tiles),
            Self::Evidence(work) => work.sum(tiles),
            Self::Logistic(work) => work.sum(tiles),
            Self::Poisson(work) => work.sum(tiles),
            Self::Gather(work) => work.sum(tiles),
        }
    }
}

/// A request for sums over rows. It can be serialised and run elsewhere.
#[derive(Deserialize, Serialize)]
pub struct Pass {
    pub(crate) design: Design,
    pub(crate) work: Work,
}

impl Pass {
    /// The keys of the learned columns that it reads.
    pub fn learned_keys(&self) -> Vec<u64> {
        let design = &self.design;
        Program::new(design).learned(design).into_iter().map(|column| design.key_of(column)).collect()
    }

    /// Runs on one tile of `table` in `stride`, on the current thread pool.
    pub fn run(&self, table: &Table, stride: usize, monitor: &Monitor) -> Result<Sums> {
        let design = &self.design;
        let conditions =
            design.cells.iter().flat_map(|cell| &cell.conditions).map(|condition| condition.column());
        let mut columns =
            design.variables.iter().flat_map(|variable| design.columns(variable)).chain(conditions);
        if !(table.is_whole()
            && !table.sizes.is_empty()
            && columns.all(|column| column < table.columns.len()))
        {
            return Err(Error::Invalid("the columns do not match the fit".into()));
        }
        let program = Program::new(design);
        let predictions = &Predictions::new(table, design, &program.learned(design), monitor)?;
        // A wide pass has large sums to set up and add, so it takes more rows at a time.
        let size =
            stride * (design.width() / 2).max(LEAST_BLOCK).max(table.rows() / (stride * TILE * AMPLE_BLOCKS));
        let blocks = table.sizes.len() + 2 * table.rows() / (size * TILE);
        ensure(self.work.bytes(design) * (COPIES_OF_SUMS + blocks.min(2 * rayon::current_num_threads())))?;
        let section = |section: usize| {
            let block = Block { table, design, program: &program, predictions, monitor, section, stride };
            let tiles = 0..table.sizes[section].div_ceil(TILE);
            tree(tiles, size, true, &|tiles| self.work.sum(design, &mut Tiles::new(block, tiles)))
        };
        let is_shared = table.rows() * design.width() >= SHARED_FROM;
        tree(0..table.sizes.len(), 1, is_shared, &|sections| section(sections.start))
    }
}

/// Adds along a tree that depends on the rows alone, so that threads change no bit.
fn tree(
    range: Range<usize>,
    size: usize,
    is_shared: bool,
    sum: &(impl Fn(Range<usize>) -> Result<Sums> + Sync),
) -> Result<Sums> {
    if range.len() <= size {
        return sum(range);
    }
    let middle = range.start + range.len() / 2;
    let [first, second] =
        [range.start..middle, middle..range.end].map(|half| move || tree(half, size, is_shared, sum));
    let (first, second) = if is_shared { rayon::join(first, second) } else { (first(), second()) };
    first?.merge(second?)
}
