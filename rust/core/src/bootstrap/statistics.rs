//! What a bootstrap draws: the means, the shares above some cuts, or the standard deviations.

use ndarray::{Array1, Array2, s};

use super::anchor::Accuracy;
use super::buckets::linear_draws;
use super::wanted::Wanted;
use crate::basis::{FIRST_TERM, INTERCEPT, OUTCOME};
use crate::error::{Error, Result};
use crate::inference::{Pieces, exceeds, with_scales};
use crate::kernels::PANEL;
use crate::pass::replicates::{Ask, Replicates};
use crate::pass::{Rows, Scope, Work};
use crate::plan::{Model, Solution};
use crate::random::{Method, Resampling};

/// The most replicates of the deviations in a pass. Derived: they bound the multipliers that are stored.
const DEVIATIONS_AT_A_TIME: usize = 8 * PANEL;

/// The replicates that are asked for.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct Bootstrap {
    pub resampling: Resampling,
    pub replicates: usize,
    pub accuracy: Accuracy,
}

impl Model {
    /// The means of each replicate, a row for each. A mean is NaN where its weights do not exist.
    pub fn bootstrap(&self, rows: &dyn Rows, how: Bootstrap) -> Result<Array2<f64>> {
        let means = self.plan.means.len();
        let mut wanted = Wanted::means_of(self);
        let Some(denominator) = &self.denominator else { return self.draws(rows, &wanted, how) };
        wanted.add(denominator.variable.clone(), denominator.unit_effects.clone(), 0..means);
        let draws = Self { denominator: None, ..self.clone() }.draws(rows, &wanted, how)?;
        let centre = self.restore(0.0);
        let divisors = &draws.slice(s![.., means..]) / denominator.variable.deviation;
        Ok((&draws.slice(s![.., ..means]) - centre) / divisors + centre)
    }

    /// Likewise, each mean's share of the outcome above its own cut, for each row of `cuts` in turn.
    pub fn bootstrap_shares(
        &self,
        rows: &dyn Rows,
        cuts: &[Vec<f64>],
        how: Bootstrap,
    ) -> Result<Array2<f64>> {
        let column = self.design().variables[OUTCOME].column();
        let column = column.ok_or(Error::Invalid("the outcome is no column".into()))?;
        let mut wanted = Wanted { means: Vec::new(), ..Wanted::means_of(self) };
        for (mean, &cut) in cuts.iter().flat_map(|cuts| cuts.iter().enumerate().take(self.plan.means.len())) {
            wanted.add(exceeds(column, cut, 0.5), None, [mean]);
        }
        self.draws(rows, &wanted, how)
    }

    fn draws(&self, rows: &dyn Rows, wanted: &Wanted, how: Bootstrap) -> Result<Array2<f64>> {
        if how.resampling.method != Method::Buckets {
            return self.exact_draws(rows, wanted, how.resampling, how.replicates, how.accuracy);
        }
        let mut solution = Solution::revisit(self, rows)?;
        solution.add_outcomes(rows, &wanted.outcomes[1..])?;
        solution.unit_effects.clone_from(&wanted.unit_effects);
        let mut pieces = Pieces::new(wanted.means.len());
        for (output, &(outcome, mean)) in wanted.means.iter().enumerate() {
            solution.add_mean(&mut pieces, output, outcome, mean, 1.0);
        }
        let estimates = wanted.means.iter().map(|&(outcome, mean)| solution.means(outcome)[mean]).collect();
        let sums = pieces.by_bucket(rows, self, &solution.design, how.resampling.key())?;
        linear_draws(rows, &estimates, &sums, how.resampling, how.replicates)
    }

    /// The logarithms of [`Model::deviations`] in each replicate.
    pub fn bootstrap_deviations(&self, rows: &dyn Rows, how: Bootstrap) -> Result<Array2<f64>> {
        let Bootstrap { resampling, replicates, .. } = how;
        let scales = self.scales(rows)?;
        if resampling.method == Method::Buckets {
            let mut solution = Solution::new(self.clone(), Vec::new());
            solution.design = with_scales(&solution.design, &scales, 1);
            let mut pieces = Pieces::new(scales.len());
            solution.add_deviations(&mut pieces, 0, &scales);
            let sums = pieces.by_bucket(rows, self, &solution.design, resampling.key())?;
            let estimates = scales.iter().map(|scale| scale.logarithm(scale.variance)).collect();
            return linear_draws(rows, &estimates, &sums, resampling, replicates);
        }
        let design = with_scales(&self.design().with_terms([]), &scales, 2);
        let asks =
            (self.design().cells.len()..design.cells.len()).map(|cell| Ask::plain(cell, design.width()));
        let asks: Vec<_> = asks.collect();
        let sampler = self.sampler(rows, resampling)?;
        let size = sampler.batch_size(DEVIATIONS_AT_A_TIME);
        let mut draws = Array2::zeros((replicates, scales.len()));
        for first in (0..replicates).step_by(size) {
            let last = replicates.min(first + size);
            let batch = first as u64..last as u64;
            let draw = self.draw(rows, &sampler, batch.clone())?;
            let work = Replicates { draw, replicates: batch.collect(), asks: asks.clone(), is_single: false };
            let mut sums = rows.sum(&design, Work::Replicates(work), Scope::All)?;
            for (number, scale) in scales.iter().enumerate() {
                let sums = sums.take(number, (design.width(), last - first));
                let moment =
                    |power: usize| &sums.row(FIRST_TERM + 2 * number + power - 1) / &sums.row(INTERCEPT);
                let variances: Array1<f64> = moment(2) - moment(1).pow2();
                draws.slice_mut(s![first..last, number]).assign(&variances.mapv(|own| scale.logarithm(own)));
            }
        }
        Ok(draws)
    }
}
