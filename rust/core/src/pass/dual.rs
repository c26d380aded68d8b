//! The dual's value, gradient and Gram matrix, for several links in one sweep.

use ndarray::{Array1, Array2, array};
use serde::{Deserialize, Serialize};

use super::sums::{Sums, nothing};
use super::weights::Weights;
use crate::distance::Distance;
use crate::error::Result;
use crate::kernels::{aligned, corner, line, line_mut, update};
use crate::random::Draw;
use crate::rows::{GramSum, Layout, MomentSum, TILE, Tiles};

/// One point of one dual.
#[derive(Clone, Deserialize, Serialize)]
pub struct Query {
    pub cell: usize,
    pub distance: Distance,
    /// Empty for the sampling weights themselves.
    pub coefficients: Array1<f64>,
    /// How many lines the moments and the Gram matrix cover.
    pub reach: usize,
    pub with_gram: bool,
    /// The bootstrap replicate whose multipliers apply.
    pub replicate: Option<u64>,
}

impl Query {
    /// The cell's own moments, before any calibration.
    pub fn plain(cell: usize, reach: usize, with_gram: bool) -> Self {
        Self {
            cell,
            distance: Distance::ENTROPY,
            coefficients: Array1::zeros(0),
            reach,
            with_gram,
            replicate: None,
        }
    }
}

/// The answer to a [`Query`].
#[derive(Clone)]
pub struct Evaluation {
    /// `Σ s ρ(z)`
    pub value: f64,
    /// `Σ (s w)²` over people.
    pub squares: f64,
    /// `Σ s w b`
    pub moments: Array1<f64>,
    /// `Σ s h b bᵀ`
    pub gram: Option<Array2<f64>>,
    /// `Σ s h y b`, a row for each further outcome `y`.
    pub outcomes: Array2<f64>,
    /// The least `z` of any row.
    pub least_index: f64,
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Duals {
    pub queries: Vec<Query>,
    pub draw: Option<Draw>,
    /// Whether the Gram matrices may be multiplied in single precision.
    pub is_single: bool,
    /// How many of the last lines are further outcomes.
    pub outcomes: usize,
}

/// The running sums of one query.
struct Tally {
    at: Weights,
    totals: Array2<f64>,
    least_index: f64,
    moments: MomentSum,
    gram: Option<GramSum>,
    outcomes: MomentSum,
}

impl Tally {
    fn new(layout: &Layout, query: &Query, outcomes: usize) -> Self {
        Self {
            at: Weights::new(layout, query.distance, &query.coefficients),
            totals: array![[0.0, 0.0]],
            least_index: f64::INFINITY,
            moments: MomentSum::new(layout, 1, query.reach),
            gram: query.with_gram.then(|| GramSum::new(layout, query.reach)),
            outcomes: MomentSum::new(layout, outcomes, query.coefficients.len()),
        }
    }

    fn finish(self, layout: &Layout) -> [Array2<f64>; 4] {
        let gram = self.gram.map_or_else(nothing, |gram| gram.finish(layout));
        [self.totals, self.moments.finish(layout), gram, self.outcomes.finish(layout)]
    }
}

impl Duals {
    pub fn new(queries: Vec<Query>) -> Self {
        Self { queries, draw: None, is_single: false, outcomes: 0 }
    }

    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let layout = tiles.layout();
        let tally = |query: &Query| tiles.meets(query.cell).then(|| Tally::new(layout, query, self.outcomes));
        let mut tallies: Vec<_> = self.queries.iter().map(tally).collect();
        let is_idle = tallies.iter().all(Option::is_none);
        let is_single = self.is_single && tallies.iter().flatten().any(|tally| tally.gram.is_some());
        let mut narrow = aligned::<f32>(if is_single { layout.dense.len() } else { 0 }, TILE, 8);
        let (mut drawn, mut base, mut scaled) = ([0.0; TILE], [0.0; TILE], aligned(self.outcomes, TILE, 8));
        while !is_idle && let Some(tile) = tiles.next()? {
            let single = is_single.then(|| tile.copy_to(&mut narrow));
            let mut filled = None;
            for (query, tally) in self.queries.iter().zip(&mut tallies) {
                let (Some(tally), Some(mut weights)) = (tally, tile.base(query.cell)) else { continue };
                if let Some((draw, replicate)) = self.draw.as_ref().zip(query.replicate) {
                    if filled.replace(replicate) != Some(replicate) {
                        draw.fill_rows(&tile, &draw.units(&tile), replicate, &mut drawn);
                    }
                    update(&mut base, &drawn, weights, |_, m, s| m * s);
                    weights = &base[..tile.len()];
                }
                let (objective, least) = tally.at.evaluate(&tile, weights);
                tally.totals[[0, 0]] += objective;
                tally.totals[[0, 1]] += tally.at.squares(&tile);
                tally.least_index = tally.least_index.min(least);
                tally.moments.add_one(&tile, tally.at.weight());
                if let Some(gram) = &mut tally.gram {
                    gram.add(&tile, single, tally.at.curvature());
                }
                if self.outcomes > 0 {
                    for (row, outcome) in (layout.dense.len() - self.outcomes..layout.dense.len()).enumerate()
                    {
                        let out = line_mut(scaled.view_mut(), row);
                        update(out, line(tile.dense, outcome), tally.at.curvature(), |_, y, h| y * h);
                    }
                    tally.outcomes.add(&tile, corner(scaled.view(), self.outcomes, tile.len()));
                }
            }
        }
        let lows =
            tallies.iter().map(|tally| tally.as_ref().map_or(f64::INFINITY, |at| at.least_index)).collect();
        let tables = |tally: Option<Tally>| {
            tally.map_or_else(|| [(); 4].map(|()| nothing()), |tally| tally.finish(layout))
        };
        Ok(Sums { lows, ..Sums::of(tallies.into_iter().flat_map(tables).collect()) })
    }
}
