//! The pilot sample: rows in memory on which the basis is chosen.
//!
//! It is the same, bit for bit, from every source, and so are the choices made on it.

use ndarray::{Array1, Axis};
use rayon::prelude::*;

use super::gather::Gather;
use super::sample::{Sample, joined, joined_column};
use super::score::{Factor, Inflation, Keep, Piece, Scores, Solved};
use super::source::{Rows, Scope};
use super::sums::Sums;
use super::work::{Pass, Work};
use crate::basis::{Design, EVERYONE, Transform, Variable};
use crate::error::Result;
use crate::memory::ensure;
use crate::monitor::Monitor;
use crate::rows::{OwnedTable, Table};
use crate::schema::Schema;

/// A small section gets at least this share of what an even split of the pilot would give it.
/// Derived: its standard errors are then at most twice an even split's.
const LEAST_SHARE: f64 = 0.25;
/// The bits kept of a centre or a scale. Derived: sources differ only past the 45th, and an error in
/// the 30th moves no result.
const KEPT_BITS: i32 = 30;

/// The rows of a pilot, wherever they are kept.
pub enum PilotRows<'a> {
    /// All the rows, which were in memory already.
    Borrowed(&'a Table<'a>),
    /// Some or all of them, each section's in the order of the data.
    Gathered(OwnedTable),
}

impl<'a> PilotRows<'a> {
    /// About `size` rows, or all if there are no more.
    pub fn draw(rows: &'a dyn Rows, schema: &Schema, design: &Design, size: f64) -> Result<Self> {
        // A pilot can itself be drawn from.
        let share = size / rows.table().map_or(schema.rows as f64, |table| table.rows() as f64);
        if let Some(table) = rows.table().filter(|_| share >= 1.0) {
            return Ok(Self::Borrowed(table));
        }
        let even_split = schema.people() / schema.sections.len() as f64;
        let chance = |people: f64| (share * (LEAST_SHARE * even_split / people).max(1.0)).min(1.0);
        let chances: Vec<_> = schema.sections.iter().map(|section| chance(section.count)).collect();
        // The samples, their joined copy, and as much again on its way from a stream.
        ensure(3 * size_of::<f64>() * (schema.columns.len() + 3) * size.min(schema.rows as f64) as usize)?;
        let work = Work::Gather(Gather { chances: chances.clone() });
        let mut samples = rows.sum(&design.with_terms([]), work, Scope::All)?.samples;
        samples.sort_by_key(|sample| sample.section);
        rows.locally(|_| Ok(Self::Gathered(weighted_by_chance(&samples, &chances))))
    }

    /// Runs `work` on these rows, with the threads of their `source`.
    pub fn visit<T: Send>(
        &self,
        source: &dyn Rows,
        work: impl FnOnce(&Pilot) -> Result<T> + Send,
    ) -> Result<T> {
        source.locally(|monitor| match self {
            Self::Borrowed(table) => work(&Pilot { table, monitor, is_source: true }),
            Self::Gathered(owned) => work(&Pilot { table: &owned.table(), monitor, is_source: false }),
        })
    }
}

/// Joins samples whose sections were drawn with these `chances`.
fn weighted_by_chance(samples: &[Sample], chances: &[f64]) -> OwnedTable {
    let mut rows = OwnedTable { strata: None, ..joined(samples, chances.len()) };
    if chances.iter().any(|&chance| chance != chances[0]) {
        let row_chances =
            chances.iter().zip(&rows.sizes).flat_map(|(&chance, &size)| std::iter::repeat_n(chance, size));
        let weights = rows.weights.get_or_insert_with(|| vec![1.0; rows.sizes.iter().sum()]);
        weights.iter_mut().zip(row_chances).for_each(|(weight, chance)| *weight /= chance);
    }
    rows
}

/// A pilot sample, as a source of rows.
pub struct Pilot<'a> {
    pub table: &'a Table<'a>,
    monitor: &'a Monitor,
    /// Whether it is the data themselves, so that a pass over it counts as one.
    is_source: bool,
}

