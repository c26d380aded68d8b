//! Solves a batch of replicates together, from the full-sample solution and its Hessian.
//!
//! Each mean is corrected by its chain's remaining imbalance times the full-sample regression
//! coefficients. The error left is that imbalance times the change in those coefficients, which
//! is of second order, so a few passes suffice.

use std::ops::{Range, RangeInclusive};

use ndarray::{Array1, Array2, Axis, s};

use super::anchor::{Anchor, Penalty};
use super::operator::times;
use super::quasi_newton::{Point, QuasiNewton, retain_columns};
use crate::basis::{FIRST_TERM, INTERCEPT};
use crate::error::Result;
use crate::kernels::PANEL;
use crate::pass::replicates::{Ask, Coefficients, Replicates};
use crate::pass::{Rows, Scope, Work};
use crate::plan::Model;
use crate::random::Draw;

/// Past a pass for each term, within these bounds, a replicate's own Gram matrix is the cheaper way on.
const PASSES: RangeInclusive<usize> = 32..=200;
/// A replicate with a larger decrement has left the region where the borrowed Hessian is a guide.
const ASTRAY: f64 = 30.0;
/// Passes are in single precision while every decrement is this many times its rounding. Tuned: on 200
/// terms in 500 rows.
const ABOVE_ROUNDING: f64 = 3.0;

pub struct Batch<'a> {
    model: &'a Model,
    anchor: &'a Anchor,
    draw: &'a Draw,
    /// They fill whole panels, so the last may be repeated.
    replicates: Vec<u64>,
    /// Whether each is still being solved.
    is_open: Vec<bool>,
    /// For each link with a solution.
    solvers: Vec<Option<QuasiNewton>>,
    /// Each replicate's population moments. Empty until the first pass.
    population: Array2<f64>,
    /// The sum of each replicate's weights in each cell, if any link is soft.
    masses: Array2<f64>,
}

/// The replicates that are done, with their means, and those that need full Newton steps.
type Finished = (Vec<(u64, Array1<f64>)>, Vec<u64>);

/// Repeats the last entry until there is a whole number of panels.
fn fill_panels<T: Copy>(entries: &mut Vec<T>) {
    if let Some(&last) = entries.last() {
        entries.resize(entries.len().next_multiple_of(PANEL), last);
    }
}

impl<'a> Batch<'a> {
    pub fn new(model: &'a Model, anchor: &'a Anchor, draw: &'a Draw, replicates: Range<u64>) -> Self {
        let mut replicates: Vec<_> = replicates.collect();
        let is_open =
            (0..replicates.len().next_multiple_of(PANEL)).map(|column| column < replicates.len()).collect();
        fill_panels(&mut replicates);
        let solver = |start: &Option<_>| Some(QuasiNewton::new(start.as_ref()?, replicates.len()));
        let solvers = model.coefficients.iter().map(solver).collect();
        Self {
            model,
            anchor,
            draw,
            replicates,
            is_open,
            solvers,
            population: Array2::zeros((0, 0)),
            masses: Array2::zeros((0, 0)),
        }
    }

    pub fn solve(mut self, rows: &dyn Rows) -> Result<Finished> {
        let mut finished = Vec::new();
        let mut stragglers = Vec::new();
        let may_finish_single = self.anchor.rounding < self.anchor.tolerance;
        // The first pass finds the targets, which must be as exact as the answer.
        let mut is_single = may_finish_single;
        for _ in 0..self.model.basis.scales.len().clamp(*PASSES.start(), *PASSES.end()) {
            if self.replicates.is_empty() {
                break;
            }
            let moments = self.moments(rows, is_single)?;
            let (means, decrements) = self.step(moments);
            let finished_before = finished.len();
            for column in self.open_columns() {
                let replicate = self.replicates[column];
                match decrements[column].sqrt() {
                    small if small <= self.anchor.tolerance && (may_finish_single || !is_single) => {
                        finished.push((replicate, means.column(column).to_owned()))
                    }
                    moderate if moderate < ASTRAY => continue,
                    _ => stragglers.push(replicate),
                }
                self.is_open[column] = false;
            }
            rows.monitor().count_replicates(finished.len() - finished_before);
            let is_far = |column: &usize| decrements[*column].sqrt() > ABOVE_ROUNDING * self.anchor.rounding;
            is_single = may_finish_single || self.open_columns().iter().all(is_far);
            self.drop_closed_panels();
        }
        stragglers.extend(self.open_columns().into_iter().map(|column| self.replicates[column]));
        Ok((finished, stragglers))
    }

    fn open_columns(&self) -> Vec<usize> {
        (0..self.is_open.len()).filter(|&column| self.is_open[column]).collect()
    }

