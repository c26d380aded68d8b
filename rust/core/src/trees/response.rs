//! What trees predict, and the loss that they are judged by.

use std::ops::Range;

use super::fixed_point::Derivatives;
use super::inputs::BinnedRows;
use crate::kernels::elementary::{exp_single, ln_single};
use crate::kernels::{sum_of, vectorised};

/// Derived: so many losses stay in the first-level cache until they are summed.
const LOSSES_AT_A_TIME: usize = 1024;

/// What a prediction is judged by.
#[derive(Clone, Copy, PartialEq)]
pub enum Loss {
    /// Half the squared error.
    Squares,
    /// Minus the log-likelihood of a 0 or a 1, whose log-odds are predicted.
    Logistic,
}

/// What is to be predicted, with an entry for each row.
pub struct Response {
    pub loss: Loss,
    pub values: Vec<f32>,
    /// Of each of the row's people. They average about 1 where they are not 0.
    pub weights: Vec<f32>,
    /// The prediction that the trees are added to.
    pub start: Vec<f32>,
}

impl Response {
    /// With an entry for each person, in the order of `rows`.
    pub(super) fn reordered(&self, rows: &BinnedRows) -> Self {
        Self {
            loss: self.loss,
            values: rows.reordered(&self.values),
            weights: rows.reordered(&self.weights),
            start: rows.reordered(&self.start),
        }
    }

    /// What `predictions` leave, with the sign of each row's multiple, and weighted by its size.
    pub(super) fn contrast(&self, predictions: &[f32], multiples: &[f32]) -> Self {
        let residuals = self.values.iter().zip(predictions).map(|(value, prediction)| value - prediction);
        Self {
            loss: Loss::Squares,
            values: residuals.zip(multiples).map(|(residual, times)| residual * times.signum()).collect(),
            weights: self.weights.iter().zip(multiples).map(|(weight, times)| weight * times.abs()).collect(),
            start: vec![0.0; predictions.len()],
        }
    }

    /// Sets `out` to `f` of the value, weight and prediction of each of `rows`.
    #[inline(always)]
    fn map<T>(
        &self,
        rows: &Range<usize>,
        predictions: &[f32],
        out: &mut [T],
        f: impl Fn(f32, f32, f32) -> T,
    ) {
        let known = self.values[rows.clone()].iter().zip(&self.weights[rows.clone()]);
        let predictions = &predictions[rows.clone()];
        vectorised!(|_| for (out, ((&value, &weight), &prediction)) in
            out.iter_mut().zip(known.zip(predictions))
        {
            *out = f(value, weight, prediction);
        })
    }

    // Nothing here is fused, so that every machine grows the same trees from the same response.
    pub(super) fn derivatives(&self, rows: &Range<usize>, predictions: &[f32], all: &mut [Derivatives]) {
        let out = &mut all[rows.clone()];
        match self.loss {
            Loss::Squares => self.map(rows, predictions, out, |y, weight, fit| [weight * (y - fit), weight]),
            Loss::Logistic => self.map(
                rows,
                predictions,
                out,
                #[inline(always)]
                |y, weight, log_odds| {
                    let chance = 1.0 / (1.0 + exp_single(false, -log_odds));
                    [weight * (y - chance), weight * chance * (1.0 - chance)]
                },
            ),
        }
    }

    pub(super) fn losses(&self, rows: &Range<usize>, predictions: &[f32]) -> Vec<f32> {
        let mut losses = vec![0.0; rows.len()];
        self.put_losses(rows, predictions, &mut losses);
        losses
    }

    /// Their total.
    pub(super) fn total_loss(&self, rows: &Range<usize>, predictions: &[f32]) -> f64 {
        let mut losses = [0.0; LOSSES_AT_A_TIME];
        let of_some = |first: usize| {
            let some = first..rows.end.min(first + LOSSES_AT_A_TIME);
            self.put_losses(&some, predictions, &mut losses);
            total(&losses[..some.len()])
        };
        rows.clone().step_by(LOSSES_AT_A_TIME).map(of_some).sum()
    }

    fn put_losses(&self, rows: &Range<usize>, predictions: &[f32], out: &mut [f32]) {
        match self.loss {
            Loss::Squares => {
                self.map(rows, predictions, out, |y, weight, fit| 0.5 * weight * (y - fit) * (y - fit))
            }
            // In one loop, the two functions are too long for the processor to overlap one row with the next.
            Loss::Logistic => {
                self.map(
                    rows,
                    predictions,
                    out,
                    #[inline(always)]
                    |y, _, log_odds| 1.0 + exp_single(false, (1.0 - 2.0 * y) * log_odds),
                );
                let weights = &self.weights[rows.clone()];
                vectorised!(|_| for (out, weight) in out.iter_mut().zip(weights) {
                    *out = weight * ln_single(*out);
                })
            }
        }
    }

    /// The second derivative of a row of average weight, at the start.
    pub(super) fn mean_curvature(&self) -> f32 {
        if self.loss == Loss::Squares {
            return 1.0;
        }
        let mut derivatives = vec![[0.0; 2]; self.values.len()];
        self.derivatives(&(0..self.values.len()), &self.start, &mut derivatives);
        let curvature: f64 = derivatives.iter().map(|row| f64::from(row[1])).sum();
        (curvature / total(&self.weights)).max(f64::EPSILON) as f32
    }
}

pub(super) fn total(values: &[f32]) -> f64 {
    sum_of(values, values, |value, _| value.into())
}
