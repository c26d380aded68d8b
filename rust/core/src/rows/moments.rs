//! Running sums of the regressors of tiles, and of their products.

use ndarray::{Array2, ArrayView2, Axis};

use super::layout::Layout;
use super::table::TILE;
use super::tile::Tile;
use crate::kernels::{
    BAND, Lanes, MANY_REGRESSORS, SCATTERED, SingleLanes, aligned, convert, cross, gram, gram_in_blocks,
    row_of, row_of_mut, scatter_single, symmetric, update, vectorised,
};

/// The regressors that are added to a slot's sums together. Derived: they fill an AVX2 register.
const TOGETHER: usize = 4;
/// With no more slots than this, a tile has sums of its own in single precision. Derived: to add those to the
/// totals then costs less than its rows do.
pub const FEW_SLOTS: usize = TILE / 4;

/// Adds `multiplier` times some regressors to the sums of each row's slots.
fn scatter_together(table: &mut [Lanes], tile: &Tile, values: [&[f64]; TOGETHER], multiplier: &[f64]) {
    let count = tile.rows;
    let [a, b, c, d] = values.map(|values| &values[..count]);
    let multiplier = &multiplier[..count];
    vectorised!(|_| for slots in tile.slots {
        for (row, &slot) in slots[..count].iter().enumerate() {
            let Lanes(sums) = &mut table[usize::from(slot)];
            let added = [a[row], b[row], c[row], d[row]];
            *sums = std::array::from_fn(|lane| sums[lane] + multiplier[row] * added[lane]);
        }
    })
}

fn scatter(table: &mut [f64], tile: &Tile, values: &[f64]) {
    for slots in tile.slots {
        slots.iter().zip(&values[..tile.rows]).for_each(|(&slot, x)| table[usize::from(slot)] += x);
    }
}

/// `Σ a b` for several multipliers `a`, over the first `n_moments` regressors `b`.
pub struct MomentSum {
    n_moments: usize,
    dense: Array2<f64>,
    coded: Array2<f64>,
}

impl MomentSum {
    pub fn new(layout: &Layout, multipliers: usize, n_moments: usize) -> Self {
        let [dense, coded] = [layout.dense_within(n_moments).len(), layout.slots(n_moments)]
            .map(|size| Array2::zeros((multipliers, size)));
        Self { n_moments, dense, coded }
    }

    pub fn add(&mut self, tile: &Tile, multipliers: ArrayView2<f64>) {
        cross(multipliers, tile.leading(self.dense.ncols()), self.dense.view_mut(), tile.ahead);
        for row in 0..if self.coded.is_empty() { 0 } else { multipliers.nrows() } {
            scatter(row_of_mut(self.coded.view_mut(), row), tile, row_of(multipliers, row));
        }
    }

    /// A row for each multiplier.
    pub fn finish(self, layout: &Layout) -> Array2<f64> {
        if self.dense.ncols() == self.n_moments {
            return self.dense;
        }
        let mut sums = Array2::zeros((self.dense.nrows(), self.n_moments));
        let dense = layout.dense_within(self.n_moments).iter().enumerate();
        dense.for_each(|(row, &regressor)| sums.column_mut(regressor).assign(&self.dense.column(row)));
        layout
            .coded_within(self.n_moments)
            .for_each(|(slot, regressor)| sums.column_mut(regressor).assign(&self.coded.column(slot)));
        sums
    }
}

/// `Σ a b bᵀ` over the first `n_moments` regressors.
pub struct GramSum {
    n_moments: usize,
    dense: Array2<f64>,
    /// For each four dense rows, and each slot.
    mixed: Array2<Lanes>,
    /// For each pair of slots of two categories, in one order only.
    pairs: Array2<f64>,
    /// Room for weighted regressors, in whichever precision is used.
    band: Option<Array2<f64>>,
    single_band: Option<Array2<f32>>,
}

impl GramSum {
    pub fn new(layout: &Layout, n_moments: usize) -> Self {
        Self::with_first(layout, n_moments, n_moments)
    }

    /// It may leave at zero any product of two regressors that both come after the `first`.
    pub fn with_first(layout: &Layout, n_moments: usize, first: usize) -> Self {
        let dense = layout.dense_within(n_moments).len();
        let columns = layout.dense_within(first.min(n_moments)).len();
        // The product in blocks, which is the quicker for many regressors, takes a whole square.
        let columns = if columns < MANY_REGRESSORS { columns } else { dense };
        let slots = layout.slots(n_moments);
        let paired = if layout.categories.len() > 1 { slots } else { 0 };
        let mixed = Array2::default((dense.div_ceil(TOGETHER), slots));
        let [dense, pairs] = [(dense, columns), (paired, paired)].map(Array2::zeros);
        Self { n_moments, dense, mixed, pairs, band: None, single_band: None }
    }

