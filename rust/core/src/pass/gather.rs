//! Copies a random share of the rows.

use serde::{Deserialize, Serialize};

use super::sums::{Sample, Sums};
use crate::error::Result;
use crate::kernels::elementary::mix;
use crate::packed::Packed;
use crate::rows::{Tiles, Values};

/// Keeps each row with its section's chance.
///
/// The draw depends only on a row's place in its section, so every source keeps the same rows.
#[derive(Clone, Deserialize, Serialize)]
pub struct Gather {
    /// For each section.
    pub chances: Vec<f64>,
}

impl Gather {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let table = tiles.table();
        let section = tiles.section();
        let highest = (self.chances[section] * u64::MAX as f64) as u64;
        let first_row: usize = table.sizes[..section].iter().sum();
        let stream = mix(section as u64 + 1);
        let mut kept = Vec::new();
        while let Some(tile) = tiles.next()? {
            let places = tile.offset..tile.offset + tile.rows as u64;
            let drawn = places.filter(|place| mix(stream.wrapping_add(*place)) <= highest);
            kept.extend(drawn.map(|place| first_row + (place - table.offsets[section]) as usize));
        }
        let copy = |values: Values| values.pick(&kept);
        let sample = Sample {
            section,
            columns: table.columns.iter().copied().map(copy).map(Packed).collect(),
            weights: table.weights.map(copy),
            counts: table.counts.map(copy),
            clusters: table.clusters.map(|keys| kept.iter().map(|&row| keys[row]).collect()),
        };
        Ok(Sums { samples: vec![sample], ..Sums::default() })
    }
}
