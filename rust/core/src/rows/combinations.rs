//! Linear combinations of the lines, and sums of their squares, made ready for the tiles of one layout.

use ndarray::{Array2, ArrayView1, ArrayView2, Axis, s};

use super::layout::Layout;
use super::table::TILE;
use super::tile::Tile;
use crate::kernels::{
    MANY_LINES, Mode, aligned, convert, corner, corner_mut, line, line_mut, lower_product_in_blocks, product,
    update,
};

/// A line that fewer than one combination in this many uses is cheaper to add by itself.
const RARELY: usize = 4;

/// Some linear combinations.
pub struct Combinations {
    dense: Array2<f64>,
    /// The combination, the dense row and the coefficient of lines past `dense`, such as further outcomes.
    strays: Vec<(usize, usize, f64)>,
    /// For each combination, the coefficient of each slot.
    coded: Array2<f64>,
}

impl Combinations {
    /// Takes a combination from each row of `combinations`.
    pub fn new(layout: &Layout, combinations: ArrayView2<f64>) -> Self {
        let (count, reach) = combinations.dim();
        let dense = combinations.select(Axis(1), layout.dense_within(reach));
        let is_common =
            |row: &usize| RARELY * dense.column(*row).iter().filter(|&&x| x != 0.0).count() > count;
        let common = (0..dense.ncols()).rev().find(is_common).map_or(0, |row| row + 1);
        let strays = dense.indexed_iter().filter(|&((_, row), &x)| row >= common && x != 0.0);
        let strays = strays.map(|((combination, row), &x)| (combination, row, x)).collect();
        let mut coded = Array2::zeros((count, layout.slots(reach)));
        layout
            .coded_within(reach)
            .for_each(|(slot, line)| coded.column_mut(slot).assign(&combinations.column(line)));
        Self { dense: dense.slice(s![.., ..common]).as_standard_layout().into_owned(), strays, coded }
    }

    /// Takes combinations that may differ in length.
    pub fn stacked(layout: &Layout, combinations: &[ArrayView1<f64>]) -> Self {
        let width = combinations.iter().map(|combination| combination.len()).max().unwrap_or(0);
        let entry =
            |(combination, line): (usize, usize)| combinations[combination].get(line).copied().unwrap_or(0.0);
        Self::new(layout, Array2::from_shape_fn((combinations.len(), width), entry).view())
    }

    pub fn count(&self) -> usize {
        self.dense.nrows()
    }

    /// Evaluates each combination into a line of `out`.
    pub fn apply<'o>(&self, tile: &Tile, out: &'o mut Array2<f64>) -> ArrayView2<'o, f64> {
        let (count, common) = self.dense.dim();
        product(
            self.dense.view(),
            tile.leading(common),
            corner_mut(out.view_mut(), count, tile.len()),
            Mode::Set,
            tile.ahead,
        );
        for &(combination, row, slope) in &self.strays {
            let values = line(tile.dense, row);
            update(line_mut(out.view_mut(), combination), values, values, move |sum, x, _| sum + slope * x);
        }
        for combination in (0..count).filter(|_| !self.coded.is_empty()) {
            let out = &mut line_mut(out.view_mut(), combination)[..tile.rows];
            let table = line(self.coded.view(), combination);
            for slots in tile.slots {
                out.iter_mut().zip(slots).for_each(|(out, &slot)| *out += table[usize::from(slot)]);
            }
        }
        corner(out.view(), count, tile.len())
    }
}

/// The sum of squares of the combinations in a lower-triangular matrix.
pub struct Squares {
    /// Its dense columns. With coded lines, the dense block of the matrix times its transpose.
    dense: Array2<f64>,
    /// Twice the entry of that product for each dense row and slot.
    mixed: Array2<f64>,
    /// Its entry for each pair of slots.
    pairs: Array2<f64>,
    /// If single precision will do: the matrix, a tile's lines, and room for their product.
    single: Option<[Array2<f32>; 3]>,
}

impl Squares {
    pub fn new(layout: &Layout, lower: &Array2<f64>, is_single: bool) -> Self {
        let reach = lower.nrows();
        let slots = layout.slots(lower.nrows());
        let dense = layout.dense_within(reach);
        let mut mixed = Array2::zeros((dense.len(), slots));
        let mut pairs = Array2::zeros((slots, slots));
        if slots == 0 {
            let single = is_single
                .then(|| [lower.mapv(|x| x as f32), aligned(reach, TILE, 8), aligned(reach, TILE, 8)]);
            return Self { dense: lower.clone(), mixed, pairs, single };
        }
        let square = lower.t().dot(lower);
        for (slot, line) in layout.coded_within(reach) {
            (0..dense.len()).for_each(|row| mixed[[row, slot]] = 2.0 * square[[line, dense[row]]]);
            layout.coded_within(reach).for_each(|(other, at)| pairs[[slot, other]] = square[[line, at]]);
        }
        Self { dense: square.select(Axis(0), dense).select(Axis(1), dense), mixed, pairs, single: None }
    }

    /// Evaluates it into `out`. `scratch` has a line for each dense one.
    pub fn apply(&mut self, tile: &Tile, out: &mut [f64], scratch: &mut Array2<f64>) {
        if let Some([lower, lines, combinations]) = &mut self.single {
            let count = lower.nrows();
            let mut sums = [0.0f32; TILE];
            product(
                lower.view(),
                tile.copy_to(lines),
                corner_mut(combinations.view_mut(), count, tile.len()),
                Mode::Lower,
                tile.ahead,
            );
            for combination in (0..count).map(|row| line(combinations.view(), row)) {
                update(&mut sums, combination, combination, |sum, x, _| sum + x * x);
            }
            return convert(&sums, out, |_, sum| sum);
        }
        let count = self.dense.nrows();
        let is_dense = self.pairs.is_empty();
        let lines = tile.leading(count);
        let combinations = corner_mut(scratch.view_mut(), count, tile.len());
        match is_dense {
            true if count >= MANY_LINES => lower_product_in_blocks(self.dense.view(), lines, combinations),
            true => product(self.dense.view(), lines, combinations, Mode::Lower, tile.ahead),
            false => product(self.dense.view(), lines, combinations, Mode::Set, tile.ahead),
        }
        out.fill(0.0);
        for row in 0..count {
            let left = line_mut(scratch.view_mut(), row);
            for slots in tile.slots.iter().filter(|_| !is_dense) {
                let table = line(self.mixed.view(), row);
                left.iter_mut().zip(slots).for_each(|(left, &slot)| *left += table[usize::from(slot)]);
            }
            update(out, left, if is_dense { left } else { line(tile.dense, row) }, |sum, a, b| sum + a * b);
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
