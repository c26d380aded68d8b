//! Sums over rows of products of terms.
//!
//! Both operands hold a term on each line. A band of lines of one stays in the first-level cache,
//! and meets a few lines of the other at a time in a block of vector accumulators. These are
//! summed across lanes once, at the end of the lines.

use ndarray::{ArrayView2, ArrayViewMut2};
use pulp::{Simd, WithSimd};

use super::{PANEL, arch, line, line_mut};

/// The most lines in a band.
pub const BAND: usize = 6;

/// Adds `left · rightᵀ` to `out`.
pub fn cross(left: ArrayView2<f64>, right: ArrayView2<f64>, out: ArrayViewMut2<f64>) {
    assert_eq!(left.ncols(), right.ncols());
    assert_eq!(left.ncols() % PANEL, 0);
    assert_eq!(out.dim(), (left.nrows(), right.nrows()));
    arch().dispatch(Cross { left, right, out, scaling: None });
}

/// Adds `terms · diag(weight) · termsᵀ` to the lower triangle of `out`.
///
/// Entries above the diagonal are left meaningless. `scratch` has [`BAND`] lines as long as `weight`.
pub fn gram(terms: ArrayView2<f64>, weight: &[f64], out: ArrayViewMut2<f64>, scratch: ArrayViewMut2<f64>) {
    assert_eq!((terms.ncols(), terms.ncols() % PANEL), (weight.len(), 0));
    assert_eq!(out.dim(), (terms.nrows(), terms.nrows()));
    arch().dispatch(Cross { left: terms, right: terms, out, scaling: Some((weight, scratch)) });
}

struct Cross<'a, 'b, 'c, 'd, 'e> {
    left: ArrayView2<'a, f64>,
    right: ArrayView2<'b, f64>,
    out: ArrayViewMut2<'c, f64>,
    /// For a Gram matrix: the weights, and room for a weighted band.
    scaling: Option<(&'d [f64], ArrayViewMut2<'e, f64>)>,
}

impl WithSimd for Cross<'_, '_, '_, '_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let (rows, is_roomy) = (self.left.nrows(), S::REGISTER_COUNT >= 32);
        // A tall band reads the other operand less often, but wastes more above a diagonal.
        let height = if is_roomy && rows > 32 { BAND } else { 4 };
        let mut row = 0;
        while row < rows {
            // The short band goes first, where a triangle is narrowest.
            row += match (rows - row - 1) % height + 1 {
                1 => self.band::<S, 1, 6>(simd, row),
                2 => self.band::<S, 2, 4>(simd, row),
                3 => self.band::<S, 3, 4>(simd, row),
                5 if is_roomy => self.band::<S, 5, 4>(simd, row),
                6 if is_roomy => self.band::<S, 6, 4>(simd, row),
                _ if is_roomy => self.band::<S, 4, 4>(simd, row),
                _ => self.band::<S, 4, 3>(simd, row),
            };
        }
    }
}

impl Cross<'_, '_, '_, '_, '_> {
    #[inline(always)]
    fn band<S: Simd, const R: usize, const C: usize>(&mut self, simd: S, row: usize) -> usize {
        let length = self.left.ncols() / S::F64_LANES;
        let (mut source, mut first, mut columns) = (self.left.view(), row, self.right.nrows());
        if let Some((weight, scratch)) = &mut self.scaling {
            for i in 0..R {
                let scaled = S::as_mut_simd_f64s(line_mut(scratch.view_mut(), i)).0;
                let pairs = S::as_simd_f64s(line(self.left, row + i)).0.iter().zip(S::as_simd_f64s(weight).0);
                for (scaled, (&term, &weight)) in scaled.iter_mut().zip(pairs) {
                    *scaled = simd.mul_f64s(term, weight);
                }
            }
            (source, first, columns) = (scratch.view(), 0, row + R);
        }
        let mut left: [&[S::f64s]; R] = [&[]; R];
        for (i, left) in left.iter_mut().enumerate() {
            *left = &S::as_simd_f64s(line(source, first + i)).0[..length];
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
            let mut totals = [[0.0; C]; R];
            for i in 0..R {
                totals[i] = across_lanes(simd, sums[i]);
            }
            for (i, totals) in totals.into_iter().enumerate() {
                let out = &mut line_mut(self.out.view_mut(), row + i)[column..];
                match out.first_chunk_mut::<C>() {
                    Some(out) => (0..C).for_each(|j| out[j] += totals[j]),
                    None => out.iter_mut().zip(totals).for_each(|(out, total)| *out += total),
                }
            }
        }
        R
    }
}

/// The sum of each vector's lanes. With AVX-512, four vectors share their shuffles.
#[inline(always)]
fn across_lanes<S: Simd, const C: usize>(simd: S, vectors: [S::f64s; C]) -> [f64; C] {
    let mut totals = [0.0; C];
    #[cfg(target_arch = "x86_64")]
    if let (8, &[a, b, c, d]) = (S::F64_LANES, vectors.as_slice()) {
        totals.copy_from_slice(&super::x86::sum_four(simd, [a, b, c, d]));
        return totals;
    }
    for j in 0..C {
        totals[j] = simd.reduce_sum_f64s(vectors[j]);
    }
    totals
}
