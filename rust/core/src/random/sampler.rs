//! Chooses the law of the multipliers from the design of the study.
//!
//! Within a stratum of `G` units the multipliers average 1 and have variance 1, as in Rao and Wu
//! (1988). Resampling picks `G − 1` units. The Bayesian multipliers are Dirichlet with the shape
//! `(G − 2)/G`, which gives the same variance.

use std::ops::Range;
use std::sync::Arc;

use ndarray::Array2;
use serde::Deserialize;

use super::draw::{Draw, Law, Urn};
use super::laws::{Method, pick, stream, total};
use crate::error::Result;
use crate::kernels::PANEL;
use crate::monitor::Monitor;
use crate::rows::Table;

/// Two units need a shape of zero. This one leaves their variance 1% short.
const LEAST_SHAPE: f64 = 0.0025;
/// With more units the shape is within 1% of 1, and 1 is much quicker to draw.
const MANY_UNITS: f64 = 200.0;
/// The most bytes of stored multipliers in a batch.
const STORED_BYTES: usize = 1 << 24;
const PICKS_BETWEEN_CHECKS: usize = 1 << 20;

/// A bootstrap's method and seed.
#[derive(Clone, Copy, Deserialize)]
#[allow(missing_docs)]
pub struct Resampling {
    pub method: Method,
    pub seed: u64,
}

impl Resampling {
    /// What all its random numbers follow from.
    pub(crate) fn key(self) -> u64 {
        stream(self.seed, 0)
    }
}

/// Makes the [`Draw`] of any run of replicates.
pub struct Sampler<'a> {
    method: Method,
    key: u64,
    urn: Option<Urn>,
    /// The number of units in each stratum, including any outside these rows.
    strata: &'a [f64],
    /// For each stratum, the key of each of its clusters and its place in the urn.
    members: Vec<Vec<(u64, usize)>>,
}

impl<'a> Sampler<'a> {
    /// `clusters` holds each cluster's key and stratum, if there are both.
    pub fn new(
        resampling: Resampling,
        table: Option<&Table>,
        strata: &'a [f64],
        mut clusters: Vec<(u64, usize)>,
    ) -> Self {
        let method = resampling.method;
        clusters.sort_unstable();
        let mut members = vec![Vec::new(); strata.len()];
        clusters.iter().enumerate().for_each(|(place, &(key, stratum))| members[stratum].push((key, place)));
        let urn = match table.filter(|_| method == Method::Resample && strata.is_empty()) {
            Some(Table { clusters: Some(keys), .. }) => {
                let mut keys = keys.to_vec();
                keys.sort_unstable();
                keys.dedup();
                Some(Urn::Clusters { sorted_keys: keys.into() })
            }
            Some(Table { counts: None, sizes, .. }) => Some(Urn::Rows { sizes: sizes.clone() }),
            _ if clusters.is_empty() => None,
            _ => Some(Urn::Clusters { sorted_keys: clusters.iter().map(|cluster| cluster.0).collect() }),
        };
        Self { method, key: resampling.key(), urn, strata, members }
    }

    /// Whether each pass would draw the multipliers again, and any replicate's can be drawn.
    pub fn is_drawn_afresh(&self) -> bool {
        self.urn.is_none() && self.strata.is_empty()
    }

    /// The bytes that each replicate in progress holds.
    pub fn footprint(&self) -> usize {
        let each = if self.strata.is_empty() { size_of::<u8>() } else { size_of::<f32>() };
        self.urn.as_ref().map_or(0, Urn::size) * each + size_of_val(self.strata)
    }

    /// The replicates to draw together: whole panels, and at most about `most`.
    pub fn batch_size(&self, most: usize) -> usize {
        (most.min(STORED_BYTES / self.footprint().max(1)) / PANEL).max(1) * PANEL
    }

