//! Linear combinations of the regressors, and sums of their squares, made ready for the tiles of one layout.

use std::ops::Range;

use ndarray::{Array2, ArrayView1, ArrayView2, Axis, s};

use super::layout::Layout;
use super::table::TILE;
use super::tile::Tile;
use crate::kernels::{
    MANY_REGRESSORS, Mode, aligned, convert, corner, corner_mut, lower_product_in_blocks, product, row_of,
    row_of_mut, update, vectorised,
};

/// A regressor that fewer than one combination in this many uses is cheaper to add by itself.
const RARELY: usize = 4;

/// Adds to each row its slot's entry of `table`.
fn add_entries(table: &[f64], slots: &[u16], out: &mut [f64]) {
    vectorised!(|_| {
        // No slot is past the last, but saying so here spares a branch for each row, and half of the time.
        let Some(last) = table.len().checked_sub(1) else { return };
        for (out, &slot) in out.iter_mut().zip(slots) {
            *out += table[usize::from(slot).min(last)];
        }
    })
}

/// Some linear combinations.
pub struct Combinations {
    dense: Array2<f64>,
    /// The combination, the dense row and the coefficient of regressors past `dense`, such as further
    /// outcomes.
    strays: Vec<(usize, usize, f64)>,
    /// For each combination, the coefficient of each slot.
    coded: Array2<f64>,
}

impl Combinations {
    /// Takes a combination from each row of `combinations`.
    pub fn new(layout: &Layout, combinations: ArrayView2<f64>) -> Self {
        let (count, n_moments) = combinations.dim();
        let dense = combinations.select(Axis(1), layout.dense_within(n_moments));
        let is_common =
            |row: &usize| RARELY * dense.column(*row).iter().filter(|&&x| x != 0.0).count() > count;
        let common = (0..dense.ncols()).rev().find(is_common).map_or(0, |row| row + 1);
        let strays = dense.indexed_iter().filter(|&((_, row), &x)| row >= common && x != 0.0);
        let strays = strays.map(|((combination, row), &x)| (combination, row, x)).collect();
        let mut coded = Array2::zeros((count, layout.slots(n_moments)));
        layout
            .coded_within(n_moments)
            .for_each(|(slot, regressor)| coded.column_mut(slot).assign(&combinations.column(regressor)));
        Self { dense: dense.slice(s![.., ..common]).as_standard_layout().into_owned(), strays, coded }
    }

    /// Takes combinations that may differ in length.
    pub fn stacked(layout: &Layout, combinations: &[ArrayView1<f64>]) -> Self {
        let width = combinations.iter().map(|combination| combination.len()).max().unwrap_or(0);
        let entry = |(combination, regressor): (usize, usize)| {
            combinations[combination].get(regressor).copied().unwrap_or(0.0)
        };
        Self::new(layout, Array2::from_shape_fn((combinations.len(), width), entry).view())
    }

    pub fn count(&self) -> usize {
        self.dense.nrows()
    }

    /// Evaluates each combination into a regressor of `out`.
    pub fn apply<'o>(&self, tile: &Tile, out: &'o mut Array2<f64>) -> ArrayView2<'o, f64> {
        self.apply_some(0..self.count(), tile, out)
    }

    /// Evaluates `some` of them into the first regressors of `out`.
    pub fn apply_some<'o>(
        &self,
        some: Range<usize>,
        tile: &Tile,
        out: &'o mut Array2<f64>,
    ) -> ArrayView2<'o, f64> {
        product(
            self.dense.slice_axis(Axis(0), some.clone().into()),
            tile.leading(self.dense.ncols()),
            corner_mut(out.view_mut(), some.len(), tile.len()),
            Mode::Set,
            tile.ahead,
        );
        let first_stray = |combination: usize| self.strays.partition_point(|stray| stray.0 < combination);
        for &(combination, row, slope) in &self.strays[first_stray(some.start)..first_stray(some.end)] {
            let values = row_of(tile.dense, row);
            let sums = row_of_mut(out.view_mut(), combination - some.start);
            update(sums, values, values, move |sum, x, _| sum + slope * x);
        }
        for combination in some.clone().filter(|_| !self.coded.is_empty()) {
            let out = &mut row_of_mut(out.view_mut(), combination - some.start)[..tile.rows];
            let table = row_of(self.coded.view(), combination);
            tile.slots.iter().for_each(|slots| add_entries(table, slots, out));
        }
        corner(out.view(), some.len(), tile.len())
    }
}

