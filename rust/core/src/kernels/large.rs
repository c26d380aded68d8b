//! Products of matrices too large for the cache, which faer packs and our own kernels do not.

use faer::linalg::matmul::triangular::BlockStructure::{Rectangular, TriangularLower};
use faer::linalg::matmul::triangular::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use ndarray::{ArrayView2, ArrayViewMut2};

use super::matrix::{corner_mut, row_of, row_of_mut, update};

/// From this many regressors a tile has left the second-level cache, and packing pays.
pub const MANY_REGRESSORS: usize = 500;

// faer's safe constructors take one slice, which a view with gaps between its rows cannot give.
pub fn as_faer(matrix: ArrayView2<'_, f64>) -> MatRef<'_, f64> {
    let (rows, columns) = matrix.dim();
    let strides = matrix.strides();
    // SAFETY: the pointer, the shape and the strides are those of a view with this lifetime.
    unsafe { MatRef::from_raw_parts(matrix.as_ptr(), rows, columns, strides[0], strides[1]) }
}

pub fn as_faer_mut(mut matrix: ArrayViewMut2<'_, f64>) -> MatMut<'_, f64> {
    let (rows, columns) = matrix.dim();
    let first = matrix.as_mut_ptr();
    let strides = matrix.strides();
    // SAFETY: as above, and the view is consumed, so nothing else can reach its elements.
    unsafe { MatMut::from_raw_parts_mut(first, rows, columns, strides[0], strides[1]) }
}

/// Adds `terms · diag(weight) · termsᵀ` to the lower triangle of `out`. `scratch` has room for `terms`.
pub fn gram_in_blocks(
    terms: ArrayView2<f64>,
    weight: &[f64],
    out: ArrayViewMut2<f64>,
    scratch: ArrayViewMut2<f64>,
) {
    let mut scaled = corner_mut(scratch, terms.nrows(), terms.ncols());
    for row in 0..terms.nrows() {
        update(row_of_mut(scaled.view_mut(), row), row_of(terms, row), weight, |_, term, weight| {
            term * weight
        });
    }
    add_lower(out, scaled.view(), terms.t(), 1.0);
}

/// Adds `times · left · right` to the lower triangle of `out`.
pub fn add_lower(out: ArrayViewMut2<f64>, left: ArrayView2<f64>, right: ArrayView2<f64>, times: f64) {
    let out = as_faer_mut(out);
    let left = as_faer(left);
    let right = as_faer(right);
    matmul(out, TriangularLower, Accum::Add, left, Rectangular, right, Rectangular, times, Par::Seq);
}

/// Computes `lower · right` into `out`, for a lower-triangular `lower`.
pub fn lower_product_in_blocks(lower: ArrayView2<f64>, right: ArrayView2<f64>, out: ArrayViewMut2<f64>) {
    let out = as_faer_mut(out);
    let lower = as_faer(lower);
    let right = as_faer(right);
    matmul(out, Rectangular, Accum::Replace, lower, TriangularLower, right, Rectangular, 1.0, Par::Seq);
}
