//! Sums over rows of products of terms.
//!
//! Both operands hold a term on each line. A band of regressors of one stays in the first-level cache,
//! and meets four regressors of the other at a time in a block of vector accumulators. These are
//! summed across lanes once, at the end of the regressors, and added in double precision.

use ndarray::{ArrayView2, ArrayViewMut2};
use pulp::{Simd, WithSimd};

use super::ahead::Ahead;
use super::dispatch::arch;
use super::matrix::{PANEL, row_of, row_of_mut};
use super::real::Real;

/// The most regressors in a band.
pub const BAND: usize = 6;

/// Adds `left · rightᵀ` to `out`.
pub fn cross<T: Real>(left: ArrayView2<T>, right: ArrayView2<T>, out: ArrayViewMut2<f64>, ahead: &Ahead) {
    assert_eq!(left.ncols(), right.ncols());
    assert_eq!(left.ncols() % PANEL, 0);
    assert_eq!(out.dim(), (left.nrows(), right.nrows()));
    arch().dispatch(Cross { left, right, out, ahead, scaling: None });
}

/// Adds `terms · diag(weight) · termsᵀ` to the lower triangle of `out`, which may have only the first columns.
///
/// Entries above the diagonal are left meaningless. `scratch` has [`BAND`] regressors as long as `weight`.
pub fn gram<T: Real>(
    terms: ArrayView2<T>,
    weight: &[T],
    out: ArrayViewMut2<f64>,
    scratch: ArrayViewMut2<T>,
    ahead: &Ahead,
) {
    assert_eq!((terms.ncols(), terms.ncols() % PANEL), (weight.len(), 0));
    assert!(out.nrows() == terms.nrows() && out.ncols() <= terms.nrows());
    arch().dispatch(Cross { left: terms, right: terms, out, ahead, scaling: Some((weight, scratch)) });
}

struct Cross<'a, 'b, 'c, 'd, 'e, 'f, T> {
    left: ArrayView2<'a, T>,
    right: ArrayView2<'b, T>,
    out: ArrayViewMut2<'c, f64>,
    ahead: &'f Ahead<'f>,
    /// For a Gram matrix: the weights, and room for a weighted band.
    scaling: Option<(&'d [T], ArrayViewMut2<'e, T>)>,
}

impl<T: Real> WithSimd for Cross<'_, '_, '_, '_, '_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let rows = self.left.nrows();
        let is_roomy = S::REGISTER_COUNT >= 32;
        // A tall band reads the other operand less often, but wastes more above a diagonal.
        // Sixteen registers hold three regressors, twelve sums and one vector of the other operand.
        let height = match is_roomy {
            true if rows > 32 => BAND,
            true => 4,
            false => 3,
        };
        let mut row = 0;
        while row < rows {
            // The short band goes first, where a triangle is narrowest.
            row += match (rows - row - 1) % height + 1 {
                1 => self.band::<S, 1, 4>(simd, row),
                2 => self.band::<S, 2, 4>(simd, row),
                4 if is_roomy => self.band::<S, 4, 4>(simd, row),
                5 if is_roomy => self.band::<S, 5, 4>(simd, row),
                6 if is_roomy => self.band::<S, 6, 4>(simd, row),
                _ => self.band::<S, 3, 4>(simd, row),
            };
        }
    }
}

impl<T: Real> Cross<'_, '_, '_, '_, '_, '_, T> {
    #[inline(always)]
    fn band<S: Simd, const R: usize, const C: usize>(&mut self, simd: S, row: usize) -> usize {
        let length = self.left.ncols() / T::lanes::<S>();
        let mut source = self.left.view();
        let mut first = row;
        let mut columns = self.right.nrows();
        if let Some((weight, scratch)) = &mut self.scaling {
            for i in 0..R {
                let scaled = T::vectors_mut::<S>(row_of_mut(scratch.view_mut(), i));
                let pairs = T::vectors::<S>(row_of(self.left, row + i)).iter().zip(T::vectors::<S>(weight));
                for (scaled, (&term, &weight)) in scaled.iter_mut().zip(pairs) {
                    *scaled = T::times(simd, term, weight);
                }
            }
            source = scratch.view();
            first = 0;
            columns = self.out.ncols().min(row + R);
        }
        let mut left: [&[T::Vector<S>]; R] = [&[]; R];
        for (i, left) in left.iter_mut().enumerate() {
            *left = &T::vectors::<S>(row_of(source, first + i))[..length];
        }
        for column in (0..columns).step_by(C) {
            self.ahead.step();
            // A short last block repeats its last line.
            let mut right: [&[T::Vector<S>]; C] = [&[]; C];
            for (j, right) in right.iter_mut().enumerate() {
                *right = &T::vectors::<S>(row_of(self.right, (column + j).min(columns - 1)))[..length];
            }
            let mut sums = [[T::splat(simd, T::default()); C]; R];
            for k in 0..length {
                for j in 0..C {
                    for i in 0..R {
                        sums[i][j] = T::mul_add(simd, left[i][k], right[j][k], sums[i][j]);
                    }
                }
            }
            let mut totals = [[0.0; C]; R];
            for i in 0..R {
                totals[i] = T::across_lanes(simd, sums[i]);
            }
            for (i, totals) in totals.into_iter().enumerate() {
                let out = &mut row_of_mut(self.out.view_mut(), row + i)[column..];
                match out.first_chunk_mut::<C>() {
                    Some(out) => (0..C).for_each(|j| out[j] += totals[j]),
                    None => out.iter_mut().zip(totals).for_each(|(out, total)| *out += total),
                }
            }
        }
        R
    }
}
