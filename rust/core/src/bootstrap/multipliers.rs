//! The random multipliers of the sampling weights.
//!
//! Each row, or each cluster, has a SplitMix64 stream of its own (Steele, Lea and Flood, 2014),
//! and a replicate's number is its position in that stream. A multiplier is therefore the same
//! whichever thread, part or pass asks for it, and none is stored.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::kernels::elementary::ln_single;
use crate::kernels::{PANEL, vectorised};
use crate::pass::Work;
use crate::pass::replicates::Multipliers;
use crate::rows::{Rows, TILE, Table, Tile};
use crate::{Monitor, Result};

const GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// SplitMix64's output function.
#[inline(always)]
pub fn mix(state: u64) -> u64 {
    let z = (state ^ (state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// The value at `position` in the stream that starts from `key`.
#[inline(always)]
fn stream(key: u64, position: u64) -> u64 {
    mix(key.wrapping_add(position.wrapping_add(1).wrapping_mul(GAMMA)))
}

/// How rows or clusters are reweighted.
#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// By independent Exp(1) draws.
    Bayesian,
    /// By multinomial counts, or by independent Poisson(1) counts where the rows are streamed.
    Resample,
}

/// A bootstrap's method and seed.
#[derive(Clone, Copy, Deserialize)]
#[allow(missing_docs)]
pub struct Resampling {
    pub method: Method,
    pub seed: u64,
}

impl Resampling {
    pub(crate) fn multipliers(self, rows: &dyn Rows, replicate: u64) -> Result<[Work; 2]> {
        let draw = Sampler::new(self, rows.table()).draw(replicate..replicate + 1, rows.monitor())?;
        Ok([0, 1].map(|_| Work::Multipliers(Multipliers { draw: draw.clone(), replicate })))
    }
}

/// The things that a multinomial draw picks from.
#[derive(Clone, Deserialize, Serialize)]
enum Urn {
    Rows { counts: [usize; 2] },
    Clusters { sorted_keys: Arc<[u64]> },
}

impl Urn {
    fn size(&self) -> usize {
        match self {
            Self::Rows { counts } => counts[0] + counts[1],
            Self::Clusters { sorted_keys } => sorted_keys.len(),
        }
    }
}

/// Makes the [`Draw`] of any run of replicates.
pub struct Sampler {
    resampling: Resampling,
    urn: Option<Urn>,
}

impl Sampler {
    pub fn new(resampling: Resampling, table: Option<&Table>) -> Self {
        let urn = table.filter(|_| resampling.method == Method::Resample).map(|table| match table.clusters {
            None => Urn::Rows { counts: table.counts },
            Some(keys) => {
                let mut keys = keys.to_vec();
                keys.sort_unstable();
                keys.dedup();
                Urn::Clusters { sorted_keys: keys.into() }
            }
        });
        Self { resampling, urn }
    }

    /// The bytes that each replicate in progress holds.
    pub fn footprint(&self) -> usize {
        self.urn.as_ref().map_or(0, Urn::size)
    }

    pub fn draw(&self, replicates: Range<u64>, monitor: &Monitor) -> Result<Draw> {
        let key = stream(self.resampling.seed, 0);
        let law = match (&self.urn, self.resampling.method) {
            (None, Method::Bayesian) => Law::Exponential,
            (None, Method::Resample) => Law::Poisson,
            (Some(urn), _) => {
                let size = urn.size();
                let mut counts = vec![0u8; size * replicates.clone().count()];
                for (replicate, counts) in replicates.clone().zip(counts.chunks_mut(size)) {
                    let key = stream(key, replicate);
                    for pick in 0..size as u64 {
                        if pick % (1 << 20) == 0 {
                            monitor.check()?;
                        }
                        let unit = (u128::from(stream(key, pick)) * size as u128) >> 64;
                        counts[unit as usize] = counts[unit as usize].saturating_add(1);
                    }
                }
                Law::Multinomial { urn: urn.clone(), first: replicates.start, counts: Arc::new(counts) }
            }
        };
        Ok(Draw { key, law })
    }
}

#[derive(Clone, Deserialize, Serialize)]
enum Law {
    Exponential,
    Poisson,
    /// The counts are not independent, so they are stored, a replicate after another.
    Multinomial {
        urn: Urn,
        first: u64,
        counts: Arc<Vec<u8>>,
    },
}

/// The multipliers of a run of replicates.
#[derive(Clone, Deserialize, Serialize)]
pub struct Draw {
    key: u64,
    law: Law,
}

impl Draw {
    /// Each row's stream, or its place in the urn.
    pub fn units(&self, tile: &Tile) -> [u64; TILE] {
        let mut units = [0; TILE];
        for (row, unit) in units[..tile.rows].iter_mut().enumerate() {
            let number = tile.offset + row as u64;
            *unit = match (&self.law, tile.clusters.map(|keys| keys[row])) {
                (Law::Multinomial { urn: Urn::Rows { counts }, .. }, _) => {
                    (tile.arm * counts[0]) as u64 + number
                }
                (Law::Multinomial { urn: Urn::Clusters { sorted_keys }, .. }, cluster) => {
                    sorted_keys.partition_point(|&key| Some(key) < cluster) as u64
                }
                (_, Some(cluster)) => stream(self.key, cluster),
                (_, None) => stream(self.key, 2 * number + tile.arm as u64),
            };
        }
        units
    }

    /// One replicate's multiplier for each unit.
    pub fn fill_rows(&self, units: &[u64], replicate: u64, out: &mut [f64]) {
        for (out, &unit) in out.iter_mut().zip(units) {
            *out = match &self.law {
                Law::Exponential => exponential(stream(unit, replicate)),
                Law::Poisson => poisson(stream(unit, replicate)),
                Law::Multinomial { urn, first, counts } => {
                    f64::from(counts[(replicate - first) as usize * urn.size() + unit as usize])
                }
            };
        }
    }

    /// For each unit, its weight times its multiplier in each replicate of a panel.
    pub fn fill_panel(&self, units: &[u64], weights: &[f64], replicates: &[u64; PANEL], out: &mut [f64]) {
        match &self.law {
            Law::Exponential => {
                fill(units, weights, replicates, out, |unit, at| exponential(stream(unit, at)))
            }
            Law::Poisson => fill(units, weights, replicates, out, |unit, at| poisson(stream(unit, at))),
            Law::Multinomial { urn, first, counts } => {
                let starts = replicates.map(|replicate| (replicate - first) * urn.size() as u64);
                fill(units, weights, &starts, out, |unit, start| f64::from(counts[(start + unit) as usize]));
            }
        }
    }
}

#[inline]
fn fill(
    units: &[u64],
    weights: &[f64],
    lanes: &[u64; PANEL],
    out: &mut [f64],
    draw: impl Fn(u64, u64) -> f64,
) {
    let (out, lanes) = (out.as_chunks_mut::<PANEL>().0, *lanes);
    vectorised!(|_| for ((out, &unit), &weight) in out.iter_mut().zip(units).zip(weights) {
        for (out, &lane) in out.iter_mut().zip(&lanes) {
            *out = weight * draw(unit, lane);
        }
    })
}

/// An Exp(1) draw that is never zero.
#[inline(always)]
fn exponential(bits: u64) -> f64 {
    let uniform = ((bits >> 33) as i32 | 1) as f32 * (1.0 / (1u64 << 31) as f32);
    f64::from(f32::EPSILON / 4.0 - ln_single(uniform))
}

/// The distribution function of Poisson(1), scaled to 31 bits.
const POISSON_STEPS: [i32; 12] = {
    let (mut steps, mut mass, mut total, mut k) = ([0; 12], 1.0 / std::f64::consts::E, 0.0, 0);
    while k < 12 {
        total += mass;
        steps[k] = (total * (1u64 << 31) as f64) as i32;
        k += 1;
        mass /= k as f64;
    }
    steps
};

#[inline(always)]
fn poisson(bits: u64) -> f64 {
    let mut count = 0;
    for step in POISSON_STEPS {
        count += i32::from((bits >> 33) as i32 >= step);
    }
    f64::from(count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stream_is_splitmix64() {
        let published = [6457827717110365317, 3203168211198807973, 9817491932198370423];
        assert_eq!([0, 1, 2].map(|position| stream(1234567, position)), published);
    }

    #[test]
    fn draws_have_the_moments_of_their_laws() {
        for (law, third) in [(exponential as fn(u64) -> f64, 2.0), (poisson, 1.0)] {
            let centred: Vec<_> =
                (0..1_000_000).map(|i| law(stream(stream(7, i / 1000), i % 1000)) - 1.0).collect();
            let moment = |power| centred.iter().map(|x| x.powi(power)).sum::<f64>() / 1e6;
            assert!(
                moment(1).abs() < 0.004
                    && (moment(2) - 1.0).abs() < 0.012
                    && (moment(3) - third).abs() < 0.06
            );
        }
        assert!(exponential(u64::MAX) > 0.0 && exponential(0) < 22.0);
    }
}
