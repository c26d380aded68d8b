//! The scale `S` of the bias that a hidden mediator–outcome confounder could cause.

use ndarray::{Array1, Array2, s};

use super::scores::Forms;
use crate::basis::{OUTCOME, padded};
use crate::model::Solution;
use crate::pass::score::Factor;
use crate::rows::Rows;
use crate::{Model, Result};

/// The two factors of `S²` for one cross-world mean, with its arm's sampling weights summing to 1.
#[derive(Clone, Copy)]
pub(super) struct Strength {
    /// `Σ s (Y − μ)²`
    pub residual: f64,
    /// `Σ s r²`
    pub weights: f64,
}

/// What the bounds and their confidence limits are made of.
pub struct Sensitivity {
    /// `S` for each calibration. It is zero except for a cross-world one with a solution.
    pub scales: Vec<f64>,
    /// Of the means, followed by each calibration's `ln S`.
    pub covariance: Array2<f64>,
}

pub(super) struct Parts {
    pub strength: Strength,
    residual: Array1<f64>,
    /// The fit of the weights on their own basis.
    fitted_weights: Array1<f64>,
}

impl Solution {
    pub(super) fn sensitivity_parts(&self, rows: &dyn Rows) -> Result<Vec<Option<Parts>>> {
        let basis = &self.model.basis;
        let outcome = basis.unit(OUTCOME) * self.model.outcome_deviation();
        let mut parts: Vec<_> = self.optima.iter().map(|_| None).collect();
        let crossed: Vec<_> = self.solved().filter(|(index, _)| *index >= 2).collect();
        let block = 2 + basis.design.width();
        let mut forms = Forms::new(crossed.len() * block);
        for (first, &(index, optimum)) in (0..).step_by(block).zip(&crossed) {
            let (arm, stage) = (index % 2, index / 2);
            forms.add(first, arm, Factor::BaseTimesForm, &outcome - optimum.regress(&outcome));
            forms.add(first + 1, arm, Factor::WeightProduct(stage, stage), basis.constant(1.0));
            for line in 0..basis.widths[stage] {
                forms.add(first + 2 + line, arm, Factor::WeightTimesCurvature(stage), basis.unit(line));
            }
        }
        let sums = self.spread(rows, &forms)?.sums;
        for (first, &(index, optimum)) in (0..).step_by(block).zip(&crossed) {
            parts[index] = Some(Parts {
                strength: Strength { residual: sums[first], weights: sums[first + 1] },
                residual: &outcome - optimum.regress(&outcome),
                fitted_weights: padded(&optimum.factor.solve(sums.slice(s![first + 2..])), outcome.len()),
            });
        }
        Ok(parts)
    }
}

impl Model {
    /// Measures `S` for each cross-world mean, with its sampling variability.
    ///
    /// The score of `ln S` allows for the estimated weights. It takes μ as given, since the
    /// residual variance is at its least there when the basis spans the regression.
    pub fn sensitivity(&self, rows: &dyn Rows) -> Result<Sensitivity> {
        let solution = self.revisit(rows)?;
        let parts = solution.sensitivity_parts(rows)?;
        let mut forms = solution.mean_forms(parts.len());
        for (index, at) in parts.iter().enumerate() {
            let Some(at) = at.as_ref().filter(|at| at.strength.residual > 0.0) else { continue };
            let (output, arm, stage) = (parts.len() + index, index % 2, index / 2);
            let fitted = &at.fitted_weights / at.strength.weights;
            forms.add(output, arm, Factor::BaseTimesForm, &at.residual / (2.0 * at.strength.residual).sqrt());
            forms.add(
                output,
                arm,
                Factor::WeightProduct(stage, stage),
                self.basis.constant(0.5 / at.strength.weights),
            );
            forms.add(output, arm, Factor::Weight(stage), -&fitted);
            solution.add_own(&mut forms, output, 1 - arm, &fitted, 1.0);
        }
        let scale = |at: &Option<Parts>| {
            at.as_ref().map_or(0.0, |at| (at.strength.residual * at.strength.weights).sqrt())
        };
        Ok(Sensitivity {
            scales: parts.iter().map(scale).collect(),
            covariance: solution.spread(rows, &forms)?.covariance,
        })
    }
}
