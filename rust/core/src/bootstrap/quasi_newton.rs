//! Limited-memory BFGS for one calibration of many replicates, a replicate in each column.

use std::collections::VecDeque;

use ndarray::{Array1, Array2, Axis, s};

use crate::kernels::{Ahead, Mode, line, line_mut, product, update};

/// A pair with less curvature than this is only rounding.
const FLAT: f64 = 1e-24;
/// More pairs than this cost more to apply than the passes that they save.
const PAIRS: usize = 8;
/// A step this many times too long has met the exponential wall of a few rows, and is taken back.
const WALL: f64 = 3.0;
/// A step is shortened by no more than this, since a wall is steepest at its far end.
const HARDEST_CUT: f64 = 0.1;

/// A step, the fall in the level that it caused, and one over their inner product.
struct Pair {
    step: Array2<f64>,
    fall: Array2<f64>,
    inverse_curvature: Array1<f64>,
}

/// What a pass finds for one link.
#[derive(Clone)]
pub struct Point {
    pub moments: Array2<f64>,
    /// The balanced moments less the penalty's pull. At the solution this is the target.
    pub level: Array2<f64>,
}

/// The step that is being tried.
struct Trial {
    from: Point,
    step: Array2<f64>,
    /// The dual's slope along the step, at its start.
    slopes: Array1<f64>,
}

pub struct QuasiNewton {
    pub coefficients: Array2<f64>,
    trial: Option<Trial>,
    /// The share of the next step to take.
    shares: Array1<f64>,
    history: VecDeque<Pair>,
}

impl QuasiNewton {
    pub fn new(start: &Array1<f64>, replicates: usize) -> Self {
        let coefficients = Array2::from_shape_fn((start.len(), replicates), |(line, _)| start[line]);
        Self { coefficients, trial: None, shares: Array1::ones(replicates), history: VecDeque::new() }
    }

    /// Learns from the step that ended `at`. Where it was far too long, goes back to its start.
    ///
    /// A fall in the level does not involve the target, so the pairs hold while that moves.
    pub fn judge(&mut self, at: &mut Point) {
        let Some(Trial { from, step, slopes }) = self.trial.take() else {
            return;
        };
        let mut fall = &from.level - &at.level;
        let mut curvatures = column_dots(&step, &fall);
        for (column, (curvature, share)) in curvatures.iter_mut().zip(&mut self.shares).enumerate() {
            let (length, own) = (*curvature / slopes[column], s![.., column]);
            if curvature.is_finite() && (length <= WALL || *curvature <= FLAT) {
                *share = 1.0;
                continue;
            }
            // A slope that falls as one exponential is zero near this share of the step.
            *share *= (2f64.ln() / length.ln_1p()).max(HARDEST_CUT);
            *curvature = 0.0;
            fall.slice_mut(own).fill(0.0);
            self.coefficients.slice_mut(own).scaled_add(-1.0, &step.slice(own));
            at.moments.slice_mut(own).assign(&from.moments.slice(own));
            at.level.slice_mut(own).assign(&from.level.slice(own));
        }
        if self.history.len() == PAIRS {
            self.history.pop_front();
        }
        let inverse_curvature = curvatures.mapv(|x| if x > FLAT { 1.0 / x } else { 0.0 });
        self.history.push_back(Pair { step, fall, inverse_curvature });
    }

    /// Takes the next step. Returns each squared decrement.
    pub fn step(&mut self, from: Point, gradient: &Array2<f64>, inverse: &Array2<f64>) -> Array1<f64> {
        let mut rest = gradient.clone();
        let mut parts = Vec::new();
        for pair in self.history.iter().rev() {
            let part = column_dots(&pair.step, &rest) * &pair.inverse_curvature;
            add_columns(&mut rest, &pair.fall, &-&part);
            parts.push(part);
        }
        let mut step = times(inverse, &rest);
        for (pair, part) in self.history.iter().zip(parts.iter().rev()) {
            let excess = part - column_dots(&pair.fall, &step) * &pair.inverse_curvature;
            add_columns(&mut step, &pair.step, &excess);
        }
        let decrements = column_dots(gradient, &step);
        step *= &self.shares;
        self.coefficients += &step;
        self.trial = Some(Trial { from, step, slopes: &decrements * &self.shares });
        decrements
    }

    pub fn retain(&mut self, columns: &[usize]) {
        let (mut matrices, mut vectors) = (vec![&mut self.coefficients], vec![&mut self.shares]);
        if let Some(Trial { from, step, slopes }) = &mut self.trial {
            matrices.extend([&mut from.moments, &mut from.level, step]);
            vectors.push(slopes);
        }
        for Pair { step, fall, inverse_curvature } in &mut self.history {
            matrices.extend([step, fall]);
            vectors.push(inverse_curvature);
        }
        matrices.into_iter().for_each(|matrix| retain_columns(matrix, columns));
        vectors.into_iter().for_each(|vector| *vector = vector.select(Axis(0), columns));
    }
}

pub fn retain_columns(matrix: &mut Array2<f64>, columns: &[usize]) {
    let mut kept = Vec::with_capacity(matrix.nrows() * columns.len());
    for row in 0..matrix.nrows() {
        let row = line(matrix.view(), row);
        kept.extend(columns.iter().map(|&column| row[column]));
    }
    *matrix = Array2::from_shape_vec((matrix.nrows(), columns.len()), kept).expect("a value for each place");
}

/// `matrix · columns`, where the columns fill whole panels.
pub fn times(matrix: &Array2<f64>, columns: &Array2<f64>) -> Array2<f64> {
    let mut out = Array2::zeros((matrix.nrows(), columns.ncols()));
    product(matrix.view(), columns.view(), out.view_mut(), Mode::Set, &Ahead::default());
    out
}

fn column_dots(a: &Array2<f64>, b: &Array2<f64>) -> Array1<f64> {
    let mut sums = vec![0.0; a.ncols()];
    for row in 0..a.nrows() {
        update(&mut sums, line(a.view(), row), line(b.view(), row), |sum, a, b| sum + a * b);
    }
    sums.into()
}

fn add_columns(out: &mut Array2<f64>, columns: &Array2<f64>, scales: &Array1<f64>) {
    let scales = scales.as_slice().expect("a fresh vector is contiguous");
    for row in 0..out.nrows() {
        update(line_mut(out.view_mut(), row), line(columns.view(), row), scales, |x, column, scale| {
            x + column * scale
        });
    }
}
