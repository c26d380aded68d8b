//! Running sums of the lines of tiles, and of their products.

use ndarray::{Array2, ArrayView2, Axis};

use super::layout::Layout;
use super::table::TILE;
use super::tile::Tile;
use crate::kernels::{
    BAND, MANY_LINES, aligned, convert, cross, gram, gram_in_blocks, line, line_mut, symmetric, update,
};

fn scatter(table: &mut [f64], tile: &Tile, values: &[f64]) {
    for slots in tile.slots {
        slots.iter().zip(&values[..tile.rows]).for_each(|(&slot, x)| table[usize::from(slot)] += x);
    }
}

/// `Σ a b` for several multipliers `a`, over the first `reach` lines `b`.
pub struct MomentSum {
    reach: usize,
    dense: Array2<f64>,
    coded: Array2<f64>,
}

impl MomentSum {
    pub fn new(layout: &Layout, multipliers: usize, reach: usize) -> Self {
        let [dense, coded] = [layout.dense_within(reach).len(), layout.slots(reach)]
            .map(|size| Array2::zeros((multipliers, size)));
        Self { reach, dense, coded }
    }

    pub fn add(&mut self, tile: &Tile, multipliers: ArrayView2<f64>) {
        cross(multipliers, tile.leading(self.dense.ncols()), self.dense.view_mut(), tile.ahead);
        for row in 0..if self.coded.is_empty() { 0 } else { multipliers.nrows() } {
            scatter(line_mut(self.coded.view_mut(), row), tile, line(multipliers, row));
        }
    }

    /// A row for each multiplier.
    pub fn finish(self, layout: &Layout) -> Array2<f64> {
        let mut sums = Array2::zeros((self.dense.nrows(), self.reach));
        let dense = layout.dense_within(self.reach).iter().enumerate();
        dense.for_each(|(row, &line)| sums.column_mut(line).assign(&self.dense.column(row)));
        layout
            .coded_within(self.reach)
            .for_each(|(slot, line)| sums.column_mut(line).assign(&self.coded.column(slot)));
        sums
    }
}

/// `Σ a b bᵀ` over the first `reach` lines.
pub struct GramSum {
    reach: usize,
    dense: Array2<f64>,
    /// For each dense row and slot.
    mixed: Array2<f64>,
    /// For each pair of slots of two categories, in one order only.
    pairs: Array2<f64>,
    band: Array2<f64>,
    single_band: Array2<f32>,
}

impl GramSum {
    pub fn new(layout: &Layout, reach: usize) -> Self {
        let dense = layout.dense_within(reach).len();
        let slots = layout.slots(reach);
        let paired = if layout.categories.len() > 1 { slots } else { 0 };
        let [dense, mixed, pairs] = [(dense, dense), (dense, slots), (paired, paired)].map(Array2::zeros);
        let band = aligned(if dense.nrows() < MANY_LINES { BAND } else { dense.nrows() }, TILE, 8);
        Self { reach, dense, mixed, pairs, band, single_band: aligned(BAND, TILE, 8) }
    }

    /// Adds a tile. Given its dense lines in `single` precision, it multiplies those.
    pub fn add(&mut self, tile: &Tile, single: Option<ArrayView2<f32>>, multiplier: &[f64]) {
        let count = self.dense.nrows();
        if let Some(lines) = single {
            let mut narrow = [0.0; TILE];
            convert(multiplier, &mut narrow, |_, x| x as f32);
            let lines = lines.split_at(Axis(0), count).0;
            gram(
                lines,
                &narrow[..tile.len()],
                self.dense.view_mut(),
                self.single_band.view_mut(),
                tile.ahead,
            );
        } else if count >= MANY_LINES {
            gram_in_blocks(tile.leading(count), multiplier, self.dense.view_mut(), self.band.view_mut());
        } else {
            gram(tile.leading(count), multiplier, self.dense.view_mut(), self.band.view_mut(), tile.ahead);
        }
        for row in 0..if self.mixed.is_empty() { 0 } else { count } {
            let scaled = line_mut(self.band.view_mut(), 0);
            update(scaled, line(tile.dense, row), multiplier, |_, b, a| a * b);
            scatter(line_mut(self.mixed.view_mut(), row), tile, scaled);
        }
        for (first, left) in tile.slots.iter().enumerate().filter(|_| !self.mixed.is_empty()) {
            for right in &tile.slots[..first] {
                for ((&a, &b), x) in left.iter().zip(right).zip(&multiplier[..tile.rows]) {
                    self.pairs[[usize::from(a), usize::from(b)]] += x;
                }
            }
        }
    }

    pub fn finish(self, layout: &Layout) -> Array2<f64> {
        if self.mixed.is_empty() {
            return symmetric(&self.dense);
        }
        let dense = layout.dense_within(self.reach);
        let mut sums = Array2::zeros((self.reach, self.reach));
        for ((i, j), &x) in symmetric(&self.dense).indexed_iter() {
            sums[[dense[i], dense[j]]] = x;
        }
        for (slot, line) in layout.coded_within(self.reach) {
            for (other, at) in layout.coded_within(self.reach).filter(|_| !self.pairs.is_empty()) {
                sums[[line, at]] = self.pairs[[slot, other]] + self.pairs[[other, slot]];
            }
            for (row, &at) in dense.iter().enumerate() {
                (sums[[line, at]], sums[[at, line]]) = (self.mixed[[row, slot]], self.mixed[[row, slot]]);
            }
            sums[[line, line]] = sums[[line, crate::basis::INTERCEPT]];
        }
        sums
    }
}
