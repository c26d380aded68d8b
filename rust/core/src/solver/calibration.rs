//! One dual's Newton iteration, advanced by one evaluation at a time.

use ndarray::{Array1, Array2, s};

use super::problem::Goal;
use crate::basis::{INTERCEPT, OUTCOME};
use crate::cholesky::{Cholesky, SmallPivot};
use crate::error::Result;
use crate::pass::dual::Evaluation;
use crate::plan::Optimum;

/// A target on the hull's boundary takes about 30, and nothing that has a solution takes this many.
const MAX_EVALUATIONS: usize = 300;
/// A step this short moves no coefficient.
const LEAST_STEP: f64 = 1e-18;
/// Imbalance, in root mean squares of a term, that is taken for none when no step lowers it.
const ACCEPTABLE: f64 = 1e-8;
/// The imbalance that rounding leaves in sums of many rows.
const BALANCED: f64 = 2e-11;
/// A parent on the boundary hands on its own imbalance, which the child cannot remove.
const BALANCED_AFTER_A_PARENT: f64 = 10.0 * BALANCED;
/// Armijo's share of the promised gain that a step must deliver.
const SUFFICIENT_GAIN: f64 = 1e-4;
/// A promised gain below this share of the dual's value is lost in its rounding.
const LOST_GAIN: f64 = 1e-9;
/// Then a step is good unless it ends this steeply downhill, which is nearly twice too far.
const OVERSHOOT: f64 = 0.8;
/// A step is shortened by no more than this, since a parabola fits an exponential badly.
const HARDEST_CUT: f64 = 0.1;
/// Weights that sum to more than this show that a warm start is too far out to help.
const WILD_MASS: f64 = 20.0;
/// Within this decrement the dual is so nearly cubic that one more term of its series is worth adding.
const SHORT_STEP: f64 = 0.05;
/// Within this decrement a Gram matrix changes too little to be worth taking again.
const STEADY: f64 = 0.01;

/// Why a link has no solution.
#[derive(Clone)]
pub enum Fault {
    /// This form is greater on every row than at the target, or is constant at another value.
    Separated(Array1<f64>),
    /// The iteration ended with neither a solution nor a proof that there is none.
    Stalled,
    /// A link that it builds on failed, or it was ruled out beforehand.
    Inherited,
}

/// The latest Gram matrix, and the factor of its balanced block with the penalty.
#[derive(Clone)]
pub struct Curvature {
    pub gram: Array2<f64>,
    pub factor: Cholesky,
}

/// The last point that was good enough to move to.
struct Point {
    coefficients: Array1<f64>,
    at: Evaluation,
    /// Whether the curvature was taken here.
    is_fresh: bool,
    /// The share of the Newton step from here that is being tried.
    step: f64,
}

#[derive(Clone)]
enum Status {
    /// It started near the solution, and starts again cold if that goes wrong.
    Warm,
    Cold,
    Converged,
    Failed(Fault),
}

pub struct Calibration {
    /// The point to evaluate next, and in the end the solution.
    pub trial: Array1<f64>,
    /// The moments expected at `trial`.
    pub predicted: Option<Array1<f64>>,
    pub curvature: Option<Curvature>,
    pub evaluations: usize,
    pub(super) wants_gram: bool,
    accepted: Option<Point>,
    /// The terms that are independent within the cell.
    independent: Option<Vec<bool>>,
    status: Status,
}

impl Calibration {
    pub fn cold(width: usize) -> Self {
        Self { status: Status::Cold, ..Self::warm(Array1::zeros(width), None) }
    }

    /// Starts near the solution, perhaps with a Gram matrix that is nearly right.
    pub fn warm(trial: Array1<f64>, curvature: Option<Curvature>) -> Self {
        let wants_gram = curvature.is_none();
        Self {
            trial,
            predicted: None,
            wants_gram,
            curvature,
            evaluations: 0,
            accepted: None,
            independent: None,
            status: Status::Warm,
        }
    }

    pub fn failed(fault: Fault) -> Self {
        Self { status: Status::Failed(fault), ..Self::cold(0) }
    }

    pub fn is_running(&self) -> bool {
        matches!(self.status, Status::Warm | Status::Cold)
    }

    pub fn has_converged(&self) -> bool {
        matches!(self.status, Status::Converged)
    }

