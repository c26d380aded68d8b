//! Solves a batch of replicates together, from the full-sample solution and its Hessian.
//!
//! Each mean is corrected by its remaining imbalance times the full-sample regression
//! coefficients. The error left is that imbalance times the change in those coefficients, which
//! is of second order, so a few passes suffice.

use std::ops::Range;

use ndarray::{Array1, Array2, Axis, s};

use super::Draw;
use super::quasi_newton::{QuasiNewton, retain_columns};
use crate::basis::{INTERCEPT, OUTCOME};
use crate::cholesky::{Cholesky, SmallPivot};
use crate::model::{Model, Solution};
use crate::pass::Work;
use crate::pass::replicates::{Coefficients, Replicates};
use crate::rows::{Rows, Scope};
use crate::{Monitor, Result};

const MAX_PASSES: usize = 24;
/// Keeps a dependent term from taking huge steps, while its imbalance still counts.
const RIDGE: f64 = 1e-7;

/// What one calibration's replicates borrow from the full sample.
struct Borrowed {
    index: usize,
    inverse: Array2<f64>,
    /// How all the moments fall when an imbalance in the balanced ones is removed.
    response: Array2<f64>,
    /// The fit of the outcome on this calibration's terms.
    fitted: Array1<f64>,
    /// The fit of `fitted` on the other arm's covariate terms, for a cross-world mean.
    refitted: Array1<f64>,
}

pub struct Anchor {
    calibrations: Vec<Borrowed>,
    /// The decrement at which a replicate is done.
    tolerance: f64,
}

impl Anchor {
    pub fn new(solution: &Solution, resolution: f64, monitor: &Monitor) -> Result<Self> {
        let basis = &solution.model.basis;
        let mut calibrations = Vec::new();
        for (index, optimum) in solution.solved() {
            let width = basis.widths[index / 2];
            let mut ridged = optimum.gram.slice(s![..width, ..width]).to_owned();
            for line in (0..width).filter(|&line| !optimum.factor.kept[line]) {
                ridged[[line, line]] += RIDGE * basis.scales[line].powi(2);
            }
            let root = Cholesky::new(ridged.view(), SmallPivot::Raise { kept: &vec![true; width] }, monitor)?
                .inverse(monitor)?;
            let fitted = optimum.regress(&basis.unit(OUTCOME));
            let inverse = root.t().dot(&root).as_standard_layout().into_owned();
            calibrations.push(Borrowed {
                index,
                response: optimum.gram.slice(s![.., ..width]).dot(&inverse),
                inverse,
                refitted: solution.own(1 - index % 2).regress(&fitted).slice_move(s![..basis.widths[0]]),
                fitted: fitted.slice_move(s![..width]),
            });
        }
        // Over K terms, the coefficients of a replicate move by about √K standard errors.
        let terms = basis.design.width() as f64;
        // Weights with a pole move them further.
        let margin = if solution.model.distance.0 < 0.0 { 9.0 } else { 3.0 };
        Ok(Self { calibrations, tolerance: 1e-3 * resolution.clamp(1e-4, 1.0) / (margin * terms.sqrt()) })
    }
}

pub struct Batch<'a> {
    model: &'a Model,
    anchor: &'a Anchor,
    draw: &'a Draw,
    replicates: Vec<u64>,
    solvers: Vec<QuasiNewton>,
    /// Each replicate's population moments. Empty until the first pass.
    population: Array2<f64>,
}

/// The replicates that are done, with their means, and those that need full Newton steps.
type Outcome = (Vec<(u64, Array1<f64>)>, Vec<u64>);

impl<'a> Batch<'a> {
    pub fn new(model: &'a Model, anchor: &'a Anchor, draw: &'a Draw, replicates: Range<u64>) -> Self {
        let replicates: Vec<_> = replicates.collect();
        let solvers = model.solved().map(|(_, start)| QuasiNewton::new(start, replicates.len())).collect();
        Self { model, anchor, draw, replicates, solvers, population: Array2::zeros((0, 0)) }
    }

