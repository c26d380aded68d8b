//! Takes each unit's effect out of the outcomes, for a fit that compares units with themselves.

use super::choice::Choice;
use super::request::{BasisChoice, Request};
use crate::basis::{self, Design, OUTCOME, Term, Variable};
use crate::error::Result;
use crate::pass::Rows;
use crate::plan::Model;
use crate::schema::Schema;
use crate::within::FirstStep;

/// Chooses the basis. With units, its outcomes are adjusted, by the first step that is returned with it.
///
/// `further` holds the terms of any further outcomes.
pub fn choose<'a>(
    rows: &'a dyn Rows,
    schema: &Schema,
    request: &Request,
    mut design: Design,
    further: &[Term],
    inherited: Option<&Model>,
) -> Result<(Choice<'a>, Option<FirstStep>)> {
    let Some(column) = schema.units else {
        return Ok((Choice::new(rows, schema, request, design, further, inherited)?, None));
    };
    let places: Vec<_> = [OUTCOME].into_iter().chain(further.iter().map(|term| term.factors()[0])).collect();
    let measured: Vec<_> = places.iter().map(|&place| design.variables[place].clone()).collect();
    let first_step = |basis: &Design| FirstStep::new(rows, column, &request.plan, basis, &measured);
    if matches!(request.basis, BasisChoice::Automatic) {
        // The search would otherwise spend its terms on the units' effects.
        let linear = basis::linear(&design)?;
        let rough = first_step(&design.with_terms(linear.iter().map(|staged| &staged.term)))?;
        rough.iter().for_each(|step| replace(&mut design, &places, &step.adjusted()));
    }
    let mut choice = Choice::new(rows, schema, request, design, further, inherited)?;
    let step = first_step(&choice.basis.balanced())?;
    let outcomes = step.as_ref().map_or_else(|| measured.clone(), FirstStep::adjusted);
    replace(&mut choice.design, &places, &outcomes);
    replace(&mut choice.basis.design, &places, &outcomes);
    Ok((choice, step))
}

fn replace(design: &mut Design, places: &[usize], outcomes: &[Variable]) {
    places.iter().zip(outcomes).for_each(|(&place, outcome)| design.set_variable(place, outcome.clone()));
}
