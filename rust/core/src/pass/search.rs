//! The sums from which terms are chosen.

use std::ops::Range;

use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};

use super::Sums;
use crate::Result;
use crate::bootstrap::mix;
use crate::kernels::{BAND, aligned, corner, corner_mut, cross, gram, line, line_mut, update};
use crate::rows::{TILE, Tiles};

/// A cheap look at every product `c` of a parent and a multiplier.
///
/// The last lines of the tile are the parents and then the multipliers. Each residual `e` gives
/// two tables, `Σ s e c` and `Σ (s e c)²`.
#[derive(Clone, Deserialize, Serialize)]
pub struct Screen {
    pub residuals: Array2<f64>,
    pub parents: usize,
    pub multipliers: usize,
    /// For each run of [`RUN`] parents, the multipliers that any of them needs.
    pub spans: Vec<Range<usize>>,
}

pub const RUN: usize = 4;

impl Screen {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let count = self.residuals.nrows();
        let mut sums = Sums::of(vec![Array2::zeros((self.parents, self.multipliers)); 2 * count]);
        let first_multiplier = tiles.width() - self.multipliers;
        let first_parent = first_multiplier - self.parents;
        let mut residuals = aligned(count, TILE, 8);
        let (mut scaled, mut squares) = (aligned(RUN, TILE, 8), aligned(self.multipliers, TILE, 8));
        while let Some(tile) = tiles.next()? {
            let length = tile.weight.len();
            for i in 0..self.multipliers {
                let x = line(tile.terms, first_multiplier + i);
                update(line_mut(squares.view_mut(), i), x, x, |_, x, _| x * x);
            }
            let factors = [
                tile.terms.split_at(Axis(0), first_multiplier).1,
                corner(squares.view(), self.multipliers, length),
            ];
            tile.apply(self.residuals.view(), &mut residuals);
            for (response, tables) in sums.tables.chunks_mut(2).enumerate() {
                let e = line_mut(residuals.view_mut(), response);
                update(e, tile.weight, tile.weight, |e, s, _| e * s);
                for (first, span) in (0..).step_by(RUN).zip(&self.spans).filter(|(_, span)| !span.is_empty())
                {
                    let run = RUN.min(self.parents - first);
                    for (power, (table, factors)) in tables.iter_mut().zip(factors).enumerate() {
                        for i in 0..run {
                            let (out, parent) =
                                (line_mut(scaled.view_mut(), i), line(tile.terms, first_parent + first + i));
                            match power {
                                0 => update(out, parent, e, |_, b, e| b * e),
                                _ => update(out, parent, parent, |x, _, _| x * x),
                            }
                        }
                        let factors = corner(factors.split_at(Axis(0), span.start).1, span.len(), length);
                        let out = table.view_mut().split_at(Axis(0), first).1.split_at(Axis(1), span.start).1;
                        cross(corner(scaled.view(), run, length), factors, corner_mut(out, run, span.len()));
                    }
                }
            }
        }
        Ok(sums)
    }
}

/// The exact sums behind score tests: `Σ s b bᵀ`, then `Σ (s e)² b bᵀ` for each residual `e`.
///
/// With clusters, `Σ s e b` is also kept for each of them.
#[derive(Clone, Deserialize, Serialize)]
pub struct Evidence {
    pub residuals: Array2<f64>,
    /// Pools clusters at random into this many, which keeps the tests valid and the sums small.
    pub buckets: Option<u64>,
}

impl Evidence {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let (count, width) = (self.residuals.nrows(), tiles.width());
        let mut sums = Sums::of(vec![Array2::zeros((width, width)); 1 + count]);
        let (mut residuals, mut scratch) = (aligned(count, TILE, 8), aligned(BAND, TILE, 8));
        let mut square = [0.0; TILE];
        while let Some(tile) = tiles.next()? {
            gram(tile.terms, tile.weight, sums.tables[0].view_mut(), scratch.view_mut());
            let residuals = tile.apply(self.residuals.view(), &mut residuals);
            for response in 0..count {
                let square = &mut square[..tile.weight.len()];
                update(square, line(residuals, response), tile.weight, |_, e, s| (e * s) * (e * s));
                gram(tile.terms, square, sums.tables[1 + response].view_mut(), scratch.view_mut());
            }
            for (row, &key) in tile.clusters.unwrap_or_default().iter().enumerate() {
                let key = self.buckets.map_or(key, |buckets| mix(key) % buckets);
                let totals = sums.clusters.entry(key, count * width).chunks_mut(width);
                for (totals, e) in totals.zip(residuals.column(row)) {
                    let factor = e * tile.weight[row];
                    totals.iter_mut().zip(tile.terms.column(row)).for_each(|(sum, b)| *sum += factor * b);
                }
            }
        }
        Ok(sums)
    }
}