    pub fn is_warm(&self) -> bool {
        matches!(self.status, Status::Warm)
    }

    pub fn fault(&self) -> Option<&Fault> {
        if let Status::Failed(fault) = &self.status { Some(fault) } else { None }
    }

    /// Kish's effective sample size of the weights, if they were found.
    pub fn effective_rows(&self) -> Option<f64> {
        self.accepted.as_ref().filter(|_| self.has_converged()).map(|point| point.at.squares.recip())
    }

    pub fn optimum(&self) -> Option<Optimum> {
        let Curvature { gram, factor } = self.curvature.clone().filter(|_| self.has_converged())?;
        Some(Optimum::new(self.predicted.clone()?, gram, factor))
    }

    /// Where a short, full Newton step began, and the points one such step to either side of it.
    pub(super) fn stencil(&self) -> Option<[Array1<f64>; 3]> {
        let (from, predicted) = (self.accepted.as_ref()?, self.predicted.as_ref()?);
        let (start, width) = (&from.coefficients, self.trial.len());
        let decrement = (&self.trial - start).dot(&(&from.at.moments - predicted).slice(s![..width])).sqrt();
        let is_short = self.is_running() && from.is_fresh && from.step == 1.0 && decrement < SHORT_STEP;
        is_short.then(|| [start.clone(), self.trial.clone(), start * 2.0 - &self.trial])
    }

    /// Allows for `bend` in the moments and `shift` in the target. Returns the change in `predicted`.
    pub(super) fn correct(&mut self, bend: Array1<f64>, shift: Option<Array1<f64>>) -> Option<Array1<f64>> {
        let Curvature { gram, factor } = self.curvature.as_ref()?;
        let gap = shift.map_or_else(|| bend.clone(), |shift| &bend.slice(s![..shift.len()]) - &shift);
        let step = Some(factor.solve(gap.view())).filter(|step| step.iter().all(|x| x.is_finite()))?;
        let change = bend - gram.slice(s![.., ..step.len()]).dot(&step);
        self.trial += &step;
        *self.predicted.as_mut()? += &change;
        Some(change)
    }

    /// Only a cold start, aimed at the final target, is trusted to prove a failure.
    fn give_up(&mut self, fault: Fault) {
        if self.is_warm() {
            *self = Self { evaluations: self.evaluations, ..Self::cold(self.trial.len()) };
        } else {
            self.status = Status::Failed(fault);
        }
    }

    pub(super) fn advance(&mut self, at: Evaluation, goal: &Goal) -> Result<()> {
        self.evaluations += 1;
        if !goal.is_signed && goal.penalty.is_none() && self.separates(&at, goal) {
            self.give_up(Fault::Separated(self.trial.clone()));
            return Ok(());
        }
        match (self.shortening(&at, goal), &mut self.accepted) {
            (None, _) => self.accept(at, goal)?,
            (Some(factor), Some(from)) => from.step *= factor,
            (Some(_), None) => {}
        }
        if self.accepted.is_some() {
            self.aim(goal);
        } else if self.is_warm() && 0.5f64.powi(self.evaluations as i32) > HARDEST_CUT {
            self.trial *= 0.5;
        } else {
            self.give_up(Fault::Stalled);
        }
        Ok(())
    }

    /// Whether `c·b` is greater on every row than at the target, so that no average reaches it.
    fn separates(&self, at: &Evaluation, goal: &Goal) -> bool {
        let size = self.trial.abs().dot(&goal.problem.model.basis.scales.slice(s![..self.trial.len()]));
        at.least_index - self.trial.dot(&goal.target) > ACCEPTABLE * size
    }

