//! Values for each row, and the skewness of the scores.

use ndarray::Array2;

use super::leverage::Leverages;
use super::scores::Pieces;
use crate::basis::{INTERCEPT, OUTCOME, unit};
use crate::error::Result;
use crate::pass::score::{Factor, Keep};
use crate::pass::{Pass, Rows};
use crate::plan::{Model, Solution};

/// Something to compute for each row and mean.
#[derive(Clone, Copy, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Record {
    /// `s·w`, which sums to 1.
    Weights,
    /// The score.
    Influence,
    /// The score, scaled so that the sum of products is the covariance when there are no clusters.
    Shares,
}

impl Model {
    /// A pass that leaves a record for each row in [`Sums::records`](crate::Sums::records).
    pub fn record(&self, rows: &dyn Rows, record: Record) -> Result<Pass> {
        let keep = match record {
            Record::Weights => return Ok(self.record_weights()),
            Record::Influence => Keep::Unweighted,
            Record::Shares => Keep::Scaled,
        };
        let solution = Solution::revisit(self, rows)?;
        let work = solution.mean_pieces(0).work(self, &Leverages::new(&solution, rows)?, keep);
        Ok(Pass { design: solution.design, work })
    }

    fn record_weights(&self) -> Pass {
        let mut design = self.design().clone();
        let mut pieces = Pieces::new(self.plan.means.len());
        if let Some(effects) = &self.unit_effects {
            let first = design.width();
            let cell = design.cells.len();
            let terms = design.declare(effects.weights.iter().cloned());
            design = design
                .extended(&terms)
                .with_cells([&design.cells[..], std::slice::from_ref(&effects.cell)].concat());
            (0..terms.len())
                .for_each(|mean| pieces.add(mean, Factor::Base(cell), unit(first + mean, design.width())));
        }
        for (output, mean) in self.plan.means.iter().enumerate() {
            pieces.add(output, Factor::Weight(mean.link), unit(INTERCEPT, design.width()));
        }
        Pass { design, work: pieces.work(self, &Leverages::none(self), Keep::Weighted) }
    }

    /// The acceleration of a BCa interval for each row of `gradients`, a contrast of the means.
    pub fn accelerations(&self, rows: &dyn Rows, gradients: &Array2<f64>) -> Result<Vec<f64>> {
        let solution = Solution::revisit(self, rows)?;
        let mut pieces = Pieces::new(gradients.nrows());
        for (output, gradient) in gradients.rows().into_iter().enumerate() {
            // The ratio has no units, and cubes in the outcome's units could overflow.
            let size = gradient.fold(0.0, |size, x| x.abs().max(size)) * self.outcome_deviation();
            for (mean, &slope) in
                gradient.iter().enumerate().take(self.plan.means.len()).filter(|(_, x)| x.is_normal())
            {
                solution.add_mean(&mut pieces, output, OUTCOME, mean, slope / size);
            }
        }
        let spread = pieces.spread(rows, self, &solution.design, &Leverages::new(&solution, rows)?)?;
        let ratio = |(cubes, squares): (&f64, &f64)| {
            if *squares > 0.0 { cubes / (6.0 * squares.powf(1.5)) } else { 0.0 }
        };
        Ok(spread.powers.cubes.iter().zip(spread.covariance.diag()).map(ratio).collect())
    }
}
