//! The dual's value, gradient and Gram matrix, for several calibrations in one sweep.

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};

use super::{Sums, Work, symmetric};
use crate::basis::Design;
use crate::bootstrap::Draw;
use crate::kernels::{
    BAND, Mode, aligned, corner, corner_mut, cross, extremes, gram, line, line_mut, product, sum_of, update,
};
use crate::rows::{Rows, Scope, TILE, Tile, Tiles};
use crate::{Distance, Result};

/// One point of one dual.
#[derive(Clone, Deserialize, Serialize)]
pub struct Query {
    pub arm: usize,
    /// Empty for the sampling weights themselves.
    pub coefficients: Array1<f64>,
    /// How many lines the moments and the Gram matrix cover.
    pub reach: usize,
    pub with_gram: bool,
    /// The bootstrap replicate whose multipliers apply.
    pub replicate: Option<u64>,
}

impl Query {
    /// The arm's own moments, before any calibration.
    pub fn plain(arm: usize, reach: usize, with_gram: bool) -> Self {
        Self { arm, coefficients: Array1::zeros(0), reach, with_gram, replicate: None }
    }
}

/// The answer to a [`Query`].
#[derive(Clone)]
pub struct Evaluation {
    /// `Σ s ρ(z)`
    pub value: f64,
    /// `Σ s w b`
    pub moments: Array1<f64>,
    /// `Σ s h b bᵀ`
    pub gram: Option<Array2<f64>>,
    /// The least `z` of any row.
    pub least_index: f64,
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Duals {
    pub distance: Distance,
    pub draw: Option<Draw>,
    pub queries: Vec<Query>,
}

impl Duals {
    /// Answers the queries in one pass, in their order.
    pub fn evaluate(&self, rows: &dyn Rows, design: &Design, scope: Scope) -> Result<Vec<Evaluation>> {
        let work = [0, 1].map(|arm| {
            let queries = self.queries.iter().filter(|query| query.arm == arm).cloned().collect();
            Work::Duals(Self { distance: self.distance, draw: self.draw.clone(), queries })
        });
        let mut arms =
            rows.sum(design, work, scope)?.map(|sums| (sums.tables.into_iter(), sums.lows.into_iter()));
        let answer = |query: &Query| {
            let (tables, lows) = &mut arms[query.arm];
            let (value, moments, lower) = (tables.next()?, tables.next()?, tables.next()?);
            Some(Evaluation {
                value: value[[0, 0]],
                moments: moments.remove_axis(Axis(0)),
                gram: query.with_gram.then(|| symmetric(&lower)),
                least_index: lows.next()?,
            })
        };
        let answers: Option<_> = self.queries.iter().map(answer).collect();
        answers.ok_or_else(|| crate::Error::Invalid("a pass returned too few sums".into()))
    }

    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let mut sums = Sums::default();
        for query in &self.queries {
            let size = if query.with_gram { query.reach } else { 0 };
            sums.tables.extend([(1, 1), (1, query.reach), (size, size)].map(Array2::zeros));
            sums.lows.push(f64::INFINITY);
        }
        let (mut at, mut scratch) = (Weights::new(), aligned(BAND, TILE, 8));
        let mut drawn = [0.0; TILE];
        while let Some(tile) = tiles.next()? {
            let mut filled = None;
            let outputs = sums.tables.as_chunks_mut().0.iter_mut().zip(&mut sums.lows);
            for (query, ([value, moments, lower], low)) in self.queries.iter().zip(outputs) {
                let mut base = tile.weight;
                if let Some((draw, replicate)) = self.draw.as_ref().zip(query.replicate) {
                    let drawn = &mut drawn[..base.len()];
                    if filled.replace(replicate) != Some(replicate) {
                        draw.fill_rows(&draw.units(&tile), replicate, drawn);
                        update(drawn, base, base, |m, s, _| m * s);
                    }
                    base = drawn;
                }
                let (objective, least) = at.evaluate(self.distance, &query.coefficients, &tile, base);
                value[[0, 0]] += objective;
                *low = low.min(least);
                at.add_moments(&tile, moments);
                if query.with_gram {
                    gram(tile.leading(query.reach), at.curvature(), lower.view_mut(), scratch.view_mut());
                }
            }
        }
        Ok(sums)
    }
}

/// The Gram matrix of each arm under its sampling weights.
pub fn plain_grams(rows: &dyn Rows, design: &Design, scope: Scope) -> Result<[Array2<f64>; 2]> {
    let queries = [0, 1].map(|arm| Query::plain(arm, design.width(), true)).into();
    let mut arms = Duals { distance: Distance(0.0), draw: None, queries }.evaluate(rows, design, scope)?;
    Ok([0, 1].map(|arm| arms[arm].gram.take().expect("it was asked for")))
}

/// One calibration's `s·w` and `s·h` on a tile.
pub(super) struct Weights {
    lines: Array2<f64>,
    length: usize,
}

impl Weights {
    pub fn new() -> Self {
        Self { lines: aligned(3, TILE, 8), length: 0 }
    }

    /// Returns `Σ s ρ(z)` and the least `z`, where `s` is `base`.
    pub fn evaluate(
        &mut self,
        distance: Distance,
        coefficients: &Array1<f64>,
        tile: &Tile,
        base: &[f64],
    ) -> (f64, f64) {
        let length = base.len();
        self.length = length;
        let (weight, rest) = corner_mut(self.lines.view_mut(), 3, length).split_at(Axis(0), 1);
        let (curvature, mut index) = rest.split_at(Axis(0), 1);
        let (weight, curvature) = (line_mut(weight, 0), line_mut(curvature, 0));
        if coefficients.is_empty() {
            weight.copy_from_slice(base);
            curvature.copy_from_slice(base);
            return (0.0, 0.0);
        }
        let form = coefficients.view().insert_axis(Axis(0));
        product(form, tile.leading(form.ncols()), index.view_mut(), Mode::Set);
        let index = line_mut(index, 0);
        update(index, base, base, |z, s, _| if s > 0.0 { z } else { f64::INFINITY });
        let least = extremes(index).0;
        distance.evaluate(index, base, weight, curvature);
        (sum_of(index, index, |rho, _| rho), least)
    }

    pub fn weight(&self) -> &[f64] {
        &line(self.lines.view(), 0)[..self.length]
    }

    pub fn curvature(&self) -> &[f64] {
        &line(self.lines.view(), 1)[..self.length]
    }

    /// Adds `Σ s w b` to the single row of `moments`.
    pub fn add_moments(&self, tile: &Tile, moments: &mut Array2<f64>) {
        cross(corner(self.lines.view(), 1, self.length), tile.leading(moments.ncols()), moments.view_mut());
    }
}
