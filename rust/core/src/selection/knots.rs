//! Where a step or a hinge would explain what is left, from sums over the bins of each column.

use std::collections::BTreeMap;

use ndarray::{Array1, Array2, ArrayView1, s};
use rayon::prelude::*;

use super::cuts::{Cuts, Gains, Line, peak, product};
use super::responses::Residual;
use super::settings::SEARCH;
use crate::basis::{Design, EVERYONE, NEVER, Name, Term, Variable};
use crate::pass::search::{BINS, LANES};
use crate::schema::{Role, Schema};

/// The bins span no more than this many standard deviations either side. Few rows lie beyond.
const SPAN: f64 = 3.0;
/// A knot needs this many effective rows of a cell on each side, and this share of them.
const LEAST_SIDE: (f64, f64) = (15.0, 0.01);
/// A step is placed again on finer bins, within this many of the first ones, if they hold this many rows.
const ZOOM: (f64, f64) = (2.0, 200.0);
/// A knot is rounded to about this share of a standard deviation, which moves no result.
pub const DIGITS: f64 = 1e-6;

/// The variables to bin, and the residuals to sum in their bins.
#[derive(Clone, Default)]
pub struct Bins {
    pub variables: Vec<usize>,
    pub ranges: Vec<(f64, f64)>,
    /// The numbers of the residuals of each table.
    pub groups: Vec<Vec<usize>>,
}

/// The best place for one kind of knot in one variable.
#[derive(Clone, Copy)]
pub struct Proposal {
    /// The variable's place in the bins.
    binned: usize,
    is_step: bool,
    /// In the variable's own units.
    cut: f64,
    family: usize,
    pub gain: f64,
}

/// The sums from each bin to the last.
fn tails(values: ArrayView1<f64>) -> Array1<f64> {
    let mut sums = values.to_vec();
    let mut total = 0.0;
    for sum in sums.iter_mut().rev() {
        total += *sum;
        *sum = total;
    }
    sums.into()
}

/// The residuals of each cell that has rows enough for a knot, as many at a time as one table holds.
fn groups(design: &Design, residuals: &[Residual]) -> Vec<Vec<usize>> {
    let mut groups = Vec::new();
    for cell in (0..design.cells.len()).filter(|&cell| design.cells[cell].size.effective > 4.0 * LEAST_SIDE.0)
    {
        let own: Vec<_> = (0..residuals.len()).filter(|&number| residuals[number].cell == cell).collect();
        groups.extend(own.chunks(LANES - 1).map(<[_]>::to_vec));
    }
    groups
}

impl Bins {
    /// Each column that takes more than two values, by its asinh if it has one.
    pub fn new(schema: &Schema, design: &Design, residuals: &[Residual]) -> Self {
        let mut bins = Self { groups: groups(design, residuals), ..Self::default() };
        for plain in
            design.terms.iter().filter_map(|term| design.variable(term)).filter(|_| !bins.groups.is_empty())
        {
            let (Name::Value(column), false, ..NEVER) = (plain.name, plain.two_valued, plain.stage) else {
                continue;
            };
            if schema.role(Some(column)) == Some(Role::Derived) {
                continue;
            }
            let term = design
                .find(&[Name::Asinh(column)])
                .or_else(|| design.find(&[plain.name]))
                .expect("it is there");
            let index = term.factors()[0];
            let values = schema.columns[column].summary().expect("it is numeric");
            let [low, high] =
                [values.min, values.max].map(|x| design.variables[index].at(x).clamp(-SPAN, SPAN));
            bins.variables.push(index);
            bins.ranges.push((low, high));
        }
        bins
    }

    pub fn terms(&self) -> Vec<Term> {
        self.variables.iter().copied().map(Term::linear).collect()
    }

    /// The variable's value at a position counted in bins.
    fn at(&self, binned: usize, position: f64) -> f64 {
        let (low, high) = self.ranges[binned];
        low + (high - low) * position / BINS as f64
    }

    /// At the centre of each bin: the terms in a variable's column alone, and then its next two powers.
    fn functions(&self, design: &Design, binned: usize) -> Vec<Line> {
        let index = self.variables[binned];
        let variable = &design.variables[index];
        let centres: Line = std::array::from_fn(|bin| self.at(binned, bin as f64 + 0.5));
        let factor = |own: usize| match own == index {
            true => centres,
            false => centres.map(|centre| design.variables[own].at(variable.column_at(centre))),
        };
        let values =
            |term: &Term| term.factors().iter().fold([1.0; BINS], |all, &own| product(&all, &factor(own)));
        let is_own = |term: &&Term| {
            term.factors().iter().all(|&own| design.variables[own].column() == variable.column())
        };
        let mut functions: Vec<_> = design.terms.iter().filter(is_own).map(values).collect();
        let powers = design.terms.iter().filter(|term| term.factors().iter().all(|&own| own == index));
        let degree = powers.map(Term::degree).max().unwrap_or(0);
        let next_power = (0..degree).fold(centres, |power, _| product(&power, &centres));
        functions.extend([next_power, product(&next_power, &centres)]);
        functions
    }