    /// Adds a tile. Given its dense regressors in `single` precision, it multiplies those.
    pub fn add(&mut self, tile: &Tile, single: Option<ArrayView2<f32>>, multiplier: &[f64]) {
        let count = self.dense.nrows();
        let mut narrow = [0.0; TILE];
        let narrow = &mut narrow[..tile.len()];
        let single = single.map(|regressors| regressors.split_at(Axis(0), count).0);
        if let Some(regressors) = single {
            convert(multiplier, narrow, |_, x| x as f32);
            let band = self.single_band.get_or_insert_with(|| aligned(BAND, TILE, 8));
            gram(regressors, narrow, self.dense.view_mut(), band.view_mut(), tile.ahead);
        } else if self.dense.ncols() >= MANY_REGRESSORS {
            let band = self.band.get_or_insert_with(|| aligned(count, TILE, 8));
            gram_in_blocks(tile.leading(count), multiplier, self.dense.view_mut(), band.view_mut());
        } else {
            let band = self.band.get_or_insert_with(|| aligned(BAND, TILE, 8));
            gram(tile.leading(count), multiplier, self.dense.view_mut(), band.view_mut(), tile.ahead);
        }
        match single {
            _ if self.mixed.is_empty() => return,
            Some(regressors) if self.mixed.ncols() <= FEW_SLOTS => {
                self.add_mixed_single(tile, regressors, narrow)
            }
            _ => self.add_mixed(tile, multiplier),
        }
        for (first, left) in tile.slots.iter().enumerate() {
            for right in &tile.slots[..first] {
                for ((&a, &b), x) in left.iter().zip(right).zip(&multiplier[..tile.rows]) {
                    self.pairs[[usize::from(a), usize::from(b)]] += x;
                }
            }
        }
    }

    fn add_mixed(&mut self, tile: &Tile, multiplier: &[f64]) {
        let last = self.dense.nrows() - 1;
        for (first, mut table) in (0..).step_by(TOGETHER).zip(self.mixed.rows_mut()) {
            let values = std::array::from_fn(|lane| row_of(tile.dense, (first + lane).min(last)));
            scatter_together(table.as_slice_mut().expect("a row is contiguous"), tile, values, multiplier);
        }
    }

    /// Sums one tile in single precision, and adds those sums in double.
    fn add_mixed_single(&mut self, tile: &Tile, regressors: ArrayView2<f32>, multiplier: &[f32]) {
        let last = self.dense.nrows() - 1;
        let mut sums = [SingleLanes::default(); FEW_SLOTS];
        let sums = &mut sums[..self.mixed.ncols()];
        let mut tables = self.mixed.rows_mut().into_iter();
        for first in (0..=last).step_by(SCATTERED) {
            let terms = std::array::from_fn(|lane| row_of(regressors, (first + lane).min(last)));
            sums.fill(SingleLanes::default());
            tile.slots.iter().for_each(|slots| scatter_single(terms, multiplier, slots, sums));
            for (start, table) in (0..SCATTERED).step_by(TOGETHER).zip(&mut tables) {
                let table = table.into_slice().expect("a row is contiguous");
                update(table, sums, sums, move |Lanes(total), SingleLanes(own), _| {
                    Lanes(std::array::from_fn(|lane| total[lane] + f64::from(own[start + lane])))
                });
            }
        }
    }

    pub fn finish(self, layout: &Layout) -> Array2<f64> {
        if self.mixed.is_empty() {
            return symmetric(&self.dense);
        }
        let dense = layout.dense_within(self.n_moments);
        let mut sums = Array2::zeros((self.n_moments, self.n_moments));
        for ((i, j), &x) in symmetric(&self.dense).indexed_iter() {
            sums[[dense[i], dense[j]]] = x;
        }
        for (slot, regressor) in layout.coded_within(self.n_moments) {
            for (other, at) in layout.coded_within(self.n_moments).filter(|_| !self.pairs.is_empty()) {
                sums[[regressor, at]] = self.pairs[[slot, other]] + self.pairs[[other, slot]];
            }
            for (row, &at) in dense.iter().enumerate() {
                let sum = self.mixed[[row / TOGETHER, slot]].0[row % TOGETHER];
                sums[[regressor, at]] = sum;
                sums[[at, regressor]] = sum;
            }
            sums[[regressor, regressor]] = sums[[regressor, crate::basis::INTERCEPT]];
        }
        sums
    }
}
