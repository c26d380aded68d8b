//! The calibrations of one sample or one replicate, and the targets that link them.

use ndarray::{Array1, s};

use super::calibration::Target;
use super::{Calibration, Fault, Passes};
use crate::Result;
use crate::basis::{Design, INTERCEPT};
use crate::model::Model;
use crate::pass::dual::{Duals, Evaluation, Query};
use crate::rows::Scope;

pub struct System {
    pub replicate: Option<u64>,
    /// The population's moments, which the first pass finds.
    pub population: Option<Array1<f64>>,
    pub calibrations: Vec<Calibration>,
}

impl System {
    pub fn new(replicate: Option<u64>, calibrations: Vec<Calibration>) -> Self {
        Self { replicate, population: None, calibrations }
    }

    /// Starts every calibration from the sampling weights.
    pub fn cold(model: &Model) -> Self {
        Self::new(
            None,
            (0..model.coefficients.len())
                .map(|index| Calibration::cold(model.basis.widths[index / 2]))
                .collect(),
        )
    }

    fn parent(&self, index: usize) -> Option<&Calibration> {
        (index >= 2).then(|| &self.calibrations[1 - index % 2])
    }

    fn active(&self) -> Vec<usize> {
        let is_active = |&index: &usize| {
            let calibration = &self.calibrations[index];
            calibration.is_running()
                && (calibration.is_warm() || self.parent(index).is_none_or(Calibration::has_converged))
        };
        (0..self.calibrations.len()).filter(is_active).collect()
    }

    pub(super) fn queries(&self, model: &Model) -> Vec<Query> {
        let mut queries = Vec::new();
        if self.population.is_none() {
            queries.extend([0, 1].map(|arm| Query::plain(arm, model.basis.widths[0], false)));
        }
        for index in self.active() {
            let calibration = &self.calibrations[index];
            queries.push(model.query(index, calibration.trial.clone(), calibration.wants_gram));
        }
        queries.iter_mut().for_each(|query| query.replicate = self.replicate);
        queries
    }

    /// Takes the answers to [`System::queries`], and moves each calibration on.
    pub(super) fn advance(
        &mut self,
        answers: &mut impl Iterator<Item = Evaluation>,
        passes: &Passes,
    ) -> Result<()> {
        let active = self.active();
        let mut next = || answers.next().expect("an answer for each query");
        let population = self.population.take().unwrap_or_else(|| {
            let [control, treated] = passes.model.shares().map(|share| next().moments * share);
            let sum = control + treated;
            &sum / sum[INTERCEPT]
        });
        for index in active {
            let (at, width) = (next(), passes.model.basis.widths[index / 2]);
            let target = match self.parent(index) {
                None => Some((&population, true)),
                Some(parent) => parent.predicted.as_ref().map(|moments| (moments, parent.has_converged())),
            };
            if let Some((moments, is_final)) = target {
                let target = Target {
                    moments: moments.slice(s![..width]).to_owned(),
                    is_final,
                    is_derived: index >= 2,
                };
                self.calibrations[index].advance(at, &target, passes)?;
            }
        }
        self.population = Some(population);
        // The bases are nested, so a failure dooms the later stages; at stage 0 it dooms the fit.
        for index in 2..self.calibrations.len() {
            let has_failed = |earlier: usize| self.calibrations[earlier].fault().is_some();
            if (has_failed(0) || has_failed(1) || has_failed(index - 2)) && !has_failed(index) {
                self.calibrations[index].fail(Fault::Inherited);
            }
        }
        Ok(())
    }

    /// Adds to each short Newton step its second-order term, as measured on the subsample.
    pub(super) fn bend_steps(&mut self, passes: &Passes, sample: &Design) -> Result<()> {
        let stencils: Vec<_> = self
            .calibrations
            .iter()
            .enumerate()
            .filter_map(|(index, at)| Some((index, at.stencil()?)))
            .collect();
        if stencils.is_empty() {
            return Ok(());
        }
        let queries = stencils
            .iter()
            .flat_map(|(index, points)| points.clone().map(|point| passes.model.query(*index, point, false)));
        let duals = Duals { distance: passes.model.distance, draw: None, queries: queries.collect() };
        let answers = duals.evaluate(passes.rows, sample, Scope::Sample)?;
        let mut changes = vec![None; self.calibrations.len()];
        for (&(index, _), [start, ahead, behind]) in stencils.iter().zip(answers.as_chunks().0) {
            let bend = (&ahead.moments + &behind.moments) * 0.5 - &start.moments;
            let shift = changes[1 - index % 2].as_ref().filter(|_| index >= 2);
            changes[index] = self.calibrations[index].correct(bend, shift);
        }
        Ok(())
    }
}
