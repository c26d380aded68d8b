//! Per-row scores, and their sums of squares.
//!
//! Every score in the method is a sum of pieces, and each piece is a linear form in the outcome
//! and the terms, times a factor such as a weight. One kernel therefore serves the means, the
//! paper's stacked moments, the sensitivity bounds and the per-row output.

use ndarray::{Array1, Array2, s};
use serde::{Deserialize, Serialize};

use super::Sums;
use super::dual::Weights;
use crate::kernels::{Mode, aligned, corner, cross, dot, extremes, line, line_mut, product, sum_of, update};
use crate::rows::{TILE, Tile, Tiles};
use crate::{Distance, Result};

/// A leverage above this is 1, and its residual is zero.
const FULL_LEVERAGE: f64 = 1.0 - 1e-7;

/// A solved calibration of the arm.
#[derive(Clone, Deserialize, Serialize)]
pub struct Solved {
    pub coefficients: Array1<f64>,
    /// The inverse Cholesky factor of its Gram matrix, where residuals are divided by 1 − leverage.
    pub whitening: Option<Array2<f64>>,
}

/// What multiplies a form `f`. An index names one of the arm's calibrations.
#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
pub enum Factor {
    /// `s·f`
    Base,
    /// `s·f²`
    BaseTimesForm,
    /// `s·w·f`
    Weight(usize),
    /// `s·w·f`, over 1 − leverage where that applies.
    Residual(usize),
    /// `s·w·w'·f`
    WeightProduct(usize, usize),
    /// `s·w·h·f`
    WeightTimesCurvature(usize),
}

/// A factor, and the form that it multiplies in each of some outputs.
#[derive(Clone, Deserialize, Serialize)]
pub struct Piece {
    pub factor: Factor,
    pub outputs: Vec<usize>,
    pub forms: Array2<f64>,
}

/// What to keep of the scores.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub enum Keep {
    /// Their sums of products and of powers, or their sums by cluster.
    Sums,
    /// Each row's `s·score`.
    Weighted,
    /// Each row's score, given the arm's share of the sampling weights.
    Unweighted { share: f64 },
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Scores {
    pub distance: Distance,
    pub calibrations: Vec<Solved>,
    pub pieces: Vec<Piece>,
    pub outputs: usize,
    pub keep: Keep,
}

/// Positions in the tables of the sums. Each calibration's moments follow them.
pub const PRODUCTS: usize = 0;
/// A column for each output: its sum, and its sum of cubes.
pub const POWERS: usize = 1;
/// A row for each calibration: `Σ (s·w)²`, negative weights, and rows of leverage 1.
pub const SPREAD: usize = 2;
pub const MOMENTS: usize = 3;