impl Rows for Pilot<'_> {
    fn run(&self, pass: &Pass, _: Scope) -> Result<Sums> {
        pass.run(self.table, 1, self.monitor)
    }

    fn monitor(&self) -> &Monitor {
        self.monitor
    }

    fn table(&self) -> Option<&Table<'_>> {
        Some(self.table)
    }

    fn count_pass(&self) {
        if self.is_source {
            self.monitor.count_pass();
        }
    }
}

/// One term of a sum that is wanted for each row: a factor times a combination.
pub type Summand = (Factor, Array1<f64>);

impl Pilot<'_> {
    pub fn rows(&self) -> &dyn Rows {
        self
    }

    /// `design` with the sizes that its cells have here, and with no digit that depends on the source.
    pub fn adapt(&self, design: &Design) -> Result<Design> {
        let mut cells = design.cells.to_vec();
        let mass = cells[EVERYONE].size.mass;
        cells[EVERYONE].size.mass = rounded(mass, mass);
        let variables = design.variables.iter().map(with_rounded_scales).collect();
        self.rows().census(&Design { variables, ..design.with_cells(cells) }, Scope::All)
    }

    /// A column's values, with `fill` in its gaps.
    pub fn filled(&self, column: usize, fill: Option<f64>) -> Vec<f64> {
        let mut values = vec![0.0; self.table.rows()];
        let fill = fill.unwrap_or(f64::NAN);
        self.table.columns[column].read(
            &(0..values.len()),
            &mut values,
            move |_, x| if x.is_nan() { fill } else { x },
        );
        values
    }

    /// How many times to take each row, so that one which counts people is like their own rows, or like
    /// about `size` of all of them.
    pub fn copies(&self, size: f64) -> Vec<u32> {
        let Some(counts) = self.table.counts else { return vec![1; self.table.rows()] };
        let share = (size / counts.numbers().sum::<f64>()).min(1.0);
        counts.numbers().map(|count| (count * share).round().max(1.0) as u32).collect()
    }

    /// Each of some sums, with its value on each row of the pilot.
    pub fn values(
        &self,
        design: &Design,
        links: &[Option<Solved>],
        sums: &[Vec<Summand>],
    ) -> Result<Vec<Array1<f64>>> {
        let mut pieces = Vec::new();
        for (output, summands) in sums.iter().enumerate() {
            for (factor, combination) in summands {
                let combinations = combination.clone().insert_axis(Axis(0));
                pieces.push(Piece { factor: *factor, outputs: vec![output], combinations });
            }
        }
        let work = Work::Scores(Scores {
            links: links.to_vec(),
            inflation: Inflation::HC3,
            pieces,
            unit_pieces: Vec::new(),
            multipliers: Vec::new(),
            outputs: sums.len(),
            keep: Keep::Columns,
            stratum_scales: Vec::new(),
            dealing: None,
        });
        ensure(2 * size_of::<f64>() * self.table.rows() * sums.len())?;
        let samples = self.rows().sum(design, work, Scope::All)?.samples;
        Ok((0..sums.len()).into_par_iter().map(|sum| joined_column(&samples, sum).into()).collect())
    }
}

/// Each row's number, as many times as its `copies`.
pub fn people(copies: &[u32]) -> Vec<u32> {
    (0..).zip(copies).flat_map(|(row, &copies)| std::iter::repeat_n(row, copies as usize)).collect()
}

/// `value` to `KEPT_BITS` bits of `scale`.
fn rounded(value: f64, scale: f64) -> f64 {
    let unit = (scale.abs().log2().round() - f64::from(KEPT_BITS)).exp2();
    (value / unit).round() * unit
}

fn with_rounded_scales(variable: &Variable) -> Variable {
    let transform = match variable.transform {
        Transform::Asinh { origin, width } => {
            Transform::Asinh { origin: rounded(origin, width), width: rounded(width, width) }
        }
        ref other => other.clone(),
    };
    Variable {
        transform,
        centre: rounded(variable.centre, variable.deviation),
        deviation: rounded(variable.deviation, variable.deviation),
        ..variable.clone()
    }
}
