//! Linear combinations of the regressors, and sums of their squares, made ready for the tiles of one layout.

use std::ops::Range;

use ndarray::{Array2, ArrayView1, ArrayView2, Axis};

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
        let regressors = layout.dense_within(n_moments);
        let entry = |(combination, row): (usize, usize)| combinations[[combination, regressors[row]]];
        let users = |row: usize| (0..count).filter(|&combination| entry((combination, row)) != 0.0).count();
        let common = (0..regressors.len()).rfind(|&row| RARELY * users(row) > count).map_or(0, |row| row + 1);
        let rest =
            (0..count).flat_map(|combination| (common..regressors.len()).map(move |row| (combination, row)));
        let strays = rest.map(|at| (at.0, at.1, entry(at))).filter(|stray| stray.2 != 0.0).collect();
        let mut coded = Array2::zeros((count, layout.slots(n_moments)));
        layout
            .coded_within(n_moments)
            .for_each(|(slot, regressor)| coded.column_mut(slot).assign(&combinations.column(regressor)));
        Self { dense: Array2::from_shape_fn((count, common), entry), strays, coded }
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

/// [`Squares`] in single precision, with a number for each row of every regressor, coded or not.
struct SingleSquares {
    lower: Array2<f32>,
    regressors: Array2<f32>,
    combinations: Array2<f32>,
    /// The regressor of each dense row, and each slot with its regressor.
    dense: Vec<usize>,
    coded: Vec<(usize, usize)>,
}

impl SingleSquares {
    /// `None` if most regressors are coded, as it would then be the slower.
    fn new(layout: &Layout, lower: &Array2<f64>) -> Option<Self> {
        let count = lower.nrows();
        let dense = layout.dense_within(count);
        (2 * dense.len() >= count).then(|| Self {
            lower: lower.mapv(|x| x as f32),
            regressors: aligned(count, TILE, 8),
            combinations: aligned(count, TILE, 8),
            dense: dense.to_vec(),
            coded: layout.coded_within(count).collect(),
        })
    }

    fn apply(&mut self, tile: &Tile, out: &mut [f64]) {
        for (row, &regressor) in self.dense.iter().enumerate() {
            convert(row_of(tile.dense, row), row_of_mut(self.regressors.view_mut(), regressor), |_, x| {
                x as f32
            });
        }
        for &(slot, regressor) in &self.coded {
            let indicator = row_of_mut(self.regressors.view_mut(), regressor);
            let slot = slot as u16;
            indicator.fill(0.0);
            for slots in tile.slots {
                update(indicator, slots, slots, move |x, own, _| if own == slot { 1.0 } else { x });
            }
        }
        let count = self.lower.nrows();
        product(
            self.lower.view(),
            corner(self.regressors.view(), count, tile.len()),
            corner_mut(self.combinations.view_mut(), count, tile.len()),
            Mode::Lower,
            tile.ahead,
        );
        let mut sums = [0.0f32; TILE];
        for combination in (0..count).map(|row| row_of(self.combinations.view(), row)) {
            update(&mut sums, combination, combination, |sum, x, _| sum + x * x);
        }
        convert(&sums, out, |_, sum| sum);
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
    single: Option<SingleSquares>,
}

impl Squares {
    pub fn new(layout: &Layout, lower: &Array2<f64>, is_single: bool) -> Self {
        let n_moments = lower.nrows();
        let slots = layout.slots(lower.nrows());
        let dense = layout.dense_within(n_moments);
        let mut mixed = Array2::zeros((dense.len(), slots));
        let mut pairs = Array2::zeros((slots, slots));
        let single = is_single.then(|| SingleSquares::new(layout, lower)).flatten();
        if slots == 0 || single.is_some() {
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
        if let Some(single) = &mut self.single {
            return single.apply(tile, out);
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
