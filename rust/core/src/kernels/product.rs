//! A small matrix times a wide one.
//!
//! Up to eight rows by two or four vectors of the result stay in registers while the depth is swept.
//! Each step broadcasts a column of `left` against one strip of `right`. Nothing is packed,
//! since the operands are already in cache, and no column's arithmetic depends on another's.

use ndarray::{ArrayView2, ArrayViewMut2};
use pulp::{Simd, WithSimd};

use super::ahead::Ahead;
use super::dispatch::arch;
use super::matrix::PANEL;
use super::real::Real;

/// What [`product`] does with its result.
#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// Overwrites `out`.
    Set,
    /// Adds to `out`.
    Add,
    /// Overwrites `out`, and skips the zeros of a lower-triangular `left`.
    Lower,
}

/// Computes `left · right` into `out`.
pub fn product<T: Real>(
    left: ArrayView2<T>,
    right: ArrayView2<T>,
    out: ArrayViewMut2<T>,
    mode: Mode,
    ahead: &Ahead,
) {
    assert_eq!(left.ncols(), right.nrows());
    assert_eq!(out.dim(), (left.nrows(), right.ncols()));
    assert_eq!(right.ncols() % PANEL, 0);
    if out.is_empty() {
        return;
    }
    assert!(right.strides()[1] == 1 && out.strides()[1] == 1);
    arch().dispatch(Product { left, right, out, mode, ahead });
}

struct Product<'a, 'b, 'c, 'd, T> {
    left: ArrayView2<'a, T>,
    right: ArrayView2<'b, T>,
    out: ArrayViewMut2<'c, T>,
    mode: Mode,
    ahead: &'d Ahead<'d>,
}

impl<T: Real> WithSimd for Product<'_, '_, '_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        // One or two rows need more vectors in flight to hide the latency of a multiply-add.
        if (S::REGISTER_COUNT >= 32 || self.out.nrows() <= 2) && 4 * T::lanes::<S>() <= PANEL {
            self.sweep::<S, 4>(simd);
        } else {
            self.sweep::<S, 2>(simd);
        }
    }
}

impl<T: Real> Product<'_, '_, '_, '_, T> {
    #[inline(always)]
    fn sweep<S: Simd, const V: usize>(&mut self, simd: S) {
        assert_eq!(PANEL % (V * T::lanes::<S>()), 0);
        let (rows, columns) = self.out.dim();
        let is_tall = S::REGISTER_COUNT >= 32 && V == 2;
        // Blocks of even height, since a last one of a row or two would wait on its multiply-adds.
        let blocks = rows.div_ceil(if is_tall { 8 } else { 6 });
        let least = rows / blocks;
        let taller = rows % blocks;
        for column in (0..columns).step_by(V * T::lanes::<S>()) {
            for block in 0..blocks {
                let row = block * least + block.min(taller);
                self.ahead.step();
                match least + usize::from(block < taller) {
                    1 => self.block::<S, 1, V>(simd, row, column),
                    2 => self.block::<S, 2, V>(simd, row, column),
                    3 => self.block::<S, 3, V>(simd, row, column),
                    4 => self.block::<S, 4, V>(simd, row, column),
                    5 => self.block::<S, 5, V>(simd, row, column),
                    7 if is_tall => self.block::<S, 7, V>(simd, row, column),
                    8 if is_tall => self.block::<S, 8, V>(simd, row, column),
                    _ => self.block::<S, 6, V>(simd, row, column),
                }
            }
        }
    }

    #[inline(always)]
    fn block<S: Simd, const R: usize, const V: usize>(&mut self, simd: S, row: usize, column: usize) {
        assert!(row + R <= self.out.nrows() && column + V * T::lanes::<S>() <= self.out.ncols());
        let depth = match self.mode {
            Mode::Lower => self.left.ncols().min(row + R),
            _ => self.left.ncols(),
        };
        let down = self.left.strides()[0];
        let along = self.left.strides()[1];
        let right_step = self.right.strides()[0];
        let out_step = self.out.strides()[0];
        let mut sums = [[T::splat(simd, T::default()); V]; R];
        // SAFETY: `product` checked that the shapes agree and that rows are contiguous, and the
        // block lies inside `out`, so every offset is that of an element of its view. Bounds
        // checks on these strided reads would take the issue slots of the multiply-adds.
        unsafe {
            let left = self.left.as_ptr().offset(row as isize * down);
            let right = self.right.as_ptr().add(column);
            let out = self.out.as_mut_ptr().offset(row as isize * out_step).add(column);
            for k in 0..depth as isize {
                let strip = right.offset(k * right_step).cast::<[T::Vector<S>; V]>().read_unaligned();
                for (i, sums) in sums.iter_mut().enumerate() {
                    let entry = T::splat(simd, *left.offset(i as isize * down + k * along));
                    for v in 0..V {
                        sums[v] = T::mul_add(simd, entry, strip[v], sums[v]);
                    }
                }
            }
            for (i, sums) in sums.iter().enumerate() {
                let out = out.offset(i as isize * out_step).cast::<T::Vector<S>>();
                for (v, &sum) in sums.iter().enumerate() {
                    let value = match self.mode {
                        Mode::Add => T::plus(simd, out.add(v).read_unaligned(), sum),
                        _ => sum,
                    };
                    out.add(v).write_unaligned(value);
                }
            }
        }
    }
}
