//! Products with the fitted values of additive regressions.
//!
//! A yes/no or a skewed outcome bends along the sum of all its confounders, and so do the weights of a mediator
//! whose spread changes. The product of that sum with the dose or a mediator is spread over every level and
//! every curve, so no one of their own products passes a test, and trees learn it slowly. With the sum as a
//! factor, it is one term. That is Tukey's (1949) one degree of freedom for non-additivity.
//!
//! The sums are the fitted values of the mediators and of the dose, since only what goes with those can bias an
//! effect, and those of the first outcome at each stage. The powers of the last are Ramsey's (1969) terms. They
//! follow a link function through every product of the columns at once.

use std::sync::Arc;

use ndarray::Array1;

use super::candidates::Sought;
use super::direction::{inputs_of_stage, linear_predictor};
use super::search::Search;
use super::tasks::{Task, Tasks};
use crate::basis::{Design, EVERYONE, Function, INTERCEPT, Learned, Predictor, Target, Term, padded};
use crate::error::Result;
use crate::pass::Rows;
use crate::pass::pilot::Pilot;
use crate::plan::{Grams, Plan};
use crate::schema::Schema;

/// `chosen`, with those products that pass the search's tests, if any do.
pub fn with_fitted_products(
    pilot: &Pilot,
    schema: &Schema,
    plan: &Plan,
    all_rows: f64,
    chosen: &Design,
) -> Result<Option<Design>> {
    let mut design = pilot.adapt(chosen)?;
    let has_no_trees = |term: &&Term| {
        let learned = design.variable(term).and_then(|variable| variable.learned());
        learned.is_none_or(|(learned, _)| design.learner.predictor_of(learned).trees.is_empty())
    };
    let grams = Grams::new(pilot, design.with_terms(design.terms[1..].iter().filter(has_no_trees)))?;
    let mut stages = plan.stages();
    stages.retain(|&stage| inputs_of_stage(&chosen.learner, schema, stage) > 0);
    if stages.is_empty() {
        return Ok(None);
    }
    let tasks = Tasks { schema, plan, grams: &grams, stages: &stages, monitor: pilot.monitor() };
    let of_exposures = tasks.mediators()?.into_iter().chain(tasks.imbalances()?);
    let of_exposures = of_exposures.filter(|task| task.stage == 0 && !matches!(task.target, Target::Cell(_)));
    let outcomes = tasks.outcomes(Term::is_pure)?;
    for task in of_exposures.chain(outcomes.into_iter().step_by(grams.outcomes().len())) {
        declare_fitted(&mut design, schema, &grams, &task);
    }
    if design.variables.len() == chosen.variables.len() {
        return Ok(None);
    }
    // An arm with one treatment has a fit of its own, and so that treatment's product with every term.
    let mixes_treatments = plan.dose().is_some() || schema.merged.is_some();
    let sought = if mixes_treatments { Sought::TimesFitted } else { Sought::AmongFitted };
    let grams = match grams.design.terms == design.terms {
        true => Grams { design, ..grams },
        false => Grams::new(pilot, design)?,
    };
    let mut search = Search::new(pilot, schema, plan, all_rows, grams, sought)?;
    Ok(search.run()?.then(|| search.into_grams().design))
}

/// The slopes of a task's regression on the curves of single columns, averaged over its cells.
fn additive_part(grams: &Grams, task: &Task) -> Array1<f64> {
    let design = &grams.design;
    let inputs = design.learner.input_columns();
    let is_additive = |term: &Term| {
        let column = term.factors().first().and_then(|&first| design.variables[first].column());
        term.is_pure() && design.stage(term) <= task.stage && column.is_some() && inputs.contains(&column)
    };
    let mass: f64 = task.weights.iter().map(|(_, share)| share[INTERCEPT]).sum();
    let mut slopes = Array1::zeros(design.width());
    for (_, residual) in &task.weighted {
        slopes.scaled_add(-mass.recip(), &padded(residual, design.width()));
    }
    let kept = |regressor: usize| regressor > INTERCEPT && is_additive(grams.term(regressor));
    Array1::from_shape_fn(slopes.len(), |regressor| if kept(regressor) { slopes[regressor] } else { 0.0 })
}

/// Declares a task's fitted values, with what any trees add to them, unless they are constant.
fn declare_fitted(design: &mut Design, schema: &Schema, grams: &Grams, task: &Task) {
    let gram = &grams.cells[EVERYONE];
    let mut slopes = additive_part(grams, task);
    slopes[INTERCEPT] = -gram.row(INTERCEPT).dot(&slopes);
    let terms = grams.design.regressors().map(|(regressor, term)| (term, slopes[regressor]));
    let start = linear_predictor(&grams.design, terms.filter(|&(_, slope)| slope != 0.0));

    let learner = Arc::make_mut(&mut design.learner);
    let inputs = inputs_of_stage(learner, schema, task.stage);
    let of_trees = learner.columns.iter().find(|column| {
        let own = &learner.predictors[column.predictor];
        column.function == Function::Trees && own.target == task.target && own.inputs == inputs
    });
    let variance = gram.dot(&slopes).dot(&slopes) + of_trees.map_or(0.0, |trees| trees.deviation.powi(2));
    if variance < f64::EPSILON {
        return;
    }
    let predictor = of_trees.map_or(learner.predictors.len(), |trees| trees.predictor);
    match learner.predictors.get_mut(predictor) {
        Some(with_trees) => with_trees.start = start,
        None => learner.predictors.push(Predictor { target: task.target, inputs, start, trees: Vec::new() }),
    }
    let function = Function::Fitted { deviation: variance.sqrt() };
    learner.columns.push(Learned { predictor, function, centre: 0.0, deviation: 1.0 });
    let variable = learner.variable(learner.columns.len() - 1, schema);
    design.declare(variable);
}
