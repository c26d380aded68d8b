//! The multipliers of a run of replicates, as a pass reads them.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::laws::{BUCKETS, Method, bucket_of, exponential, leading, poisson, stream, stride_to, total};
use crate::kernels::elementary::{leading_of_mix, mix};
use crate::kernels::{PANEL, aligned, has_avx512, panels, panels_mut, vectorised};
use crate::rows::{TILE, Table, Tile};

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
    /// It stays in this process.
    #[serde(skip)]
    pub(super) memory: Option<Arc<Memory>>,
    /// For a table of rows that were picked out: where each was in its section. It too stays in this process.
    #[serde(skip)]
    pub(super) places: Option<Arc<[u64]>>,
}

/// What has been drawn.
pub(super) struct Memory {
    panels: usize,
    /// For each section and offset, a tile's multipliers: for each panel in turn, those of each row.
    tiles: HashMap<(usize, u64), OnceLock<Array2<f32>>>,
}

/// The stream of a row's cluster, or else its own. It is the same from every source.
#[inline]
pub fn stream_of(key: u64, tile: &Tile, row: usize) -> u64 {
    stream_at(key, tile, row, tile.offset + row as u64)
}

/// [`stream_of`], for a row that has this `place` in its section.
#[inline]
fn stream_at(key: u64, tile: &Tile, row: usize, place: u64) -> u64 {
    let own = || tile.sections as u64 * place + tile.section as u64;
    stream(key, tile.clusters.map_or_else(own, |keys| keys[row]))
}

/// A row for each bucket, with its multiplier in the panel of replicates that starts at `first`.
pub fn draw_buckets(key: u64, first: u64, out: &mut [[f32; PANEL]]) {
    let units: [u64; BUCKETS] = std::array::from_fn(|bucket| stream(key, bucket as u64));
    fill(&units, &std::array::from_fn(|lane| first + lane as u64), out, exponential);
}

impl Draw {
    /// Each row's stream, or its place in the urn.
    pub fn units(&self, tile: &Tile) -> [u64; TILE] {
        let urn = if let Law::Counted(urn, _) | Law::Stored(urn, _) = &self.law { Some(urn) } else { None };
        let mut units = [0; TILE];
        for (row, unit) in units[..tile.rows].iter_mut().enumerate() {
            let place = self.places.as_ref().map_or(tile.offset + row as u64, |all| all[tile.first + row]);
            *unit = match (urn, tile.clusters.map(|keys| keys[row])) {
                (Some(Urn::Rows { sizes }), _) => sizes[..tile.section].iter().sum::<usize>() as u64 + place,
                (Some(Urn::Clusters { sorted_keys }), cluster) => {
                    sorted_keys.partition_point(|&key| Some(key) < cluster) as u64
                }
                _ if self.method == Method::Buckets => {
                    stream(self.key, bucket_of(stream_at(self.key, tile, row, place)) as u64)
                }
                _ => stream_at(self.key, tile, row, place),
            };
        }
        units
    }

