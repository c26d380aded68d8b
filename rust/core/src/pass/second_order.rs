//! The sums that the second-order correction needs, and the factors that follow from them.

use std::sync::Arc;

use ndarray::Array2;
use rayon::prelude::*;

use super::sums::Sums;
use super::weights::{Given, Weights};
use crate::basis::{CorrectedLink, Design, Round, SlotSums};
use crate::error::Result;
use crate::memory::ensure;
use crate::rows::{Block, LearnedValues, TILE, Tile, Tiles};

/// One round changes a weight by at most this share. Derived: it is three times the noise in a usual
/// factor, and keeps the weights far from zero.
const MOST_CHANGE: f64 = 0.5;
/// The tiles whose factors one thread makes at a time. Derived: their work outweighs setting it up.
const TILES_AT_A_TIME: usize = 32;

/// One round on the rows of one table.
struct Located<'a> {
    round: &'a Round,
    slots: Arc<LearnedValues>,
    starts: Vec<usize>,
}

impl Located<'_> {
    /// One row's slot in each division, numbered among those of all.
    fn slots(&self, row: usize) -> impl Iterator<Item = usize> {
        let count = self.starts.len() - 1;
        let own = &self.slots.slots()[row * count..][..count];
        own.iter().zip(&self.starts).map(|(&slot, start)| start + usize::from(slot))
    }
}

/// Each corrected link's weights on some tiles, as far as the rounds have been summed.
struct Corrected<'a> {
    design: &'a Design,
    rounds: Vec<Located<'a>>,
    /// Those that meet the tiles, with their numbers.
    links: Vec<(usize, &'a CorrectedLink)>,
    at: Weights,
    /// Each row's sampling weight if it is in the population. They sum to 1 over all the data.
    population: [f64; TILE],
    /// For each link, its weights on the same scale, and their factors.
    weights: Vec<[f64; TILE]>,
    factors: Vec<[f64; TILE]>,
}

impl<'a> Corrected<'a> {
    fn new(design: &'a Design, tiles: &Tiles) -> Result<Self> {
        let located = |round: &'a Round| {
            let slots = round.divisions.slots(tiles.table(), &design.learner, tiles.monitor())?;
            Ok(Located { round, slots, starts: round.divisions.starts() })
        };
        let all = design.second_order.links.iter().enumerate();
        let mut links: Vec<_> = all.filter_map(|(number, link)| Some((number, link.as_ref()?))).collect();
        links.retain(|(_, link)| tiles.meets(link.cell));
        let given = links.iter().map(|(_, link)| Given {
            distance: link.distance,
            coefficients: &link.coefficients,
            correction: None,
        });
        Ok(Self {
            design,
            rounds: design.second_order.rounds.iter().map(located).collect::<Result<_>>()?,
            at: Weights::new(tiles.layout(), given),
            population: [0.0; TILE],
            weights: vec![[0.0; TILE]; links.len()],
            factors: vec![[1.0; TILE]; links.len()],
            links,
        })
    }

    fn advance(&mut self, tile: &Tile) {
        let rescale = |out: &mut [f64], values: &[f64], (cell, mass): (usize, f64)| {
            let scale = self.design.cells[cell].size.mass / mass;
            out.iter_mut().zip(values).for_each(|(out, value)| *out = value * scale);
        };
        let population = self.design.second_order.population;
        rescale(&mut self.population, tile.base(population.0).unwrap_or(&[0.0; TILE]), population);
        self.at.locate(tile);
        for (place, (_, link)) in self.links.iter().enumerate() {
            self.at.weigh(place, tile.base(link.cell).expect("a live link meets its tiles"));
            rescale(&mut self.weights[place], self.at.weight(place), (link.cell, link.mass));
            self.factors[place].fill(1.0);
        }
        for round in (0..self.rounds.len())
            .filter(|&round| !self.design.second_order.rounds[round].population.is_empty())
        {
            self.apply(round, tile);
        }
    }

    fn apply(&mut self, round: usize, tile: &Tile) {
        let located = &self.rounds[round];
        let divisions = &located.round.divisions;
        let other = usize::from(divisions.by_cluster);
        let near = |sums: &SlotSums, row: usize| {
            f64::from(located.slots(tile.first + row).map(|slot| sums.get(slot ^ other)).sum::<f32>())
        };
        // How often one of a row's people is among those sums, for each of the row's people.
        let times = if divisions.by_cluster { 0.0 } else { divisions.each.len() as f64 };
        let own = |row: usize| times / tile.people()[row];
        let mut shares = [0.0; TILE];
        for (row, share) in shares[..tile.rows].iter_mut().enumerate() {
            *share = (near(&located.round.population, row) - own(row) * self.population[row]).max(0.0);
        }
        for (((_, link), weights), factors) in self.links.iter().zip(&mut self.weights).zip(&mut self.factors)
        {
            for row in 0..tile.rows {
                let excess =
                    near(&link.excesses[round], row) - own(row) * (weights[row] - self.population[row]);
                let factor = 1.0 - (excess / (shares[row] + link.ridge)).clamp(-MOST_CHANGE, MOST_CHANGE);
                weights[row] *= factor;
                factors[row] *= factor;
            }
        }
    }
}

