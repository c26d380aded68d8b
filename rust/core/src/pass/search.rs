//! The sums from which terms are chosen.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis};
use serde::{Deserialize, Serialize};

use super::sums::{Sums, nothing};
use crate::basis::Design;
use crate::error::Result;
use crate::kernels::elementary::ROUND;
use crate::kernels::elementary::mix;
use crate::kernels::{aligned, convert, corner, corner_mut, cross, row_of, row_of_mut, update};
use crate::rows::{Combinations, GramSum, Layout, TILE, Tile, Tiles};

/// Some residuals `e`, each a combination on the rows of a cell.
#[derive(Clone, Deserialize, Serialize)]
pub struct Residuals {
    pub cells: Vec<usize>,
    /// A cell whose indicator is added to the combination, if any.
    pub indicators: Vec<Option<usize>>,
    pub combinations: Array2<f64>,
}

/// The residuals that meet the tiles of one block.
struct Live<'a> {
    all: &'a Residuals,
    numbers: Vec<usize>,
    combinations: Combinations,
    values: Array2<f64>,
}

impl<'a> Live<'a> {
    fn new(all: &'a Residuals, tiles: &Tiles) -> Self {
        let numbers: Vec<_> = (0..all.cells.len()).filter(|&number| tiles.meets(all.cells[number])).collect();
        let combinations =
            Combinations::new(tiles.layout(), all.combinations.select(Axis(0), &numbers).view());
        Self { all, values: aligned(numbers.len(), TILE, 8), numbers, combinations }
    }

    /// `s·e` for each.
    fn evaluate(&mut self, tile: &Tile) -> ArrayView2<'_, f64> {
        self.combinations.apply(tile, &mut self.values);
        for (row, &number) in self.numbers.iter().enumerate() {
            let e = row_of_mut(self.values.view_mut(), row);
            let base = tile.base(self.all.cells[number]).unwrap_or_default();
            if let Some(inside) = self.all.indicators[number].and_then(|cell| tile.base(cell)) {
                update(e, inside, inside, |e, s, _| e + f64::from(s > 0.0));
            }
            update(e, base, base, |e, s, _| e * s);
        }
        corner(self.values.view(), self.numbers.len(), tile.len())
    }
}

/// How many parents share a sweep of the multipliers: as many as the cross kernel holds at once.
pub const RUN: usize = 3;
/// The number of bins in which a variable is searched for a knot.
pub const BINS: usize = 256;
/// The sums of a bin lie together, so that a row adds to them in one step.
pub const LANES: usize = 4;

/// A cheap look at every product `c` of a parent and a multiplier, and at every place for a knot.
///
/// Each residual gives two tables, `Σ s e c` and `Σ (s e c)²`. Each of `binned` then gives a table
/// with a row for each variable and bin: `Σ s` and `Σ s e` for each of its residuals.
#[derive(Clone, Deserialize, Serialize)]
pub struct Screen {
    pub residuals: Residuals,
    /// Dense regressors, of which the first are also the multipliers.
    pub parents: Vec<usize>,
    pub multipliers: usize,
    /// `Σ (s e c)²` only steers, and is scaled up from one tile in this many.
    pub thinning: usize,
    /// The dense regressor of each binned variable.
    pub variables: Vec<usize>,
    /// For each run of [`RUN`] parents, the multipliers that any of them needs.
    pub spans: Vec<Range<usize>>,
    /// The span of each variable's bins. The end bins take all beyond them.
    pub ranges: Vec<(f64, f64)>,
    /// Fewer than [`LANES`] residuals each, all of one cell.
    pub binned: Vec<Vec<usize>>,
    /// About the number of rows. It keeps `s·e` and its square within single precision.
    pub scale: f64,
}

