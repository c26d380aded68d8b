//! One dual's Newton iteration, advanced by one evaluation at a time.

use ndarray::{Array1, Array2, s};

use super::line_search::{HARDEST_CUT, LEAST_STEP, Point, is_finite};
use super::problem::{Goal, Patience, Precision};
use crate::basis::{INTERCEPT, OUTCOME};
use crate::cholesky::{Cholesky, SmallPivot};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::pass::Scope;
use crate::pass::dual::Evaluation;
use crate::plan::Optimum;

/// A target on the hull's boundary takes about 30, and nothing that has a solution takes this many.
const MAX_EVALUATIONS: usize = 300;
/// Where other weights will serve, a dual that is still more than a `SHORT_STEP` from its optimum after
/// this many is taken to have none. Tuned: the fits of the accuracy benchmark take under 10.
const BRIEF_EVALUATIONS: usize = 14;
/// And one that creeps toward the hull's boundary gets this many.
const MAX_BRIEF_EVALUATIONS: usize = 40;
/// Derived: one Newton step solves a quadratic dual. Later ones only mend its rounding, and if this many do
/// not, the weights are so large that none will.
const QUADRATIC_STEPS: usize = 5;
/// Imbalance, in root mean squares of a term, that is taken for none when no step lowers it.
const ACCEPTABLE: f64 = 1e-8;
/// The imbalance that rounding leaves in sums of many rows.
const BALANCED: f64 = 2e-11;
/// A parent on the boundary hands on its own imbalance, which the child cannot remove.
const BALANCED_AFTER_A_PARENT: f64 = 10.0 * BALANCED;
/// Weights that sum to more than this show that a warm start is too far out to help.
const WILD_MASS: f64 = 20.0;
/// Within this decrement the dual is so nearly cubic that one more term of its series is worth adding.
const SHORT_STEP: f64 = 0.05;
/// That term is at most this share of the step. Derived: so it is where one row rules the dual. A subsample
/// that finds more holds such a row, and counts it many times.
const LONGEST_BEND: f64 = 0.5;
/// The relative error of a subsample's Gram matrix is about this times `√(terms/rows)`. A Newton step that is
/// taken with it shrinks the decrement only by that factor.
const NOISE: f64 = 2.0;
/// With fewer regressors than this, more of the Gram matrix's error falls on the outcome's own entries, so less
/// is allowed.
const SPREAD_OVER: f64 = 20.0;
/// Allows for a step that leaves more than the one before it did.
const CAUTION: f64 = 1.3;
/// One that leaves more than this costs more passes than it saves.
const POOR_RATE: f64 = 0.25;
/// A warm start that needs more evaluations than this is not in the smooth case that a subsample can correct.
const SMOOTH: usize = 4;

/// Rounding in single precision, times this inflation, stays below the error of the last Gram matrix.
pub(super) const SINGLE_INFLATION: f64 = 1e3;

fn most_evaluations(patience: Patience, decrement: f64) -> usize {
    match patience {
        Patience::Full => MAX_EVALUATIONS,
        Patience::Brief if decrement < SHORT_STEP => MAX_BRIEF_EVALUATIONS,
        Patience::Brief => BRIEF_EVALUATIONS,
    }
}

/// Why a link has no solution.
#[derive(Clone)]
pub enum Fault {
    /// This combination is greater on every row than at the target, or is constant at another value.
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

/// A short, full Newton step, to which the subsample can add its second-order term.
pub(super) struct Stride {
    pub ends: [Array1<f64>; 2],
    /// Whether it was taken with the Gram matrix of its start.
    pub is_fresh: bool,
    pub decrement: f64,
}

#[derive(Clone)]
enum Status {
    /// It started near the solution, and starts again cold if that goes wrong.
    Warm,
    Cold,
    Converged,
    Failed(Fault),
}

#[derive(Clone)]
pub struct Calibration {
    /// The point to evaluate next, and in the end the solution.
    pub trial: Array1<f64>,
    /// The moments expected at `trial`.
    pub predicted: Option<Array1<f64>>,
    pub curvature: Option<Curvature>,
    pub evaluations: usize,
    /// Those with a fresh Gram matrix, since the target stopped moving.
    final_steps: usize,
    pub(super) wants_gram: bool,
    accepted: Option<Point>,
    /// The relative error of a Gram matrix from the subsample on which it began.
    noise: f64,
    /// The decrement of the step just taken, if it was a whole one.
    decrement: Option<f64>,
    /// The terms that are independent within the cell.
    independent: Option<Vec<bool>>,
    /// Whether a Gram matrix of all the rows has shown that single precision would do.
    pub(super) is_well_conditioned: bool,
    status: Status,
}

impl Calibration {
    pub fn cold(width: usize) -> Self {
        Self { status: Status::Cold, ..Self::warm(Array1::zeros(width)) }
    }

