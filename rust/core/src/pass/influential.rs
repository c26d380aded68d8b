//! Copies the rows of high leverage.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::dual::Query;
use super::sample::Sample;
use super::sums::Sums;
use super::weights::Weights;
use crate::error::Result;
use crate::kernels::aligned;
use crate::rows::{Squares, TILE, Tiles};

/// Where the sums of squared leverages are in the pass's table: that of all the rows, and that of those kept.
pub const OF_ALL: usize = 0;
pub const OF_KEPT: usize = 1;

/// One link, in which a person's leverage is `s h bᵀ H⁻¹ b`.
#[derive(Clone, Deserialize, Serialize)]
pub struct LinkLeverage {
    pub query: Query,
    /// The inverse of the Cholesky factor of `H`.
    pub root: Array2<f64>,
    /// Of a person, on average.
    pub mean: f64,
}

#[derive(Clone, Deserialize, Serialize)]
pub struct HighLeverage {
    pub links: Vec<LinkLeverage>,
    /// A row is kept if its people have this many times the mean in some link. So it is if they would with their
    /// sampling weight for `s h`, since a replicate can raise the weight of a far row many times over.
    pub high: f64,
    /// A block keeps no more than this share of its rows, and prefers the highest.
    pub most: f64,
    pub is_single: bool,
}

/// A row that may be kept.
struct Candidate {
    place: u64,
    /// Its highest leverage, in means.
    height: f64,
    /// Its people's squared leverages in all the links.
    squares: f64,
}

impl HighLeverage {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let layout = tiles.layout();
        let links: Vec<_> = self.links.iter().filter(|link| tiles.meets(link.query.cell)).collect();
        let mut at = Weights::new(layout, links.iter().map(|link| link.query.given()));
        let mut distances: Vec<_> =
            links.iter().map(|link| Squares::new(layout, &link.root, self.is_single)).collect();
        let mut scratch = aligned(layout.dense.len(), TILE, 8);
        let mut of_all = 0.0;
        let mut rows = 0;
        let mut kept = Vec::new();
        while !links.is_empty()
            && let Some(tile) = tiles.next()?
        {
            let mut heights = [0.0_f64; TILE];
            let mut squares = [0.0; TILE];
            at.locate(&tile);
            for (number, (link, distance)) in links.iter().zip(&mut distances).enumerate() {
                let base = tile.base(link.query.cell).expect("a live link meets its tiles");
                at.weigh(number, base);
                let curvature = at.curvature(number);
                let mut far = [0.0; TILE];
                distance.apply(&tile, &mut far[..tile.len()], &mut scratch);
                for (row, people) in tile.people().iter().enumerate() {
                    squares[row] += (far[row] * curvature[row]).powi(2) / people;
                    heights[row] =
                        heights[row].max(far[row] * curvature[row].max(base[row]) / (people * link.mean));
                }
            }
            of_all += squares.iter().sum::<f64>();
            rows += tile.rows;
            let candidate = |row: usize| Candidate {
                place: tile.offset + row as u64,
                height: heights[row],
                squares: squares[row],
            };
            kept.extend((0..tile.rows).filter(|&row| heights[row] > self.high).map(candidate));
        }
        kept.sort_by(|a, b| b.height.total_cmp(&a.height));
        kept.truncate((self.most * rows as f64).ceil() as usize);
        let mut totals = Array2::zeros((1, 2));
        totals[[0, OF_ALL]] = of_all;
        totals[[0, OF_KEPT]] = kept.iter().map(|row| row.squares).sum();
        let places = kept.iter().map(|row| row.place).collect();
        Ok(Sums {
            samples: vec![Sample::of(tiles.table(), tiles.section(), places)],
            ..Sums::of(vec![totals])
        })
    }
}
