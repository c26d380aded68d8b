//! The sums that the second-order correction needs, and the factors that follow from them.

use std::sync::Arc;

use ndarray::{Array1, Axis};
use rayon::prelude::*;

use super::sums::{Sums, nothing};
use super::weights::{Given, Weights};
use crate::basis::{CorrectedLink, Design, Round, SlotSums};
use crate::error::Result;
use crate::kernels::{Lanes, vectorised};
use crate::memory::ensure;
use crate::monitor::Monitor;
use crate::rows::{Block, LearnedValues, Program, TILE, Table, Tile, Tiles};

/// One round changes a weight by at most this share. Derived: it is three times the noise in a usual
/// factor, and keeps the weights far from zero.
const MOST_CHANGE: f64 = 0.5;
/// The tiles whose factors one thread makes at a time. Derived: their work outweighs setting it up.
const TILES_AT_A_TIME: usize = 32;

/// The sums of a slot that are added to together. Derived: they fill an AVX2 register.
const TOGETHER: usize = 4;

/// One round on the rows of one table.
struct Located<'a> {
    round: &'a Round,
    slots: Arc<LearnedValues>,
    starts: Vec<usize>,
    /// For each division, the slot of each row of a tile, numbered among those of all.
    on_tile: Vec<[u32; TILE]>,
}

impl Located<'_> {
    fn advance(&mut self, tile: &Tile) {
        let count = self.on_tile.len();
        let rows = self.slots.slots()[tile.first * count..].chunks_exact(count).take(tile.rows);
        for (division, (out, &start)) in self.on_tile.iter_mut().zip(&self.starts).enumerate() {
            out.iter_mut()
                .zip(rows.clone())
                .for_each(|(out, own)| *out = start as u32 + u32::from(own[division]));
        }
    }

    /// For each row, the total of `sums` in the slots that hold its neighbours.
    fn near(&self, sums: &SlotSums, rows: usize) -> [f32; TILE] {
        let other = u32::from(self.round.divisions.by_cluster);
        let mut totals = [0.0; TILE];
        for slots in &self.on_tile {
            totals
                .iter_mut()
                .zip(&slots[..rows])
                .for_each(|(total, slot)| *total += sums.get((slot ^ other) as usize));
        }
        totals
    }
}

/// Each corrected link's weights on some tiles, as far as the rounds have been summed.
///
/// The tiles are not whitened. Only sums of products need that, and it costs more than the weights do.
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
        let located = |(round, slots): (&'a Round, _)| {
            let on_tile = vec![[0; TILE]; round.divisions.each.len()];
            Located { round, slots, starts: round.divisions.starts(), on_tile }
        };
        let slots = locate(tiles.table(), design, tiles.monitor())?;
        let all = design.second_order.links.iter().enumerate();
        let mut links: Vec<_> = all.filter_map(|(number, link)| Some((number, link.as_ref()?))).collect();
        links.retain(|(_, link)| tiles.meets(link.cell));
        let raw: Vec<_> = links.iter().map(|(_, link)| design.in_raw_terms(&link.coefficients)).collect();
        let given = links.iter().zip(&raw).map(|((_, link), coefficients)| Given {
            distance: link.distance,
            coefficients,
            correction: None,
        });
        Ok(Self {
            design,
            rounds: design.second_order.rounds.iter().zip(slots).map(located).collect(),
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
        self.rounds.iter_mut().for_each(|round| round.advance(tile));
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
        // How often one of a row's people is among the sums of its slots, for each of the row's people.
        let mut own = [if divisions.by_cluster { 0.0 } else { divisions.each.len() as f64 }; TILE];
        tile.per_person(&mut own);
        let own = &own;
        let population = &self.population;
        let totals = &located.near(&located.round.population, tile.rows);
        for (((_, link), weights), factors) in self.links.iter().zip(&mut self.weights).zip(&mut self.factors)
        {
            let excesses = &located.near(&link.excesses[round], tile.rows);
            let ridge = link.ridge;
            vectorised!(|_| for row in 0..tile.rows.min(TILE) {
                let share = (f64::from(totals[row]) - own[row] * population[row]).max(0.0);
                let excess = f64::from(excesses[row]) - own[row] * (weights[row] - population[row]);
                let factor = 1.0 - (excess / (share + ridge)).clamp(-MOST_CHANGE, MOST_CHANGE);
                weights[row] *= factor;
                factors[row] *= factor;
            })
        }
    }
}

fn slots_of_last_round(design: &Design) -> usize {
    design.second_order.rounds.last().and_then(|round| round.divisions.starts().pop()).unwrap_or(0)
}

/// The number of values in the tables of [`sum_last_round`].
pub(super) fn table_size(design: &Design) -> usize {
    slots_of_last_round(design) * (design.second_order.links.len() + 1)
}

/// The weight in each slot of the last round: a table for the population's, and then one for each link's.
pub(super) fn sum_last_round(design: &Design, tiles: &mut Tiles) -> Result<Sums> {
    let mut corrected = Corrected::new(design, tiles)?;
    let slots = slots_of_last_round(design);
    let tables: Vec<_> =
        [0].into_iter().chain(corrected.links.iter().map(|(number, _)| number + 1)).collect();
    let mut totals = vec![vec![Lanes::default(); slots]; tables.len().div_ceil(TOGETHER)];
    while let Some(tile) = tiles.next()? {
        corrected.advance(&tile);
        let last = corrected.rounds.last().expect("a round is being summed");
        let columns: Vec<_> = [&corrected.population].into_iter().chain(&corrected.weights).collect();
        for (totals, columns) in totals.iter_mut().zip(columns.chunks(TOGETHER)) {
            add_to_slots(totals, &last.on_tile, columns, tile.rows);
        }
    }
    let mut sums = Sums::of(vec![nothing(); design.second_order.links.len() + 1]);
    for (place, table) in tables.into_iter().enumerate() {
        let own = totals[place / TOGETHER].iter().map(|sums| sums.0[place % TOGETHER]);
        sums.tables[table] = Array1::from_iter(own).insert_axis(Axis(0));
    }
    Ok(sums)
}

fn add_to_slots(totals: &mut [Lanes], divisions: &[[u32; TILE]], columns: &[&[f64; TILE]], rows: usize) {
    let mut entries = [[0.0; TOGETHER]; TILE];
    for (lane, &column) in columns.iter().enumerate() {
        entries.iter_mut().zip(column).for_each(|(entry, &x)| entry[lane] = x);
    }
    let entries = &entries[..rows];
    vectorised!(|_| for slots in divisions {
        for (entry, &slot) in entries.iter().zip(slots) {
            let Lanes(sums) = &mut totals[slot as usize];
            *sums = std::array::from_fn(|lane| sums[lane] + entry[lane]);
        }
    })
}

/// The rows' slots in each round. Call it once before threads would each find them.
pub(super) fn locate(table: &Table, design: &Design, monitor: &Monitor) -> Result<Vec<Arc<LearnedValues>>> {
    let mut rounds = Vec::<Arc<LearnedValues>>::new();
    for round in &design.second_order.rounds {
        let earlier = rounds.last().map(Arc::as_ref);
        rounds.push(round.divisions.slots(table, &design.learner, earlier, monitor)?);
    }
    Ok(rounds)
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
    let Block { table, design, monitor, .. } = block;
    let links = &design.second_order.links;
    locate(table, design, monitor)?;
    let program = &Program::unwhitened(design);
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
        let mut tiles = Tiles::new(Block { section, program, stride: 1, ..block }, range);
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
