//! Damped Newton on all the duals at once, as an argmin solver.
//!
//! On a stream every pass is a read of the whole file, so each iteration is one pass that all
//! unfinished calibrations share. A cross-world calibration that has a good start does not wait
//! for its target: it aims at where the other arm's next step is predicted to put it.

mod calibration;
mod system;

use argmin::core::{
    Executor, IterState, KV, Operator, Problem, Solver, State, TerminationReason, TerminationStatus,
};

pub use calibration::{Calibration, Fault, Precision};
pub use system::System;

use crate::basis::Design;
use crate::bootstrap::Draw;
use crate::model::Model;
use crate::pass::dual::{Duals, Evaluation, Query};
use crate::rows::{Rows, Scope};
use crate::{Error, Result};

/// The duals as argmin sees them: applying the operator is one pass.
pub struct Passes<'a> {
    pub rows: &'a dyn Rows,
    pub model: &'a Model,
    /// The model's design, with its weights rescaled to the subsample.
    pub sample: Option<&'a Design>,
    pub scope: Scope,
    pub draw: Option<&'a Draw>,
    pub precision: Precision,
}

impl Operator for &Passes<'_> {
    type Param = Vec<Query>;
    type Output = Vec<Evaluation>;

    fn apply(&self, queries: &Vec<Query>) -> std::result::Result<Vec<Evaluation>, argmin::core::Error> {
        let duals =
            Duals { distance: self.model.distance, draw: self.draw.cloned(), queries: queries.clone() };
        let design = self.sample.filter(|_| self.scope == Scope::Sample).unwrap_or(&self.model.basis.design);
        Ok(duals.evaluate(self.rows, design, self.scope)?)
    }
}

/// argmin's parameter is the list of points to evaluate next.
type Iterate = IterState<Vec<Query>, (), (), (), (), f64>;
type Step = std::result::Result<(Iterate, Option<KV>), argmin::core::Error>;

struct DampedNewton<'a> {
    passes: &'a Passes<'a>,
    systems: Vec<System>,
}

impl DampedNewton<'_> {
    fn propose(&self, state: Iterate) -> Step {
        let queries = self.systems.iter().flat_map(|system| system.queries(self.passes.model)).collect();
        Ok((state.param(queries), None))
    }
}

impl<'a> Solver<&'a Passes<'a>, Iterate> for DampedNewton<'a> {
    fn name(&self) -> &str {
        "Damped Newton"
    }

    fn init(&mut self, _: &mut Problem<&'a Passes<'a>>, state: Iterate) -> Step {
        self.propose(state)
    }

    fn next_iter(&mut self, problem: &mut Problem<&'a Passes<'a>>, mut state: Iterate) -> Step {
        let mut answers = problem.apply(&state.take_param().unwrap_or_default())?.into_iter();
        for system in &mut self.systems {
            system.advance(&mut answers, self.passes)?;
            // It saves a pass, which is worth the trouble only where a pass is a read.
            if let (Some(sample), Scope::All, None) =
                (self.passes.sample, self.passes.scope, self.passes.rows.table())
            {
                system.bend_steps(self.passes, sample)?;
            }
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

impl Passes<'_> {
    /// Iterates until every calibration has converged or failed.
    pub fn solve(&self, systems: Vec<System>) -> Result<Vec<System>> {
        match Executor::new(self, DampedNewton { passes: self, systems }).run() {
            Ok(finished) => Ok(finished.solver.systems),
            Err(error) => Err(error.downcast().unwrap_or_else(|other| Error::Invalid(other.to_string()))),
        }
    }
}
