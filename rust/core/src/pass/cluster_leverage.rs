//! The sums that give each cluster's leverage.

use serde::{Deserialize, Serialize};

use super::score::Solved;
use super::sums::Sums;
use super::weights::Weights;
use crate::error::Result;
use crate::rows::Tiles;

/// The places of the sums that follow those of a link's regressors. This one is `Σ s d²/h`.
pub const INFORMATION: usize = 0;
/// `Σ (s w)²`
pub const SQUARED_WEIGHTS: usize = 1;
/// `Σ s w`
pub const WEIGHT: usize = 2;
pub const FURTHER_SUMS: usize = 3;

/// For each cluster and link in turn: `Σ s d b`, and then the further sums.
///
/// `d` is the part of a weight that is inflated for leverage: `w`, or its departure `w − 1`.
#[derive(Clone, Deserialize, Serialize)]
pub struct ClusterLeverage(pub Vec<Solved>);

impl ClusterLeverage {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let layout = tiles.layout();
        let mut sums = Sums::default();
        let width = self.0.iter().map(|solved| solved.coefficients.len() + FURTHER_SUMS).sum();
        let mut at = Weights::new(layout, self.0.iter().map(Solved::given));
        while let Some(tile) = tiles.next()? {
            at.locate(&tile);
            let mut end = 0;
            for (link, solved) in self.0.iter().enumerate() {
                let start = end;
                let regressors = solved.coefficients.len();
                end += regressors + FURTHER_SUMS;
                let Some(base) = tile.base(solved.cell) else { continue };
                at.weigh(link, base);
                let rows =
                    tile.clusters.unwrap_or_default().iter().zip(at.weight(link)).zip(at.curvature(link));
                for (row, ((&key, &w), &h)) in rows.enumerate() {
                    let totals = &mut sums.clusters.entry(key, tile.stratum(row), width)?[start..end];
                    let d = if solved.inflates_departure { w - base[row] } else { w };
                    tile.add_row(layout, row, d, &mut totals[..regressors]);
                    totals[regressors + INFORMATION] += if h > 0.0 { d * d / h } else { 0.0 };
                    totals[regressors + SQUARED_WEIGHTS] += w * w / tile.people()[row];
                    totals[regressors + WEIGHT] += w;
                }
            }
        }
        Ok(sums)
    }
}
