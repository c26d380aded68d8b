//! The covariance of the means, and the checks on the weights that share its pass.

use serde::Serialize;

use super::Spread;
use crate::Result;
use crate::basis::INTERCEPT;
use crate::model::Solution;
use crate::pass::score::{MOMENTS, SPREAD};
use crate::rows::Rows;
use crate::solver::System;

/// One set of weights, measured on the rows after the solver has stopped.
#[derive(Clone, Serialize)]
pub struct Diagnostics {
    /// How many times the dual was evaluated on all rows.
    pub iterations: usize,
    /// The size of the basis, with the intercept.
    pub n_terms: usize,
    /// The largest gap to the target, in root mean squares of its term.
    pub max_imbalance: f64,
    /// Kish's effective sample size.
    pub ess: f64,
    /// The largest weight, out of a total of 1.
    pub max_weight: f64,
    /// The smallest weight, or zero if that is less.
    pub min_weight: f64,
    /// The number of negative weights.
    pub n_negative: u64,
    /// The number of rows that alone determine a coefficient. Only hc3 looks for them.
    pub n_full_leverage: u64,
}

impl Diagnostics {
    pub(crate) fn is_balanced(&self) -> bool {
        self.max_imbalance <= 2e-8
    }
}

impl Solution {
    pub(crate) fn assess(
        &self,
        rows: &dyn Rows,
        system: &System,
    ) -> Result<(Spread, Vec<Option<Diagnostics>>)> {
        let mut sums = self.sum_scores(rows, &self.mean_forms(0))?;
        let basis = &self.model.basis;
        let moments = |index: usize| sums[index % 2].tables[MOMENTS + index / 2].row(0);
        let population = system.population.as_ref().expect("the solver ran");
        let mut diagnostics = vec![None; self.optima.len()];
        for (index, _) in self.solved() {
            let (arm, stage) = (index % 2, index / 2);
            let target = if stage == 0 { population.view() } else { moments(1 - arm) };
            let gaps = (INTERCEPT..basis.widths[stage])
                .map(|line| (moments(index)[line] - target[line]).abs() / basis.scales[line]);
            let spread = sums[arm].tables[SPREAD].row(stage);
            diagnostics[index] = Some(Diagnostics {
                iterations: system.calibrations[index].evaluations,
                n_terms: basis.widths[stage] - INTERCEPT,
                max_imbalance: gaps.max_by(f64::total_cmp).unwrap_or(0.0),
                ess: 1.0 / spread[0],
                max_weight: -sums[arm].lows[2 * stage + 1],
                min_weight: sums[arm].lows[2 * stage].min(0.0),
                n_negative: spread[1] as u64,
                n_full_leverage: spread[2] as u64,
            });
        }
        Ok((Spread::new(&mut sums), diagnostics))
    }
}
