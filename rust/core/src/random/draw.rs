//! The multipliers of a run of replicates, as a pass reads them.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::laws::{Method, exponential, leading, poisson, stream, total};
use crate::kernels::{PANEL, vectorised};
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
    /// It stays in this process.
    #[serde(skip)]
    pub(super) memory: Option<Arc<Memory>>,
}

/// One tile's multipliers: for each panel in turn, those of each row.
type Kept = Arc<Vec<[f32; PANEL]>>;

/// What has been drawn for each section and offset.
pub(super) struct Memory {
    panels: usize,
    tiles: Mutex<HashMap<(usize, u64), Kept>>,
}

impl Memory {
    fn tiles(&self) -> MutexGuard<'_, HashMap<(usize, u64), Kept>> {
        self.tiles.lock().unwrap_or_else(PoisonError::into_inner)
    }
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

    /// Keeps the multipliers of the first `panels` panels of the run, so that later passes need not draw them.
    pub fn remembering(self, panels: usize) -> Self {
        Self { memory: Some(Arc::new(Memory { panels, tiles: Mutex::default() })), ..self }
    }

    /// The multipliers of one tile.
    pub fn on<'a>(&'a self, tile: &'a Tile<'a>) -> Drawn<'a> {
        let mut drawn = Drawn { draw: self, tile, units: [0; TILE], kept: None };
        let place = (tile.section, tile.offset);
        drawn.kept = self.memory.as_ref().and_then(|memory| memory.tiles().get(&place).cloned());
        if drawn.kept.is_none() {
            drawn.units = self.units(tile);
        }
        if let (Some(memory), None) = (&self.memory, &drawn.kept) {
            let mut kept = vec![[0.0; PANEL]; memory.panels * tile.rows];
            for (first, out) in (self.first..).step_by(PANEL).zip(kept.chunks_mut(tile.rows)) {
                self.draw_panel(
                    tile,
                    &drawn.units,
                    0..tile.rows,
                    &std::array::from_fn(|lane| first + lane as u64),
                    out,
                );
            }
            drawn.kept = Some(memory.tiles().entry(place).or_insert(Arc::new(kept)).clone());
        }
        drawn
    }
}

/// The multipliers of one tile, in some replicates of a run.
pub struct Drawn<'a> {
    draw: &'a Draw,
    tile: &'a Tile<'a>,
    units: [u64; TILE],
    kept: Option<Kept>,
}

impl Drawn<'_> {
    /// For each row of `strip`, its multiplier in each replicate of a panel. They may be put in `room`.
    pub fn panel<'a>(
        &'a self,
        strip: Range<usize>,
        replicates: &[u64; PANEL],
        room: &'a mut [[f32; PANEL]],
    ) -> &'a [[f32; PANEL]] {
        let room = &mut room[..strip.len()];
        let Some(kept) = &self.kept else {
            self.draw.draw_panel(self.tile, &self.units, strip, replicates, room);
            return room;
        };
        let runs = replicates.map(|replicate| (replicate - self.draw.first) as usize);
        let places = runs.map(|run| (run / PANEL * self.tile.rows + strip.start) * PANEL + run % PANEL);
        if (0..PANEL).all(|lane| runs[lane] == runs[0] / PANEL * PANEL + lane) {
            return &kept[places[0] / PANEL..][..strip.len()];
        }
        for (row, out) in room.iter_mut().enumerate() {
            *out = places.map(|place| kept.as_flattened()[place + row * PANEL]);
        }
        room
    }
}

/// The bits come first, in a loop of their own. Mixed with them, the law would use half of each vector.
#[inline]
fn fill(units: &[u64], replicates: &[u64; PANEL], out: &mut [[f32; PANEL]], law: impl Fn(i32) -> f32) {
    let (replicates, rows) = (*replicates, &mut *out);
    vectorised!(|_| for (out, &unit) in rows.iter_mut().zip(units) {
        for (out, &replicate) in out.iter_mut().zip(&replicates) {
            *out = f32::from_bits(leading(stream(unit, replicate)) as u32);
        }
    });
    vectorised!(|_| out.as_flattened_mut().iter_mut().for_each(|x| *x = law(x.to_bits() as i32)))
}
