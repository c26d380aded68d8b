//! Boosts trees with each fold held out in turn, for as long as they predict that fold better.

use std::ops::Range;

use rayon::prelude::*;

use super::grow::{Grower, Shape};
use super::inputs::BinnedRows;
use super::response::Response;
use super::tree::{Tree, add_predictions};
use crate::error::Result;
use crate::kernels::sum_of;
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
    /// As in [`Shape`].
    pub head_start: f32,
    /// The share of the training rows that each tree sees. Less saves time, and lessens overfitting.
    pub share_of_rows: f64,
    /// Boosting ends when so many trees in a row have not lowered the held-out loss: at first, and at most.
    pub patience: (usize, usize),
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

/// The trees that were trained with one fold held out.
struct FoldFit {
    trees: Vec<Tree>,
    /// For every row, with the start.
    predictions: Vec<f32>,
    /// The sum over the fold of each row's fall in the loss, and of its square.
    fall: f64,
    squared_falls: f64,
}

impl Boosting {
    pub(super) fn shape(self, response: &Response) -> Shape {
        Shape {
            leaves: self.leaves,
            least_curvature: self.leaf_rows * response.mean_curvature(),
            step: self.step,
            head_start: self.head_start,
        }
    }

    /// Whether to grow another tree, when the best of `grown` were the first `best`. A few useless trees
    /// show that there is little to learn, but late gains come slowly.
    fn goes_on(self, grown: usize, best: usize) -> bool {
        let (first, last) = self.patience;
        grown < self.trees.min(best + best.clamp(first, last))
    }
}

/// Boosts on a response that is in the order of `rows`.
fn boost(
    rows: &BinnedRows,
    response: &Response,
    held_out: &Range<usize>,
    how: Boosting,
    monitor: &Monitor,
) -> Result<FoldFit> {
    let mut grower = Grower::new(rows, rows.bin_counts.len(), how.shape(response));
    let mut derivatives = vec![[0.0; 2]; response.values.len()];
    let mut predictions = rows.strips.zeros();
    predictions.as_flattened_mut()[..response.start.len()].copy_from_slice(&response.start);
    let before = response.losses(held_out, &response.start);
    let mut best_predictions = response.start.clone();
    let mut least_loss = response.total_loss(held_out, &response.start);
    let mut best_count = 0;
    let mut trees = Vec::new();
    while how.goes_on(trees.len(), best_count) {
        monitor.check()?;
        let training = rows.folds.iter().filter(|&fold| fold != held_out);
        let seen: Vec<_> = training.flat_map(|fold| slice(fold, trees.len(), how.share_of_rows)).collect();
        for range in &seen {
            response.derivatives(range, predictions.as_flattened(), &mut derivatives);
        }
        trees.push(grower.grow(&seen, &derivatives));
        add_predictions(&trees[trees.len() - 1..], &rows.strips.bins, &mut predictions);
        let latest = &predictions.as_flattened()[..response.start.len()];
        let loss = response.total_loss(held_out, latest);
        if loss < least_loss {
            least_loss = loss;
            best_count = trees.len();
            best_predictions.copy_from_slice(latest);
        }
    }
    trees.truncate(best_count);
    let after = response.losses(held_out, &best_predictions);
    Ok(FoldFit {
        trees,
        predictions: best_predictions,
        fall: sum_of(&before, &after, |before, after| (before - after).into()),
        squared_falls: sum_of(&before, &after, |before, after| f64::from(before - after).powi(2)),
    })
}

/// The rows of a fold that one tree sees. The golden ratio spreads their starts evenly round the fold.
fn slice(fold: &Range<usize>, tree: usize, share: f64) -> [Range<usize>; 2] {
    const GOLDEN: f64 = 0.618_033_988_749_895;
    let first = fold.start + ((tree as f64 * GOLDEN).fract() * fold.len() as f64) as usize;
    let end = first + (share * fold.len() as f64) as usize;
    [fold.start..fold.start + end.saturating_sub(fold.end), first..end.min(fold.end)]
}

impl CrossFit {
    fn of_folds(rows: &BinnedRows, fits: Vec<FoldFit>, length: usize) -> Self {
        let mut predictions = vec![0.0; length];
        for (fold, fit) in rows.folds.iter().zip(&fits) {
            for place in fold.clone() {
                predictions[rows.strips.rows[place] as usize] = fit.predictions[place];
            }
        }
        let fall: f64 = fits.iter().map(|fit| fit.fall).sum();
        let squares: f64 = fits.iter().map(|fit| fit.squared_falls).sum();
        let trees = fits.into_iter().map(|fit| fit.trees).collect();
        Self { trees, predictions, gain: fall / squares.sqrt().max(f64::MIN_POSITIVE) }
    }
}

/// Trains trees for each fold on the other folds: for `response`, and then for each of `contrasts` in what
/// those leave. A contrast is a signed multiple for each row, as [`Response::contrast`] takes it.
///
/// A fold's contrasts start from that fold's own trees. The other folds' have seen its responses, and
/// would hand them on.
pub fn cross_fit(
    rows: &BinnedRows,
    response: &Response,
    contrasts: &[Vec<f32>],
    how: Boosting,
    monitor: &Monitor,
) -> Result<Vec<CrossFit>> {
    let length = response.values.len();
    let response = &response.reordered(rows);
    let contrasts: Vec<_> = contrasts.iter().map(|multiples| rows.reordered(multiples)).collect();
    let of_fold = |held_out: &Range<usize>| {
        let pooled = boost(rows, response, held_out, how, monitor)?;
        let of_contrast = |multiples: &Vec<f32>| {
            boost(rows, &response.contrast(&pooled.predictions, multiples), held_out, how, monitor)
        };
        let later = contrasts.par_iter().map(of_contrast).collect::<Result<Vec<_>>>()?;
        Ok([pooled].into_iter().chain(later))
    };
    let mut folds = rows.folds.par_iter().map(of_fold).collect::<Result<Vec<_>>>()?;
    let next_of_each =
        |_| CrossFit::of_folds(rows, folds.iter_mut().flat_map(Iterator::next).collect(), length);
    Ok((0..=contrasts.len()).map(next_of_each).collect())
}
