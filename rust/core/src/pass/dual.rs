//! The dual's value, gradient and Gram matrix, for several links in one sweep.

use ndarray::{Array1, Array2, Axis, array, s};
use serde::{Deserialize, Serialize};

use super::sums::{Sums, nothing};
use super::weights::{Given, Weights};
use crate::distance::Distance;
use crate::error::Result;
use crate::kernels::{aligned, corner, row_of, row_of_mut, update};
use crate::random::Draw;
use crate::rows::{GramSum, Layout, MomentSum, TILE, Tiles};

/// One point of one dual.
#[derive(Clone, Deserialize, Serialize)]
pub struct Query {
    pub cell: usize,
    pub distance: Distance,
    /// Empty for the sampling weights themselves.
    pub coefficients: Array1<f64>,
    /// How many regressors the moments and the Gram matrix cover.
    pub n_moments: usize,
    pub with_gram: bool,
    /// The bootstrap replicate whose multipliers apply.
    pub replicate: Option<u64>,
    /// The link whose second-order correction applies.
    pub correction: Option<usize>,
}

impl Query {
    /// The cell's own moments, before any calibration.
    pub fn plain(cell: usize, n_moments: usize, with_gram: bool) -> Self {
        Self {
            cell,
            distance: Distance::ENTROPY,
            coefficients: Array1::zeros(0),
            n_moments,
            with_gram,
            replicate: None,
            correction: None,
        }
    }

    pub(super) fn given(&self) -> Given<'_> {
        Given { distance: self.distance, coefficients: &self.coefficients, correction: self.correction }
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
    /// `Σ s h b bᵀ`. A product of two regressors that have no coefficient may be left at zero.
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
    /// How many of the last regressors are further outcomes.
    pub outcomes: usize,
}

/// Where one query's sums are among the tables of a pass.
pub(super) struct QueryTables {
    pub totals: usize,
    pub moments: usize,
    pub gram: usize,
    pub outcomes: usize,
}

impl QueryTables {
    const COUNT: usize = 4;

    pub fn of(query: usize) -> Self {
        let first = Self::COUNT * query;
        Self { totals: first, moments: first + 1, gram: first + 2, outcomes: first + 3 }
    }
}

/// The running sums of one query, but for its moments.
struct Tally<'a> {
    /// Its place among all the queries.
    number: usize,
    query: &'a Query,
    totals: Array2<f64>,
    least_index: f64,
    gram: Option<GramSum>,
    outcomes: MomentSum,
}

impl<'a> Tally<'a> {
    fn new(layout: &Layout, number: usize, query: &'a Query, outcomes: usize) -> Self {
        let balanced = if query.coefficients.is_empty() { query.n_moments } else { query.coefficients.len() };
        Self {
            number,
            query,
            totals: array![[0.0, 0.0]],
            least_index: f64::INFINITY,
            gram: query.with_gram.then(|| GramSum::with_first(layout, query.n_moments, balanced)),
            outcomes: MomentSum::new(layout, outcomes, query.coefficients.len()),
        }
    }
}

impl Duals {
    pub fn new(queries: Vec<Query>) -> Self {
        Self { queries, draw: None, is_single: false, outcomes: 0 }
    }

    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let layout = tiles.layout();
        let live = self.queries.iter().enumerate().filter(|(_, query)| tiles.meets(query.cell));
        let mut tallies: Vec<_> =
            live.map(|(number, query)| Tally::new(layout, number, query, self.outcomes)).collect();
        let mut at = Weights::new(layout, tallies.iter().map(|tally| tally.query.given()));
        let n_moments = tallies.iter().map(|tally| tally.query.n_moments).max().unwrap_or(0);
        let mut moments = MomentSum::new(layout, tallies.len(), n_moments);
        let is_single = self.is_single && tallies.iter().any(|tally| tally.gram.is_some());
        let mut narrow =
            aligned::<f32>(if is_single { layout.dense_within(n_moments).len() } else { 0 }, TILE, 8);
        let mut drawn = [0.0; TILE];
        let mut product = [0.0; TILE];
        let mut scaled = aligned(self.outcomes, TILE, 8);
        while !tallies.is_empty()
            && let Some(tile) = tiles.next()?
        {
            at.locate(&tile);
            let mut filled = None;
            for (link, tally) in tallies.iter_mut().enumerate() {
                let mut base = tile.base(tally.query.cell).expect("a live query meets its tiles");
                if let Some((draw, replicate)) = self.draw.as_ref().zip(tally.query.replicate) {
                    if filled.replace(replicate) != Some(replicate) {
                        draw.fill_rows(&tile, &draw.units(&tile), replicate, &mut drawn);
                    }
                    update(&mut product, &drawn, base, |_, m, s| m * s);
                    base = &product[..tile.len()];
                }
                tally.least_index = tally.least_index.min(at.least_index(link, base));
                at.weigh(link, base);
                tally.totals[[0, 0]] += at.objective(link);
                tally.totals[[0, 1]] += at.squares(link, &tile);
            }
            moments.add(&tile, at.all());
            let single = is_single.then(|| tile.copy_to(&mut narrow));
            for (link, tally) in tallies.iter_mut().enumerate() {
                if let Some(gram) = &mut tally.gram {
                    gram.add(&tile, single, at.curvature(link));
                }
                for (row, outcome) in (layout.dense.len() - self.outcomes..layout.dense.len()).enumerate() {
                    update(
                        row_of_mut(scaled.view_mut(), row),
                        row_of(tile.dense, outcome),
                        at.curvature(link),
                        |_, y, h| y * h,
                    );
                }
                if self.outcomes > 0 {
                    tally.outcomes.add(&tile, corner(scaled.view(), self.outcomes, tile.len()));
                }
            }
        }
        let mut sums = Sums {
            lows: vec![f64::INFINITY; self.queries.len()],
            ..Sums::of(vec![nothing(); QueryTables::COUNT * self.queries.len()])
        };
        for (tally, moments) in tallies.into_iter().zip(moments.finish(layout).axis_chunks_iter(Axis(0), 1)) {
            let at = QueryTables::of(tally.number);
            sums.tables[at.totals] = tally.totals;
            sums.tables[at.moments] = moments.slice(s![.., ..tally.query.n_moments]).to_owned();
            sums.tables[at.gram] = tally.gram.map_or_else(nothing, |gram| gram.finish(layout));
            sums.tables[at.outcomes] = tally.outcomes.finish(layout);
            sums.lows[tally.number] = tally.least_index;
        }
        Ok(sums)
    }
}
