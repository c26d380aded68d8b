//! The moments of many bootstrap replicates in one sweep.
//!
//! Replicates lie along the vector lanes, a panel at a time. For a strip of rows the work is two
//! matrix products around the weight function: terms × coefficients, then termsᵀ × weights. The
//! strip's multipliers and weights stay in the first-level cache throughout. Sums are added into
//! double precision after each tile, so single precision leaves an error that shrinks with the rows.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, aview2};
use serde::{Deserialize, Serialize};

use super::sums::{Sums, nothing};
use super::weights::{Given, Weights};
use crate::distance::Distance;
use crate::error::Result;
use crate::kernels::{
    Ahead, Mode, PANEL, Real, aligned, convert, corner, corner_mut, extremes, panels, panels_mut, product,
    row_of, row_of_mut, update, vectorised,
};
use crate::memory::reserve;
use crate::random::Draw;
use crate::rows::{FEW_SLOTS, Layout, TILE, Tile, Tiles};

/// The bytes of a strip's multipliers. With its weights they fill half of a first-level cache.
const STRIP_BYTES: usize = 8 << 10;

/// The coefficients of one link.
#[derive(Clone, Deserialize, Serialize)]
pub enum Coefficients {
    /// The same for every replicate. Empty for the sampling weights themselves.
    Shared(Array1<f64>),
    /// A column for each replicate.
    Separate(Array2<f64>),
}

/// One table of moments, with a column for each replicate.
#[derive(Clone, Deserialize, Serialize)]
pub struct Ask {
    pub cell: usize,
    pub distance: Distance,
    pub coefficients: Coefficients,
    pub n_moments: usize,
    /// The link whose second-order correction applies. It is the same in every replicate.
    pub correction: Option<usize>,
}

impl Ask {
    /// Under the sampling weights.
    pub fn plain(cell: usize, n_moments: usize) -> Self {
        let coefficients = Coefficients::Shared(Array1::zeros(0));
        Self { cell, distance: Distance::ENTROPY, coefficients, n_moments, correction: None }
    }
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Replicates {
    pub draw: Draw,
    pub replicates: Vec<u64>,
    pub asks: Vec<Ask>,
    pub is_single: bool,
}

/// One ask on the tiles of one block.
struct Live<'a, T> {
    ask: &'a Ask,
    at: Weights,
    /// The dense regressors times all that the replicates' weights share. Its first is that factor alone.
    weighted: Array2<T>,
    /// What undoes the scale that keeps the tile's weights near 1.
    size: f64,
    /// Whether the tile has rows outside the cell.
    has_outsiders: bool,
    /// The moments of one panel on the tile: the dense ones, and the coded ones if they are few.
    partials: [Array2<T>; 2],
    panels: Vec<Panel<T>>,
}

/// One ask's operands for one panel of replicates: a row for each dense regressor, and then for each slot.
struct Panel<T> {
    coefficients: [Array2<T>; 2],
    moments: [Array2<f64>; 2],
}

/// Some rows of a tile, in one panel of replicates.
struct Strip<'a, 't, 'l, T> {
    tile: &'a Tile<'t>,
    rows: Range<usize>,
    /// The tile's dense regressors.
    regressors: ArrayView2<'l, T>,
    multipliers: &'a [[T; PANEL]],
}

impl<'a, T: Real> Live<'a, T> {
    fn new(layout: &Layout, ask: &'a Ask, replicates: usize) -> Self {
        let (shared, separate) = match &ask.coefficients {
            Coefficients::Shared(shared) => (shared.clone(), None),
            Coefficients::Separate(separate) => (Array1::zeros(0), Some(separate)),
        };
        let sizes = |n_moments| [layout.dense_within(n_moments).len(), layout.slots(n_moments)];
        let panel = |start: usize| {
            let mut coefficients =
                sizes(separate.map_or(0, Array2::nrows)).map(|rows| aligned(rows, PANEL, 0));
            for (part, row, at) in separate.iter().flat_map(|all| places(layout, all.nrows())) {
                let from = &row_of(separate.expect("it has places").view(), at)[start..];
                row_of_mut(coefficients[part].view_mut(), row)
                    .iter_mut()
                    .zip(from)
                    .for_each(|(to, &x)| *to = T::from_f64(x));
            }
            Panel { coefficients, moments: sizes(ask.n_moments).map(|rows| aligned(rows, PANEL, 0)) }
        };
        let at = Weights::new(
            layout,
            [Given { distance: ask.distance, coefficients: &shared, correction: ask.correction }],
        );
        let weighted = aligned(sizes(ask.n_moments)[0] + 1, TILE, 8);
        let [dense, slots] = sizes(ask.n_moments);
        let partials =
            [dense, if slots <= FEW_SLOTS { slots } else { 0 }].map(|rows| aligned(rows, PANEL, 0));
        let panels = (0..replicates).step_by(PANEL).map(panel).collect();
        Self { ask, at, weighted, size: 1.0, has_outsiders: false, partials, panels }
    }

