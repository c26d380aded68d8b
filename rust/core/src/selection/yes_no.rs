//! The fitted chance of a yes/no outcome, as a term of a dose's basis.
//!
//! A shift takes the highest doses past the top of their scale, where no row can check the basis. Polynomials go
//! on rising there, while a chance levels off. A logistic regression's chance follows the shift along the curve
//! that the other rows show at the same log-odds.

use super::direction::{declare_learned, inputs_of_stage, linear_predictor};
use super::logistic::RidgeLogistic;
use super::settings::SEARCH;
use crate::basis::{Design, Function, OUTCOME, Predictor, Target, Term, Variable};
use crate::error::Result;
use crate::pass::pilot::Pilot;
use crate::plan::{Grams, Plan};
use crate::schema::Schema;
use crate::summary::Summary;

/// `chosen`, with the first outcome's chance `p` at each stage that has events enough, if it is yes/no.
///
/// With its square the basis spans `p (1 − p)`, by which a shift or another link function moves `p`. These terms
/// must follow the searches. They would hide the products that the weights need, once a mediator is shifted alone.
pub fn with_chances_of_outcome(
    pilot: &Pilot,
    schema: &Schema,
    plan: &Plan,
    chosen: &Design,
) -> Result<Option<Design>> {
    let Some(values) = yes_or_no(schema, chosen) else { return Ok(None) };
    let mut design = pilot.adapt(chosen)?;
    let outcome = &schema.outcomes[0];
    let mut curves = design.with_terms(design.terms[1..].iter().filter(|term| is_curve(&design, term)));
    // Within units the design's outcome is less its unit's effect, and has more than two values.
    curves.set_variable(OUTCOME, Variable::outcome(schema, outcome));
    let grams = Grams::new(pilot, curves)?;
    let cell = plan.links[plan.means[0].link].cell;
    let share = (values.mean - values.min) / (values.max - values.min);
    let events = share.min(1.0 - share) * design.cells[cell].size.effective;
    for stage in plan.stages() {
        let regressors = grams.regressors(stage);
        if events < SEARCH.events_for_a_slope * regressors.len() as f64 {
            break;
        }
        let mut fit = RidgeLogistic::of_outcome(&grams, cell, &regressors, [values.min, values.max]);
        fit.converge(pilot)?;
        let terms = regressors.iter().map(|&regressor| grams.term(regressor));
        let predictor = Predictor {
            target: Target::Column(outcome.column),
            inputs: inputs_of_stage(&design.learner, schema, stage),
            start: linear_predictor(&design, terms.zip(fit.log_odds.into_iter().skip(OUTCOME + 1))),
            trees: Vec::new(),
        };
        let column = (Function::Chance, share, (share * (1.0 - share)).sqrt());
        for chance in declare_learned(&mut design, schema, predictor, &[column]) {
            let square = Term::of(chance.factors().repeat(2));
            design = design.extended(&[chance, square]);
        }
    }
    Ok(Some(design))
}

/// The values of the first outcome, if it has two and is neither a time nor a ratio. The design of a path's first
/// leg has a mediator in its place.
fn yes_or_no(schema: &Schema, design: &Design) -> Option<Summary> {
    let outcome = &schema.outcomes[0];
    let is_own = design.variables[OUTCOME].column() == Some(outcome.column);
    let is_plain = outcome.censoring.is_none() && outcome.denominator.is_none();
    schema.columns[outcome.column].summary().filter(|values| is_own && is_plain && values.is_two_valued())
}

/// Whether a term is a function of one input, or is the dose or its square. The dose's steps and logarithms would
/// turn sharply where a shift takes it past its range.
fn is_curve(design: &Design, term: &Term) -> bool {
    let variable = &design.variables[term.factors()[0]];
    let is_smooth_dose =
        variable.column() == design.learner.dose && variable.is_plain() && term.degree() <= 2;
    let is_input = variable.column().is_some() && design.learner.input_columns().contains(&variable.column());
    term.is_pure() && (is_smooth_dose || is_input)
}
