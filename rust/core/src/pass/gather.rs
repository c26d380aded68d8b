//! Copies a random share of the rows.

use serde::{Deserialize, Serialize};

use super::sample::Sample;
use super::sums::Sums;
use crate::error::Result;
use crate::kernels::elementary::mix;
use crate::rows::Tiles;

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
        let section = tiles.section();
        let highest = (self.chances[section] * u64::MAX as f64) as u64;
        let stream = mix(section as u64 + 1);
        let mut kept = Vec::new();
        while let Some(tile) = tiles.next()? {
            let places = tile.offset..tile.offset + tile.rows as u64;
            kept.extend(places.filter(|place| mix(stream.wrapping_add(*place)) <= highest));
        }
        Ok(Sums { samples: vec![Sample::of(tiles.table(), section, kept)], ..Sums::default() })
    }
}
