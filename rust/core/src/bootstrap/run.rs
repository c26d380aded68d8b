//! Shares the replicates among batches, and finishes those that a batch could not.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayViewMut2, Axis, s};
use rayon::prelude::*;

use super::anchor::{Accuracy, Anchor};
use super::batch::Batch;
use super::influential::Influential;
use super::wanted::{Wanted, blank_draws};
use crate::basis::{EVERYONE, FIRST_TERM, INTERCEPT, Variable};
use crate::error::Result;
use crate::kernels::{PANEL, instruction_set};
use crate::memory::ensure;
use crate::pass::replicates::{Ask, Multipliers, Replicates};
use crate::pass::{Pass, Rows, Scope, Work};
use crate::plan::{Model, Solution};
use crate::random::{Draw, Method, Resampling, Sampler};
use crate::rows::Table;
use crate::solver::{Calibration, Fault, Precision, Problem, System, solve};

/// The most bytes of one part's sums in a batch.
const BATCH_BYTES: usize = 1 << 24;
/// This many replicates share the cost of making a tile, and their sums still fit the cache.
const BATCH_IN_MEMORY: usize = 4 * PANEL;
/// With fewer rows than this for each term, the solver's steps cost as much as the passes, and one
/// panel's history is all that fits the cache. Tuned: on 200 terms in 500 rows.
const TALL: usize = 10;
/// Where no multipliers are kept a batch may be this much larger, while its replicates times its regressors
/// stay within `MOST_SUMS`.
const WIDER: usize = 4;
const MOST_SUMS: usize = 1 << 14;
/// The most bytes of multipliers that a batch keeps from one pass to the next. Drawing them is a third of a
/// pass.
const KEPT_BYTES: usize = 1 << 26;
/// AVX-512 multiplies 64-bit integers, and so draws faster than it reads what the cache cannot hold.
const KEPT_BYTES_WITH_AVX512: usize = 1 << 24;
/// From this many rows a pass fills the threads by itself, and one batch at a time holds less memory.
const LONG_PASS: usize = 500_000;

fn can_keep(table: &Table, replicates: usize) -> bool {
    let most = if instruction_set() == "avx512" { KEPT_BYTES_WITH_AVX512 } else { KEPT_BYTES };
    table.rows() * replicates * size_of::<f32>() <= most
}

impl Model {
    /// Solves every link again in each replicate. The draws are in their outcomes' own units.
    pub(super) fn exact_draws(
        &self,
        rows: &dyn Rows,
        wanted: &Wanted,
        resampling: Resampling,
        replicates: usize,
        accuracy: Accuracy,
    ) -> Result<Array2<f64>> {
        let mut draws = blank_draws(replicates, wanted.means.len())?;
        let (model, places) = wanted.placed(self);
        let solution = Solution::revisit(&model, rows)?;
        let anchor = Anchor::new(&solution, places, accuracy, rows.monitor())?;
        let influential = Influential::find(&solution, &anchor, rows)?;
        let sampler = self.sampler(rows, resampling)?;
        let most = match rows.table() {
            Some(table) if table.rows() < TALL * self.design().width() => PANEL,
            Some(table) if can_keep(table, BATCH_IN_MEMORY) => BATCH_IN_MEMORY,
            Some(_) => (MOST_SUMS / self.design().width()).clamp(BATCH_IN_MEMORY, WIDER * BATCH_IN_MEMORY),
            None => BATCH_BYTES / (8 * self.design().width() * (self.coefficients.len() + 2)),
        };
        let size = sampler.batch_size(most);
        let kept = rows.table().map_or(0, |table| KEPT_BYTES.min(table.rows() * size * size_of::<f32>()));
        let at_once = if rows.table().is_some() { rayon::current_num_threads() } else { 1 };
        ensure((kept + size * sampler.footprint()) * at_once)?;
        let run = |(batch, mut out): (usize, ArrayViewMut2<f64>)| {
            let first = (batch * size) as u64;
            for (replicate, means) in model.run_batch(
                rows,
                wanted,
                &anchor,
                influential.as_ref(),
                &sampler,
                first..first + out.nrows() as u64,
            )? {
                let restored =
                    wanted.means.iter().zip(means).map(|(&(of, _), mean)| wanted.outcomes[of].restore(mean));
                out.row_mut((replicate - first) as usize).assign(&Array1::from_iter(restored));
            }
            Ok(())
        };
        let mut batches = draws.axis_chunks_iter_mut(Axis(0), size).enumerate();
        if rows.table().is_some_and(|table| table.rows() < LONG_PASS) {
            batches.par_bridge().try_for_each(run)?;
        } else {
            batches.try_for_each(run)?;
        }
        Ok(draws)
    }

    /// A pass that records each row's multiplier in one replicate.
    pub fn multipliers(&self, rows: &dyn Rows, resampling: Resampling, replicate: u64) -> Result<Pass> {
        let replicates = replicate..replicate + 1;
        let draw = self.draw(rows, &self.sampler(rows, resampling)?, replicates.clone())?;
        Ok(Pass {
            design: self.design().with_terms([]),
            work: Work::Multipliers(Multipliers { draw, replicates, strata: 0 }),
        })
    }

