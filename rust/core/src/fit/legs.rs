//! The first leg of each path, on an automatic basis of its own.
//!
//! A fit balances what predicts its outcome. A mediator may follow something else, which would then bias the
//! treatment's effect on it.

use super::choice::Choice;
use super::estimate::{Estimate, Further, design_of, fit_on, sized};
use super::request::Request;
use super::units::choose;
use crate::basis::{Name, Term, Variable};
use crate::error::Result;
use crate::inference::Legs;
use crate::pass::Rows;
use crate::plan::Model;
use crate::schema::Schema;

/// [`Model::first_legs`], for a `model` whose basis was automatic and whose fit was asked for by `request`.
///
/// The model's own weights serve unless the mediators call for more. They always serve the levels of a large
/// category, each of which would cost a search.
pub fn first_legs(
    rows: &dyn Rows,
    schema: &Schema,
    request: &Request,
    model: &Model,
    mediators: &[Name],
) -> Result<Vec<Option<Legs>>> {
    schema.check()?;
    request.plan.check(&request.cells, schema.sections.len(), schema.last_stage())?;
    let mut legs = model.first_legs(rows, mediators)?;
    let searched = |(place, name): (usize, &Name)| {
        let variable = model.variable_named(*name).filter(|variable| !variable.coded)?;
        Some((place, variable.as_outcome()))
    };
    let (places, outcomes): (Vec<_>, Vec<Variable>) =
        mediators.iter().enumerate().filter_map(searched).unzip();
    if outcomes.is_empty() {
        return Ok(legs);
    }
    let (design, further) = design_of(rows, schema, sized(schema, &request.cells), &outcomes)?;
    let (choice, first_step) = choose(rows, schema, request, design, &further, None)?;
    if first_step.is_none() && choice.added.iter().all(|term| is_balanced(model, &choice, term)) {
        return Ok(legs);
    }
    let further = Further { terms: &further, denominators: &vec![None; outcomes.len()] };
    let own = fit_on(rows, schema, request, choice, first_step.as_ref(), further, None)?;
    let diagnostics: Vec<_> =
        request.plan.means.iter().map(|mean| own.diagnostics[mean.link].clone()).collect();
    for (place, Estimate { means, spread, .. }) in places.into_iter().zip(own.estimates) {
        if means.iter().all(|mean| mean.is_finite()) {
            legs[place] =
                Some(Legs { means, covariance: spread.covariance, diagnostics: diagnostics.clone() });
        }
    }
    Ok(legs)
}

/// Whether `model` has a term of `choice`. Their trees differ, whatever their numbers.
fn is_balanced(model: &Model, choice: &Choice, term: &Term) -> bool {
    let names = choice.design.names(term);
    let has_trees = |name: &Name| matches!(*name, Name::Learned(learned) if !choice.design.learner.predictor_of(learned).trees.is_empty());
    !names.iter().any(has_trees) && model.terms().iter().any(|(_, known)| *known == names)
}
