//! The bootstrap: every replicate solves every calibration again, many replicates to a pass.

mod batch;
mod multipliers;
mod quasi_newton;

use std::ops::Range;

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

pub use multipliers::{Draw, Method, Resampling, mix};

use self::batch::{Anchor, Batch};
use self::multipliers::Sampler;
use crate::basis::OUTCOME;
use crate::kernels::PANEL;
use crate::rows::{Rows, Scope};
use crate::solver::{Calibration, Fault, Passes, Precision, System};
use crate::{Model, Result};

/// The most bytes of stored counts, or of one part's sums, in a batch.
const BATCH_BYTES: usize = 1 << 24;

impl Model {
    /// The means of each replicate, a row for each. A replicate with no solution is all NaN.
    ///
    /// `resolution` is the least standard error of any effect over the greatest of any mean. It
    /// sets how far to iterate for every effect to be within 0.001 standard errors of exact.
    pub fn bootstrap(
        &self,
        rows: &dyn Rows,
        resampling: Resampling,
        replicates: usize,
        resolution: f64,
    ) -> Result<Array2<f64>> {
        let anchor = Anchor::new(&self.revisit(rows)?, resolution, rows.monitor())?;
        let sampler = Sampler::new(resampling, rows.table());
        let size = match rows.table() {
            Some(_) => (BATCH_BYTES / sampler.footprint().max(1)).min(4 * PANEL),
            None => BATCH_BYTES / (8 * self.basis.design.width() * (self.coefficients.len() + 2)),
        };
        let size = (size / PANEL).max(1) * PANEL;

        let mut draws = Array2::from_elem((replicates, self.coefficients.len()), f64::NAN);
        let run = |(batch, mut out): (usize, ndarray::ArrayViewMut2<f64>)| {
            let first = (batch * size) as u64;
            for (replicate, means) in
                self.run_batch(rows, &anchor, &sampler, first..first + out.nrows() as u64)?
            {
                out.row_mut((replicate - first) as usize).assign(&means.mapv(|mean| self.restore(mean)));
            }
            Ok(())
        };
        let batches: Vec<_> = draws.axis_chunks_iter_mut(Axis(0), size).enumerate().collect();
        // Long passes fill the threads by themselves, and one batch at a time holds less memory.
        if rows.table().is_some_and(|table| table.counts[0] + table.counts[1] < 500_000) {
            batches.into_par_iter().with_max_len(1).try_for_each(run)?;
        } else {
            batches.into_iter().try_for_each(run)?;
        }
        Ok(draws)
    }

    fn run_batch(
        &self,
        rows: &dyn Rows,
        anchor: &Anchor,
        sampler: &Sampler,
        replicates: Range<u64>,
    ) -> Result<Vec<(u64, Array1<f64>)>> {
        let draw = sampler.draw(replicates.clone(), rows.monitor())?;
        let (mut finished, stragglers) = Batch::new(self, anchor, &draw, replicates).solve(rows)?;
        let gram_bytes = 8 * self.basis.design.width().pow(2) * self.coefficients.len();
        for stragglers in stragglers.chunks((BATCH_BYTES / gram_bytes).max(1)) {
            finished.extend(self.refit(rows, &draw, stragglers)?);
            rows.monitor().count_replicates(stragglers.len());
        }
        Ok(finished)
    }

    /// Solves replicates by damped Newton, and returns those that have every mean of the fit.
    fn refit(&self, rows: &dyn Rows, draw: &Draw, replicates: &[u64]) -> Result<Vec<(u64, Array1<f64>)>> {
        let start = |solved: &Option<Array1<f64>>| {
            let mut calibration = Calibration::warm(solved.clone().unwrap_or_default(), None);
            if solved.is_none() {
                calibration.fail(Fault::Inherited);
            }
            calibration
        };
        let system =
            |&replicate: &u64| System::new(Some(replicate), self.coefficients.iter().map(start).collect());
        let precision = Precision { decrement: 1e-6, reuse_gram: false };
        let passes =
            Passes { rows, model: self, sample: None, scope: Scope::All, draw: Some(draw), precision };
        let means = |system: System| {
            let mut means = Array1::from_elem(self.coefficients.len(), f64::NAN);
            for (index, _) in self.solved() {
                let done = &system.calibrations[index];
                means[index] = done.predicted.as_ref().filter(|_| done.has_converged())?[OUTCOME];
            }
            Some((system.replicate?, means))
        };
        Ok(passes.solve(replicates.iter().map(system).collect())?.into_iter().filter_map(means).collect())
    }
}