    /// `totals` sums a draw over the people of each stratum: a row for each replicate, and a last one of
    /// ones.
    pub fn draw(
        &self,
        replicates: Range<u64>,
        monitor: &Monitor,
        totals: impl FnOnce(&Draw) -> Result<Array2<f64>>,
    ) -> Result<Draw> {
        let with = |law| Draw {
            key: self.key,
            method: self.method,
            first: replicates.start,
            law,
            memory: None,
            places: None,
        };
        Ok(with(match (&self.urn, self.strata.is_empty()) {
            (None, true) => Law::Independent,
            (Some(urn), true) => {
                Law::Counted(urn.clone(), Arc::new(self.counts(urn.size(), &replicates, monitor)?))
            }
            (Some(urn), false) => {
                let mut values = vec![0.0; urn.size() * replicates.clone().count()];
                for (replicate, values) in replicates.clone().zip(values.chunks_mut(urn.size())) {
                    monitor.check()?;
                    (0..self.strata.len()).for_each(|stratum| self.draw_clusters(stratum, replicate, values));
                }
                Law::Stored(urn.clone(), Arc::new(values))
            }
            (None, false) => {
                let shapes: Arc<[f64]> = (0..self.strata.len()).map(|stratum| self.shape(stratum)).collect();
                let sums = totals(&with(Law::Stratified { shapes: shapes.clone(), scales: None }))?;
                let last = sums.nrows() - 1;
                let scale = |(run, stratum): (usize, usize)| {
                    let absent = self.strata[stratum] - sums[[last, stratum]];
                    self.scale(stratum, replicates.start + run as u64, sums[[run, stratum]], absent)
                };
                Law::Stratified {
                    shapes,
                    scales: Some(Arc::new(Array2::from_shape_fn((last, self.strata.len()), scale))),
                }
            }
        }))
    }

    fn counts(&self, size: usize, replicates: &Range<u64>, monitor: &Monitor) -> Result<Vec<u8>> {
        let mut counts = vec![0u8; size * replicates.clone().count()];
        for (replicate, counts) in replicates.clone().zip(counts.chunks_mut(size)) {
            let key = stream(self.key, replicate);
            for position in 0..size {
                if position % PICKS_BETWEEN_CHECKS == 0 {
                    monitor.check()?;
                }
                let count = &mut counts[pick(key, position, size)];
                *count = count.saturating_add(1);
            }
        }
        Ok(counts)
    }

    fn shape(&self, stratum: usize) -> f64 {
        let units = self.strata[stratum];
        let is_plain = self.method == Method::Resample || !(2.0..=MANY_UNITS).contains(&units);
        if is_plain { 1.0 } else { ((units - 2.0) / units).max(LEAST_SHAPE) }
    }

    fn stratum_key(&self, stratum: usize, replicate: u64) -> u64 {
        stream(stream(!self.key, stratum as u64), replicate)
    }

    /// What makes a stratum's draws average 1. A lone unit keeps its draw, and so varies about zero.
    fn scale(&self, stratum: usize, replicate: u64, drawn: f64, absent: f64) -> f64 {
        let others =
            total(self.method, self.shape(stratum) * absent.round(), self.stratum_key(stratum, replicate));
        if self.strata[stratum] < 2.0 { 1.0 } else { self.strata[stratum] / (drawn + others) }
    }

    fn draw_clusters(&self, stratum: usize, replicate: u64, out: &mut [f32]) {
        let members = &self.members[stratum];
        let units = self.strata[stratum];
        if self.method == Method::Resample && units >= 2.0 {
            let picks =
                (1..units as usize).map(|at| pick(self.stratum_key(stratum, replicate), at, units as usize));
            for &(_, place) in picks.filter_map(|picked| members.get(picked)) {
                out[place] += (units / (units - 1.0)) as f32;
            }
            return;
        }
        let draw = |&(key, _): &(u64, usize)| {
            total(self.method, self.shape(stratum), stream(stream(self.key, key), replicate))
        };
        let draws: Vec<_> = members.iter().map(draw).collect();
        let scale = self.scale(stratum, replicate, draws.iter().sum(), units - members.len() as f64);
        members.iter().zip(draws).for_each(|(&(_, place), draw)| out[place] = (scale * draw) as f32);
    }
}
