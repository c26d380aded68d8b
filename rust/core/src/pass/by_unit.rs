//! Sums over the rows of each unit.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::score::Solved;
use super::sums::Sums;
use super::weights::Weights;
use crate::basis::Design;
use crate::error::Result;
use crate::kernels::row_of;
use crate::rows::{TILE, Tiles};

#[derive(Clone, Deserialize, Serialize)]
pub struct ByUnit {
    /// The column of the units' codes.
    pub column: usize,
    /// The first `n_moments` regressors are summed, under the sampling weights of this cell.
    pub cell: usize,
    pub n_moments: usize,
    pub links: Vec<Solved>,
    /// A regressor that is not coded. It multiplies each row's weights in the masses and the links' sums.
    pub multiplier: Option<usize>,
}

/// Each table has a row for each unit.
pub struct UnitSums {
    /// Ascending.
    pub codes: Vec<u32>,
    pub moments: Array2<f64>,
    /// The sampling weights of each cell of the design.
    pub masses: Array2<f64>,
    /// The weights of each link.
    pub weights: Array2<f64>,
}

impl ByUnit {
    /// Asks for the moments of every regressor of `design`.
    pub fn moments(column: usize, cell: usize, design: &Design) -> Self {
        Self { column, cell, n_moments: design.width(), links: Vec::new(), multiplier: None }
    }

    pub(super) fn sum(&self, design: &Design, tiles: &mut Tiles) -> Result<Sums> {
        let layout = tiles.layout();
        let codes = tiles.table().columns[self.column];
        let first_link = self.n_moments + design.cells.len();
        let mut sums = Sums::default();
        let mut at = Weights::new(layout, self.links.iter().map(Solved::given));
        let mut units = [0; TILE];
        while let Some(tile) = tiles.next()? {
            codes.read(&(tile.first..tile.first + tile.rows), &mut units, |_, code| code as u64);
            at.locate(&tile);
            let mut live = Vec::new();
            for (link, solved) in self.links.iter().enumerate() {
                let Some(base) = tile.base(solved.cell) else { continue };
                at.weigh(link, base);
                live.push(link);
            }
            let bases =
                (0..design.cells.len()).filter_map(|cell| Some((self.n_moments + cell, tile.base(cell)?)));
            let summed: Vec<_> =
                bases.chain(live.iter().map(|&link| (first_link + link, at.weight(link)))).collect();
            let multipliers =
                self.multiplier.map(|regressor| row_of(tile.dense, layout.dense_within(regressor).len()));
            for (row, &unit) in units[..tile.rows].iter().enumerate() {
                let totals = sums.clusters.entry(unit, 0, first_link + self.links.len())?;
                if let Some(base) = tile.base(self.cell) {
                    tile.add_row(layout, row, base[row], &mut totals[..self.n_moments]);
                }
                let times = multipliers.map_or(1.0, |values| values[row]);
                summed.iter().for_each(|&(place, values)| totals[place] += times * values[row]);
            }
        }
        Ok(sums)
    }
}