    /// Takes up a tile.
    fn begin(&mut self, tile: &Tile) {
        self.at.locate(tile);
        self.at.weigh(0, tile.base(self.ask.cell).expect("a live ask meets its tiles"));
        let weight = self.at.weight(0);
        let (least, greatest) = extremes(weight);
        self.size = greatest.max(-least).max(f64::MIN_POSITIVE);
        for row in 0..self.weighted.nrows() {
            let out = row_of_mut(self.weighted.view_mut(), row);
            let scale = self.size.recip();
            let values = row_of(tile.dense, row.checked_sub(1).unwrap_or(crate::basis::INTERCEPT));
            vectorised!(|_| for ((out, b), w) in out.iter_mut().zip(values).zip(weight) {
                *out = T::from_f64(b * w * scale);
            });
        }
        self.has_outsiders = row_of(self.weighted.view(), 0)[..tile.rows].contains(&T::default());
    }

    /// Finds a panel's weights on a strip. With shared coefficients they are the multipliers themselves.
    fn weigh<'w>(
        &self,
        panel: usize,
        strip: &Strip<'w, '_, '_, T>,
        room: &'w mut Array2<T>,
        ahead: &Ahead,
    ) -> &'w [[T; PANEL]] {
        let [dense, coded] = &self.panels[panel].coefficients;
        if dense.is_empty() {
            return strip.multipliers;
        }
        let rows = &strip.rows;
        let mut out = corner_mut(room.view_mut(), strip.rows.len(), PANEL);
        product(
            strip_of(strip.regressors, dense.nrows(), rows).t(),
            dense.view(),
            out.view_mut(),
            Mode::Set,
            ahead,
        );
        let out = panels_mut(out);
        for slots in if coded.is_empty() { &[] } else { strip.tile.slots } {
            gather(&slots[rows.clone()], panels(coded.view()), out);
        }
        // Outside the cell the index may be out of the distance's range.
        if self.has_outsiders {
            let shared = &row_of(self.weighted.view(), 0)[rows.clone()];
            let outside = out.iter_mut().zip(shared).filter(|(_, s)| **s == T::default());
            outside.for_each(|(index, _)| index.fill(T::default()));
        }
        self.ask.distance.weigh(out.as_flattened_mut(), strip.multipliers.as_flattened());
        out
    }

    /// Adds a strip to a panel's moments.
    fn add(&mut self, panel: usize, strip: &Strip<T>, weights: &[[T; PANEL]]) {
        let Strip { rows, tile, .. } = strip;
        let [dense, coded] = &mut self.panels[panel].moments;
        let [on_dense, on_coded] = &mut self.partials;
        let (shared, weighted) = self.weighted.view().split_at(Axis(0), 1);
        let mode = if rows.start == 0 { Mode::Set } else { Mode::Add };
        let size = self.size;
        product(
            strip_of(weighted, dense.nrows(), rows),
            aview2(weights),
            on_dense.view_mut(),
            mode,
            tile.ahead,
        );
        for slots in if coded.is_empty() { &[] } else { tile.slots } {
            let shared = &row_of(shared, 0)[rows.clone()];
            let slots = &slots[rows.clone()];
            match on_coded.is_empty() {
                true => scatter(slots, shared, size, weights, panels_mut(coded.view_mut())),
                false => scatter(slots, shared, 1.0, weights, panels_mut(on_coded.view_mut())),
            }
        }
        if rows.end == tile.rows {
            for (totals, partial) in [(dense, &*on_dense), (coded, &*on_coded)] {
                let partial = panels(partial.view()).as_flattened();
                let totals = panels_mut(totals.view_mut()).as_flattened_mut();
                update(totals, partial, partial, move |total, x, _| total + size * x.into());
            }
            on_coded.fill(T::default());
        }
    }

    fn finish(self, layout: &Layout, replicates: usize) -> Array2<f64> {
        let mut table = Array2::zeros((self.ask.n_moments, replicates));
        for (part, row, at) in places(layout, self.ask.n_moments) {
            for (out, panel) in row_of_mut(table.view_mut(), at).chunks_mut(PANEL).zip(&self.panels) {
                out.copy_from_slice(&row_of(panel.moments[part].view(), row)[..out.len()]);
            }
        }
        table
    }
}

/// For each of the first `n_moments` regressors: 0 if it is dense and 1 if coded, its row there, and the
/// regressor.
fn places(layout: &Layout, n_moments: usize) -> impl Iterator<Item = (usize, usize, usize)> {
    let dense =
        layout.dense_within(n_moments).iter().enumerate().map(|(row, &regressor)| (0, row, regressor));
    dense.chain(layout.coded_within(n_moments).map(|(slot, regressor)| (1, slot, regressor)))
}

fn strip_of<'a, T>(regressors: ArrayView2<'a, T>, count: usize, strip: &Range<usize>) -> ArrayView2<'a, T> {
    corner(regressors.split_at(Axis(1), strip.start).1, count, strip.len())
}

