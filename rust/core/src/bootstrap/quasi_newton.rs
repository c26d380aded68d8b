//! Limited-memory BFGS for one calibration of many replicates, a replicate in each column.

use std::collections::VecDeque;

use ndarray::{Array1, Array2, Axis, s};

use super::operator::Operator;
use crate::kernels::{PANEL, row_of, vectorised};

/// A pair with less curvature than this is only rounding.
const FLAT: f64 = 1e-24;
/// More pairs than this cost more to apply than the passes that they save. Tuned: on 200 terms in 500 rows.
const PAIRS: usize = 6;
/// The least and the most that the borrowed inverse Hessian is scaled by. Tuned: on the same.
const SCALES: (f64, f64) = (0.1, 2.0);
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
#[derive(Clone)]
struct Trial {
    from: Point,
    step: Array2<f64>,
    /// The dual's, at the start.
    gradient: Array2<f64>,
}

/// The start of a step.
pub struct Origin {
    pub coefficients: Array2<f64>,
    trial: Trial,
}

impl Origin {
    pub fn moments(&self) -> &Array2<f64> {
        &self.trial.from.moments
    }
}

pub struct QuasiNewton {
    pub coefficients: Array2<f64>,
    trial: Option<Trial>,
    /// The share of the next step to take.
    shares: Array1<f64>,
    /// Of the borrowed inverse Hessian. A scale shrinks when steps prove too long, and grows when they
    /// prove too short. That stands in for the usual `sᵀy / yᵀH⁻¹y`, which would cost another product.
    scales: Array1<f64>,
    history: VecDeque<Pair>,
}

impl QuasiNewton {
    pub fn new(start: &Array1<f64>, replicates: usize) -> Self {
        let coefficients =
            Array2::from_shape_fn((start.len(), replicates), |(regressor, _)| start[regressor]);
        Self {
            coefficients,
            trial: None,
            shares: Array1::ones(replicates),
            scales: Array1::ones(replicates),
            history: VecDeque::new(),
        }
    }

    /// Learns from the step that ended `at`. Where it was far too long, goes back to its start.
    ///
    /// A fall in the level does not involve the target, so the pairs hold while that moves.
    pub fn judge(&mut self, at: &mut Point) {
        let Some(Trial { from, step, gradient }) = self.trial.take() else {
            return;
        };
        let slopes = column_dots(&step, &gradient);
        let mut fall = &from.level - &at.level;
        let mut curvatures = column_dots(&step, &fall);
        for (column, (curvature, share)) in curvatures.iter_mut().zip(&mut self.shares).enumerate() {
            let length = *curvature / slopes[column];
            let own = s![.., column];
            if curvature.is_finite() && (length <= WALL || *curvature <= FLAT) {
                *share = 1.0;
                // Until the history is full, its pairs correct every step that has been taken.
                if self.history.len() == PAIRS && *curvature > FLAT && length > 0.0 {
                    self.scales[column] = (self.scales[column] / length.sqrt()).clamp(SCALES.0, SCALES.1);
                }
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
    pub fn step(&mut self, from: Point, gradient: Array2<f64>, inverse: &Operator) -> Array1<f64> {
        let mut rest = gradient.clone();
        let mut parts = Vec::new();
        for pair in self.history.iter().rev() {
            let part = column_dots(&pair.step, &rest) * &pair.inverse_curvature;
            add_columns(&mut rest, &pair.fall, &-&part);
            parts.push(part);
        }
        let mut step = inverse.times(&rest) * &self.scales;
        for (pair, part) in self.history.iter().zip(parts.iter().rev()) {
            let excess = part - column_dots(&pair.fall, &step) * &pair.inverse_curvature;
            add_columns(&mut step, &pair.step, &excess);
        }
        let decrements = column_dots(&gradient, &step);
        step *= &self.shares;
        self.coefficients += &step;
        self.trial = Some(Trial { from, step, gradient });
        decrements
    }

    /// Where the step that is being tried began.
    pub fn origin(&self) -> Origin {
        let trial = self.trial.clone().expect("a step has been taken");
        Origin { coefficients: &self.coefficients - &trial.step, trial }
    }

    /// Makes one step of all those since `origin`, to be judged as a whole.
    pub fn join_steps(&mut self, Origin { coefficients, trial }: Origin) {
        self.trial = Some(Trial { step: &self.coefficients - &coefficients, ..trial });
    }

    pub fn retain(&mut self, columns: &[usize]) {
        let mut matrices = vec![&mut self.coefficients];
        let mut vectors = vec![&mut self.shares, &mut self.scales];
        if let Some(Trial { from, step, gradient }) = &mut self.trial {
            matrices.extend([&mut from.moments, &mut from.level, step, gradient]);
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
        let row = row_of(matrix.view(), row);
        kept.extend(columns.iter().map(|&column| row[column]));
    }
    *matrix = Array2::from_shape_vec((matrix.nrows(), columns.len()), kept).expect("a value for each place");
}

/// The panels of each row in turn.
fn panels_of(matrix: &Array2<f64>) -> &[[f64; PANEL]] {
    matrix.as_slice().expect("a solver's matrices are contiguous").as_chunks().0
}

/// The inner product of each column of `a` with that of `b`.
fn column_dots(a: &Array2<f64>, b: &Array2<f64>) -> Array1<f64> {
    let count = a.ncols() / PANEL;
    let mut dots = vec![0.0; a.ncols()];
    let out = dots.as_chunks_mut::<PANEL>().0;
    vectorised!(|_| for (panel, out) in out.iter_mut().enumerate() {
        let mut sums = [0.0; PANEL];
        for (a, b) in panels_of(a).chunks_exact(count).zip(panels_of(b).chunks_exact(count)) {
            for lane in 0..PANEL {
                sums[lane] += a[panel][lane] * b[panel][lane];
            }
        }
        *out = sums;
    });
    dots.into()
}

/// Adds each of `columns`, times its scale, to that column of `out`.
fn add_columns(out: &mut Array2<f64>, columns: &Array2<f64>, scales: &Array1<f64>) {
    let scales = scales.as_slice().expect("a fresh vector is contiguous").as_chunks::<PANEL>().0;
    let out = out.as_slice_mut().expect("a solver's matrices are contiguous").as_chunks_mut::<PANEL>().0;
    vectorised!(|_| for (out, row) in
        out.chunks_exact_mut(scales.len()).zip(panels_of(columns).chunks_exact(scales.len()))
    {
        for ((out, values), scales) in out.iter_mut().zip(row).zip(scales) {
            *out = std::array::from_fn(|lane| out[lane] + values[lane] * scales[lane]);
        }
    })
}
