//! Solves one model, from a subsample's solution where the rows are many.

use std::sync::Arc;

use super::calibration::{Calibration, Fault, SINGLE_INFLATION};
use super::finish::{Finish, solve_one};
use super::matching::Matching;
use super::problem::{Effort, Patience, Precision, Problem};
use super::system::System;
use crate::basis::{INTERCEPT, SecondOrder};
use crate::distance::Distance;
use crate::error::Result;
use crate::pass::{Rows, Scope};
use crate::plan::{Grams, Model, Solution};
use crate::rows::is_tall;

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
    finish: Finish,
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
        let mut distances = model.weightings.iter().map(|weighting| weighting.distance);
        let is_entropy = distances.clone().all(|distance| distance == Distance::ENTROPY);
        let finish = match sample {
            None if is_entropy && is_tall(size, model.design().width()) => Finish::RoughAtFirst,
            None => Finish::Plain(Precision::FULL),
            Some(_) if !distances.all(Distance::is_tame) => Finish::Plain(Precision::UTMOST),
            Some(sample) if is_smooth => Finish::Bent(Precision::SMOOTH, sample),
            Some(sample) => Finish::Bent(Precision::LARGE, sample),
        };
        let is_provisional = is_provisional && finish.can_stop_short();
        let system = finish.solve(whole, system, is_provisional)?;
        Ok(Self { is_provisional, ..Self::finished(model, system, finish) })
    }

    /// Solves it again with the sampling weights that `second_order` corrects. It starts from this solution.
    pub fn corrected(&self, rows: &dyn Rows, second_order: Arc<SecondOrder>) -> Result<Self> {
        let mut model = self.model.clone();
        let mut finish = self.finish.clone();
        if let Finish::Bent(_, sample) = &mut finish {
            sample.second_order = second_order.clone();
        }
        model.basis.design.second_order = second_order;
        let penalties = model.penalties();
        let patience = if self.is_provisional { Patience::Brief } else { Patience::Full };
        let whole = Problem { patience, ..Problem::whole(rows, &model, &penalties, Precision::FULL) };
        let system = finish.solve(whole, self.system.resumed(), false)?;
        Ok(Self::finished(model, system, finish))
    }

    /// Solves it again, without the help of the subsample.
    pub fn polish(mut self, rows: &dyn Rows, barred: &[bool], start_from: Start) -> Result<Self> {
        let precision = match (start_from, &self.finish) {
            // The far rows of a tail, which the subsample lacks, have spoilt its correction of the last step.
            (Start::Warm, &Finish::Bent(precision, _)) => Precision { bent_decrement: 0.0, ..precision },
            _ => Precision::UTMOST,
        };
        if start_from == Start::Cold {
            self.model.coefficients.fill(None);
        }
        let model = &self.model;
        let penalties = &self.model.penalties();
        let system = solve_one(Problem::whole(rows, model, penalties, precision), start(model, barred))?;
        Ok(Self::finished(self.model, system, Finish::Plain(precision)))
    }

    fn finished(mut model: Model, system: System, finish: Finish) -> Self {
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
    solve_one(Problem { matching: matching.as_ref(), precision, ..problem }, system)
}

fn start(model: &Model, barred: &[bool]) -> System {
    let calibration = |(link, known): (usize, &Option<_>)| match known.clone() {
        _ if barred[link] => Calibration::failed(Fault::Inherited),
        Some(coefficients) => Calibration::warm(coefficients),
        None => Calibration::cold(model.width(link)),
    };
    System::new(None, model.coefficients.iter().enumerate().map(calibration).collect())
}