    /// A pass costs the same until a whole panel can go, so until then closed replicates are carried along.
    fn drop_closed_panels(&mut self) {
        let mut kept = self.open_columns();
        let open = kept.len();
        if open + PANEL > self.replicates.len() {
            return;
        }
        fill_panels(&mut kept);
        self.is_open = (0..kept.len()).map(|column| column < open).collect();
        self.replicates = kept.iter().map(|&column| self.replicates[column]).collect();
        self.solvers.iter_mut().flatten().for_each(|solver| solver.retain(&kept));
        retain_columns(&mut self.population, &kept);
        retain_columns(&mut self.masses, &kept);
    }

    /// One pass. The first also finds the targets, and has the same weights for every replicate.
    fn moments(&mut self, rows: &dyn Rows, is_single: bool) -> Result<Vec<Array2<f64>>> {
        let model = self.model;
        let is_first = self.population.is_empty();
        let count = self.replicates.len();
        let ask = |(link, start): (usize, &Array1<f64>)| Ask {
            cell: model.plan.links[link].cell,
            distance: model.weightings[link].distance,
            coefficients: match &self.solvers[link] {
                Some(solver) if !is_first => Coefficients::Separate(solver.coefficients.clone()),
                _ => Coefficients::Shared(start.clone()),
            },
            n_moments: model.n_moments(Some(link)),
            correction: model.design().second_order.of(link),
        };
        let mut asks: Vec<_> = model.solved().map(ask).collect();
        let first_plain = asks.len();
        let cells = if model.prior.is_some() { model.design().cells.len() } else { 0 };
        if is_first {
            asks.push(Ask::plain(model.plan.population, model.n_moments(None)));
            asks.extend((0..cells).map(|cell| Ask::plain(cell, FIRST_TERM)));
        }
        let work =
            Replicates { draw: self.draw.clone(), replicates: self.replicates.clone(), asks, is_single };
        let mut sums = rows.sum(model.design(), Work::Replicates(work), Scope::All)?;
        if is_first {
            let sum = sums.take(first_plain, (model.n_moments(None), count));
            self.population = &sum / &sum.row(INTERCEPT);
            self.masses = Array2::zeros((cells, count));
            for (cell, mut masses) in self.masses.rows_mut().into_iter().enumerate() {
                masses.assign(&sums.take(first_plain + 1 + cell, (FIRST_TERM, count)).row(INTERCEPT));
            }
        }
        let mut moments = vec![Array2::zeros((0, 0)); self.solvers.len()];
        for (index, (link, _)) in model.solved().enumerate() {
            moments[link] = sums.take(index, (model.n_moments(Some(link)), count));
        }
        Ok(moments)
    }

    /// Moves every link on. Returns the corrected means, and the sum of each replicate's squared decrements.
    fn step(&mut self, mut moments: Vec<Array2<f64>>) -> (Array2<f64>, Array1<f64>) {
        let model = self.model;
        let mut total = Array1::zeros(self.replicates.len());
        let mut imbalances = vec![Array2::zeros((0, 0)); moments.len()];
        let mut predicted = vec![Array2::zeros((0, 0)); moments.len()];
        for (link, (at, solver)) in self.anchor.links.iter().zip(&mut self.solvers).enumerate() {
            let (Some(at), Some(solver)) = (at, solver) else { continue };
            let mut level = moments[link].slice(s![..model.width(link), ..]).to_owned();
            if let Some(penalty) = &at.penalty {
                let masses =
                    self.masses.row(model.plan.links[link].cell).powf(model.weightings[link].distance.0);
                let pull = match penalty {
                    Penalty::Diagonal(diagonal) => {
                        &solver.coefficients * &diagonal.view().insert_axis(Axis(1))
                    }
                    Penalty::Full(matrix) => times(matrix, &solver.coefficients),
                };
                level -= &(pull * masses);
            }
            let mut point = Point { moments: std::mem::take(&mut moments[link]), level };
            solver.judge(&mut point);
            moments[link] = point.moments.clone();
            let gap = |parents: &[Array2<f64>]| {
                let moments =
                    |source: Option<usize>| source.map_or(&self.population, |link| &parents[link]).view();
                &point.level - &model.targets(link, moments)
            };
            let gradient = gap(&predicted);
            imbalances[link] = gap(&moments);
            if model.plan.links.iter().any(|child| child.parents().any(|parent| parent == link)) {
                predicted[link] = &moments[link] - &at.response.times(&gradient);
            }
            total += &solver.step(point, &gradient, &at.inverse).abs();
        }
        let mut means = Array2::from_elem((self.anchor.slopes.len(), self.replicates.len()), f64::NAN);
        let wanted = self.anchor.places.iter().zip(&self.anchor.slopes);
        for (mut mean, (&(last, regressor), slopes)) in means.rows_mut().into_iter().zip(wanted) {
            if slopes.is_empty() {
                continue;
            }
            mean.assign(&moments[last].row(regressor));
            for (link, slope) in slopes {
                imbalances[*link]
                    .axis_iter(Axis(0))
                    .zip(slope)
                    .for_each(|(gaps, &slope)| mean.scaled_add(-slope, &gaps));
            }
        }
        (means, total)
    }
}
