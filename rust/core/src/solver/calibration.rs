//! One dual's Newton iteration, advanced by one evaluation at a time.

use ndarray::{Array1, Array2, s};

use super::Passes;
use crate::Result;
use crate::basis::{INTERCEPT, OUTCOME};
use crate::cholesky::{Cholesky, SmallPivot};
use crate::pass::dual::Evaluation;

const MAX_EVALUATIONS: usize = 300;
/// Imbalance, in root mean squares of a term, that is taken for none when no step lowers it.
const ACCEPTABLE: f64 = 1e-8;

/// When to stop, and how hard to save work.
#[derive(Clone, Copy)]
pub struct Precision {
    /// From this Newton decrement one last step, which needs no pass, leaves about its square.
    pub decrement: f64,
    /// Whether a Gram matrix costs enough, beside the rest of a pass, to be worth reusing.
    pub reuse_gram: bool,
}

/// Why a calibration has no solution.
#[derive(Clone)]
pub enum Fault {
    /// This form is greater on every row than at the target, or is constant at another value.
    Separated(Array1<f64>),
    /// The iteration ended with neither a solution nor a proof that there is none.
    Stalled,
    /// A calibration that it builds on failed.
    Inherited,
}

pub(super) struct Target {
    pub moments: Array1<f64>,
    pub is_final: bool,
    /// It comes from another calibration, and so carries that one's small imbalance.
    pub is_derived: bool,
}

struct Point {
    coefficients: Array1<f64>,
    at: Evaluation,
}

enum Status {
    Running,
    Converged,
    Failed(Fault),
}

pub struct Calibration {
    /// The point to evaluate next, and in the end the solution.
    pub trial: Array1<f64>,
    /// The moments expected at `trial`.
    pub predicted: Option<Array1<f64>>,
    /// The latest Gram matrix, and the factor of its balanced block.
    pub curvature: Option<(Array2<f64>, Cholesky)>,
    pub evaluations: usize,
    pub(super) wants_gram: bool,
    accepted: Option<Point>,
    /// Whether `curvature` was taken at `accepted`.
    is_fresh: bool,
    /// The terms that are independent within the arm.
    independent: Option<Vec<bool>>,
    step: f64,
    warm: bool,
    status: Status,
}

impl Calibration {
    pub fn cold(width: usize) -> Self {
        Self { warm: false, ..Self::warm(Array1::zeros(width), None) }
    }

    /// Starts near the solution, perhaps with a Gram matrix that is nearly right.
    pub fn warm(trial: Array1<f64>, curvature: Option<(Array2<f64>, Cholesky)>) -> Self {
        Self {
            trial,
            predicted: None,
            wants_gram: curvature.is_none(),
            curvature,
            evaluations: 0,
            accepted: None,
            is_fresh: false,
            independent: None,
            step: 1.0,
            warm: true,
            status: Status::Running,
        }
    }

    pub fn is_running(&self) -> bool {
        matches!(self.status, Status::Running)
    }

    pub fn has_converged(&self) -> bool {
        matches!(self.status, Status::Converged)
    }

    pub fn is_warm(&self) -> bool {
        self.warm
    }

    pub fn fault(&self) -> Option<&Fault> {
        if let Status::Failed(fault) = &self.status { Some(fault) } else { None }
    }

    pub fn fail(&mut self, fault: Fault) {
        self.status = Status::Failed(fault);
    }

    /// Where a short, full Newton step began, and the points one such step to either side of it.
    pub(super) fn stencil(&self) -> Option<[Array1<f64>; 3]> {
        let (from, predicted) = (self.accepted.as_ref()?, self.predicted.as_ref()?);
        let (start, width) = (&from.coefficients, self.trial.len());
        let decrement = (&self.trial - start).dot(&(&from.at.moments - predicted).slice(s![..width])).sqrt();
        let is_short = self.is_running() && self.is_fresh && self.step == 1.0 && decrement < 0.05;
        is_short.then(|| [start.clone(), self.trial.clone(), start * 2.0 - &self.trial])
    }

    /// Allows for `bend` in the moments and `shift` in the target. Returns the change in `predicted`.
    pub(super) fn correct(&mut self, bend: Array1<f64>, shift: Option<&Array1<f64>>) -> Option<Array1<f64>> {
        let ((gram, factor), balanced) = (self.curvature.as_ref()?, s![..self.trial.len()]);
        let gap = shift.map_or_else(|| bend.clone(), |shift| &bend.slice(balanced) - &shift.slice(balanced));
        let step = Some(factor.solve(gap.view())).filter(|step| step.iter().all(|x| x.is_finite()))?;
        let change = bend - gram.slice(s![.., ..step.len()]).dot(&step);
        self.trial += &step;
        *self.predicted.as_mut()? += &change;
        Some(change)
    }

    /// Only a cold start, aimed at the final target, is trusted to prove a failure.
    fn give_up(&mut self, fault: Fault) {
        if self.warm {
            *self = Self { evaluations: self.evaluations, ..Self::cold(self.trial.len()) };
        } else {
            self.fail(fault);
        }
    }