impl Screen {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let layout = tiles.layout();
        let parents = self.parents.len();
        let multipliers = self.multipliers;
        let rows_of = |regressors: &[usize]| {
            regressors.iter().map(|&regressor| layout.dense_within(regressor).len()).collect::<Vec<_>>()
        };
        let sources = rows_of(&self.parents);
        let binned = rows_of(&self.variables);
        let mut live = Live::new(&self.residuals, tiles);
        let mut tables = vec![Array2::zeros((parents, multipliers)); 2 * self.residuals.cells.len()];
        let meets = |numbers: &Vec<usize>| tiles.meets(self.residuals.cells[numbers[0]]);
        let empty = |numbers| {
            if meets(numbers) { Array2::zeros((self.ranges.len() * BINS, LANES)) } else { nothing() }
        };
        let mut bins: Vec<_> = self.binned.iter().map(empty).collect();
        let [mut regressors, mut squares] = [(); 2].map(|()| aligned::<f32>(parents, TILE, 8));
        let mut scaled = aligned::<f32>(RUN, TILE, 8);
        let mut narrow = [0.0f32; TILE];
        let numbers = live.numbers.clone();
        let mut visits = 0usize;
        while let Some(tile) = tiles.next()? {
            let has_squares = visits.is_multiple_of(self.thinning);
            visits += 1;
            for (row, &source) in sources.iter().enumerate() {
                let x = row_of_mut(regressors.view_mut(), row);
                convert(row_of(tile.dense, source), x, |_, x| x as f32);
                if has_squares {
                    update(row_of_mut(squares.view_mut(), row), x, x, |_, x, _| x * x);
                }
            }
            let residuals = live.evaluate(&tile);
            let scale = self.scale;
            for (row, &number) in numbers.iter().enumerate().filter(|_| parents > 0) {
                let e = row_of(residuals, row);
                convert(e, &mut narrow, move |_, e| (e * scale) as f32);
                self.add_products(&tile, &regressors, &narrow, &mut scaled, &mut tables[2 * number]);
                if has_squares {
                    let mut square = [0.0; TILE];
                    update(&mut square, e, e, move |_, e, _| (e * scale) * (e * scale));
                    tile.per_person(&mut square);
                    convert(&square, &mut narrow, |_, square| square as f32);
                    self.add_products(&tile, &squares, &narrow, &mut scaled, &mut tables[2 * number + 1]);
                }
            }
            for (group, table) in self.binned.iter().zip(&mut bins).filter(|(_, table)| !table.is_empty()) {
                let base = tile.base(self.residuals.cells[group[0]]).unwrap_or_default();
                let rows = group.iter().filter_map(|number| numbers.binary_search(number).ok());
                self.add_bins(
                    &tile,
                    &binned,
                    [base].into_iter().chain(rows.map(|row| row_of(residuals, row))),
                    table,
                );
            }
        }
        let divisors = [self.scale, self.scale.powi(2) / thinned(visits, self.thinning)];
        tables.iter_mut().zip(divisors.into_iter().cycle()).for_each(|(table, divisor)| *table /= divisor);
        tables.append(&mut bins);
        Ok(Sums::of(tables))
    }

    fn add_products(
        &self,
        tile: &Tile,
        regressors: &Array2<f32>,
        factor: &[f32],
        scaled: &mut Array2<f32>,
        table: &mut Array2<f64>,
    ) {
        let regressors = corner(regressors.view(), regressors.nrows(), tile.len());
        for (first, span) in (0..).step_by(RUN).zip(&self.spans).filter(|(_, span)| !span.is_empty()) {
            let run = RUN.min(self.parents.len() - first);
            for row in 0..run {
                update(
                    row_of_mut(scaled.view_mut(), row),
                    row_of(regressors, first + row),
                    factor,
                    |_, b, e| b * e,
                );
            }
            let right = corner(regressors.split_at(Axis(0), span.start).1, span.len(), regressors.ncols());
            let out = table.view_mut().split_at(Axis(0), first).1.split_at(Axis(1), span.start).1;
            cross(
                corner(scaled.view(), run, regressors.ncols()),
                right,
                corner_mut(out, run, span.len()),
                tile.ahead,
            );
        }
    }

    fn add_bins<'a>(
        &self,
        tile: &Tile,
        rows: &[usize],
        columns: impl Iterator<Item = &'a [f64]>,
        table: &mut Array2<f64>,
    ) {
        let mut entries = [[0.0; LANES]; TILE];
        let mut places = [0i32; TILE];
        for (lane, column) in columns.enumerate() {
            entries.iter_mut().zip(column).for_each(|(entry, &x)| entry[lane] = x);
        }
        let all = table.as_slice_mut().expect("a fresh table is contiguous").as_chunks_mut::<LANES>().0;
        for ((bins, &(low, high)), &row) in
            all.as_chunks_mut::<BINS>().0.iter_mut().zip(&self.ranges).zip(rows)
        {
            let per_unit = BINS as f64 / (high - low);
            // Adding this leaves the whole part in the low bits, which vectorises where a cast does not.
            let place = move |_, x: f64| {
                (((x - low) * per_unit - 0.5).clamp(0.0, (BINS - 1) as f64) + ROUND).to_bits() as i32
            };
            convert(row_of(tile.dense, row), &mut places, place);
            let entries = &entries[..tile.rows];
            let places = &places;
            crate::kernels::vectorised!(|_| for (entry, &place) in entries.iter().zip(places) {
                let bin = &mut bins[place as usize % BINS];
                *bin = std::array::from_fn(|lane| bin[lane] + entry[lane]);
            });
        }
    }
}

