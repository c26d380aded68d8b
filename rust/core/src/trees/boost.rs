//! Boosts trees with each fold held out in turn, for as long as they predict that fold better.

use std::ops::Range;

use rayon::prelude::*;

use super::grow::{Derivatives, Grower, Shape};
use super::inputs::BinnedRows;
use super::tree::{Tree, add_predictions};
use crate::error::Result;
use crate::kernels::elementary::{exp_single, ln_single};
use crate::kernels::{sum_of, vectorised};
use crate::monitor::Monitor;

/// How trees are boosted.
#[derive(Clone, Copy)]
pub struct Boosting {
    /// The most trees for each fold.
    pub trees: usize,
    /// The most leaves of a tree.
    pub leaves: usize,
    /// The share of each tree's Newton step that is taken.
    pub step: f32,
    /// The fewest rows, of average weight, in a leaf.
    pub leaf_rows: f32,
    /// The share of the training rows that each tree sees. Less saves time, and lessens overfitting.
    pub share_of_rows: f64,
    /// Boosting ends when this many trees in a row have not lowered the held-out loss.
    pub patience: usize,
}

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
    /// They average about 1 where they are not 0.
    pub weights: Vec<f32>,
    /// The prediction that the trees are added to.
    pub start: Vec<f32>,
}

/// The trees of all the folds.
pub struct CrossFit {
    /// For each fold, the trees that were trained on the others.
    pub trees: Vec<Vec<Tree>>,
    /// What they predict for each held-out row, with the start.
    pub predictions: Vec<f32>,
    /// How far they lower the held-out loss, in standard errors.
    pub gain: f64,
}

impl Response {
    fn reordered(&self, rows: &[u32]) -> Self {
        let pick = |all: &[f32]| rows.iter().map(|&row| all[row as usize]).collect();
        Self {
            loss: self.loss,
            values: pick(&self.values),
            weights: pick(&self.weights),
            start: pick(&self.start),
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
        vectorised!(|_| for (out, ((&value, &weight), &prediction)) in
            out.iter_mut().zip(known.zip(predictions))
        {
            *out = f(value, weight, prediction);
        })
    }

    // Nothing here is fused, so that every machine grows the same trees from the same response.
    fn derivatives(&self, rows: &Range<usize>, predictions: &[f32], out: &mut [Derivatives]) {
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

    fn losses(&self, rows: &Range<usize>, predictions: &[f32]) -> Vec<f32> {
        let mut losses = vec![0.0; rows.len()];
        match self.loss {
            Loss::Squares => self
                .map(rows, predictions, &mut losses, |y, weight, fit| 0.5 * weight * (y - fit) * (y - fit)),
            Loss::Logistic => self.map(
                rows,
                predictions,
                &mut losses,
                #[inline(always)]
                |y, weight, log_odds| weight * ln_single(1.0 + exp_single(false, (1.0 - 2.0 * y) * log_odds)),
            ),
        }
        losses
    }

    /// The second derivative of a row of average weight, at the start.
    fn mean_curvature(&self) -> f32 {
        let mut derivatives = vec![[0.0; 2]; self.values.len()];
        self.derivatives(&(0..self.values.len()), &self.start, &mut derivatives);
        let curvature: f64 = derivatives.iter().map(|row| f64::from(row[1])).sum();
        (curvature / total(&self.weights)).max(f64::EPSILON) as f32
    }
}

fn total(values: &[f32]) -> f64 {
    sum_of(values, values, |value, _| value.into())
}

/// Boosting, on a response in the order of its binned rows.
struct Booster<'a> {
    rows: &'a BinnedRows,
    response: &'a Response,
    how: Boosting,
    shape: Shape,
    monitor: &'a Monitor,
}

impl Booster<'_> {
    /// The trees for one fold, and their predictions for it.
    fn boost(&self, held_out: &Range<usize>) -> Result<(Vec<Tree>, Vec<f32>)> {
        let Self { rows, response, how, .. } = *self;
        let mut grower = Grower::new(&rows.by_row, &rows.bin_counts, self.shape);
        let mut derivatives = vec![[0.0; 2]; response.values.len()];
        let mut predictions = rows.strips.zeros();
        predictions.as_flattened_mut()[..response.start.len()].copy_from_slice(&response.start);
        let mut best_predictions = response.start[held_out.clone()].to_vec();
        let mut least_loss = total(&response.losses(held_out, &best_predictions));
        let mut best_count = 0;
        let mut trees = Vec::new();
        while trees.len() < how.trees.min(best_count + how.patience) {
            self.monitor.check()?;
            let training = rows.folds.iter().filter(|&fold| fold != held_out);
            let seen: Vec<_> =
                training.flat_map(|fold| slice(fold, trees.len(), how.share_of_rows)).collect();
            for range in &seen {
                response.derivatives(
                    range,
                    &predictions.as_flattened()[range.clone()],
                    &mut derivatives[range.clone()],
                );
            }
            trees.push(grower.grow(&seen, &derivatives));
            add_predictions(&trees[trees.len() - 1..], &rows.strips.bins, &mut predictions);
            let latest = &predictions.as_flattened()[held_out.clone()];
            let loss = total(&response.losses(held_out, latest));
            if loss < least_loss {
                least_loss = loss;
                best_count = trees.len();
                best_predictions.copy_from_slice(latest);
            }
        }
        trees.truncate(best_count);
        Ok((trees, best_predictions))
    }
}

/// The rows of a fold that one tree sees. The golden ratio spreads their starts evenly round the fold.
fn slice(fold: &Range<usize>, tree: usize, share: f64) -> [Range<usize>; 2] {
    const GOLDEN: f64 = 0.618_033_988_749_895;
    let first = fold.start + ((tree as f64 * GOLDEN).fract() * fold.len() as f64) as usize;
    let end = first + (share * fold.len() as f64) as usize;
    [fold.start..fold.start + end.saturating_sub(fold.end), first..end.min(fold.end)]
}

/// Trains trees for each fold on the other folds.
pub fn cross_fit(
    rows: &BinnedRows,
    response: &Response,
    how: Boosting,
    monitor: &Monitor,
) -> Result<CrossFit> {
    let response = &response.reordered(&rows.strips.rows);
    let shape = Shape {
        leaves: how.leaves,
        least_curvature: how.leaf_rows * response.mean_curvature(),
        step: how.step,
    };
    let booster = Booster { rows, response, how, shape, monitor };
    let boosted = rows.folds.par_iter().map(|held_out| booster.boost(held_out));
    let (trees, held_out): (Vec<_>, Vec<_>) = boosted.collect::<Result<Vec<_>>>()?.into_iter().unzip();
    let held_out = held_out.concat();
    let all = 0..held_out.len();
    let before = response.losses(&all, &response.start);
    let after = response.losses(&all, &held_out);
    let fall = sum_of(&before, &after, |before, after| (before - after).into());
    let squares = sum_of(&before, &after, |before, after| f64::from(before - after).powi(2));
    let mut predictions = vec![0.0; held_out.len()];
    rows.strips
        .rows
        .iter()
        .zip(held_out)
        .for_each(|(&row, prediction)| predictions[row as usize] = prediction);
    Ok(CrossFit { trees, predictions, gain: fall / squares.sqrt().max(f64::MIN_POSITIVE) })
}
