//! Sums over rows of products of terms.
//!
//! Both operands hold a term on each line. Four lines of one meet three or four of the other in
//! a block of vector accumulators, which are summed across lanes once at the end of the lines.

use ndarray::{ArrayView2, ArrayViewMut2, s};
use pulp::{Simd, WithSimd};

use super::{PANEL, arch, line, line_mut, update};

/// Adds `left · rightᵀ` to `out`.
pub fn cross(left: ArrayView2<f64>, right: ArrayView2<f64>, out: ArrayViewMut2<f64>) {
    assert_eq!(left.ncols(), right.ncols());
    assert_eq!(left.ncols() % PANEL, 0);
    assert_eq!(out.dim(), (left.nrows(), right.nrows()));
    arch().dispatch(Cross { left, right, out });
}

/// Adds `terms · diag(weight) · termsᵀ` to the lower triangle of `out`.
///
/// Entries above the diagonal are left meaningless. `scratch` has four lines as long as `weight`.
pub fn gram(
    terms: ArrayView2<f64>,
    weight: &[f64],
    mut out: ArrayViewMut2<f64>,
    mut scratch: ArrayViewMut2<f64>,
) {
    for start in (0..terms.nrows()).step_by(4) {
        let end = terms.nrows().min(start + 4);
        for term in start..end {
            let scaled = line_mut(scratch.view_mut(), term - start);
            update(scaled, line(terms, term), weight, |_, b, w| b * w);
        }
        cross(
            scratch.slice(s![..end - start, ..weight.len()]),
            terms.slice(s![..end, ..]),
            out.slice_mut(s![start..end, ..end]),
        );
    }
}

struct Cross<'a, 'b, 'c> {
    left: ArrayView2<'a, f64>,
    right: ArrayView2<'b, f64>,
    out: ArrayViewMut2<'c, f64>,
}

impl WithSimd for Cross<'_, '_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        for row in (0..self.left.nrows()).step_by(4) {
            match self.left.nrows() - row {
                1 => self.band::<S, 1, 6>(simd, row),
                2 => self.band::<S, 2, 4>(simd, row),
                3 => self.band::<S, 3, 4>(simd, row),
                _ if S::REGISTER_COUNT >= 32 => self.band::<S, 4, 4>(simd, row),
                _ => self.band::<S, 4, 3>(simd, row),
            }
        }
    }
}

impl Cross<'_, '_, '_> {
    #[inline(always)]
    fn band<S: Simd, const R: usize, const C: usize>(&mut self, simd: S, row: usize) {
        let length = self.left.ncols() / S::F64_LANES;
        let columns = self.right.nrows();
        let mut left: [&[S::f64s]; R] = [&[]; R];
        for (i, left) in left.iter_mut().enumerate() {
            *left = &S::as_simd_f64s(line(self.left, row + i)).0[..length];
        }
        for column in (0..columns).step_by(C) {
            // A short last block repeats its last line.
            let mut right: [&[S::f64s]; C] = [&[]; C];
            for (j, right) in right.iter_mut().enumerate() {
                let at = (column + j).min(columns - 1);
                *right = &S::as_simd_f64s(line(self.right, at)).0[..length];
            }
            let mut sums = [[simd.splat_f64s(0.0); C]; R];
            for k in 0..length {
                for i in 0..R {
                    for j in 0..C {
                        sums[i][j] = simd.mul_add_e_f64s(left[i][k], right[j][k], sums[i][j]);
                    }
                }
            }
            for (i, sums) in sums.into_iter().enumerate() {
                let mut totals = [0.0; C];
                for j in 0..C {
                    totals[j] = simd.reduce_sum_f64s(sums[j]);
                }
                let out = &mut line_mut(self.out.view_mut(), row + i)[column..];
                for (out, total) in out.iter_mut().zip(totals) {
                    *out += total;
                }
            }
        }
    }
}