    /// Starts near the solution.
    pub fn warm(trial: Array1<f64>) -> Self {
        Self {
            trial,
            predicted: None,
            wants_gram: true,
            curvature: None,
            evaluations: 0,
            final_steps: 0,
            accepted: None,
            decrement: None,
            noise: 1.0,
            independent: None,
            is_well_conditioned: false,
            status: Status::Warm,
        }
    }

    /// Starts from where this one ended on a subsample, and perhaps with its Gram matrix.
    pub fn resumed(self, lends_gram: bool) -> Self {
        let noise = self.effective_rows().map_or(1.0, |rows| NOISE * (self.trial.len() as f64 / rows).sqrt());
        let curvature = self.curvature.filter(|_| lends_gram);
        let is_well_conditioned = self.is_well_conditioned;
        Self { noise, curvature, wants_gram: !lends_gram, is_well_conditioned, ..Self::warm(self.trial) }
    }

    /// Whether its next pass can multiply in single precision.
    pub(super) fn is_content_with_single(&self) -> bool {
        self.is_well_conditioned || !self.wants_gram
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

    pub(super) fn stride(&self) -> Option<Stride> {
        let from = self.accepted.as_ref()?;
        let decrement = self.decrement.filter(|&size| size < SHORT_STEP)?;
        Some(Stride {
            ends: [from.coefficients.clone(), self.trial.clone()],
            is_fresh: from.is_fresh,
            decrement,
        })
    }

    /// Corrects a stride by the subsample's sums at its ends, and for a `shift` in the target.
    /// Returns the change in `predicted`, unless those sums are no guide.
    pub(super) fn bend(
        &mut self,
        [start, end]: &[Evaluation; 2],
        shift: Option<Array1<f64>>,
    ) -> Option<Array1<f64>> {
        let is_last = self.has_converged();
        let from = self.accepted.as_mut()?;
        let Curvature { gram, factor } = self.curvature.as_mut()?;
        let predicted = self.predicted.as_mut()?;
        let width = self.trial.len();
        let drift = start.gram.as_ref().zip(end.gram.as_ref()).map(|(start, end)| end - start);
        let bend = match &drift {
            Some(drift) => drift.slice(s![.., ..width]).dot(&(&from.coefficients - &self.trial)) * 0.5,
            None => (&end.moments - &start.moments) - (&*predicted - &from.at.moments),
        };
        let length = factor.solve(bend.view()).dot(&bend.slice(s![..width])).abs().sqrt();
        let is_finite = bend.iter().chain(drift.iter().flatten()).all(|x| x.is_finite());
        if !(is_finite && length <= LONGEST_BEND * self.decrement?) {
            return None;
        }
        drift.inspect(|drift| *gram += drift);
        if is_last {
            // The effective rows set the size of the neighbourhoods, which must not depend on where a solve
            // began.
            from.at.squares *= end.squares / start.squares;
        }
        let gap = shift.map_or_else(|| bend.clone(), |shift| &bend.slice(s![..width]) - &shift);
        let step = factor.solve(gap.view());
        let change = bend - gram.slice(s![.., ..width]).dot(&step);
        self.trial += &step;
        *predicted += &change;
        Some(change)
    }

    /// Goes on after all, since its last step cannot be taken on trust.
    pub(super) fn reopen(&mut self) {
        if self.has_converged() && self.evaluations < MAX_EVALUATIONS {
            self.status = Status::Warm;
            self.wants_gram = true;
        }
    }

    /// Factors the Gram matrix again, after [`Calibration::bend`] has moved it to the solution.
    pub(super) fn refactor(&mut self, penalty: Option<&Array2<f64>>, monitor: &Monitor) -> Result<()> {
        if let Some(Curvature { gram, factor }) = &mut self.curvature {
            let hessian = Optimum::hessian(gram, self.trial.len(), penalty);
            *factor = Cholesky::new(hessian.view(), SmallPivot::Raise { kept: &factor.kept }, monitor)?;
        }
        Ok(())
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
            (Some(_), Some(from)) if !from.is_fresh => {
                let start = from.coefficients.clone();
                self.retake(start);
                return Ok(());
            }
            (Some(factor), Some(from)) => from.step *= factor,
            (Some(_), None) => {}
        }
        if self.accepted.is_some() {
            self.aim(goal);
        } else if self.is_warm() && 0.5f64.powi(self.evaluations as i32) > HARDEST_CUT {
            self.retake(&self.trial * 0.5);
        } else {
            self.give_up(Fault::Stalled);
        }
        Ok(())
    }

