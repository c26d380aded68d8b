//! The steps of the automatic basis: transforms, the search, hinges, and learned columns.

use std::sync::Arc;

use super::direction::empty_learner;
use super::dose;
use super::learned::Learning;
use super::search::{Ending, Search};
use super::settings::SEARCH;
use super::transforms::for_shapes;
use crate::basis::{Design, EVERYONE, MAX_TERMS, Name, Term, linear};
use crate::error::Result;
use crate::pass::Rows;
use crate::pass::pilot::{Pilot, PilotRows};
use crate::plan::Plan;
use crate::schema::Schema;

/// What the data call for.
pub struct Automatic<'a> {
    /// With the variables of the added terms.
    pub design: Design,
    /// The terms beyond the linear ones, in the order that they were chosen.
    pub added: Vec<Term>,
    /// The rows that the search read, if it found that the linear terms are not enough.
    pub pilot: Option<PilotRows<'a>>,
    /// Whether it needed more terms than it gets before trees, and the rows were too few for those.
    pub lacks_trees: bool,
}

/// Chooses the terms. `outcomes` are the terms of any further outcomes.
pub fn automatic_basis<'a>(
    rows: &'a dyn Rows,
    schema: &Schema,
    plan: &Plan,
    design: &Design,
    outcomes: &[Term],
) -> Result<Automatic<'a>> {
    let size = SEARCH.pilot_rows(schema.rows, schema.columns.len(), 1.0);
    let pilot = PilotRows::draw(rows, schema, design, size)?;
    let mut design = for_shapes(rows, schema, design, &pilot)?;
    design.learner = Arc::new(empty_learner(schema, plan, &design));
    let all_rows = design.cells[EVERYONE].size.effective;
    let (mut chosen, ending) = pilot.visit(rows, |pilot| {
        let start = starting_design(pilot, schema, plan, &design, outcomes)?;
        let mut search = Search::new(pilot, schema, plan, all_rows, start)?;
        search.add_hinges()?;
        let first = search.design().terms.len();
        let ending = search.run()?;
        Ok((
            search.design().extended(&dose::after_search(pilot, schema, plan, search.design(), first)?),
            ending,
        ))
    })?;
    if ending != Ending::NothingFound && SEARCH.tries_trees(schema.rows) {
        let learn = |pilot: &Pilot| with_learned_columns(pilot, schema, plan, &chosen, ending);
        let try_out = |pilot: &Pilot| Learning::new(pilot, schema, plan, &chosen)?.shows_promise();
        if schema.rows as f64 <= size {
            chosen = pilot.visit(rows, learn)?;
        } else if pilot.visit(rows, try_out)? {
            let larger = SEARCH.pilot_rows(schema.rows, schema.columns.len(), SEARCH.pilot.times_for_trees);
            chosen = PilotRows::draw(rows, schema, &design, larger)?.visit(rows, learn)?;
        }
    }
    let mut added: Vec<_> = chosen.terms[1..].iter().filter(|term| !chosen.is_plain(term)).cloned().collect();
    added.truncate((MAX_TERMS - 1).saturating_sub(linear(&design)?.len()));
    // The pilot's own copies of the first variables were rounded.
    design.declare(chosen.variables[design.variables.len()..].iter().cloned());
    design.learner = if chosen.learner.columns.is_empty() { Arc::default() } else { chosen.learner };
    let lacks_trees = added.len() > SEARCH.before_trees.terms && !SEARCH.tries_trees(schema.rows);
    Ok(Automatic { design, added, pilot: (ending != Ending::NothingFound).then_some(pilot), lacks_trees })
}

fn with_learned_columns(
    pilot: &Pilot,
    schema: &Schema,
    plan: &Plan,
    chosen: &Design,
    ending: Ending,
) -> Result<Design> {
    let mut learning = Learning::new(pilot, schema, plan, chosen)?;
    learning.learn_outcomes()?;
    // The treatment matters only through what the basis still misses of the outcome.
    if !learning.terms.is_empty() || ending == Ending::OutOfBudget {
        learning.learn_exposures()?;
    }
    Ok(learning.design.extended(&learning.terms))
}

/// The linear terms, the further outcomes, and the terms that are in without a test.
fn starting_design(
    pilot: &Pilot,
    schema: &Schema,
    plan: &Plan,
    design: &Design,
    outcomes: &[Term],
) -> Result<Design> {
    let mut terms = outcomes.to_vec();
    terms.extend(linear(design)?.into_iter().map(|staged| staged.term));
    let most = terms.len().max(MAX_TERMS - 1);
    let is_asinh = |&index: &usize| match design.variables[index].name {
        Name::Asinh(column) => Some(column) != plan.dose(),
        _ => false,
    };
    terms.extend((0..design.variables.len()).filter(is_asinh).map(Term::linear));
    let design = pilot.adapt(design)?;
    terms.extend(dose::before_search(pilot, schema, plan, &design.with_terms(&terms))?);
    terms.truncate(most);
    terms.sort_by_key(|term| design.stage(term));
    Ok(design.with_terms(&terms))
}