    pub fn solve(mut self, rows: &dyn Rows) -> Result<Outcome> {
        let (mut finished, mut stragglers) = (Vec::new(), Vec::new());
        for _ in 0..MAX_PASSES {
            if self.replicates.is_empty() {
                break;
            }
            let moments = self.moments(rows)?;
            let (means, decrements) = (self.corrected_means(&moments), self.step(&moments));
            let (mut open, before) = (Vec::new(), finished.len());
            for (column, &replicate) in self.replicates.iter().enumerate() {
                match decrements[column].sqrt() {
                    small if small <= self.anchor.tolerance => {
                        finished.push((replicate, means.column(column).to_owned()))
                    }
                    moderate if moderate < 30.0 => open.push(column),
                    _ => stragglers.push(replicate),
                }
            }
            rows.monitor().count_replicates(finished.len() - before);
            if open.len() < self.replicates.len() {
                self.replicates = open.iter().map(|&column| self.replicates[column]).collect();
                self.solvers.iter_mut().for_each(|solver| solver.retain(&open));
                retain_columns(&mut self.population, &open);
            }
        }
        stragglers.extend(self.replicates);
        Ok((finished, stragglers))
    }

    /// One pass. The first also finds the targets, and has the same weights for every replicate.
    fn moments(&mut self, rows: &dyn Rows) -> Result<Vec<Array2<f64>>> {
        let (model, is_first) = (self.model, self.population.is_empty());
        let work = [0, 1].map(|arm| {
            let mut calibrations = Vec::new();
            if is_first {
                calibrations.push((Coefficients::Shared(Array1::zeros(0)), model.basis.widths[0]));
            }
            for ((index, start), solver) in
                model.solved().zip(&self.solvers).filter(|((index, _), _)| index % 2 == arm)
            {
                let coefficients = match is_first {
                    true => Coefficients::Shared(start.clone()),
                    false => Coefficients::Separate(solver.coefficients.clone()),
                };
                calibrations.push((coefficients, model.reach(index)));
            }
            let (distance, draw, replicates) = (model.distance, self.draw.clone(), self.replicates.clone());
            Work::Replicates(Replicates { distance, draw, replicates, calibrations })
        });
        let mut tables = rows.sum(&model.basis.design, work, Scope::All)?.map(|sums| sums.tables.into_iter());
        let mut next = |arm: usize| tables[arm].next().expect("a table for each calibration");
        if is_first {
            let sum = next(0) * model.shares()[0] + next(1) * model.shares()[1];
            self.population = &sum / &sum.row(INTERCEPT);
        }
        Ok(model.solved().map(|(index, _)| next(index % 2)).collect())
    }

    fn corrected_means(&self, moments: &[Array2<f64>]) -> Array2<f64> {
        let mut means = Array2::from_elem((self.model.coefficients.len(), self.replicates.len()), f64::NAN);
        let explained = |form: &Array1<f64>, moments: &Array2<f64>| {
            form.view().insert_axis(Axis(0)).dot(&moments.slice(s![..form.len(), ..]))
        };
        for (at, own) in self.anchor.calibrations.iter().zip(moments) {
            let mut mean = &own.slice(s![OUTCOME..=OUTCOME, ..]) - explained(&at.fitted, own);
            if at.index < 2 {
                mean += &explained(&at.fitted, &self.population);
            } else {
                let parent = &moments[1 - at.index % 2];
                mean += &(explained(&at.fitted, parent) - explained(&at.refitted, parent));
                mean += &explained(&at.refitted, &self.population);
            }
            means.row_mut(at.index).assign(&mean.row(0));
        }
        means
    }

    /// Moves every calibration on, and returns the sum of each replicate's squared decrements.
    fn step(&mut self, moments: &[Array2<f64>]) -> Array1<f64> {
        let mut total = Array1::zeros(self.replicates.len());
        let mut predicted: Vec<Array2<f64>> = Vec::new();
        for ((at, solver), moments) in self.anchor.calibrations.iter().zip(&mut self.solvers).zip(moments) {
            let balanced = s![..at.inverse.nrows(), ..];
            let target = if at.index < 2 { &self.population } else { &predicted[1 - at.index % 2] };
            let gradient = &moments.slice(balanced) - &target.slice(balanced);
            total += &solver.step(moments.slice(balanced).to_owned(), &gradient, &at.inverse).abs();
            if at.index < 2 {
                predicted.push(moments - at.response.dot(&gradient));
            }
        }
        total
    }
}
