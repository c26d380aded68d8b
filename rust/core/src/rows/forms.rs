//! Linear and quadratic forms in the lines, made ready for the tiles of one layout.

use ndarray::{Array2, ArrayView2, Axis, s};

use super::layout::Layout;
use super::tile::Tile;
use crate::kernels::{Mode, corner, corner_mut, line, line_mut, product, update};

/// A line that fewer than one form in this many uses is cheaper to add by itself.
const RARELY: usize = 4;

/// Some linear forms.
pub struct Forms {
    dense: Array2<f64>,
    /// The form, the dense row and the coefficient of lines past `dense`, such as further outcomes.
    strays: Vec<(usize, usize, f64)>,
    /// For each form, the coefficient of each slot.
    coded: Array2<f64>,
}

impl Forms {
    /// Takes a form from each row of `forms`.
    pub fn new(layout: &Layout, forms: ArrayView2<f64>) -> Self {
        let (count, reach) = forms.dim();
        let dense = forms.select(Axis(1), layout.dense_within(reach));
        let is_common =
            |row: &usize| RARELY * dense.column(*row).iter().filter(|&&x| x != 0.0).count() > count;
        let common = (0..dense.ncols()).rev().find(is_common).map_or(0, |row| row + 1);
        let strays = dense.indexed_iter().filter(|&((_, row), &x)| row >= common && x != 0.0);
        let strays = strays.map(|((form, row), &x)| (form, row, x)).collect();
        let mut coded = Array2::zeros((count, layout.slots(reach)));
        layout
            .coded_within(reach)
            .for_each(|(slot, line)| coded.column_mut(slot).assign(&forms.column(line)));
        Self { dense: dense.slice(s![.., ..common]).as_standard_layout().into_owned(), strays, coded }
    }

    pub fn count(&self) -> usize {
        self.dense.nrows()
    }

    /// Evaluates each form into a line of `out`.
    pub fn apply<'o>(&self, tile: &Tile, out: &'o mut Array2<f64>) -> ArrayView2<'o, f64> {
        let (count, common) = self.dense.dim();
        product(
            self.dense.view(),
            tile.leading(common),
            corner_mut(out.view_mut(), count, tile.len()),
            Mode::Set,
        );
        for &(form, row, slope) in &self.strays {
            let values = line(tile.dense, row);
            update(line_mut(out.view_mut(), form), values, values, move |sum, x, _| sum + slope * x);
        }
        for form in (0..count).filter(|_| !self.coded.is_empty()) {
            let (out, table) =
                (&mut line_mut(out.view_mut(), form)[..tile.rows], line(self.coded.view(), form));
            for slots in tile.slots {
                out.iter_mut().zip(slots).for_each(|(out, &slot)| *out += table[usize::from(slot)]);
            }
        }
        corner(out.view(), count, tile.len())
    }
}

/// The sum of squares of the forms in a lower-triangular matrix.
pub struct Squares {
    /// Its dense columns. With coded lines, the dense block of the matrix times its transpose.
    dense: Array2<f64>,
    /// Twice the entry of that product for each dense row and slot.
    mixed: Array2<f64>,
    /// Its entry for each pair of slots.
    pairs: Array2<f64>,
}

impl Squares {
    pub fn new(layout: &Layout, lower: &Array2<f64>) -> Self {
        let (reach, slots) = (lower.nrows(), layout.slots(lower.nrows()));
        let dense = layout.dense_within(reach);
        let (mut mixed, mut pairs) = (Array2::zeros((dense.len(), slots)), Array2::zeros((slots, slots)));
        if slots == 0 {
            return Self { dense: lower.clone(), mixed, pairs };
        }
        let square = lower.t().dot(lower);
        for (slot, line) in layout.coded_within(reach) {
            (0..dense.len()).for_each(|row| mixed[[row, slot]] = 2.0 * square[[line, dense[row]]]);
            layout.coded_within(reach).for_each(|(other, at)| pairs[[slot, other]] = square[[line, at]]);
        }
        Self { dense: square.select(Axis(0), dense).select(Axis(1), dense), mixed, pairs }
    }

    /// Evaluates it into `out`. `scratch` has a line for each dense one.
    pub fn apply(&self, tile: &Tile, out: &mut [f64], scratch: &mut Array2<f64>) {
        let (count, is_dense) = (self.dense.nrows(), self.pairs.is_empty());
        let mode = if is_dense { Mode::Lower } else { Mode::Set };
        product(
            self.dense.view(),
            tile.leading(count),
            corner_mut(scratch.view_mut(), count, tile.len()),
            mode,
        );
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