/// The multipliers in the precision of the pass. They are put in `room` if that is not their own.
fn widened<'a, T: Real>(drawn: &'a [[f32; PANEL]], room: &'a mut Array2<T>) -> &'a [[T; PANEL]] {
    if T::IS_SINGLE {
        return pulp::bytemuck::cast_slice(drawn);
    }
    let room = &mut panels_mut(room.view_mut())[..drawn.len()];
    convert(drawn.as_flattened(), room.as_flattened_mut(), |_, m| T::from_f64(m));
    room
}

impl Replicates {
    pub(super) fn sum<T: Real>(&self, tiles: &mut Tiles) -> Result<Sums> {
        let layout = tiles.layout();
        let count = self.replicates.len();
        let height = STRIP_BYTES / (PANEL * size_of::<T>());
        let mut lives: Vec<_> = self
            .asks
            .iter()
            .map(|ask| tiles.meets(ask.cell).then(|| Live::<T>::new(layout, ask, count)))
            .collect();
        let mut multipliers = aligned::<T>(height, PANEL, 0);
        let mut weights = aligned::<T>(height, PANEL, 0);
        let mut room = aligned(height, PANEL, 0);
        let mut regressors = aligned::<T>(layout.dense.len(), TILE, 8);
        let mut coming = Ahead::default();
        while lives.iter().any(Option::is_some)
            && let Some(tile) = tiles.next()?
        {
            let drawn = self.draw.on(&tile);
            let regressors = tile.copy_to(&mut regressors);
            lives.iter_mut().flatten().for_each(|live| live.begin(&tile));
            for (panel, replicates) in self.replicates.chunks(PANEL).enumerate() {
                // A short last panel repeats its last replicate.
                let replicates = std::array::from_fn(|lane| replicates[lane.min(replicates.len() - 1)]);
                let next = self.replicates.get((panel + 1) * PANEL);
                coming.renew([drawn.bytes(*next.unwrap_or(&self.replicates[0]), next.is_none())].into_iter());
                for start in (0..tile.rows).step_by(height) {
                    let rows = start..tile.rows.min(start + height);
                    let found = drawn.panel(rows.clone(), &replicates, panels_mut(room.view_mut()));
                    let strip = Strip {
                        tile: &tile,
                        rows,
                        regressors,
                        multipliers: widened(found, &mut multipliers),
                    };
                    for live in lives.iter_mut().flatten() {
                        let weights = live.weigh(panel, &strip, &mut weights, &coming);
                        live.add(panel, &strip, weights);
                    }
                }
            }
        }
        Ok(Sums::of(
            lives
                .into_iter()
                .map(|live| live.map_or_else(nothing, |live| live.finish(layout, count)))
                .collect(),
        ))
    }
}

/// Adds each row's slot's entry of `table` to its panel.
///
/// Here and in [`scatter`], a panel is read whole before any of it is written. Otherwise the compiler must allow
/// for the two overlapping, and takes a lane at a time.
fn gather<T: Real>(slots: &[u16], table: &[[T; PANEL]], out: &mut [[T; PANEL]]) {
    vectorised!(|_| for (out, &slot) in out.iter_mut().zip(slots) {
        let entry = table[usize::from(slot)];
        for lane in 0..PANEL {
            out[lane] = out[lane] + entry[lane];
        }
    })
}

/// Adds each row's panel of weights, times its `shared` factor and `size`, to its slot's entry of `table`.
fn scatter<T: Real, Sum: Real>(
    slots: &[u16],
    shared: &[T],
    size: f64,
    weights: &[[T; PANEL]],
    table: &mut [[Sum; PANEL]],
) {
    vectorised!(|_| for ((&weights, &slot), &shared) in weights.iter().zip(slots).zip(shared) {
        let factor = Sum::from_f64(size * shared.into());
        let totals = &mut table[usize::from(slot)];
        for lane in 0..PANEL {
            totals[lane] = totals[lane] + factor * Sum::from_f64(weights[lane].into());
        }
    })
}

/// The multipliers themselves.
#[derive(Clone, Deserialize, Serialize)]
pub struct Multipliers {
    pub draw: Draw,
    pub replicates: Range<u64>,
    /// With 0, each row's multiplier is recorded. Otherwise they are summed over the people of each
    /// of this many strata, in a row for each replicate and a last one that counts those people.
    pub strata: usize,
}

impl Multipliers {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let count = self.replicates.clone().count();
        let mut sums = Sums::of(vec![Array2::zeros((count + 1, self.strata))]);
        let mut drawn = [0.0; TILE];
        while let Some(tile) = tiles.next()? {
            let units = self.draw.units(&tile);
            let mut add = |run: usize, values: &[f64]| {
                for row in (0..tile.rows).filter(|_| self.strata > 0) {
                    sums.tables[0][[run, tile.stratum(row) as usize]] += values[row] * tile.people()[row];
                }
            };
            for (run, replicate) in self.replicates.clone().enumerate() {
                self.draw.fill_rows(&tile, &units, replicate, &mut drawn);
                add(run, &drawn);
                reserve(&mut sums.records, tile.rows)?;
                sums.records.extend(drawn[..tile.rows].iter().filter(|_| self.strata == 0));
            }
            add(count, &[1.0; TILE]);
        }
        Ok(sums)
    }
}
