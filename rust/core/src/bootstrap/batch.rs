//! Solves a batch of replicates together, from the full-sample solution and its Hessian.
//!
//! Each mean is corrected by its chain's remaining imbalance times the full-sample regression
//! coefficients. The error left is that imbalance times the change in those coefficients, which
//! is of second order, so a few passes suffice.

use std::ops::{Range, RangeInclusive};

use ndarray::{Array1, Array2, Axis, s};

use super::anchor::{Anchor, Penalty};
use super::influential::Influential;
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
/// The passes after which the influential rows steer. Tuned on the real tables: a replicate that needs more has
/// some other row that matters, which only steps on all the rows can learn.
const STEERED_PASSES: usize = 2;
/// They steer until each decrement has fallen to this share, or for this many steps. Tuned on the same: the other
/// rows leave about as much.
const STEERED_FALL: f64 = 0.03;
const STEERED_STEPS: usize = 20;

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

/// Each has a column for each replicate.
type Tables = Vec<Array2<f64>>;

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

    pub fn solve(mut self, rows: &dyn Rows, influential: Option<&Influential>) -> Result<Finished> {
        let mut finished = Vec::new();
        let mut stragglers = Vec::new();
        let may_finish_single = self.anchor.rounding < self.anchor.tolerance;
        // The first pass finds the targets, which must be as exact as the answer.
        let mut is_single = may_finish_single;
        for pass in 0..self.model.basis.scales.len().clamp(*PASSES.start(), *PASSES.end()) {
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
            let kept = self.drop_closed_panels();
            if let Some(influential) = influential.filter(|_| pass < STEERED_PASSES && !kept.is_empty()) {
                let enough = decrements.select(Axis(0), &kept) * STEERED_FALL.powi(2);
                influential.rows.visit(rows, |few| self.steer(few, influential, &enough, is_single))?;
            }
        }
        stragglers.extend(self.open_columns().into_iter().map(|column| self.replicates[column]));
        Ok((finished, stragglers))
    }

    fn open_columns(&self) -> Vec<usize> {
        (0..self.is_open.len()).filter(|&column| self.is_open[column]).collect()
    }

    /// A pass costs the same until a whole panel can go, so until then closed replicates are carried along.
    /// Returns the columns that are kept.
    fn drop_closed_panels(&mut self) -> Vec<usize> {
        let mut kept = self.open_columns();
        let open = kept.len();
        if open + PANEL > self.replicates.len() {
            return (0..self.replicates.len()).collect();
        }
        fill_panels(&mut kept);
        self.is_open = (0..kept.len()).map(|column| column < open).collect();
        self.replicates = kept.iter().map(|&column| self.replicates[column]).collect();
        self.solvers.iter_mut().flatten().for_each(|solver| solver.retain(&kept));
        retain_columns(&mut self.population, &kept);
        retain_columns(&mut self.masses, &kept);
        kept
    }

    /// One pass. The first also finds the targets, and has the same weights for every replicate.
    fn moments(&mut self, rows: &dyn Rows, is_single: bool) -> Result<Vec<Array2<f64>>> {
        let model = self.model;
        if !self.population.is_empty() {
            let asks = self.asks(|link, _| Coefficients::Separate(self.solver(link).coefficients.clone()));
            return Ok(self.sum(rows, self.draw, asks, is_single)?.0);
        }
        let cells = if model.prior.is_some() { model.design().cells.len() } else { 0 };
        let mut asks = self.asks(|_, start| Coefficients::Shared(start.clone()));
        asks.push(Ask::plain(model.plan.population, model.n_moments(None)));
        asks.extend((0..cells).map(|cell| Ask::plain(cell, FIRST_TERM)));
        let (moments, plain) = self.sum(rows, self.draw, asks, is_single)?;
        self.population = &plain[0] / &plain[0].row(INTERCEPT);
        let mass = |(cell, column): (usize, usize)| plain[1 + cell][[INTERCEPT, column]];
        self.masses = Array2::from_shape_fn((cells, self.replicates.len()), mass);
        Ok(moments)
    }

    /// Goes on from the last pass, with passes over only the `few` rows that are influential, until the squared
    /// decrements are small `enough`. Only the next pass over all the rows can finish a replicate.
    fn steer(
        &mut self,
        few: &dyn Rows,
        influential: &Influential,
        enough: &Array1<f64>,
        is_single: bool,
    ) -> Result<()> {
        let draw = &self.draw.at(influential.places.clone());
        let origins: Vec<_> =
            self.solvers.iter().map(|solver| solver.as_ref().map(QuasiNewton::origin)).collect();
        let start = |link: usize| &origins[link].as_ref().expect("the link has a solution").coefficients;
        let asks = self.asks(|link, _| Coefficients::Separate(start(link).clone()));
        let (at_start, _) = self.sum(few, draw, asks, is_single)?;
        for _ in 0..STEERED_STEPS {
            let asks = self.asks(|link, _| Coefficients::Separate(self.solver(link).coefficients.clone()));
            let (mut moments, _) = self.sum(few, draw, asks, is_single)?;
            for (link, pair) in influential.rest.iter().zip(&origins).enumerate() {
                let (Some(rest), Some(origin)) = pair else { continue };
                moments[link] += &(origin.moments() - &at_start[link]);
                moments[link] -= &rest.times(&(&self.solver(link).coefficients - &origin.coefficients));
            }
            let (_, decrements) = self.step(moments);
            if self.open_columns().into_iter().all(|column| decrements[column] <= enough[column]) {
                break;
            }
        }
        for (solver, origin) in self.solvers.iter_mut().flatten().zip(origins.into_iter().flatten()) {
            solver.join_steps(origin);
        }
        Ok(())
    }

    fn solver(&self, link: usize) -> &QuasiNewton {
        self.solvers[link].as_ref().expect("a link with a solution has a solver")
    }

    /// For each link with a solution, given its number and its own coefficients.
    fn asks(&self, coefficients: impl Fn(usize, &Array1<f64>) -> Coefficients) -> Vec<Ask> {
        let model = self.model;
        let ask = |(link, start): (usize, _)| Ask {
            cell: model.plan.links[link].cell,
            distance: model.weightings[link].distance,
            coefficients: coefficients(link, start),
            n_moments: model.n_moments(Some(link)),
            correction: model.design().second_order.of(link),
        };
        model.solved().map(ask).collect()
    }

    /// Answers [`Batch::asks`] with a table for each link, and then any further asks in their order.
    fn sum(&self, rows: &dyn Rows, draw: &Draw, asks: Vec<Ask>, is_single: bool) -> Result<(Tables, Tables)> {
        let heights: Vec<_> = asks.iter().map(|ask| ask.n_moments).collect();
        let work = Replicates { draw: draw.clone(), replicates: self.replicates.clone(), asks, is_single };
        let mut sums = rows.sum(self.model.design(), Work::Replicates(work), Scope::All)?;
        let table = |(index, height)| sums.take(index, (height, self.replicates.len()));
        let mut tables = heights.into_iter().enumerate().map(table);
        let mut moments = vec![Array2::zeros((0, 0)); self.solvers.len()];
        self.model.solved().zip(&mut tables).for_each(|((link, _), table)| moments[link] = table);
        Ok((moments, tables.collect()))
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
            total += &solver.step(point, gradient, &at.inverse).abs();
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
