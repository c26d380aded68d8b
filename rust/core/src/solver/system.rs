//! The calibrations of one sample or one replicate, and the targets that link them.

use ndarray::Array1;

use super::calibration::{Calibration, Fault, Stride};
use super::problem::{Goal, Patience, Precision, Problem};
use crate::basis::{FIRST_TERM, INTERCEPT};
use crate::distance::Distance;
use crate::error::Result;
use crate::pass::Scope;
use crate::pass::dual::{Evaluation, Query};
use crate::plan::Model;

#[derive(Clone)]
pub struct System {
    pub replicate: Option<u64>,
    /// The population's moments, which the first pass finds.
    pub population: Option<Array1<f64>>,
    /// The sum of the replicate's weights in each cell, which the first pass also finds if it matters.
    masses: Vec<f64>,
    pub calibrations: Vec<Calibration>,
}

impl System {
    pub fn new(replicate: Option<u64>, calibrations: Vec<Calibration>) -> Self {
        Self { replicate, population: None, masses: Vec::new(), calibrations }
    }

    fn have_parents_converged(&self, model: &Model, link: usize) -> bool {
        model.plan.links[link].parents().all(|parent| self.calibrations[parent].has_converged())
    }

    /// A link's target at its parents' next steps, unless one of them has none yet.
    fn target(&self, model: &Model, link: usize) -> Option<Array1<f64>> {
        let moments = |source: Option<usize>| {
            source.map_or(self.population.as_ref(), |link| self.calibrations[link].predicted.as_ref())
        };
        let is_known = model.plan.links[link].parents().all(|parent| moments(Some(parent)).is_some());
        is_known.then(|| model.target(link, |source| moments(source).expect("the first pass has been made")))
    }

    fn active(&self, model: &Model) -> Vec<usize> {
        let is_active = |&link: &usize| {
            let calibration = &self.calibrations[link];
            calibration.is_running() && (calibration.is_warm() || self.have_parents_converged(model, link))
        };
        (0..self.calibrations.len()).filter(is_active).collect()
    }

    /// Whether the next pass can multiply in single precision.
    pub(super) fn is_content_with_single(&self, model: &Model) -> bool {
        self.active(model).into_iter().all(|link| self.calibrations[link].is_content_with_single())
    }

    /// The faults that links have of their own.
    pub(super) fn faults(&self) -> impl Iterator<Item = &Fault> {
        let all = self.calibrations.iter().filter_map(Calibration::fault);
        all.filter(|fault| !matches!(fault, Fault::Inherited))
    }

    /// Starts again from where this one ended. A link that has no weights stays without.
    pub(super) fn resumed(&self) -> Self {
        let resumed = |link: &Calibration| match link.fault() {
            Some(_) => Calibration::failed(Fault::Inherited),
            None if link.has_converged() => link.clone().resumed(false),
            None => link.clone(),
        };
        Self { calibrations: self.calibrations.iter().map(resumed).collect(), ..self.clone() }
    }

    /// Counts the evaluations of the system that this one resumed. A link that was left without weights keeps
    /// the reason why.
    pub fn follow(&mut self, earlier: Self) {
        for (now, before) in self.calibrations.iter_mut().zip(earlier.calibrations) {
            if before.fault().is_some() {
                *now = before;
            } else {
                now.evaluations += before.evaluations;
            }
        }
    }

    fn cells_to_weigh(&self, model: &Model) -> usize {
        if self.replicate.is_some() && model.prior.is_some() { model.design().cells.len() } else { 0 }
    }

    pub(super) fn queries(&self, model: &Model) -> Vec<Query> {
        let mut queries = Vec::new();
        if self.population.is_none() {
            queries.push(Query::plain(model.plan.population, model.n_moments(None), false));
            queries.extend((0..self.cells_to_weigh(model)).map(|cell| Query::plain(cell, FIRST_TERM, false)));
        }
        for link in self.active(model) {
            let calibration = &self.calibrations[link];
            queries.push(model.query(link, calibration.trial.clone(), calibration.wants_gram));
        }
        queries.iter_mut().for_each(|query| query.replicate = self.replicate);
        queries
    }

