//! Terms for the levels of the treatment within a merged arm.
//!
//! Where the levels differ in both their mediators and their outcomes, the level is a confounder of the
//! two that comes with the treatment. It is then balanced too, and a link takes its share from its own
//! arm, as a second parent. Levels that do not differ cost nothing, and give the answer of one arm.

use crate::basis::{Design, EVERYONE, INTERCEPT, Name, Staged, Term, Transform, Variable, unit};
use crate::distributions::{FALSE_ALARM, f_tail};
use crate::error::Result;
use crate::pass::{Rows, Scope};
use crate::plan::{Basis, Grams, Plan, Regression};
use crate::schema::{Kind, MergedLevels, Role, Schema};
use crate::selection::untested_room;

/// The first stage that holds a mediator.
const STAGE: usize = 1;

/// The indicator of every level but the first of its arm, with that arm's section.
fn indicators(schema: &Schema, merged: &MergedLevels) -> Vec<(usize, Variable)> {
    let Kind::Categorical(counts) = &schema.columns[merged.column].kind else { return Vec::new() };
    let mut found = Vec::new();
    for (section, codes) in merged.codes.iter().enumerate() {
        for &code in codes.iter().skip(1) {
            let share = counts[code as usize] as f64 / schema.people();
            let name = Name::Level(merged.column, code);
            // It is not centred, so that its products are zero in the other arms.
            let variable = Variable::new(name, Transform::Indicator { code }, 0.0, share.sqrt(), STAGE);
            found.push((section, Variable { two_valued: true, ..variable }));
        }
    }
    found
}

/// Declares the levels' indicators in `design`, and gives them and their products with the mediators.
///
/// There are none unless the levels of some arm differ. `further` holds the terms of any further outcomes.
pub fn terms_for_levels(
    rows: &dyn Rows,
    schema: &Schema,
    plan: &Plan,
    design: &mut Design,
    basis: &Basis,
    further: &[Term],
) -> Result<Vec<Term>> {
    let Some(merged) = &schema.merged else { return Ok(Vec::new()) };
    let (sections, variables): (Vec<_>, Vec<_>) = indicators(schema, merged).into_iter().unzip();
    let mut with_levels = design.clone();
    let mut terms = with_levels.declare(variables);
    let is_mediator = |term: &Term| {
        design
            .variable(term)
            .is_some_and(|one| one.is_plain() && schema.role(one.column()) == Some(Role::Mediator))
    };
    let staged = basis.staged();
    let mediators: Vec<_> = staged.iter().map(|one| &one.term).filter(|term| is_mediator(term)).collect();
    let covariates = staged.iter().filter(|one| one.stage == 0).map(|Staged { term, .. }| term);
    let tested =
        with_levels.with_terms(covariates.chain(mediators.iter().copied()).chain(further).chain(&terms));
    let grams = Grams { cells: rows.grams(&tested, Scope::All)?, design: tested };

    let first = grams.design.width() - terms.len();
    let mut p_values = Vec::new();
    for (level, section) in (first..).zip(sections) {
        let mut ends = plan.means.iter().map(|mean| plan.links[mean.link].cell);
        if let Some(cell) = ends.find(|&cell| design.cells[cell].sections == [section]) {
            p_values.extend(differences(rows, &grams, cell, level, basis.widths[0], mediators.len())?);
        }
    }
    if p_values.iter().all(|p| p * p_values.len() as f64 >= FALSE_ALARM) {
        return Ok(Vec::new());
    }
    let pairs = terms.iter().flat_map(|level| mediators.iter().map(move |mediator| (level, mediator)));
    let products = pairs.map(|(level, mediator)| Term::of([level.factors()[0], mediator.factors()[0]]));
    terms.extend(products.take(untested_room(design.cells[EVERYONE].size.effective)).collect::<Vec<_>>());
    *design = with_levels;
    Ok(terms)
}

/// The p-value that a level goes with each mediator and each outcome in its arm, given the covariates.
fn differences(
    rows: &dyn Rows,
    grams: &Grams,
    cell: usize,
    level: usize,
    covariates: usize,
    mediators: usize,
) -> Result<Vec<f64>> {
    let gram = &grams.cells[cell];
    let regression = Regression::new(gram, &(INTERCEPT..covariates).collect::<Vec<_>>(), rows.monitor())?;
    let residual = |regressor: usize| unit(regressor, gram.nrows()) - regression.fit(gram.row(regressor));
    let of_level = gram.dot(&residual(level));
    let freedom = (grams.design.cells[cell].size.effective - covariates as f64).max(1.0);
    let p_value = |other: usize| {
        let other = residual(other);
        let explained = of_level.dot(&other).powi(2) / (of_level[level] * gram.dot(&other).dot(&other));
        if explained > 0.0 && explained < 1.0 {
            f_tail(freedom * explained / (1.0 - explained), 1.0, freedom)
        } else {
            1.0
        }
    };
    Ok((covariates..covariates + mediators).chain(grams.outcomes()).map(p_value).collect())
}
