//! Sums over the rows of each unit.

use ndarray::{Array2, Axis, s};
use serde::{Deserialize, Serialize};

use super::score::Solved;
use super::source::{Rows, Scope};
use super::sums::Sums;
use super::weights::Weights;
use super::work::Work;
use crate::basis::Design;
use crate::error::Result;
use crate::rows::{TILE, Tiles};

#[derive(Clone, Deserialize, Serialize)]
pub struct ByUnit {
    /// The column of the units' codes.
    pub column: usize,
    /// The first `n_moments` regressors are summed, under the sampling weights of this cell.
    pub cell: usize,
    pub n_moments: usize,
    pub links: Vec<Solved>,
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
            for (row, &unit) in units[..tile.rows].iter().enumerate() {
                let totals = sums.clusters.entry(unit, 0, first_link + self.links.len())?;
                if let Some(base) = tile.base(self.cell) {
                    tile.add_row(layout, row, base[row], &mut totals[..self.n_moments]);
                }
                summed.iter().for_each(|&(place, values)| totals[place] += values[row]);
            }
        }
        Ok(sums)
    }

    /// Runs the pass.
    pub fn run(self, rows: &dyn Rows, design: &Design) -> Result<UnitSums> {
        let first_cell = self.n_moments;
        let first_link = first_cell + design.cells.len();
        let found = rows.sum(design, Work::ByUnit(self), Scope::All)?.clusters;
        let mut order: Vec<_> = (0..found.keys().len()).collect();
        order.sort_unstable_by_key(|&place| found.keys()[place]);
        let table = found.table();
        let columns = |first: usize, end: usize| table.slice(s![.., first..end]).select(Axis(0), &order);
        Ok(UnitSums {
            codes: order.iter().map(|&place| found.keys()[place] as u32).collect(),
            moments: columns(0, first_cell),
            masses: columns(first_cell, first_link),
            weights: columns(first_link, table.ncols()),
        })
    }
}