/// The tiles visited for each one that a thinned sum took.
fn thinned(visits: usize, thinning: usize) -> f64 {
    visits.max(1) as f64 / visits.div_ceil(thinning).max(1) as f64
}

/// The exact sums behind score tests: `Σ s b bᵀ` for each of `cells`, then `Σ (s e)² b bᵀ` for each residual.
///
/// Each cluster also gets `Σ s e b` for each residual, and then `Σ s b` for each of the design's cells.
#[derive(Clone, Deserialize, Serialize)]
pub struct Evidence {
    pub cells: Vec<usize>,
    pub residuals: Residuals,
    /// How many of the first regressors the second kind of sum covers.
    pub n_tested: usize,
    /// Pools clusters at random into this many, which keeps the tests valid and the sums small.
    pub buckets: u64,
    /// As in [`Screen`]. The second kind of sum only steers, so it is taken in single precision.
    pub scale: f64,
}

impl Evidence {
    pub(super) fn sum(&self, design: &Design, tiles: &mut Tiles) -> Result<Sums> {
        let layout = tiles.layout();
        let count = self.residuals.cells.len();
        let scale = self.scale;
        let mut live = Live::new(&self.residuals, tiles);
        let width = layout.width();
        let fresh = |cells: &[usize], width: usize| -> Vec<_> {
            cells.iter().map(|&cell| tiles.meets(cell).then(|| GramSum::new(layout, width))).collect()
        };
        let mut grams = fresh(&self.cells, width);
        let mut meats = fresh(&self.residuals.cells, self.n_tested);
        let mut sums = Sums::default();
        let mut narrow = aligned(layout.dense.len(), TILE, 8);
        let numbers = live.numbers.clone();
        while let Some(tile) = tiles.next()? {
            for (gram, base) in grams
                .iter_mut()
                .zip(&self.cells)
                .filter_map(|(gram, &cell)| gram.as_mut().zip(tile.base(cell)))
            {
                gram.add(&tile, None, base);
            }
            let residuals = live.evaluate(&tile);
            let single = tile.copy_to(&mut narrow);
            for (row, meat) in meats.iter_mut().flatten().enumerate() {
                let e = row_of(residuals, row);
                let mut square = [0.0; TILE];
                update(&mut square, e, e, move |_, e, _| (e * scale) * (e * scale));
                tile.per_person(&mut square);
                meat.add(&tile, Some(single), &square[..tile.len()]);
            }
            for (row, &key) in tile.clusters.unwrap_or_default().iter().enumerate() {
                let totals = sums.clusters.entry(
                    if self.buckets > 0 { mix(key) % self.buckets } else { key },
                    0,
                    (count + design.cells.len()) * width,
                )?;
                for (&number, &e) in numbers.iter().zip(residuals.column(row)) {
                    tile.add_row(layout, row, e, &mut totals[number * width..][..width]);
                }
                for (cell, totals) in totals.chunks_mut(width).skip(count).enumerate() {
                    tile.base(cell).inspect(|base| tile.add_row(layout, row, base[row], totals));
                }
            }
        }
        sums.tables.extend(finish(layout, grams, 1.0).chain(finish(layout, meats, scale * scale)));
        Ok(sums)
    }
}

fn finish(layout: &Layout, sums: Vec<Option<GramSum>>, divisor: f64) -> impl Iterator<Item = Array2<f64>> {
    sums.into_iter().map(move |sum| sum.map_or_else(nothing, |sum| sum.finish(layout) * divisor.recip()))
}
