//! Limited-memory BFGS for one calibration of many replicates, a replicate in each column.

use ndarray::{Array1, Array2, Axis};

use crate::kernels::{line, line_mut, update};

/// A step, the fall in the moments that it caused, and one over their inner product.
struct Pair {
    step: Array2<f64>,
    fall: Array2<f64>,
    inverse_curvature: Array1<f64>,
}

/// A pair with less curvature than this is only rounding.
const FLAT: f64 = 1e-24;

pub struct QuasiNewton {
    pub coefficients: Array2<f64>,
    /// The last step, and the moments where it started.
    last: Option<(Array2<f64>, Array2<f64>)>,
    history: Vec<Pair>,
}

impl QuasiNewton {
    pub fn new(start: &Array1<f64>, replicates: usize) -> Self {
        let coefficients = Array2::from_shape_fn((start.len(), replicates), |(line, _)| start[line]);
        Self { coefficients, last: None, history: Vec::new() }
    }

    /// Learns from the last step and takes the next. Returns each squared decrement.
    ///
    /// A change in the moments does not involve the target, so the pairs hold while that moves.
    pub fn step(
        &mut self,
        moments: Array2<f64>,
        gradient: &Array2<f64>,
        inverse: &Array2<f64>,
    ) -> Array1<f64> {
        if let Some((step, before)) = self.last.take() {
            let fall = before - &moments;
            let inverse_curvature = column_dots(&step, &fall).mapv(|x| if x > FLAT { 1.0 / x } else { 0.0 });
            self.history.push(Pair { step, fall, inverse_curvature });
        }
        let mut rest = gradient.clone();
        let mut shares = Vec::new();
        for pair in self.history.iter().rev() {
            let share = column_dots(&pair.step, &rest) * &pair.inverse_curvature;
            add_columns(&mut rest, &pair.fall, &-&share);
            shares.push(share);
        }
        let mut step = inverse.dot(&rest);
        for (pair, share) in self.history.iter().zip(shares.iter().rev()) {
            let excess = share - column_dots(&pair.fall, &step) * &pair.inverse_curvature;
            add_columns(&mut step, &pair.step, &excess);
        }
        self.coefficients += &step;
        let decrements = column_dots(gradient, &step);
        self.last = Some((step, moments));
        decrements
    }

    pub fn retain(&mut self, columns: &[usize]) {
        let last = self.last.iter_mut().flat_map(|(step, moments)| [step, moments]);
        for matrix in last.chain([&mut self.coefficients]) {
            retain_columns(matrix, columns);
        }
        for pair in &mut self.history {
            retain_columns(&mut pair.step, columns);
            retain_columns(&mut pair.fall, columns);
            pair.inverse_curvature = pair.inverse_curvature.select(Axis(0), columns);
        }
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
