//! The multipliers of a run of replicates, as a pass reads them.

use std::ops::Range;
use std::sync::Arc;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::laws::{Method, exponential, poisson, stream, total};
use crate::kernels::{PANEL, Real, vectorised};
use crate::rows::{TILE, Tile};

/// The things whose multipliers are stored.
#[derive(Clone, Deserialize, Serialize)]
pub(super) enum Urn {
    Rows { sizes: Vec<usize> },
    Clusters { sorted_keys: Arc<[u64]> },
}

impl Urn {
    pub fn size(&self) -> usize {
        match self {
            Self::Rows { sizes } => sizes.iter().sum(),
            Self::Clusters { sorted_keys } => sorted_keys.len(),
        }
    }
}

#[derive(Clone, Deserialize, Serialize)]
pub(super) enum Law {
    /// Each unit draws by itself, and nothing is stored.
    Independent,
    /// Multinomial counts, a replicate after another.
    Counted(Urn, Arc<Vec<u8>>),
    /// Multipliers of clusters within strata, a replicate after another.
    Stored(Urn, Arc<Vec<f32>>),
    /// Rows draw with their stratum's shape. A row of `scales` for each replicate fixes each stratum's total.
    Stratified { shapes: Arc<[f64]>, scales: Option<Arc<Array2<f64>>> },
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Draw {
    pub(super) key: u64,
    pub(super) method: Method,
    /// The first replicate of the run.
    pub(super) first: u64,
    pub(super) law: Law,
}

impl Draw {
    /// Each row's stream, or its place in the urn.
    pub fn units(&self, tile: &Tile) -> [u64; TILE] {
        let urn = if let Law::Counted(urn, _) | Law::Stored(urn, _) = &self.law { Some(urn) } else { None };
        let mut units = [0; TILE];
        for (row, unit) in units[..tile.rows].iter_mut().enumerate() {
            let number = tile.offset + row as u64;
            *unit = match (urn, tile.clusters.map(|keys| keys[row])) {
                (Some(Urn::Rows { sizes }), _) => sizes[..tile.section].iter().sum::<usize>() as u64 + number,
                (Some(Urn::Clusters { sorted_keys }), cluster) => {
                    sorted_keys.partition_point(|&key| Some(key) < cluster) as u64
                }
                (None, Some(cluster)) => stream(self.key, cluster),
                (None, None) => stream(self.key, tile.sections as u64 * number + tile.section as u64),
            };
        }
        units
    }

    fn multiplier(&self, tile: &Tile, row: usize, unit: u64, replicate: u64) -> f64 {
        let (bits, run) = (stream(unit, replicate), (replicate - self.first) as usize);
        let people = tile.counts.filter(|_| tile.clusters.is_none()).map_or(1.0, |counts| counts[row]);
        match &self.law {
            Law::Independent => total(self.method, people, bits) / people,
            Law::Counted(urn, counts) => counts[run * urn.size() + unit as usize].into(),
            Law::Stored(urn, values) => values[run * urn.size() + unit as usize].into(),
            Law::Stratified { shapes, scales } => {
                let stratum = tile.stratum(row) as usize;
                let scale = scales.as_ref().map_or(1.0, |scales| scales[[run, stratum]]);
                // A stratum that drew nobody is left as it is.
                if scale.is_finite() {
                    scale * total(self.method, shapes[stratum] * people, bits) / people
                } else {
                    1.0
                }
            }
        }
    }

    /// One replicate's multiplier for each row.
    pub fn fill_rows(&self, tile: &Tile, units: &[u64], replicate: u64, out: &mut [f64]) {
        for (row, out) in out[..tile.rows].iter_mut().enumerate() {
            *out = self.multiplier(tile, row, units[row], replicate);
        }
    }

    /// For each row of `strip`, its multiplier in each replicate of a panel.
    pub fn fill_panel<T: Real>(
        &self,
        tile: &Tile,
        units: &[u64],
        strip: Range<usize>,
        replicates: &[u64; PANEL],
        out: &mut [T],
    ) {
        let is_plain =
            matches!(self.law, Law::Independent) && (tile.counts.is_none() || tile.clusters.is_some());
        match (&self.law, self.method) {
            (_, Method::Bayesian) if is_plain => {
                fill(&units[strip], replicates, out, |unit, at| exponential(stream(unit, at)))
            }
            (_, Method::Resample) if is_plain => {
                fill(&units[strip], replicates, out, |unit, at| poisson(stream(unit, at)))
            }
            (Law::Counted(urn, counts), _) => {
                let starts = replicates.map(|replicate| (replicate - self.first) * urn.size() as u64);
                fill(&units[strip], &starts, out, |unit, start| counts[(start + unit) as usize].into());
            }
            _ => {
                for (out, row) in out.as_chunks_mut::<PANEL>().0.iter_mut().zip(strip) {
                    *out = replicates
                        .map(|replicate| T::from_f64(self.multiplier(tile, row, units[row], replicate)));
                }
            }
        }
    }
}

#[inline]
fn fill<T: Real>(units: &[u64], lanes: &[u64; PANEL], out: &mut [T], draw: impl Fn(u64, u64) -> f32) {
    let (out, lanes) = (out.as_chunks_mut::<PANEL>().0, *lanes);
    vectorised!(|_| for (out, &unit) in out.iter_mut().zip(units) {
        for (out, &lane) in out.iter_mut().zip(&lanes) {
            *out = T::from_f32(draw(unit, lane));
        }
    })
}
