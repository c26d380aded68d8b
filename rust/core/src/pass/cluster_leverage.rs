//! The sums that give each cluster's leverage.

use serde::{Deserialize, Serialize};

use super::score::Solved;
use super::sums::Sums;
use super::weights::Weights;
use crate::error::Result;
use crate::rows::Tiles;

/// For each cluster and link in turn: `Σ s w b`, then `Σ s w²/h`, then `Σ (s w)²`.
#[derive(Clone, Deserialize, Serialize)]
pub struct ClusterLeverage(pub Vec<Solved>);

impl ClusterLeverage {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let layout = tiles.layout();
        let mut sums = Sums::default();
        let width = self.0.iter().map(|solved| solved.coefficients.len() + 2).sum();
        let mut at =
            Weights::new(layout, self.0.iter().map(|solved| (solved.distance, &solved.coefficients)));
        while let Some(tile) = tiles.next()? {
            at.locate(&tile);
            let mut end = 0;
            for (link, solved) in self.0.iter().enumerate() {
                let start = end;
                let regressors = solved.coefficients.len();
                end += regressors + 2;
                let Some(base) = tile.base(solved.cell) else { continue };
                at.weigh(link, base);
                let rows =
                    tile.clusters.unwrap_or_default().iter().zip(at.weight(link)).zip(at.curvature(link));
                for (row, ((&key, &w), &h)) in rows.enumerate() {
                    let totals = &mut sums.clusters.entry(key, tile.stratum(row), width)?[start..end];
                    tile.add_row(layout, row, w, &mut totals[..regressors]);
                    totals[regressors] += if h > 0.0 { w * w / h } else { 0.0 };
                    totals[regressors + 1] += w * w / tile.people()[row];
                }
            }
        }
        Ok(sums)
    }
}
