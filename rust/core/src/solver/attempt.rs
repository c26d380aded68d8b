//! Solves one model, from a subsample's solution where the rows are many.

use std::sync::Arc;

use super::calibration::{Calibration, Fault, SINGLE_INFLATION};
use super::matching::Matching;
use super::newton::solve;
use super::problem::{Effort, Patience, Precision, Problem};
use super::system::System;
use crate::basis::{Design, INTERCEPT, SecondOrder};
use crate::error::Result;
use crate::pass::{Rows, Scope};
use crate::plan::{Grams, Model, Solution};

/// Where a second attempt starts.
#[derive(Clone, Copy, PartialEq)]
pub enum Start {
    /// From where the first one ended.
    Warm,
    /// From the sampling weights.
    Cold,
}

/// A model whose links have each converged or failed.
pub struct Attempt {
    pub model: Model,
    pub system: System,
    /// Whether it stopped short of balance, and so has yet to show that any weights reach it.
    pub is_provisional: bool,
    /// What the solver's last steps call for: their precision, and the subsample's design.
    finish: (Precision, Option<Design>),
}

impl Attempt {
    /// Solves the links that are not `barred`. One that has coefficients starts from them.
    /// `size` is the number of rows, or 0 to use no subsample. Any `grams` of all the rows give a better start.
    pub fn new(
        rows: &dyn Rows,
        model: Model,
        barred: &[bool],
        size: u64,
        grams: Option<&Grams>,
        Effort { patience, is_provisional }: Effort,
    ) -> Result<Self> {
        let penalties = model.penalties();
        let whole = Problem { patience, ..Problem::whole(rows, &model, &penalties, Precision::FULL) };
        let mut system = start(&model, barred);
        let mut sample = None;
        let mut is_smooth = false;
        for &scope in rows.subsamples(size, model.design().width()) {
            let design = rows.census(model.design(), scope)?;
            let mut cells =
                model.plan.links.iter().zip(barred).filter(|(_, is)| !**is).map(|(link, _)| link.cell);
            if cells.any(|cell| design.cells[cell].is_empty()) {
                continue;
            }
            let found = on_subsample(Problem { sample: Some(&design), scope, ..whole }, system, grams)?;
            system = start(&model, barred);
            sample = Some(design);
            is_smooth = true;
            for (link, done) in found.calibrations.into_iter().enumerate() {
                let Some(curvature) = done.curvature.as_ref().filter(|_| done.has_converged()) else {
                    is_smooth &= barred[link];
                    continue;
                };
                is_smooth = is_smooth && curvature.factor.inflation(rows.monitor())? < SINGLE_INFLATION;
                if !system.calibrations[link].is_warm() {
                    // Where a pass is a read of files, it is worth a Gram matrix of its own. So it is if the
                    // subsample lacks a rare level, which no step with its Gram matrix would move.
                    let has_every_term = !curvature.factor.kept[INTERCEPT..].contains(&false);
                    let lends_gram = rows.table().is_some() && scope == Scope::Sample && has_every_term;
                    system.calibrations[link] = done.resumed(lends_gram);
                }
            }
        }
        let is_tame = model.weightings.iter().all(|weighting| weighting.distance.is_tame());
        let precision = match (&sample, is_smooth) {
            (None, _) => Precision::FULL,
            _ if !is_tame => Precision::UTMOST,
            (_, true) => Precision::SMOOTH,
            _ => Precision::LARGE,
        };
        let sample = sample.as_ref().filter(|_| is_tame);
        let is_provisional = is_provisional && sample.is_some();
        let for_now = if is_provisional { precision.provisional() } else { precision };
        let system = solve(Problem { sample, precision: for_now, ..whole }, vec![system])?.remove(0);
        Ok(Self { is_provisional, ..Self::finished(model, system, (precision, sample.cloned())) })
    }

    /// Solves it again with the sampling weights that `second_order` corrects. It starts from this solution.
    pub fn corrected(&self, rows: &dyn Rows, second_order: Arc<SecondOrder>) -> Result<Self> {
        let mut model = self.model.clone();
        let (precision, sample) = self.finish.clone();
        let sample = sample.map(|design| Design { second_order: second_order.clone(), ..design });
        model.basis.design.second_order = second_order;
        let resumed = |done: &Calibration| match done.has_converged() {
            true => done.clone().resumed(false),
            false => Calibration::failed(Fault::Inherited),
        };
        let mut system = System::new(None, self.system.calibrations.iter().map(resumed).collect());
        system.population.clone_from(&self.system.population);
        let penalties = model.penalties();
        let patience = if self.is_provisional { Patience::Brief } else { Patience::Full };
        let problem = Problem {
            sample: sample.as_ref(),
            patience,
            ..Problem::whole(rows, &model, &penalties, precision)
        };
        let system = solve(problem, vec![system])?.remove(0);
        Ok(Self::finished(model, system, (precision, sample)))
    }

    /// Solves it again, taking nothing on trust.
    pub fn polish(mut self, rows: &dyn Rows, barred: &[bool], start_from: Start) -> Result<Self> {
        if start_from == Start::Cold {
            self.model.coefficients.fill(None);
        }
        let model = &self.model;
        let penalties = &self.model.penalties();
        let problem = Problem::whole(rows, model, penalties, Precision::UTMOST);
        let system = solve(problem, vec![start(model, barred)])?.remove(0);
        Ok(Self::finished(self.model, system, (Precision::UTMOST, None)))
    }

    fn finished(mut model: Model, system: System, finish: (Precision, Option<Design>)) -> Self {
        model.coefficients =
            system.calibrations.iter().map(|done| done.has_converged().then(|| done.trial.clone())).collect();
        Self { model, system, is_provisional: false, finish }
    }

    /// Whether some weights are worth less than one row, or are so large that rounding kept them from balance.
    pub fn is_useless(&self) -> bool {
        let is_useless = |link: &Calibration| {
            link.effective_rows().is_some_and(|rows| rows < 1.0)
                || matches!(link.fault(), Some(Fault::Stalled))
        };
        self.system.calibrations.iter().any(is_useless)
    }

    pub fn solution(&self) -> Solution {
        Solution::new(self.model.clone(), self.system.calibrations.iter().map(Calibration::optimum).collect())
    }
}

/// Solves a `problem` of a subsample, with the help of any `grams` of all the rows.
fn on_subsample(problem: Problem, system: System, grams: Option<&Grams>) -> Result<System> {
    let matching = match problem.sample.zip(grams) {
        Some((sample, grams)) => Matching::new(problem.rows, sample, problem.scope, grams)?,
        None => None,
    };
    let is_rough = matching.is_none() && problem.rows.table().is_some();
    let precision = if is_rough { Precision::SAMPLE_IN_MEMORY } else { Precision::SAMPLE };
    Ok(solve(Problem { matching: matching.as_ref(), precision, ..problem }, vec![system])?.remove(0))
}

fn start(model: &Model, barred: &[bool]) -> System {
    let calibration = |(link, known): (usize, &Option<_>)| match known.clone() {
        _ if barred[link] => Calibration::failed(Fault::Inherited),
        Some(coefficients) => Calibration::warm(coefficients),
        None => Calibration::cold(model.width(link)),
    };
    System::new(None, model.coefficients.iter().enumerate().map(calibration).collect())
}
