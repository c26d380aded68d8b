//! What the regressions within units add to the scores of means that are multiplied by a function.
//!
//! A unit's effect on the outcome, or on a mediator, is its mean less `z̄·β`. The noise of `β` moves a weighted
//! sum as far as the weights leave `z̄` unbalanced. Weights times a function of a covariate balance less than
//! the weights alone do, so each function has its own share of that noise.

use ndarray::Array2;

use super::scores::Pieces;
use crate::basis::{Design, FIRST_TERM, Name, OUTCOME, Term, Variable};
use crate::error::Result;
use crate::pass::Rows;
use crate::plan::Solution;
use crate::within::FirstStep;

/// A regression within units, with its part in each mean, as [`FirstStep::scores_of_slopes`] takes it.
pub(super) struct UnitStep {
    regression: FirstStep,
    loadings: Array2<f64>,
}

impl UnitStep {
    /// Adds an output for each mean times a regressor.
    pub fn add_outputs(
        &self,
        rows: &dyn Rows,
        solution: &Solution,
        pieces: &mut Pieces,
        regressor: usize,
    ) -> Result<()> {
        let Solution { model, design, .. } = solution;
        let multiplier = (regressor >= FIRST_TERM).then_some(regressor);
        for scores in self.regression.scores_of_slopes(rows, model, &self.loadings, design, multiplier)? {
            let output = pieces.reserve(1);
            pieces.add_by_unit(output, 1.0, scores);
        }
        Ok(())
    }
}

/// A unit's effect on a mediator, as a term of the basis.
struct Effect {
    regressor: usize,
    deviation: f64,
    mediator: Variable,
}

impl Solution {
    /// Makes the regressions again, if there were any. Their part is taken out of the means' own scores.
    pub(super) fn unit_steps(&mut self, rows: &dyn Rows) -> Result<Vec<UnitStep>> {
        let Some(effects) = &self.model.unit_effects else { return Ok(Vec::new()) };
        let column = effects.scores[0].column;
        let of_outcome = self.outcome_step(rows, column, effects.measured.clone())?;
        if let Some(step) = &of_outcome {
            self.unit_effects[OUTCOME].scores.fill(step.regression.scores_of_level());
        }
        Ok(of_outcome.into_iter().chain(self.mediators_step(rows, column)?).collect())
    }

    fn outcome_step(&self, rows: &dyn Rows, column: usize, outcome: Variable) -> Result<Option<UnitStep>> {
        let plan = &self.model.plan;
        let mut loadings = Array2::zeros((plan.links.len(), plan.means.len()));
        for (number, mean) in plan.means.iter().enumerate() {
            loadings[[mean.link, number]] = outcome.deviation;
        }
        let regression = FirstStep::new(rows, column, plan, self.model.design(), &[outcome])?;
        Ok(regression.map(|regression| UnitStep { regression, loadings }))
    }

    /// A mean's score holds each effect through the regressions along its chain.
    fn mediators_step(&self, rows: &dyn Rows, column: usize) -> Result<Option<UnitStep>> {
        let plan = &self.model.plan;
        let design = self.model.design();
        let effects = effects_on_mediators(design);
        if effects.is_empty() {
            return Ok(None);
        }
        let links = plan.links.len();
        let mut loadings = Array2::zeros((effects.len() * links, plan.means.len()));
        for (number, mean) in plan.means.iter().enumerate() {
            let Some(optimum) = &self.optima[mean.link] else { continue };
            self.unwind(Some(mean.link), self.linearised(OUTCOME, optimum), |link, combination, fitted| {
                for (place, Effect { regressor, deviation, .. }) in effects.iter().enumerate() {
                    let slope = fitted[*regressor] - combination[*regressor];
                    loadings[[place * links + link, number]] = slope / deviation;
                }
            });
        }
        let is_of_covariates = |term: &&Term| {
            design.stage(term) == 0 && !design.names(term).iter().any(|name| name.is_of_units())
        };
        let covariates = design.with_terms(design.terms[1..].iter().filter(is_of_covariates));
        let mediators: Vec<_> = effects.into_iter().map(|effect| effect.mediator).collect();
        let regression = FirstStep::new(rows, column, plan, &covariates, &mediators)?;
        Ok(regression.map(|regression| UnitStep { regression, loadings }))
    }
}

fn effects_on_mediators(design: &Design) -> Vec<Effect> {
    let effect = |(regressor, term): (usize, &Term)| {
        let &Variable { name: Name::UnitEffect(of), deviation, .. } = design.variable(term)? else {
            return None;
        };
        let mediator = design.variables.get(of).filter(|one| one.is_plain() && one.stage > 0)?;
        Some(Effect { regressor, deviation, mediator: Variable { coded: false, ..mediator.clone() } })
    };
    design.regressors().filter_map(effect).collect()
}
