//! The kinds of request, and how one is shared among threads.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::sums::Sums;
use super::{
    by_unit, cluster_leverage, describe, dual, gather, glm, histogram, influential, replicates, score,
    search, second_order,
};
use crate::basis::Design;
use crate::error::{Error, Result};
use crate::memory::ensure;
use crate::monitor::Monitor;
use crate::random::BUCKETS;
use crate::rows::{Block, Predictions, Program, TILE, Table, Tiles};

/// No block has fewer tiles, however small its sums.
const LEAST_BLOCK: usize = 32;
/// This many blocks keep a large machine busy, and more only add to the cost of setting them up.
const AMPLE_BLOCKS: usize = 64;
/// With fewer values than this in all the regressors, waking a second thread costs more than it saves. Tuned
/// on the default fit of 500 rows.
const SHARED_FROM: usize = 10_000;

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
    /// The last round of the design's second-order correction.
    Neighbours,
    ByUnit(by_unit::ByUnit),
    Histogram(histogram::Histogram),
    HighLeverage(influential::HighLeverage),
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
            Self::HighLeverage(work) => work.links.len(),
            Self::Logistic(_) | Self::Poisson(_) => 1,
            _ => 0,
        };
        let further = match self {
            Self::Scores(work) if work.keep == score::Keep::Powers => work.outputs * 2 * TILE,
            Self::Scores(work) => work.outputs * (work.outputs + 2 * TILE),
            Self::Replicates(work) => 8 * work.asks.len() * work.replicates.len() * design.width(),
            _ => 0,
        } + self.slots(design).unwrap_or(0);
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
            Self::Evidence(work) => work.sum(design, tiles),
            Self::Logistic(work) => work.sum(tiles),
            Self::Poisson(work) => work.sum(tiles),
            Self::Gather(work) => work.sum(tiles),
            Self::ByUnit(work) => work.sum(design, tiles),
            Self::Histogram(work) => work.sum(tiles),
            Self::HighLeverage(work) => work.sum(tiles),
            Self::Neighbours => second_order::sum_last_round(design, tiles),
        }
    }

    /// Whether it reads the factors of the second-order correction.
    fn is_corrected(&self) -> bool {
        match self {
            Self::Duals(work) => work.queries.iter().any(|query| query.correction.is_some()),
            Self::Scores(work) => work.links.iter().flatten().any(|link| link.correction.is_some()),
            Self::ClusterLeverage(work) => work.0.iter().any(|link| link.correction.is_some()),
            Self::ByUnit(work) => work.links.iter().any(|link| link.correction.is_some()),
            Self::Histogram(work) => work.links.iter().flatten().any(|link| link.correction.is_some()),
            Self::Replicates(work) => work.asks.iter().any(|ask| ask.correction.is_some()),
            Self::HighLeverage(work) => work.links.iter().any(|link| link.query.correction.is_some()),
            _ => false,
        }
    }

    /// The fewest tiles whose work outweighs setting up and adding a block's sums.
    fn least_tiles(&self, design: &Design) -> usize {
        self.slots(design).map_or(design.width() / 2, |slots| slots / (2 * TILE)).max(LEAST_BLOCK)
    }

    /// The size of its table, if each row adds to only a few places in it.
    fn slots(&self, design: &Design) -> Option<usize> {
        match self {
            Self::Neighbours => Some(second_order::table_size(design)),
            Self::Histogram(work) => Some(work.shape().0 * work.shape().1),
            Self::Scores(work) if work.dealing.is_some() => Some(BUCKETS * work.outputs),
            _ => None,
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
    /// The keys of the learned columns that it reads, and then of those from which it can make any that
    /// are lacking.
    pub fn learned_keys(&self) -> (Vec<u64>, Vec<u64>) {
        let design = &self.design;
        let predicted = Program::new(design).learned(design);
        let mut keys: Vec<_> = predicted.into_iter().map(|column| design.key_of(column)).collect();
        let mut slots: Vec<_> = design.second_order.rounds.iter().map(|round| round.divisions.key).collect();
        if matches!(self.work, Work::Neighbours) {
            keys.append(&mut slots);
        } else if self.work.is_corrected() {
            keys.extend(design.second_order.links.iter().flatten().map(|link| link.key));
        }
        (keys, slots)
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
        let is_of_neighbours = matches!(self.work, Work::Neighbours);
        let program = if is_of_neighbours { Program::unwhitened(design) } else { Program::new(design) };
        let predictions = &Predictions::new(table, design, &program.learned(design), monitor)?;
        let block = Block {
            table,
            design,
            program: &program,
            predictions,
            factors: &[],
            monitor,
            section: 0,
            stride,
        };
        if is_of_neighbours {
            second_order::locate(table, design, monitor)?;
        }
        let factors = &if self.work.is_corrected() { second_order::factors(block)? } else { Vec::new() };
        table.learned.trim(predictions.count() + factors.len());
        let size = stride * self.work.least_tiles(design).max(table.rows() / (stride * TILE * AMPLE_BLOCKS));
        let blocks = table.sizes.len() + 2 * table.rows() / (size * TILE);
        ensure(self.work.bytes(design) * (COPIES_OF_SUMS + blocks.min(2 * rayon::current_num_threads())))?;
        let section = |section: usize| {
            let block = Block { section, factors, ..block };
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
