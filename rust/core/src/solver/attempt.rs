//! Solves one model, from a subsample's solution where the rows are many.

use super::calibration::{Calibration, Fault};
use super::newton::solve;
use super::problem::{Precision, Problem};
use super::system::System;
use crate::error::Result;
use crate::pass::{Rows, Scope};
use crate::plan::{Model, Solution};

/// Rounding in single precision, times this inflation, stays below the error of the last Gram matrix.
const SINGLE_INFLATION: f64 = 1e3;

/// A model whose links have each converged or failed.
pub struct Attempt {
    pub model: Model,
    pub system: System,
}

impl Attempt {
    /// Solves the links that are not `barred`. One that has coefficients starts from them.
    pub fn new(rows: &dyn Rows, model: Model, barred: &[bool], has_sample: bool) -> Result<Self> {
        let sample = has_sample.then(|| rows.census(model.design(), Scope::Sample)).transpose()?;
        let sample = sample.filter(|sample| {
            model.plan.links.iter().zip(barred).all(|(link, &is)| is || !sample.cells[link.cell].is_empty())
        });
        let penalties = model.penalties();
        let mut problem = Problem {
            rows,
            model: &model,
            penalties: &penalties,
            sample: sample.as_ref(),
            scope: Scope::All,
            draw: None,
            precision: Precision::FULL,
        };
        let mut system = start(&model, barred);
        if sample.is_some() {
            let on_sample = Problem { scope: Scope::Sample, precision: Precision::SAMPLE, ..problem };
            let mut is_single = true;
            for (link, done) in
                solve(on_sample, vec![start(&model, barred)])?.remove(0).calibrations.into_iter().enumerate()
            {
                let Some(curvature) = done.curvature.as_ref().filter(|_| done.has_converged()) else {
                    is_single &= barred[link];
                    continue;
                };
                is_single = is_single && curvature.factor.inflation(rows.monitor())? < SINGLE_INFLATION;
                if !system.calibrations[link].is_warm() {
                    system.calibrations[link] = Calibration::warm(done.trial, None);
                }
            }
            problem.precision = Precision { reuse_gram: true, is_single, ..Precision::LARGE };
        }
        let system = solve(problem, vec![system])?.remove(0);
        Ok(Self::finished(model, system))
    }

    /// Solves it again from cold, taking nothing on trust.
    pub fn polish(mut self, rows: &dyn Rows, barred: &[bool]) -> Result<Self> {
        self.model.coefficients.fill(None);
        let (model, penalties) = (&self.model, &self.model.penalties());
        let problem = Problem {
            rows,
            model,
            penalties,
            sample: None,
            scope: Scope::All,
            draw: None,
            precision: Precision::UTMOST,
        };
        let system = solve(problem, vec![start(model, barred)])?.remove(0);
        Ok(Self::finished(self.model, system))
    }

    fn finished(mut model: Model, system: System) -> Self {
        model.coefficients =
            system.calibrations.iter().map(|done| done.has_converged().then(|| done.trial.clone())).collect();
        Self { model, system }
    }

    pub fn solution(&self) -> Solution {
        Solution::new(self.model.clone(), self.system.calibrations.iter().map(Calibration::optimum).collect())
    }
}

fn start(model: &Model, barred: &[bool]) -> System {
    let calibration = |(link, known): (usize, &Option<_>)| match known.clone() {
        _ if barred[link] => Calibration::failed(Fault::Inherited),
        Some(coefficients) => Calibration::warm(coefficients, None),
        None => Calibration::cold(model.width(link)),
    };
    System::new(None, model.coefficients.iter().enumerate().map(calibration).collect())
}
