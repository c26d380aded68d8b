//! Whether the lack of a mediator goes with an outcome that was seen.
//!
//! Weighting for such gaps assumes that they depend only on the arm and the covariates. Rows that lack a
//! mediator and have the outcome can show that they do not.

use crate::basis::{Cell, Condition, EVERYONE, INTERCEPT, NEVER, Name, Transform, Variable};
use crate::error::Result;
use crate::pass::{Rows, Scope};
use crate::plan::Model;
use crate::schema::{Role, Schema};
use crate::selection::{Dependence, strongest_dependence};

/// The conditions by which a plan's cells leave out the rows that lack a mediator.
pub fn having_mediators(schema: &Schema, cells: &[Cell]) -> Vec<Condition> {
    let mut found = Vec::new();
    for &condition in cells.iter().flat_map(|cell| &cell.conditions) {
        let is_of_a_gap = !matches!(condition, Condition::Equal(..));
        if is_of_a_gap
            && schema.role(Some(condition.column())) == Some(Role::Mediator)
            && !found.contains(&condition)
        {
            found.push(condition);
        }
    }
    found
}

/// The mediator whose lack most clearly goes with the outcome, given the arm and the covariates' basis.
pub fn telling_gap(rows: &dyn Rows, schema: &Schema, model: &Model) -> Result<Option<Dependence>> {
    let gaps = having_mediators(schema, &model.design().cells);
    if gaps.is_empty() {
        return Ok(None);
    }
    let everyone = &model.design().cells[EVERYONE];
    let with_outcome = |&section: &usize| Cell {
        sections: vec![section],
        conditions: vec![Condition::Observed(schema.outcomes[0].column)],
        ..everyone.clone()
    };
    let cells: Vec<_> =
        [everyone.clone()].into_iter().chain(everyone.sections.iter().map(with_outcome)).collect();
    let mut design = rows.census(&model.design().with_cells(cells), Scope::All)?;
    let indicators = design.declare(gaps.into_iter().map(|gap| {
        let transform = Transform::Missing { is_coded: matches!(gap, Condition::Labelled(_)) };
        Variable::new(Name::Value(gap.column()), transform, 0.0, 1.0, NEVER)
    }));
    let covariates = design.with_terms(&design.terms[1..model.basis.widths[0] - INTERCEPT]);
    strongest_dependence(rows, &covariates, &indicators, schema.clusters)
}