    pub(super) fn sampler(&self, rows: &dyn Rows, resampling: Resampling) -> Result<Sampler<'_>> {
        if resampling.method == Method::Buckets {
            return Ok(Sampler::new(resampling, None, &[], Vec::new()));
        }
        // A sampler sorts a copy of the clusters' keys.
        ensure(rows.table().and_then(|table| table.clusters).map_or(0, |keys| 2 * size_of_val(keys)))?;
        let mut clusters = Vec::new();
        if self.clusters > 0 && !self.strata.is_empty() {
            let found = rows.sum(&self.design().with_terms([]), Work::Roll, Scope::All)?.clusters;
            clusters.extend(
                found.keys().iter().zip(found.strata()).map(|(&key, &stratum)| (key, stratum as usize)),
            );
        }
        Ok(Sampler::new(resampling, rows.table(), &self.strata, clusters))
    }

    pub(super) fn draw(&self, rows: &dyn Rows, sampler: &Sampler, replicates: Range<u64>) -> Result<Draw> {
        sampler.draw(replicates.clone(), rows.monitor(), |draw| {
            let shape = (replicates.clone().count() + 1, self.strata.len());
            let strata = self.strata.len();
            let work = Work::Multipliers(Multipliers { draw: draw.clone(), replicates, strata });
            Ok(rows.sum(&self.design().with_terms([]), work, Scope::All)?.take(0, shape))
        })
    }

    fn run_batch(
        &self,
        rows: &dyn Rows,
        wanted: &Wanted,
        anchor: &Anchor,
        influential: Option<&Influential>,
        sampler: &Sampler,
        replicates: Range<u64>,
    ) -> Result<Vec<(u64, Array1<f64>)>> {
        let mut draw = self.draw(rows, sampler, replicates.clone())?;
        let panels = replicates.clone().count().div_ceil(PANEL);
        if let Some(table) = rows.table().filter(|_| sampler.is_drawn_afresh())
            && can_keep(table, panels * PANEL)
        {
            draw = draw.remembering(panels, table);
        }
        let (mut finished, stragglers) =
            Batch::new(self, anchor, &draw, replicates.clone()).solve(rows, influential)?;
        let gram_bytes = 8 * self.design().width().pow(2) * self.coefficients.len();
        for stragglers in stragglers.chunks((BATCH_BYTES / gram_bytes).max(1)) {
            finished.extend(stragglers.iter().copied().zip(self.refit(rows, anchor, &draw, stragglers)?));
            rows.monitor().count_replicates(stragglers.len());
        }
        if !wanted.unit_effects.is_empty() {
            let moves = self.moves_of_first_step(rows, wanted, draw, replicates.clone())?;
            finished.iter_mut().for_each(|(replicate, means)| {
                *means += &moves.column((*replicate - replicates.start) as usize)
            });
        }
        Ok(finished)
    }

    /// How far each replicate would move each mean by estimating the units' effects again, to first order.
    fn moves_of_first_step(
        &self,
        rows: &dyn Rows,
        wanted: &Wanted,
        draw: Draw,
        replicates: Range<u64>,
    ) -> Result<Array2<f64>> {
        let mut design = self.design().with_terms([]);
        let scores =
            wanted.means.iter().map(|&(outcome, mean)| wanted.unit_effects[outcome].scores[mean].clone());
        let terms = design.declare(scores.map(Variable::of_unit));
        let design = design.extended(&terms);
        let shape = (design.width(), replicates.clone().count());
        let asks = vec![Ask::plain(EVERYONE, design.width())];
        let work = Replicates { draw, replicates: replicates.collect(), asks, is_single: false };
        let sums = rows.sum(&design, Work::Replicates(work), Scope::All)?.take(0, shape);
        Ok(&sums.slice(s![FIRST_TERM.., ..]) / &sums.row(INTERCEPT))
    }

    /// Solves replicates by damped Newton, and returns the means that each has.
    fn refit(
        &self,
        rows: &dyn Rows,
        anchor: &Anchor,
        draw: &Draw,
        replicates: &[u64],
    ) -> Result<Vec<Array1<f64>>> {
        let start = |solved: &Option<_>| {
            solved.clone().map_or_else(|| Calibration::failed(Fault::Inherited), Calibration::warm)
        };
        let system =
            |&replicate: &u64| System::new(Some(replicate), self.coefficients.iter().map(start).collect());
        let penalties = &self.penalties();
        let problem =
            Problem { draw: Some(draw), ..Problem::whole(rows, self, penalties, Precision::REPLICATE) };
        let means = |system: System| {
            let mean = |&(link, regressor): &(usize, usize)| {
                let done: &Calibration = &system.calibrations[link];
                done.predicted.as_ref().filter(|_| done.has_converged()).map_or(f64::NAN, |at| at[regressor])
            };
            anchor.places.iter().map(mean).collect()
        };
        Ok(solve(problem, replicates.iter().map(system).collect())?.into_iter().map(means).collect())
    }
}