/// The number of values in the table of [`sum_last_round`].
pub(super) fn table_size(design: &Design) -> usize {
    let second_order = &design.second_order;
    let slots = second_order.rounds.last().and_then(|round| round.divisions.starts().pop());
    slots.unwrap_or(0) * (second_order.links.len() + 1)
}

/// A row for each slot of the last round, with the population's weight there, and then each link's.
pub(super) fn sum_last_round(design: &Design, tiles: &mut Tiles) -> Result<Sums> {
    let mut corrected = Corrected::new(design, tiles)?;
    let width = design.second_order.links.len() + 1;
    let mut table = vec![0.0; table_size(design)];
    while let Some(tile) = tiles.next()? {
        corrected.advance(&tile);
        let last = corrected.rounds.last().expect("a round is being summed");
        for row in 0..tile.rows {
            for slot in last.slots(tile.first + row) {
                let sums = &mut table[slot * width..][..width];
                sums[0] += corrected.population[row];
                for ((number, _), weights) in corrected.links.iter().zip(&corrected.weights) {
                    sums[number + 1] += weights[row];
                }
            }
        }
    }
    let table = Array2::from_shape_vec((table.len() / width, width), table).expect("a row for each slot");
    Ok(Sums::of(vec![table]))
}

/// Gives the table its rows' slots, before threads would each find them.
pub(super) fn locate(block: Block) -> Result<()> {
    let mut rounds = block.design.second_order.rounds.iter();
    rounds.try_for_each(|round| {
        round.divisions.slots(block.table, &block.design.learner, block.monitor).map(drop)
    })
}

/// Takes each corrected link's factors from the table, which first gets them if it lacks them.
pub(super) fn factors(block: Block) -> Result<Vec<Option<Arc<LearnedValues>>>> {
    let links = &block.design.second_order.links;
    let held: Vec<_> = links.iter().map(|link| block.table.learned.get(link.as_ref()?.key)).collect();
    if held.iter().flatten().count() == links.iter().flatten().count() {
        return Ok(held);
    }
    let keep = |(link, column): (&Option<CorrectedLink>, Vec<f32>)| {
        let values = Arc::new(LearnedValues::Single(column));
        block.table.learned.add(link.as_ref()?.key, values.clone());
        Some(values)
    };
    Ok(links.iter().zip(make_factors(block)?).map(keep).collect())
}

fn make_factors(block: Block) -> Result<Vec<Vec<f32>>> {
    let Block { table, design, .. } = block;
    let links = &design.second_order.links;
    locate(block)?;
    ensure(table.rows() * links.len() * size_of::<f32>())?;
    let blank = |link: &Option<_>| vec![1.0; if link.is_some() { table.rows() } else { 0 }];
    let mut columns: Vec<_> = links.iter().map(blank).collect();
    let mut rests: Vec<&mut [f32]> = columns.iter_mut().map(Vec::as_mut_slice).collect();
    let mut runs = Vec::new();
    for (section, &size) in table.sizes.iter().enumerate() {
        for first in (0..size).step_by(TILES_AT_A_TIME * TILE) {
            let rows = (size - first).min(TILES_AT_A_TIME * TILE);
            let rooms: Vec<_> =
                rests.iter_mut().map(|rest| rest.split_off_mut(..rows).unwrap_or_default()).collect();
            runs.push((section, first / TILE..(first + rows).div_ceil(TILE), rooms));
        }
    }
    runs.into_par_iter().try_for_each(|(section, range, mut rooms)| {
        let mut tiles = Tiles::new(Block { section, stride: 1, ..block }, range);
        let mut corrected = Corrected::new(design, &tiles)?;
        while let Some(tile) = tiles.next()? {
            corrected.advance(&tile);
            for (&(number, _), factors) in corrected.links.iter().zip(&corrected.factors) {
                let room = rooms[number].split_off_mut(..tile.rows).expect("there is room for each row");
                room.iter_mut().zip(factors).for_each(|(out, &factor)| *out = factor as f32);
            }
        }
        Ok(())
    })?;
    Ok(columns)
}
