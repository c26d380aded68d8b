//! The weights of some links, summed by the value of a column.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::score::Solved;
use super::sums::Sums;
use super::weights::Weights;
use crate::error::Result;
use crate::rows::{TILE, Tiles};

/// Its table has two rows for each edge: the values between the last edge and this, and then the edge itself.
/// So a heap has a row of its own. There is a column for each link, and a last one that counts the people.
#[derive(Clone, Deserialize, Serialize)]
pub struct Histogram {
    pub column: usize,
    /// Ascending, up to the greatest value.
    pub edges: Vec<f64>,
    pub links: Vec<Option<Solved>>,
}

impl Histogram {
    pub fn shape(&self) -> (usize, usize) {
        (2 * self.edges.len(), self.links.len() + 1)
    }

    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let links = self.links.iter().enumerate().filter_map(|(number, link)| Some((number, link.as_ref()?)));
        let links: Vec<_> = links.filter(|(_, link)| tiles.meets(link.cell)).collect();
        let mut at = Weights::new(tiles.layout(), links.iter().map(|(_, link)| link.given()));
        let column = tiles.table().columns[self.column];
        let mut table = Array2::zeros(self.shape());
        let mut values = [0.0; TILE];
        while let Some(tile) = tiles.next()? {
            at.locate(&tile);
            for (place, (_, link)) in links.iter().enumerate() {
                at.weigh(place, tile.base(link.cell).expect("a live link meets its tiles"));
            }
            column.read(&(tile.first..tile.first + tile.rows), &mut values, |_, x| x);
            let weights = at.all();
            for (row, &value) in values[..tile.rows].iter().enumerate().filter(|(_, value)| !value.is_nan()) {
                let edge = self.edges.partition_point(|&edge| edge < value).min(self.edges.len() - 1);
                let mut sums = table.row_mut(2 * edge + usize::from(value >= self.edges[edge]));
                sums[self.links.len()] += tile.people()[row];
                for (place, &(number, _)) in links.iter().enumerate() {
                    sums[number] += weights[[place, row]];
                }
            }
        }
        Ok(Sums::of(vec![table]))
    }
}
