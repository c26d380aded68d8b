//! The iteration, as an argmin solver.

use argmin::core::{Executor, IterState, KV, Operator, Solver, State, TerminationReason, TerminationStatus};

use super::problem::{Precision, Problem};
use super::system::System;
use crate::error::{Error, Result};
use crate::pass::dual::{Evaluation, Query};

/// Applying the operator is one pass.
impl Operator for Problem<'_> {
    type Param = Vec<Query>;
    type Output = Vec<Evaluation>;

    fn apply(&self, queries: &Vec<Query>) -> std::result::Result<Vec<Evaluation>, argmin::core::Error> {
        Ok(self.evaluate(queries)?)
    }
}

/// argmin's parameter is the list of points to evaluate next.
type Iterate = IterState<Vec<Query>, (), (), (), (), f64>;
type Step = std::result::Result<(Iterate, Option<KV>), argmin::core::Error>;

struct DampedNewton<'a> {
    problem: Problem<'a>,
    systems: Vec<System>,
}

impl DampedNewton<'_> {
    fn propose(&self, state: Iterate) -> Step {
        let queries = self.systems.iter().flat_map(|system| system.queries(self.problem.model)).collect();
        Ok((state.param(queries), None))
    }
}

impl<'a> Solver<Problem<'a>, Iterate> for DampedNewton<'a> {
    fn name(&self) -> &str {
        "Damped Newton"
    }

    fn init(&mut self, _: &mut argmin::core::Problem<Problem<'a>>, state: Iterate) -> Step {
        self.systems.iter_mut().for_each(|system| system.inherit_faults(self.problem.model));
        self.propose(state)
    }

    fn next_iter(&mut self, operator: &mut argmin::core::Problem<Problem<'a>>, mut state: Iterate) -> Step {
        let problem = &self.problem;
        let is_content = |system: &System| system.is_content_with_single(problem.model);
        let is_single = problem.precision.is_single
            || problem.precision.may_turn_single && self.systems.iter().all(is_content);
        operator.problem =
            Some(Problem { precision: Precision { is_single, ..problem.precision }, ..*problem });
        let mut answers = operator.apply(&state.take_param().unwrap_or_default())?.into_iter();
        for system in &mut self.systems {
            system.advance(&mut answers, problem)?;
        }
        self.propose(state)
    }

    fn terminate(&mut self, state: &Iterate) -> TerminationStatus {
        if state.get_param().is_none_or(Vec::is_empty) {
            TerminationStatus::Terminated(TerminationReason::SolverConverged)
        } else {
            TerminationStatus::NotTerminated
        }
    }
}

/// Iterates until every calibration has converged or failed.
pub fn solve(problem: Problem, systems: Vec<System>) -> Result<Vec<System>> {
    match Executor::new(problem, DampedNewton { problem, systems }).run() {
        Ok(finished) => Ok(finished.solver.systems),
        Err(error) => Err(error.downcast().unwrap_or_else(|other| Error::Invalid(other.to_string()))),
    }
}