    /// Takes the answers to [`System::queries`], and moves each calibration on.
    pub(super) fn advance(
        &mut self,
        answers: &mut impl Iterator<Item = Evaluation>,
        problem: &Problem,
    ) -> Result<()> {
        let model = problem.model;
        let mut next = || answers.next().expect("an answer for each query");
        let active = self.active(model);
        if self.population.is_none() {
            let sum = next().moments;
            self.population = Some(&sum / sum[INTERCEPT]);
            self.masses = (0..self.cells_to_weigh(model)).map(|_| next().moments[INTERCEPT]).collect();
        }
        for &link in &active {
            let at = next();
            let distance = model.weightings[link].distance;
            let Some(target) = self.target(model, link) else { continue };
            // A refit would scale the cell's weights to sum to 1. This has the same effect on the solution.
            let mass = self.masses.get(model.plan.links[link].cell).map_or(1.0, |mass| mass.powf(distance.0));
            let goal = Goal {
                problem,
                target,
                penalty: problem.penalties[link].as_ref().map(|penalty| penalty * mass),
                is_signed: distance.is_signed(),
                is_exponential: distance == Distance::ENTROPY,
                is_quadratic: distance == Distance::QUADRATIC,
                is_final: self.have_parents_converged(model, link),
                is_derived: model.plan.links[link].parents().next().is_some(),
            };
            self.calibrations[link].advance(at, &goal)?;
        }
        self.inherit_faults(model);
        if problem.patience == Patience::Brief && problem.scope == Scope::All {
            self.stop_after_a_failure();
        }
        if problem.sample.is_some() && problem.scope == Scope::All {
            self.bend_steps(&active, problem)?;
        }
        Ok(())
    }

    fn stop_after_a_failure(&mut self) {
        if self.faults().next().is_some() {
            let running = self.calibrations.iter_mut().filter(|calibration| calibration.is_running());
            running.for_each(|calibration| *calibration = Calibration::failed(Fault::Inherited));
        }
    }

    /// A failure dooms a link's children, and the links that ask the same of a larger basis.
    pub(super) fn inherit_faults(&mut self, model: &Model) {
        for (index, link) in model.plan.links.iter().enumerate() {
            let dooms = |(other, earlier): (usize, &crate::plan::Link)| {
                let asks_less = (earlier.cell, earlier.parent, &earlier.view, &earlier.second)
                    == (link.cell, link.parent, &link.view, &link.second)
                    && earlier.stage < link.stage;
                (link.parents().any(|parent| parent == other) || asks_less)
                    && self.calibrations[other].fault().is_some()
            };
            if self.calibrations[index].fault().is_none()
                && model.plan.links[..index].iter().enumerate().any(dooms)
            {
                self.calibrations[index] = Calibration::failed(Fault::Inherited);
            }
        }
    }

    /// Adds to each short Newton step of `links` its second-order term, as measured on the subsample.
    fn bend_steps(&mut self, links: &[usize], problem: &Problem) -> Result<()> {
        let model = problem.model;
        let strides: Vec<_> =
            links.iter().filter_map(|&link| Some((link, self.calibrations[link].stride()?))).collect();
        if strides.iter().all(|(_, stride)| stride.decrement <= problem.precision.decrement) {
            return Ok(());
        }
        let queries = strides.iter().flat_map(|(link, stride)| {
            stride.ends.clone().map(|point| model.query(*link, point, stride.is_fresh))
        });
        let queries: Vec<_> = queries.collect();
        let is_content = |(link, stride): &(usize, Stride)| {
            !stride.is_fresh || self.calibrations[*link].is_well_conditioned
        };
        let is_single = problem.precision.is_single || strides.iter().all(is_content);
        let precision = Precision { is_single, ..problem.precision };
        let answers = Problem { scope: Scope::Sample, precision, ..*problem }.evaluate(&queries)?;
        let still = Array1::zeros(model.design().width());
        let mut changes: Vec<Option<Array1<f64>>> = vec![None; self.calibrations.len()];
        for (&(link, Stride { decrement, .. }), ends) in strides.iter().zip(answers.as_chunks().0) {
            let change = |source: Option<usize>| source.and_then(|link| changes[link].as_ref());
            let has_moved = model.plan.links[link].parents().any(|parent| changes[parent].is_some());
            let shift = has_moved.then(|| model.target(link, |source| change(source).unwrap_or(&still)));
            changes[link] = self.calibrations[link].bend(ends, shift);
            let lacks_bend =
                changes[link].is_none() && (has_moved || decrement > problem.precision.decrement);
            if lacks_bend || !self.have_parents_converged(model, link) {
                self.calibrations[link].reopen();
            }
            if self.calibrations[link].has_converged() {
                self.calibrations[link].refactor(problem.penalties[link].as_ref(), problem.rows.monitor())?;
            }
        }
        Ok(())
    }
}