/// The sum of squares of the combinations in a lower-triangular matrix.
pub struct Squares {
    /// Its dense columns. With coded regressors, the dense block of the matrix times its transpose, with each
    /// entry above the diagonal added to its twin below.
    dense: Array2<f64>,
    /// Twice the entry of that product for each dense row and slot.
    mixed: Array2<f64>,
    /// Its entry for each pair of slots.
    pairs: Array2<f64>,
    /// If single precision will do: the matrix, a tile's regressors, and room for their product.
    single: Option<[Array2<f32>; 3]>,
}

impl Squares {
    pub fn new(layout: &Layout, lower: &Array2<f64>, is_single: bool) -> Self {
        let n_moments = lower.nrows();
        let slots = layout.slots(lower.nrows());
        let dense = layout.dense_within(n_moments);
        let mut mixed = Array2::zeros((dense.len(), slots));
        let mut pairs = Array2::zeros((slots, slots));
        if slots == 0 {
            let single = is_single.then(|| {
                [lower.mapv(|x| x as f32), aligned(n_moments, TILE, 8), aligned(n_moments, TILE, 8)]
            });
            return Self { dense: lower.clone(), mixed, pairs, single };
        }
        let square = lower.t().dot(lower);
        for (slot, regressor) in layout.coded_within(n_moments) {
            (0..dense.len()).for_each(|row| mixed[[row, slot]] = 2.0 * square[[regressor, dense[row]]]);
            layout
                .coded_within(n_moments)
                .for_each(|(other, at)| pairs[[slot, other]] = square[[regressor, at]]);
        }
        let folded =
            |(i, j): (usize, usize)| square[[dense[i], dense[j]]] * (f64::from(j <= i) + f64::from(j < i));
        Self { dense: Array2::from_shape_fn((dense.len(), dense.len()), folded), mixed, pairs, single: None }
    }

    /// Evaluates it into `out`. `scratch` has a regressor for each dense one.
    pub fn apply(&mut self, tile: &Tile, out: &mut [f64], scratch: &mut Array2<f64>) {
        if let Some([lower, regressors, combinations]) = &mut self.single {
            let count = lower.nrows();
            let mut sums = [0.0f32; TILE];
            product(
                lower.view(),
                tile.copy_to(regressors),
                corner_mut(combinations.view_mut(), count, tile.len()),
                Mode::Lower,
                tile.ahead,
            );
            for combination in (0..count).map(|row| row_of(combinations.view(), row)) {
                update(&mut sums, combination, combination, |sum, x, _| sum + x * x);
            }
            return convert(&sums, out, |_, sum| sum);
        }
        let count = self.dense.nrows();
        let is_dense = self.pairs.is_empty();
        let regressors = tile.leading(count);
        let combinations = corner_mut(scratch.view_mut(), count, tile.len());
        if count >= MANY_REGRESSORS {
            lower_product_in_blocks(self.dense.view(), regressors, combinations);
        } else {
            product(self.dense.view(), regressors, combinations, Mode::Lower, tile.ahead);
        }
        out.fill(0.0);
        for row in 0..count {
            let left = row_of_mut(scratch.view_mut(), row);
            for slots in tile.slots.iter().filter(|_| !is_dense) {
                add_entries(row_of(self.mixed.view(), row), slots, left);
            }
            update(out, left, if is_dense { left } else { row_of(tile.dense, row) }, |sum, a, b| sum + a * b);
        }
        for (first, left) in tile.slots.iter().enumerate().filter(|_| !is_dense) {
            for (second, right) in tile.slots[..=first].iter().enumerate() {
                let times = if first == second { 1.0 } else { 2.0 };
                for ((out, &a), &b) in out.iter_mut().zip(left).zip(right) {
                    *out += times * self.pairs[[usize::from(a), usize::from(b)]];
                }
            }
        }
    }
}
