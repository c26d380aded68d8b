//! The sums from which terms are chosen.

use ndarray::{Array2, s};
use serde::{Deserialize, Serialize};

use super::Sums;
use crate::Result;
use crate::bootstrap::mix;
use crate::kernels::{aligned, cross, gram, line, line_mut, update};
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
}

impl Screen {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let count = self.residuals.nrows();
        let mut sums = Sums::of(vec![Array2::zeros((self.parents, self.multipliers)); 2 * count]);
        let first_multiplier = tiles.width() - self.multipliers;
        let first_parent = first_multiplier - self.parents;
        let mut residuals = aligned(count, TILE, 8);
        let (mut scaled, mut squares) = (aligned(self.parents, TILE, 8), aligned(self.multipliers, TILE, 8));
        while let Some(tile) = tiles.next()? {
            let used = s![.., ..tile.weight.len()];
            let multipliers = tile.terms.slice(s![first_multiplier.., ..]);
            for i in 0..self.multipliers {
                let x = line(multipliers, i);
                update(line_mut(squares.view_mut(), i), x, x, |_, x, _| x * x);
            }
            tile.apply(self.residuals.view(), &mut residuals);
            for (response, [scores, variances]) in sums.tables.as_chunks_mut().0.iter_mut().enumerate() {
                let e = line_mut(residuals.view_mut(), response);
                update(e, tile.weight, tile.weight, |e, s, _| e * s);
                for i in 0..self.parents {
                    update(
                        line_mut(scaled.view_mut(), i),
                        line(tile.terms, first_parent + i),
                        e,
                        |_, b, e| b * e,
                    );
                }
                cross(scaled.slice(used), multipliers, scores.view_mut());
                for i in 0..self.parents {
                    update(line_mut(scaled.view_mut(), i), tile.weight, tile.weight, |x, _, _| x * x);
                }
                cross(scaled.slice(used), squares.slice(used), variances.view_mut());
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
        let (mut residuals, mut scratch) = (aligned(count, TILE, 8), aligned(4, TILE, 8));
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
