//! The scale `S` of the bias that a hidden mediator–outcome confounder could cause.

use ndarray::{Array1, Array2, s};

use super::scores::Pieces;
use crate::basis::{OUTCOME, padded};
use crate::error::Result;
use crate::pass::Rows;
use crate::pass::score::Factor;
use crate::plan::{Model, Solution};

/// What the bounds and their confidence limits are made of.
pub struct Sensitivity {
    /// The two factors of each mean's `S²`, `Σ s (Y − μ)²` and `Σ s r²`, with its cell's sampling
    /// weights summing to 1. For a dose, `r` is the weights less those of the mean's baseline. They are zero
    /// but for a confounded mean with a solution.
    pub strengths: Vec<[f64; 2]>,
    /// Of the means, followed by each one's `ln S`.
    pub covariance: Array2<f64>,
}

pub(super) struct Parts {
    pub strength: [f64; 2],
    residual: Array1<f64>,
    /// For each of the mean's signed links, the fit of `r` on that link's basis.
    fitted_weights: Vec<Array1<f64>>,
}

impl Solution {
    pub(super) fn sensitivity_parts(&self, rows: &dyn Rows) -> Result<Vec<Option<Parts>>> {
        let model = &self.model;
        let mut pieces = Pieces::new(0);
        let mut pending = Vec::new();
        for mean in &model.plan.means {
            let optima: Option<Vec<_>> =
                mean.signed_links().map(|(link, _)| self.optima[link].as_ref()).collect();
            let Some(optima) = optima.filter(|_| mean.is_confounded) else {
                pending.push(None);
                continue;
            };
            let outcome = self.linearised(OUTCOME, optima[0]);
            let residual = &outcome - optima[0].regress(&outcome);
            let squares = pieces.reserve(2);
            pieces.add(
                squares,
                Factor::BaseTimesCombination(model.plan.links[mean.link].cell),
                residual.clone(),
            );
            pieces.add_squares(squares + 1, mean.signed_links(), self.constant(1.0));
            let mut products = Vec::new();
            for (link, _) in mean.signed_links() {
                let first = pieces.reserve(model.width(link));
                for regressor in 0..model.width(link) {
                    for (other, sign) in mean.signed_links() {
                        pieces.add(
                            first + regressor,
                            Factor::WeightTimesCurvature(other, link),
                            self.unit(regressor) * sign,
                        );
                    }
                }
                products.push(first..first + model.width(link));
            }
            pending.push(Some((optima, residual, squares, products)));
        }
        let sums = pieces.powers(rows, model, &self.design)?.sums;
        let mut parts = Vec::new();
        for one in pending {
            parts.push(one.map(|(optima, residual, squares, products)| {
                let fits =
                    optima.iter().zip(products).map(|(optimum, at)| optimum.factor.solve(sums.slice(s![at])));
                let fitted_weights = fits.map(|fit| padded(&fit, self.design.width())).collect();
                Parts { strength: [sums[squares], sums[squares + 1].max(0.0)], residual, fitted_weights }
            }));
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
            let Some(at) = at.as_ref().filter(|at| at.strength.iter().all(|&part| part > 0.0)) else {
                continue;
            };
            let [residual, weights] = at.strength;
            let link = &self.plan.links[mean.link];
            pieces.add(
                output,
                Factor::BaseTimesCombination(link.cell),
                &at.residual / (2.0 * residual).sqrt(),
            );
            pieces.add_squares(output, mean.signed_links(), solution.constant(0.5 / weights));
            for ((link, sign), fitted) in mean.signed_links().zip(&at.fitted_weights) {
                let fitted = fitted * (sign / weights);
                pieces.add(output, Factor::Weight(link), -&fitted);
                for (source, share) in solution.sources(link, fitted) {
                    solution.add_chain(&mut pieces, output, source, share, 0.0);
                }
            }
            pieces.add(output, Factor::Base(self.plan.population), solution.constant(-1.0));
        }
        Ok(Sensitivity {
            strengths: parts.iter().map(|at| at.as_ref().map_or([0.0; 2], |at| at.strength)).collect(),
            covariance: solution.spread_of_means(rows, &pieces)?.covariance,
        })
    }
}