impl Scores {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let (outputs, count, width) = (self.outputs, self.calibrations.len(), tiles.width());
        let mut sums = Sums::of([(outputs, outputs), (2, outputs), (count, 3)].map(Array2::zeros).into());
        sums.tables.extend((0..count).map(|_| Array2::zeros((1, width))));
        sums.lows = vec![f64::INFINITY; 2 * count];
        let mut weights: Vec<_> = (0..count).map(|_| Weights::new()).collect();
        let tallest = self.pieces.iter().map(|piece| piece.outputs.len()).fold(width, usize::max);
        let mut scratch = aligned(tallest, TILE, 8);
        let (mut inflated, mut scores) = (aligned(count, TILE, 8), aligned(outputs, TILE, 8));
        while let Some(tile) = tiles.next()? {
            for (i, (solved, at)) in self.calibrations.iter().zip(&mut weights).enumerate() {
                at.evaluate(self.distance, &solved.coefficients, &tile, tile.weight);
                at.add_moments(&tile, &mut sums.tables[MOMENTS + i]);
                let w = at.weight();
                let out = &mut line_mut(inflated.view_mut(), i)[..w.len()];
                let spread = &mut sums.tables[SPREAD];
                spread[[i, 0]] += dot(w, w);
                spread[[i, 1]] += sum_of(w, w, |w, _| f64::from(w < 0.0));
                spread[[i, 2]] += inflate(solved, at, &tile, out, &mut scratch);
                let ((least, greatest), lows) = (extremes(w), &mut sums.lows[2 * i..]);
                (lows[0], lows[1]) = (lows[0].min(least), lows[1].min(-greatest));
            }
            scores.fill(0.0);
            for piece in &self.pieces {
                let values = tile.apply(piece.forms.view(), &mut scratch);
                for (i, &output) in piece.outputs.iter().enumerate() {
                    let (out, form) = (line_mut(scores.view_mut(), output), line(values, i));
                    match piece.factor {
                        Factor::Base => update(out, tile.weight, form, |x, s, f| x + s * f),
                        Factor::BaseTimesForm => update(out, tile.weight, form, |x, s, f| x + s * f * f),
                        Factor::Weight(c) => update(out, weights[c].weight(), form, |x, w, f| x + w * f),
                        Factor::Residual(c) => {
                            update(out, line(inflated.view(), c), form, |x, w, f| x + w * f)
                        }
                        Factor::WeightProduct(a, b) => {
                            add_pair(out, &tile, [weights[a].weight(), weights[b].weight()], form)
                        }
                        Factor::WeightTimesCurvature(c) => {
                            add_pair(out, &tile, [weights[c].weight(), weights[c].curvature()], form);
                        }
                    }
                }
            }
            self.record(&scores, &tile, &mut sums);
        }
        Ok(sums)
    }

    fn record(&self, scores: &Array2<f64>, tile: &Tile, sums: &mut Sums) {
        let scores = corner(scores.view(), self.outputs, tile.weight.len());
        match (self.keep, tile.clusters) {
            (Keep::Sums, None) => {
                cross(scores, scores, sums.tables[PRODUCTS].view_mut());
                for output in 0..self.outputs {
                    let x = line(scores, output);
                    sums.tables[POWERS][[0, output]] += sum_of(x, x, |x, _| x);
                    sums.tables[POWERS][[1, output]] += sum_of(x, x, |x, _| x * x * x);
                }
            }
            (Keep::Sums, Some(keys)) => {
                for (&key, row) in keys.iter().zip(scores.columns()) {
                    let totals = sums.clusters.entry(key, self.outputs);
                    totals.iter_mut().zip(row).for_each(|(total, score)| *total += score);
                }
            }
            (Keep::Weighted, _) => sums.records.extend(scores.slice(s![.., ..tile.rows]).t()),
            (Keep::Unweighted { share }, _) => {
                for (s, row) in tile.weight[..tile.rows].iter().zip(scores.columns()) {
                    sums.records.extend(row.iter().map(|score| score / (s * share)));
                }
            }
        }
    }
}

/// Adds `a·b·f / s`, since `a` and `b` each carry a factor `s`.
fn add_pair(out: &mut [f64], tile: &Tile, [a, b]: [&[f64]; 2], form: &[f64]) {
    for row in (0..tile.rows).filter(|&row| tile.weight[row] > 0.0) {
        out[row] += a[row] * (b[row] / tile.weight[row]) * form[row];
    }
}

/// Writes `s·w / (1 − leverage)`, and returns how many rows that carry weight have leverage 1.
fn inflate(solved: &Solved, at: &Weights, tile: &Tile, out: &mut [f64], scratch: &mut Array2<f64>) -> f64 {
    let Some(whitening) = &solved.whitening else {
        out.copy_from_slice(at.weight());
        return 0.0;
    };
    let used = s![..whitening.nrows(), ..out.len()];
    product(whitening.view(), tile.leading(whitening.nrows()), scratch.slice_mut(used), Mode::Lower);
    out.fill(0.0);
    for term in 0..whitening.nrows() {
        let white = line(scratch.view(), term);
        update(out, white, white, |sum, x, _| sum + x * x);
    }
    update(out, at.curvature(), at.curvature(), |square, h, _| square * h);
    let full = sum_of(out, at.weight(), |leverage, w| f64::from(leverage > FULL_LEVERAGE && w.abs() > 1e-9));
    update(
        out,
        at.weight(),
        at.weight(),
        |leverage, w, _| {
            if leverage > FULL_LEVERAGE { 0.0 } else { w / (1.0 - leverage) }
        },
    );
    full
}
