//! Matrices laid out for the kernels, and loops over their regressors.

use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, Axis};

use super::dispatch::vectorised;
use super::real::Real;

/// The long side of every kernel operand is a multiple of this, so no kernel has a ragged end.
pub const PANEL: usize = 32;
const CACHE_LINE: usize = 64;

/// A zero matrix whose rows start on cache lines, with `gap` words of 8 bytes between them.
///
/// A gap keeps rows of a power-of-two length out of each other's cache sets.
pub fn aligned<T: Real>(rows: usize, columns: usize, gap: usize) -> Array2<T> {
    if rows == 0 {
        return Array2::default((0, columns));
    }
    let stride = columns + gap * 8 / size_of::<T>();
    let slack = CACHE_LINE / size_of::<T>();
    let mut buffer = Array1::from(vec![T::default(); rows * stride + slack]);
    let start = buffer.as_ptr().align_offset(CACHE_LINE).min(slack);
    // To cut one axis at a time is quicker than `slice_move`, and a small fit does it hundreds of times.
    buffer.slice_axis_inplace(Axis(0), (start..start + rows * stride).into());
    let mut matrix =
        buffer.into_shape_with_order((rows, stride)).expect("the slice has the size of the shape");
    matrix.slice_axis_inplace(Axis(1), (..columns).into());
    matrix
}

/// Sums that a row adds to in one step.
///
/// An allocation is aligned to only half of them. One that straddled two lines of the cache could not be
/// read back until its store was done.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub struct Lanes(pub [f64; 4]);

/// The top left corner of a matrix, at a fraction of the cost of `slice`.
#[inline(always)]
pub fn corner<T>(matrix: ArrayView2<'_, T>, rows: usize, columns: usize) -> ArrayView2<'_, T> {
    matrix.split_at(Axis(0), rows).0.split_at(Axis(1), columns).0
}

/// The top left corner of a matrix, to write to.
#[inline(always)]
pub fn corner_mut<T>(matrix: ArrayViewMut2<'_, T>, rows: usize, columns: usize) -> ArrayViewMut2<'_, T> {
    matrix.split_at(Axis(0), rows).0.split_at(Axis(1), columns).0
}

/// One row of a matrix whose rows are contiguous.
#[inline(always)]
pub fn row_of<T>(matrix: ArrayView2<'_, T>, row: usize) -> &[T] {
    matrix.index_axis_move(Axis(0), row).to_slice().expect("rows are contiguous")
}

/// One row of a matrix whose rows are contiguous, to write to.
#[inline(always)]
pub fn row_of_mut<T>(matrix: ArrayViewMut2<'_, T>, row: usize) -> &mut [T] {
    matrix.index_axis_move(Axis(0), row).into_slice().expect("rows are contiguous")
}

/// The rows of a matrix that is one panel wide and has no gap.
pub fn panels<T>(matrix: ArrayView2<'_, T>) -> &[[T; PANEL]] {
    matrix.to_slice().expect("a panel has no gap").as_chunks().0
}

/// The rows of a matrix that is one panel wide and has no gap, to write to.
pub fn panels_mut<T>(matrix: ArrayViewMut2<'_, T>) -> &mut [[T; PANEL]] {
    matrix.into_slice().expect("a panel has no gap").as_chunks_mut().0
}

/// Sets `out[i] = f(out[i], a[i], b[i])`.
#[inline]
pub fn update<T: Copy, U: Copy>(out: &mut [T], a: &[U], b: &[U], f: impl Fn(T, U, U) -> T) {
    vectorised!(|_| for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
        *out = f(*out, *a, *b);
    })
}

/// Sets `out[i] = f(fused, values[i])`, where `fused` says whether fused multiply-add is cheap.
#[inline]
pub fn convert<T: Copy + Into<f64>, U>(values: &[T], out: &mut [U], f: impl Fn(bool, f64) -> U) {
    vectorised!(|fused| for (out, &value) in out.iter_mut().zip(values) {
        *out = f(fused, value.into());
    })
}

/// Completes a matrix from its lower triangle. Where that lacks the last columns, their corner is zero.
pub fn symmetric(lower: &Array2<f64>) -> Array2<f64> {
    let size = lower.nrows();
    let mut whole = vec![0.0; size * size];
    for i in 0..size {
        let own = row_of(lower.view(), i);
        let own = &own[..own.len().min(i + 1)];
        whole[i * size..][..own.len()].copy_from_slice(own);
        whole.chunks_exact_mut(size).zip(own).for_each(|(row, &x)| row[i] = x);
    }
    Array2::from_shape_vec((size, size), whole).expect("it has a value for each place")
}

/// Some rows and columns of a matrix.
pub fn block(matrix: &Array2<f64>, rows: &[usize], columns: &[usize]) -> Array2<f64> {
    let mut values = Vec::with_capacity(rows.len() * columns.len());
    for &row in rows {
        let row = matrix.row(row);
        match row.as_slice() {
            Some(row) => values.extend(columns.iter().map(|&column| row[column])),
            None => values.extend(columns.iter().map(|&column| row[column])),
        }
    }
    Array2::from_shape_vec((rows.len(), columns.len()), values).expect("it has a value for each place")
}
