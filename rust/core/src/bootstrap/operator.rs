//! A matrix that is applied to a column for each replicate.

use ndarray::Array2;

use crate::kernels::{Ahead, Mode, Real, product};

pub enum Operator {
    Double(Array2<f64>),
    /// Twice as fast. Its rounding is relative to the columns, so it may steer a solver to any accuracy.
    Single(Array2<f32>),
}

impl Operator {
    pub fn new(matrix: Array2<f64>, may_round: bool) -> Self {
        if may_round { Self::Single(matrix.mapv(|x| x as f32)) } else { Self::Double(matrix) }
    }

    /// The `columns` fill whole panels.
    pub fn times(&self, columns: &Array2<f64>) -> Array2<f64> {
        match self {
            Self::Double(matrix) => times(matrix, columns),
            Self::Single(matrix) => times(matrix, &columns.mapv(|x| x as f32)).mapv(f64::from),
        }
    }
}

/// `matrix · columns`, where the columns fill whole panels.
pub fn times<T: Real>(matrix: &Array2<T>, columns: &Array2<T>) -> Array2<T> {
    let mut out = Array2::default((matrix.nrows(), columns.ncols()));
    product(matrix.view(), columns.view(), out.view_mut(), Mode::Set, &Ahead::default());
    out
}