    /// `None` if the trial is good enough to move to, or else by how much to shorten the step.
    fn shortening(&self, at: &Evaluation, goal: &Goal) -> Option<f64> {
        if !(at.value.is_finite() && at.moments.iter().all(|x| x.is_finite())) {
            return Some(if self.accepted.as_ref().is_none_or(|from| from.step > HARDEST_CUT) {
                0.5
            } else {
                0.25
            });
        }
        let Some(from) = &self.accepted else {
            let mass = at.moments[INTERCEPT];
            return (!(mass > 0.0 && (!self.is_warm() || mass < WILD_MASS))).then_some(0.5);
        };
        let change = &self.trial - &from.coefficients;
        let [before, after] = [&from.coefficients, &self.trial].map(|point| change.dot(&goal.level(point)));
        let slope_at = |at: &Evaluation| change.dot(&at.moments.slice(s![..change.len()]));
        let (start, end) = (slope_at(&from.at) - before, slope_at(at) - after);
        let gain = at.value - from.at.value - 0.5 * (before + after);
        // Near the optimum the gain is lost in rounding, but the slopes are not.
        let is_near = start.abs() <= LOST_GAIN * (1.0 + from.at.value.abs());
        let is_good = end >= 0.0
            || if is_near {
                end >= -OVERSHOOT * start.abs()
            } else {
                gain >= SUFFICIENT_GAIN * start.max(0.0)
            };
        // The peak of the parabola through both values and the first slope.
        let longest = if is_near { 0.5 * OVERSHOOT } else { 0.5 };
        (!is_good).then(|| (0.5 * start / (start - gain)).max(HARDEST_CUT).min(longest))
    }

    fn accept(&mut self, mut at: Evaluation, goal: &Goal) -> Result<()> {
        let is_fresh = at.gram.is_some();
        if let Some(gram) = at.gram.take() {
            let small =
                self.independent.as_deref().map_or(SmallPivot::Drop, |kept| SmallPivot::Raise { kept });
            let hessian = Optimum::hessian(&gram, self.trial.len(), goal.penalty.as_ref());
            let factor = Cholesky::new(hessian.view(), small, goal.problem.rows.monitor())?;
            self.independent.get_or_insert_with(|| factor.kept.clone());
            self.curvature = Some(Curvature { gram, factor });
        }
        self.accepted = Some(Point { coefficients: self.trial.clone(), at, is_fresh, step: 1.0 });
        Ok(())
    }

    /// Finds the Newton step from the accepted point, and decides whether to go on.
    fn aim(&mut self, goal: &Goal) {
        let (Some(from), Some(Curvature { gram, factor })) = (&self.accepted, &self.curvature) else {
            return self.give_up(Fault::Stalled);
        };
        let (width, scales, precision) =
            (self.trial.len(), &goal.problem.model.basis.scales, goal.problem.precision);
        let mut gradient = &from.at.moments.slice(s![..width]) - &goal.level(&from.coefficients);
        gradient[OUTCOME] = 0.0;
        let direction = factor.solve(gradient.view());
        let response = gram.slice(s![.., ..width]).dot(&direction);
        let can_judge = from.is_fresh && goal.is_final;

        let is_unreachable = |&line: &usize| {
            self.independent.as_ref().is_some_and(|independent| !independent[line])
                && (gradient[line] - response[line]).abs() > ACCEPTABLE * scales[line]
        };
        if let Some(line) = (INTERCEPT..width).find(is_unreachable).filter(|_| can_judge) {
            return self.give_up(Fault::Separated(factor.remainder(line)));
        }

        let imbalance =
            (INTERCEPT..width).map(|line| gradient[line].abs() / scales[line]).fold(0.0, f64::max);
        let decrement = gradient.dot(&direction).abs().sqrt();
        let is_spent = from.step < LEAST_STEP || self.evaluations >= MAX_EVALUATIONS;
        // On the hull's boundary the decrement falls slowly, and the imbalance is the test.
        let tolerance = match (is_spent, goal.is_derived) {
            (true, _) => ACCEPTABLE,
            (_, true) => BALANCED_AFTER_A_PARENT,
            _ => BALANCED,
        };
        let step = if can_judge && decrement <= precision.decrement {
            self.status = Status::Converged;
            1.0
        } else if can_judge && imbalance <= tolerance {
            self.status = Status::Converged;
            0.0
        } else if is_spent || !decrement.is_finite() {
            return self.give_up(Fault::Stalled);
        } else {
            from.step
        };
        self.trial = &from.coefficients + &(direction * step);
        self.predicted = Some(&from.at.moments - &(response * step));
        // The next decrement is about a quarter of this one's square, and the last needs a fresh Gram matrix.
        let next_is_not_last = 0.25 * decrement * decrement > precision.decrement;
        self.wants_gram = !(precision.reuse_gram && from.is_fresh && next_is_not_last && decrement < STEADY);
    }
}