    /// Of one variable, for each family of residuals.
    fn gains(
        &self,
        design: &Design,
        binned: usize,
        residuals: &[Residual],
        tables: &[Array2<f64>],
    ) -> BTreeMap<usize, Box<Gains>> {
        let stage = design.variables[self.variables[binned]].stage;
        let functions = self.functions(design, binned);
        let mut families = BTreeMap::new();
        for (group, table) in self.groups.iter().zip(tables) {
            let sums = &table.as_slice().expect("a table is contiguous").as_chunks::<LANES>().0
                [binned * BINS..][..BINS];
            let column = |lane: usize| std::array::from_fn(|bin| sums[bin][lane]);
            let rows = design.cells[residuals[group[0]].cell].size.effective;
            let least = (LEAST_SIDE.0 / rows).max(LEAST_SIDE.1);
            let cuts = Cuts::new(&column(0), &functions, functions.len() - 2, least);
            for (lane, residual) in (1..).zip(group.iter().map(|&number| &residuals[number])) {
                if residual.stage >= stage && residual.squares > f64::EPSILON.sqrt() {
                    let gains = families.entry(residual.family).or_insert_with(|| Box::new(Gains::NONE));
                    cuts.add_gains(&column(lane), rows / residual.squares, gains);
                }
            }
        }
        families
    }

    /// The knots that explain clearly more than the next two powers of their variable would, the best first.
    pub fn propose(&self, design: &Design, residuals: &[Residual], tables: &[Array2<f64>]) -> Vec<Proposal> {
        let mut proposals = Vec::new();
        let gains = |binned: usize| self.gains(design, binned, residuals, tables);
        let each: Vec<_> = (0..self.variables.len()).into_par_iter().map(gains).collect();
        for (binned, families) in each.into_iter().enumerate() {
            let variable = &design.variables[self.variables[binned]];
            for kind in 0..if variable.is_plain() { 2 } else { 1 } {
                let found = families.iter().filter_map(|(&family, gains)| {
                    let (place, gain) = peak(&gains.knots[kind]);
                    (gain > gains.powers + SEARCH.knot_cost).then(|| Proposal {
                        binned,
                        is_step: kind == 0,
                        cut: self.at(binned, place),
                        family,
                        gain,
                    })
                });
                proposals.extend(found.max_by(|a, b| a.gain.total_cmp(&b.gain)));
            }
        }
        proposals.sort_by(|a, b| b.gain.total_cmp(&a.gain));
        proposals
    }

    /// Finer bins around each step among `proposals`, if the rows are enough to tell them apart. They come with
    /// those `residuals` that the steps explain.
    pub fn zoom(
        &self,
        design: &Design,
        proposals: &[Proposal],
        residuals: &[Residual],
    ) -> Option<(Self, Vec<Residual>)> {
        let rows = design.cells[EVERYONE].size.effective;
        let steps =
            proposals.iter().filter(|knot| knot.is_step && 2.0 * ZOOM.0 * rows / BINS as f64 > ZOOM.1);
        let around = |knot: &Proposal| {
            let half_width = self.at(knot.binned, ZOOM.0) - self.at(knot.binned, 0.0);
            (self.variables[knot.binned], (knot.cut - half_width, knot.cut + half_width))
        };
        let is_explained = |residual: &&Residual| steps.clone().any(|knot| knot.family == residual.family);
        let explained: Vec<_> = residuals.iter().filter(is_explained).cloned().collect();
        let (variables, ranges): (Vec<_>, _) = steps.map(around).unzip();
        (!variables.is_empty())
            .then(|| (Self { variables, ranges, groups: groups(design, &explained) }, explained))
    }

    /// Moves each step to where the mean residual changes most, on these finer bins.
    pub fn refine(&self, proposals: &mut [Proposal], residuals: &[Residual], tables: &[Array2<f64>]) {
        for (binned, knot) in proposals.iter_mut().filter(|knot| knot.is_step).enumerate() {
            let mut gains = [0.0; BINS - 2];
            for (group, table) in self.groups.iter().zip(tables) {
                // The end bins hold all the rows outside the window.
                let table = table.slice(s![binned * BINS + 1..(binned + 1) * BINS - 1, ..]);
                let above = tails(table.column(0));
                for (lane, _) in
                    (1..).zip(group).filter(|&(_, &number)| residuals[number].family == knot.family)
                {
                    let sums = tails(table.column(lane));
                    for (gain, (&mass, sum)) in gains
                        .iter_mut()
                        .zip(above.iter().zip(&sums))
                        .filter(|(_, (mass, _))| **mass > 0.0 && **mass < above[0])
                    {
                        *gain += (sum - sums[0] * mass / above[0]).powi(2) / (mass * (1.0 - mass / above[0]));
                    }
                }
            }
            let (place, gain) = peak(&gains);
            if gain > 0.0 {
                knot.cut = self.at(binned, place + 1.0);
            }
        }
    }

    pub fn variable(&self, design: &Design, knot: &Proposal) -> Option<Variable> {
        let binned = &design.variables[self.variables[knot.binned]];
        let column = binned.column()?;
        let plain = design.variables.iter().find(|plain| plain.name == Name::Value(column))?;
        let place = binned.column_at(knot.cut);
        let unit = binned.column_at(knot.cut + DIGITS) - binned.column_at(knot.cut);
        let place = rounded_knot(place, unit)?;
        plain.knotted(if knot.is_step { Name::Step(column, place) } else { Name::Hinge(column, place) })
    }
}

/// With as few decimal digits as place it within `unit`, so that its name is short.
pub fn rounded_knot(place: f64, unit: f64) -> Option<f64> {
    let digits = (place.abs() / unit).log10().ceil().clamp(0.0, f64::DIGITS.into()) as usize;
    format!("{place:.digits$e}").parse().ok()
}