    /// Evaluates `point` afresh, with its own Gram matrix.
    fn retake(&mut self, point: Array1<f64>) {
        self.trial = point;
        self.accepted = None;
        self.predicted = None;
        self.decrement = None;
        self.wants_gram = true;
    }

    /// Whether `c·b` is greater on every row than at the target, so that no average reaches it.
    fn separates(&self, at: &Evaluation, goal: &Goal) -> bool {
        let size = self.trial.abs().dot(&goal.problem.model.basis.scales.slice(s![..self.trial.len()]));
        at.least_index - self.trial.dot(&goal.target) > ACCEPTABLE * size
    }

    /// `None` if the trial is good enough to move to, or else by how much to shorten the step.
    fn shortening(&self, at: &Evaluation, goal: &Goal) -> Option<f64> {
        if let Some(from) = &self.accepted {
            return from.shortening(&self.trial, at, goal);
        }
        let mass = at.moments[INTERCEPT];
        (!(is_finite(at) && mass > 0.0 && (!self.is_warm() || mass < WILD_MASS))).then_some(0.5)
    }

    fn accept(&mut self, mut at: Evaluation, goal: &Goal) -> Result<()> {
        let is_fresh = at.gram.is_some();
        if let Some(gram) = at.gram.take() {
            let small =
                self.independent.as_deref().map_or(SmallPivot::Drop, |kept| SmallPivot::Raise { kept });
            let hessian = Optimum::hessian(&gram, self.trial.len(), goal.penalty.as_ref());
            let factor = Cholesky::new(hessian.view(), small, goal.problem.rows.monitor())?;
            if goal.problem.precision.may_turn_single && !goal.problem.precision.is_single {
                self.is_well_conditioned = factor.inflation(goal.problem.rows.monitor())? < SINGLE_INFLATION;
            }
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
        let width = self.trial.len();
        let scales = &goal.problem.model.basis.scales;
        let precision = goal.problem.precision;
        let mut gradient = &from.at.moments.slice(s![..width]) - &goal.level(&from.coefficients);
        gradient[OUTCOME] = 0.0;
        let direction = factor.solve(gradient.view());
        let response = gram.slice(s![.., ..width]).dot(&direction);
        let can_judge = from.is_fresh && goal.is_final;

        let is_unreachable = |&regressor: &usize| {
            self.independent.as_ref().is_some_and(|independent| !independent[regressor])
                && (gradient[regressor] - response[regressor]).abs() > ACCEPTABLE * scales[regressor]
        };
        // A subsample may lack a rare level, and still gives a start for the other terms.
        let is_whole = goal.problem.scope == Scope::All;
        if let Some(regressor) = (INTERCEPT..width).find(is_unreachable).filter(|_| can_judge && is_whole) {
            return self.give_up(Fault::Separated(factor.remainder(regressor)));
        }

        let imbalance = (INTERCEPT..width)
            .map(|regressor| gradient[regressor].abs() / scales[regressor])
            .fold(0.0, f64::max);
        let decrement = gradient.dot(&direction).abs().sqrt();
        if !(from.is_fresh || decrement < SHORT_STEP) {
            // Rows that the subsample lacks rule the dual here, so its Gram matrix is no guide.
            return self.retake(from.coefficients.clone());
        }
        self.final_steps += usize::from(can_judge);
        let is_spent = from.step < LEAST_STEP
            || self.evaluations >= most_evaluations(goal.problem.patience, decrement)
            || (goal.is_quadratic && self.final_steps > QUADRATIC_STEPS);
        // On the hull's boundary the decrement falls slowly, and the imbalance is the test.
        let tolerance = match (is_spent, goal.is_derived) {
            (true, _) => ACCEPTABLE,
            (_, true) => BALANCED_AFTER_A_PARENT,
            _ => BALANCED,
        };
        let longest = match self.evaluations <= SMOOTH {
            true => precision.bent_decrement,
            false => precision.bent_decrement.min(Precision::LARGE.bent_decrement),
        };
        let allowed = precision.gram_error * (width as f64 / SPREAD_OVER).min(1.0).powi(2);
        let longest = longest.min(allowed / self.noise);
        // A step that has been tried and refused cannot be taken on trust.
        let enough = precision.decrement.max(if from.step < 1.0 { 0.0 } else { longest });
        let step = if can_judge && decrement <= enough {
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
        // The last evaluation needs a fresh Gram matrix. Those before it need one only if the old one is
        // poor.
        let rate = self.decrement.map_or(self.noise, |before| CAUTION * decrement / before);
        let can_reuse = !from.is_fresh && step == 1.0 && rate < POOR_RATE;
        self.wants_gram = !(can_reuse && rate * decrement > enough);
        self.decrement = (step == 1.0).then_some(decrement);
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::samples::one_row;

    #[test]
    fn a_brief_solve_waits_longer_near_an_optimum_but_never_as_long_as_a_full_one() {
        let far = most_evaluations(Patience::Brief, 1.0);
        let near = most_evaluations(Patience::Brief, 0.0);
        assert!(far < near && near < most_evaluations(Patience::Full, 1.0));
    }

    /// It has just taken a last step of 0.01, from weights that add up to 1.
    fn after_a_stride() -> Calibration {
        let gram = one_row(1.0).gram.unwrap();
        let factor = Cholesky::new(gram.view(), SmallPivot::Drop, &Monitor::default()).unwrap();
        Calibration {
            predicted: Some(array![0.0, 0.99]),
            curvature: Some(Curvature { gram, factor }),
            accepted: Some(Point {
                coefficients: array![0.0, 0.0],
                at: one_row(1.0),
                is_fresh: true,
                step: 1.0,
            }),
            decrement: Some(0.01),
            status: Status::Converged,
            ..Calibration::warm(array![0.0, 0.01])
        }
    }

    #[test]
    fn a_bend_adds_the_next_term_of_the_series() {
        let mut calibration = after_a_stride();
        assert!(calibration.bend(&[one_row(1.0), one_row((-0.01_f64).exp())], None).is_some());
        // The weights exp(−c) add up to 0.99 here, and the step alone was 5e-5 short.
        assert!((calibration.trial[INTERCEPT] + 0.99_f64.ln()).abs() < 1e-6);
        assert!((calibration.effective_rows().unwrap() - 0.99_f64.powi(-2)).abs() < 1e-3);
    }

    #[test]
    fn a_subsample_that_one_row_rules_bends_nothing() {
        for mass in [10.0, f64::INFINITY] {
            let mut calibration = after_a_stride();
            assert!(calibration.bend(&[one_row(1.0), one_row(mass)], None).is_none());
            assert_eq!(calibration.trial[INTERCEPT], 0.01);
            assert_eq!(calibration.curvature.unwrap().gram, one_row(1.0).gram.unwrap());
        }
    }

    #[test]
    fn only_a_cold_start_may_fail() {
        let mut calibration = Calibration::warm(Array1::ones(3));
        calibration.give_up(Fault::Stalled);
        assert!(calibration.is_running() && calibration.trial.iter().all(|&x| x == 0.0));
        calibration.give_up(Fault::Stalled);
        assert!(matches!(calibration.fault(), Some(Fault::Stalled)));
    }
}