    pub(super) fn advance(&mut self, at: Evaluation, target: &Target, passes: &Passes) -> Result<()> {
        self.evaluations += 1;
        if !passes.model.distance.is_signed() && self.separates(&at, target, passes) {
            self.give_up(Fault::Separated(self.trial.clone()));
            return Ok(());
        }
        match self.shortening(&at, target) {
            None => self.accept(at, passes)?,
            Some(factor) => self.step *= factor,
        }
        if self.accepted.is_some() {
            self.aim(target, passes);
        } else if self.warm && self.step > 0.1 {
            self.trial *= 0.5;
        } else {
            self.give_up(Fault::Stalled);
        }
        Ok(())
    }

    /// Whether `c·b` is greater on every row than at the target, so that no average reaches it.
    fn separates(&self, at: &Evaluation, target: &Target, passes: &Passes) -> bool {
        let size = self.trial.abs().dot(&passes.model.basis.scales.slice(s![..self.trial.len()]));
        at.least_index - self.trial.dot(&target.moments) > ACCEPTABLE * size
    }

    /// `None` if the trial is good enough to move to, or else by how much to shorten the step.
    fn shortening(&self, at: &Evaluation, target: &Target) -> Option<f64> {
        if !(at.value.is_finite() && at.moments.iter().all(|x| x.is_finite())) {
            return Some(if self.step > 0.1 { 0.5 } else { 0.25 });
        }
        let Some(from) = &self.accepted else {
            let mass = at.moments[INTERCEPT];
            return (!(mass > 0.0 && (!self.warm || mass < 20.0))).then_some(0.5);
        };
        let change = &self.trial - &from.coefficients;
        let aim = change.dot(&target.moments);
        let slope_at = |at: &Evaluation| change.dot(&at.moments.slice(s![..change.len()])) - aim;
        let (start, end, gain) = (slope_at(&from.at), slope_at(at), at.value - from.at.value - aim);
        // Near the optimum the gain is lost in rounding, but the slopes are not.
        let is_near = start.abs() <= 1e-9 * (1.0 + from.at.value.abs());
        let is_good =
            end >= 0.0 || if is_near { end >= -0.8 * start.abs() } else { gain >= 1e-4 * start.max(0.0) };
        // The peak of the parabola through both values and the first slope.
        (!is_good).then(|| (0.5 * start / (start - gain)).max(0.1).min(if is_near { 0.4 } else { 0.5 }))
    }

    fn accept(&mut self, mut at: Evaluation, passes: &Passes) -> Result<()> {
        self.is_fresh = at.gram.is_some();
        if let Some(gram) = at.gram.take() {
            let small =
                self.independent.as_deref().map_or(SmallPivot::Drop, |kept| SmallPivot::Raise { kept });
            let width = self.trial.len();
            let factor = Cholesky::new(gram.slice(s![..width, ..width]), small, passes.rows.monitor())?;
            self.independent.get_or_insert_with(|| factor.kept.clone());
            self.curvature = Some((gram, factor));
        }
        self.accepted = Some(Point { coefficients: self.trial.clone(), at });
        self.step = 1.0;
        Ok(())
    }

    /// Finds the Newton step from the accepted point, and decides whether to go on.
    fn aim(&mut self, target: &Target, passes: &Passes) {
        let (Some(from), Some((gram, factor))) = (&self.accepted, &self.curvature) else {
            return self.give_up(Fault::Stalled);
        };
        let (width, scales) = (self.trial.len(), &passes.model.basis.scales);
        let mut gradient = &from.at.moments.slice(s![..width]) - &target.moments;
        gradient[OUTCOME] = 0.0;
        let direction = factor.solve(gradient.view());
        let response = gram.slice(s![.., ..width]).dot(&direction);
        let can_judge = self.is_fresh && target.is_final;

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
        let is_spent = self.step < 1e-18 || self.evaluations >= MAX_EVALUATIONS;
        // On the hull's boundary the decrement falls slowly, and the imbalance is the test.
        let tolerance = if is_spent {
            ACCEPTABLE
        } else if target.is_derived {
            2e-10
        } else {
            2e-11
        };
        let step = if can_judge && decrement <= passes.precision.decrement {
            self.status = Status::Converged;
            1.0
        } else if can_judge && imbalance <= tolerance {
            self.status = Status::Converged;
            0.0
        } else if is_spent || !decrement.is_finite() {
            return self.give_up(Fault::Stalled);
        } else {
            self.step
        };
        self.trial = &from.coefficients + &(direction * step);
        self.predicted = Some(&from.at.moments - &(response * step));
        let next_is_not_last = decrement * decrement > 4.0 * passes.precision.decrement;
        self.wants_gram =
            !(passes.precision.reuse_gram && self.is_fresh && next_is_not_last && decrement < 0.01);
    }
}
