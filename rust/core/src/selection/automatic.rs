//! The steps of the automatic basis: transforms, hinges, the search, a trial of trees, and learned columns.

use std::sync::Arc;

use super::binned::{BinnedPilot, Promise};
use super::candidates::Sought;
use super::direction::empty_learner;
use super::dose;
use super::fitted::with_fitted_products;
use super::learned::Learning;
use super::normal_scores::with_normal_scores;
use super::search::Search;
use super::settings::SEARCH;
use super::transforms::for_shapes;
use super::yes_no::with_chances_of_outcome;
use crate::basis::{Design, EVERYONE, MAX_TERMS, Name, Term, linear};
use crate::error::Result;
use crate::overlap::Overlap;
use crate::pass::Rows;
use crate::pass::pilot::{Pilot, PilotRows};
use crate::plan::{Grams, Plan};
use crate::schema::{Role, Schema};

/// What the data call for.
pub struct Automatic<'a> {
    /// With the variables of the added terms.
    pub design: Design,
    /// The terms beyond the linear ones, in the order that they were chosen.
    pub added: Vec<Term>,
    /// The rows that the search read, if it found that the linear terms are not enough.
    pub pilot: Option<PilotRows<'a>>,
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
    let may_learn = !schema.is_staggered && !schema.has_predictions;
    // No step of a small study has work for two threads, so each runs beside one that may never be needed.
    let is_small = may_learn && schema.people() <= size.min(SEARCH.brief_trial.0);
    let multiply =
        |pilot: &Pilot, chosen: &Design| with_fitted_products(pilot, schema, plan, all_rows, chosen);
    let mut early_products = None;
    let (mut chosen, has_found, promise) = pilot.visit(rows, |pilot| {
        let start = starting_design(pilot, schema, plan, &design, outcomes)?;
        let (searched, binned) = rayon::join(
            || search(pilot, schema, plan, all_rows, &start),
            || is_small.then(|| BinnedPilot::new(pilot, schema, &start, size, None)),
        );
        let (grams, has_found) = searched?;
        let chosen = grams.design.clone();
        if !may_learn || (has_found && Overlap::is_lost(pilot, schema, plan, &grams)?) {
            return Ok((chosen, has_found, None));
        }
        let (tried, needed) = match has_found {
            true => (size.max(pilot.table.rows() as f64), SEARCH.evidence_on_part(size / all_rows)),
            false => (SEARCH.brief_trial(all_rows), SEARCH.held_out_gain),
        };
        let try_trees = || match binned {
            Some(binned) => Learning::new(pilot, schema, plan, grams, binned?).promise(needed),
            None => trial(pilot, schema, plan, grams, tried, needed),
        };
        let promise;
        (promise, early_products) =
            rayon::join(try_trees, || (has_found && is_small).then(|| multiply(pilot, &chosen)));
        Ok((chosen, has_found, promise?))
    })?;
    if promise.is_some() {
        let larger =
            SEARCH.pilot_rows(schema.people() as u64, schema.columns.len(), SEARCH.pilot.times_for_trees);
        let learn = |pilot: &Pilot| {
            let design = with_normal_scores(pilot, schema, pilot.adapt(&chosen)?);
            let binned = BinnedPilot::new(pilot, schema, &design, larger, promise.as_ref())?;
            Learning::new(pilot, schema, plan, Grams::new(pilot, design)?, binned).learn()
        };
        let learned = match schema.rows as f64 <= size {
            true => pilot.visit(rows, learn)?,
            false => PilotRows::draw(rows, schema, &design, larger)?.visit(rows, learn)?,
        };
        early_products = early_products.filter(|_| learned.is_none());
        chosen = learned.unwrap_or(chosen);
    }
    let has_trees = chosen.learner.has_trees();
    if (has_found || has_trees) && !schema.is_staggered {
        let products = early_products.unwrap_or_else(|| pilot.visit(rows, |pilot| multiply(pilot, &chosen)));
        chosen = products?.unwrap_or(chosen);
        if plan.dose().is_some() {
            let add_chances = |pilot: &Pilot| with_chances_of_outcome(pilot, schema, plan, &chosen);
            chosen = pilot.visit(rows, add_chances)?.unwrap_or(chosen);
        }
    }
    // Within units the heap keeps its warning, since few units have rows at both of its doses.
    if plan.dose().is_some() && schema.units.is_none() {
        chosen = pilot.visit(rows, |pilot| {
            dose::with_steps_for_heap(pilot, schema, plan, all_rows, pilot.adapt(&chosen)?)
        })?;
    }
    Arc::make_mut(&mut chosen.learner).wants_correction = has_trees;
    let mut added: Vec<_> = chosen.terms[1..].iter().filter(|term| !chosen.is_plain(term)).cloned().collect();
    added.truncate((MAX_TERMS - 1).saturating_sub(linear(&design)?.len()));
    // The pilot's own copies of the first variables were rounded.
    design.declare(chosen.variables[design.variables.len()..].iter().cloned());
    design.learner = if chosen.learner.columns.is_empty() { Arc::default() } else { chosen.learner };
    Ok(Automatic { design, added, pilot: (has_found || has_trees).then_some(pilot) })
}

/// The terms that the search keeps and adds, and whether it found any.
fn search(
    pilot: &Pilot,
    schema: &Schema,
    plan: &Plan,
    all_rows: f64,
    start: &Design,
) -> Result<(Grams, bool)> {
    // A caller's learner would hide the steps and curves that a dose must be multiplied by.
    let is_given = |term: &&Term| {
        let role = start.variable(term).and_then(|variable| schema.role(variable.column()));
        schema.has_predictions && plan.dose().is_some() && role == Some(Role::Derived)
    };
    let (given, searched): (Vec<_>, Vec<_>) = start.terms[1..].iter().partition(is_given);
    let grams = Grams::new(pilot, start.with_terms(searched))?;
    let mut search = Search::new(pilot, schema, plan, all_rows, grams, Sought::OfColumns)?;
    if !schema.is_staggered {
        search.add_hinges()?;
    }
    let first = search.design().terms.len();
    let has_found = search.run()?;
    let mut untested = dose::after_search(pilot, schema, plan, search.design(), first)?;
    untested.extend(given.into_iter().cloned());
    let grams = match untested.is_empty() {
        true => search.into_grams(),
        false => Grams::new(pilot, search.design().extended(&untested))?,
    };
    Ok((grams, has_found))
}

/// Tries a few trees on about `size` people of the pilot. They must show the evidence that is `needed`.
fn trial(
    pilot: &Pilot,
    schema: &Schema,
    plan: &Plan,
    grams: Grams,
    size: f64,
    needed: f64,
) -> Result<Option<Promise>> {
    let design = grams.design.clone();
    let try_on = |some: &Pilot| {
        let binned = BinnedPilot::new(some, schema, &design, size, None)?;
        Learning::new(some, schema, plan, grams, binned).promise(needed)
    };
    match size >= pilot.table.rows() as f64 {
        true => try_on(pilot),
        false => PilotRows::draw(pilot, schema, &design, size)?.visit(pilot, try_on),
    }
}

/// The linear terms, the further outcomes, and the terms that are in without a test.
pub(super) fn starting_design(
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
