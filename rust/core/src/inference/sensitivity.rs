//! The scale `S` of the bias that a hidden mediator–outcome confounder could cause.

use ndarray::{Array1, Array2, s};

use super::leverage::Leverages;
use super::scores::Pieces;
use crate::basis::{OUTCOME, padded};
use crate::error::Result;
use crate::pass::Rows;
use crate::pass::score::Factor;
use crate::plan::{Model, Solution};

/// What the bounds and their confidence limits are made of.
pub struct Sensitivity {
    /// The two factors of each mean's `S²`, `Σ s (Y − μ)²` and `Σ s r²`, with its cell's sampling
    /// weights summing to 1. They are zero but for a confounded mean with a solution.
    pub strengths: Vec<[f64; 2]>,
    /// Of the means, followed by each one's `ln S`.
    pub covariance: Array2<f64>,
}

pub(super) struct Parts {
    pub strength: [f64; 2],
    residual: Array1<f64>,
    /// The fit of the weights on their own basis.
    fitted_weights: Array1<f64>,
}

impl Solution {
    pub(super) fn sensitivity_parts(&self, rows: &dyn Rows) -> Result<Vec<Option<Parts>>> {
        let model = &self.model;
        let block = 2 + self.design.width();
        let outcome = self.unit(OUTCOME) * model.outcome_deviation();
        let confounded = model.plan.means.iter().enumerate().filter(|(_, mean)| mean.is_confounded);
        let crossed: Vec<_> = confounded
            .filter_map(|(index, mean)| Some((index, mean.link, self.optima[mean.link].as_ref()?)))
            .collect();
        let mut pieces = Pieces::new(crossed.len() * block);
        for (first, &(_, link, optimum)) in (0..).step_by(block).zip(&crossed) {
            pieces.add(
                first,
                Factor::BaseTimesCombination(model.plan.links[link].cell),
                &outcome - optimum.regress(&outcome),
            );
            pieces.add(first + 1, Factor::WeightProduct(link, link), self.constant(1.0));
            for regressor in 0..model.width(link) {
                pieces.add(first + 2 + regressor, Factor::WeightTimesCurvature(link), self.unit(regressor));
            }
        }
        let sums = pieces.spread(rows, model, &self.design, &Leverages::none(model))?.sums;
        let mut parts: Vec<_> = model.plan.means.iter().map(|_| None).collect();
        for (first, &(mean, _, optimum)) in (0..).step_by(block).zip(&crossed) {
            parts[mean] = Some(Parts {
                strength: [sums[first], sums[first + 1]],
                residual: &outcome - optimum.regress(&outcome),
                fitted_weights: padded(&optimum.factor.solve(sums.slice(s![first + 2..])), outcome.len()),
            });
        }
        Ok(parts)
    }
}

impl Model {
    /// Measures `S` for each confounded mean, with its sampling variability.
    ///
    /// The score of `ln S` allows for the estimated weights. It takes μ as given, since the
    /// residual variance is at its least there when the basis spans the regression.
    pub fn sensitivity(&self, rows: &dyn Rows) -> Result<Sensitivity> {
        let solution = Solution::revisit(self, rows)?;
        let parts = solution.sensitivity_parts(rows)?;
        let mut pieces = solution.mean_pieces(parts.len());
        for ((output, at), mean) in (parts.len()..).zip(&parts).zip(&self.plan.means) {
            let Some(at) = at.as_ref().filter(|at| at.strength[0] > 0.0) else { continue };
            let [residual, weights] = at.strength;
            let link = &self.plan.links[mean.link];
            let fitted = &at.fitted_weights / weights;
            pieces.add(
                output,
                Factor::BaseTimesCombination(link.cell),
                &at.residual / (2.0 * residual).sqrt(),
            );
            pieces.add(output, Factor::WeightProduct(mean.link, mean.link), solution.constant(0.5 / weights));
            pieces.add(output, Factor::Weight(mean.link), -&fitted);
            for (source, share) in solution.sources(mean.link, fitted) {
                solution.add_chain(&mut pieces, output, source, share, 0.0);
            }
            pieces.add(output, Factor::Base(self.plan.population), solution.constant(-1.0));
        }
        Ok(Sensitivity {
            strengths: parts.iter().map(|at| at.as_ref().map_or([0.0; 2], |at| at.strength)).collect(),
            covariance: solution.spread_of_means(rows, &pieces)?.covariance,
        })
    }
}