    fn multiplier(&self, tile: &Tile, row: usize, unit: u64, replicate: u64) -> f64 {
        let bits = stream(unit, replicate);
        let run = (replicate - self.first) as usize;
        let people = tile.counts.filter(|_| tile.clusters.is_none()).map_or(1.0, |counts| counts[row]);
        match &self.law {
            _ if self.method == Method::Buckets => exponential(leading(bits)).into(),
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
    fn draw_panel(
        &self,
        tile: &Tile,
        units: &[u64],
        strip: Range<usize>,
        replicates: &[u64; PANEL],
        out: &mut [[f32; PANEL]],
    ) {
        let is_plain =
            matches!(self.law, Law::Independent) && (tile.counts.is_none() || tile.clusters.is_some());
        match (&self.law, self.method) {
            (_, Method::Bayesian) if is_plain => fill(&units[strip], replicates, out, exponential),
            (_, Method::Resample) if is_plain => fill(&units[strip], replicates, out, poisson),
            (Law::Counted(urn, counts), _) => {
                let starts = replicates.map(|replicate| (replicate - self.first) as usize * urn.size());
                for (out, &unit) in out.iter_mut().zip(&units[strip]) {
                    *out = starts.map(|start| counts[start + unit as usize].into());
                }
            }
            _ => {
                for (out, row) in out.iter_mut().zip(strip) {
                    *out =
                        replicates.map(|replicate| self.multiplier(tile, row, units[row], replicate) as f32);
                }
            }
        }
    }

    /// Keeps the multipliers of the first `panels` panels of the run, so that later passes need not draw
    /// them.
    pub fn remembering(self, panels: usize, table: &Table) -> Self {
        let places =
            table.offsets.iter().zip(&table.sizes).enumerate().flat_map(|(section, (&first, &size))| {
                (first..first + size as u64).step_by(TILE).map(move |offset| (section, offset))
            });
        let tiles = places.map(|place| (place, OnceLock::new())).collect();
        Self { memory: Some(Arc::new(Memory { panels, tiles })), ..self }
    }

    /// The same multipliers, for a table of the rows that were at these `places` in their sections.
    pub fn at(&self, places: Arc<[u64]>) -> Self {
        Self { places: Some(places), memory: None, ..self.clone() }
    }

    /// The multipliers of one tile.
    pub fn on<'a, 't>(&'a self, tile: &'t Tile<'t>) -> Drawn<'a, 't> {
        let Some(memory) = &self.memory else {
            return Drawn { draw: self, tile, units: self.units(tile), kept: [None; 2] };
        };
        let own = memory.tiles[&(tile.section, tile.offset)].get_or_init(|| {
            let mut kept = aligned(memory.panels * tile.rows, PANEL, 0);
            let units = self.units(tile);
            let runs = panels_mut(kept.view_mut()).chunks_mut(tile.rows);
            for (first, out) in (self.first..).step_by(PANEL).zip(runs) {
                let replicates = std::array::from_fn(|lane| first + lane as u64);
                self.draw_panel(tile, &units, 0..tile.rows, &replicates, out);
            }
            kept
        });
        let next = memory.tiles.get(&(tile.section, tile.offset + TILE as u64)).and_then(OnceLock::get);
        let kept = [Some(own), next].map(|kept| Some(panels(kept?.view())));
        Drawn { draw: self, tile, units: [0; TILE], kept }
    }
}

/// The multipliers of one tile, in some replicates of a run.
pub struct Drawn<'a, 't> {
    draw: &'a Draw,
    tile: &'t Tile<'t>,
    units: [u64; TILE],
    /// What is remembered of this tile, and of the next.
    kept: [Option<&'a [[f32; PANEL]]>; 2],
}

impl<'a> Drawn<'a, '_> {
    /// The memory that holds the panel of `replicate`, in this tile or in the next.
    pub fn bytes(&self, replicate: u64, is_next: bool) -> &'a [u8] {
        let (Some(kept), Some(memory)) = (self.kept[usize::from(is_next)], &self.draw.memory) else {
            return &[];
        };
        let rows = kept.len() / memory.panels;
        pulp::bytemuck::cast_slice(
            kept[(replicate - self.draw.first) as usize / PANEL * rows..][..rows].as_flattened(),
        )
    }

    /// For each row of `strip`, its multiplier in each replicate of a panel. They may be put in `room`.
    pub fn panel<'r>(
        &'r self,
        strip: Range<usize>,
        replicates: &[u64; PANEL],
        room: &'r mut [[f32; PANEL]],
    ) -> &'r [[f32; PANEL]] {
        let room = &mut room[..strip.len()];
        let Some(kept) = self.kept[0] else {
            self.draw.draw_panel(self.tile, &self.units, strip, replicates, room);
            return room;
        };
        let runs = replicates.map(|replicate| (replicate - self.draw.first) as usize);
        let starts = runs.map(|run| run / PANEL * self.tile.rows + strip.start);
        if (0..PANEL).all(|lane| runs[lane] == runs[0] / PANEL * PANEL + lane) {
            return &kept[starts[0]..][..strip.len()];
        }
        // A lane at a time, so that the bounds are checked once for each.
        for (lane, run) in runs.into_iter().enumerate() {
            let from = &kept[starts[lane]..][..strip.len()];
            room.iter_mut().zip(from).for_each(|(out, from)| out[lane] = from[run % PANEL]);
        }
        room
    }
}

/// The bits come first, in a loop of their own. Mixed with them, the law would use half of each vector.
#[inline]
fn fill(units: &[u64], replicates: &[u64; PANEL], out: &mut [[f32; PANEL]], law: impl Fn(i32) -> f32) {
    let strides = replicates.map(stride_to);
    if has_avx512() {
        fill_bits(units, strides, out);
    } else {
        fill_bits_by_halves(units, strides, out);
    }
    vectorised!(|_| out.as_flattened_mut().iter_mut().for_each(|x| *x = law(x.to_bits() as i32)))
}

/// The leading bits of each unit's stream, after each of the `strides`.
#[inline]
fn fill_bits(units: &[u64], strides: [u64; PANEL], out: &mut [[f32; PANEL]]) {
    vectorised!(|_| for (out, &unit) in out.iter_mut().zip(units) {
        for (out, &stride) in out.iter_mut().zip(&strides) {
            *out = f32::from_bits(leading(mix(unit.wrapping_add(stride))) as u32);
        }
    })
}

/// The same, for vectors that multiply only 32 bits.
#[inline]
fn fill_bits_by_halves(units: &[u64], strides: [u64; PANEL], out: &mut [[f32; PANEL]]) {
    let highs = strides.map(|stride| (stride >> u32::BITS) as u32);
    let lows = strides.map(|stride| stride as u32);
    vectorised!(|_| for (out, &unit) in out.iter_mut().zip(units) {
        for lane in 0..PANEL {
            let low = lows[lane].wrapping_add(unit as u32);
            let high = highs[lane]
                .wrapping_add((unit >> u32::BITS) as u32)
                .wrapping_add(u32::from(low < unit as u32));
            out[lane] = f32::from_bits(leading_of_mix(high, low) as u32);
        }
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_panel_holds_the_draws_of_its_stream(unit: u64, replicates: [u64; PANEL]) {
            let mut out = [[0.0; PANEL]];
            fill(&[unit], &replicates, &mut out, exponential);
            prop_assert_eq!(out[0], replicates.map(|replicate| exponential(leading(stream(unit, replicate)))));
        }

        #[test]
        fn halves_give_the_same_bits(unit: u64, strides: [u64; PANEL]) {
            let mut whole = [[0.0; PANEL]];
            let mut by_halves = [[0.0; PANEL]];
            fill_bits(&[unit], strides, &mut whole);
            fill_bits_by_halves(&[unit], strides, &mut by_halves);
            prop_assert_eq!(whole[0].map(f32::to_bits), by_halves[0].map(f32::to_bits));
        }
    }
}
