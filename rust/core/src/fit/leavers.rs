//! Whether the lack of a mediator goes with an outcome that was seen.
//!
//! Weighting for such gaps assumes that they depend only on what was seen before them. Rows that lack a
//! mediator and have the outcome can show that they do not.

use crate::basis::{Cell, Condition, EVERYONE, INTERCEPT, NEVER, Name, OUTCOME, Transform, Variable};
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

/// The mediator whose lack most clearly goes with the outcome, given the arm and the basis of the stage before.
pub fn telling_gap(rows: &dyn Rows, schema: &Schema, model: &Model) -> Result<Option<Dependence>> {
    let stage = |gap: &Condition| schema.columns[gap.column()].stage.unwrap_or(1);
    let mut gaps = having_mediators(schema, &model.design().cells);
    gaps.sort_by_key(stage);
    let waves: Vec<_> = gaps.chunk_by(|a, b| stage(a) == stage(b)).collect();
    let mut found = Vec::new();
    for (number, wave) in waves.iter().enumerate() {
        found.extend(test_wave(rows, schema, model, stage(&wave[0]) - 1, wave, &waves[..number].concat())?);
    }
    let strongest = found.into_iter().min_by(|a, b| a.p_value.total_cmp(&b.p_value));
    Ok(strongest.map(|one| Dependence { p_value: (one.p_value * waves.len() as f64).min(1.0), ..one }))
}

/// Tests some `gaps` on the basis of `stage`, in the rows that have the outcome and the `earlier` mediators.
fn test_wave(
    rows: &dyn Rows,
    schema: &Schema,
    model: &Model,
    stage: usize,
    gaps: &[Condition],
    earlier: &[Condition],
) -> Result<Option<Dependence>> {
    let everyone = &model.design().cells[EVERYONE];
    let with_outcome = |&section: &usize| Cell {
        sections: vec![section],
        conditions: [&[Condition::Observed(schema.outcomes[0].column)], earlier].concat(),
        ..everyone.clone()
    };
    let cells: Vec<_> =
        [everyone.clone()].into_iter().chain(everyone.sections.iter().map(with_outcome)).collect();
    let mut design = rows.census(&model.design().with_cells(cells), Scope::All)?;
    // A unit's effect was estimated on the rows that have the mediators, so the others would stand out.
    design.set_variable(OUTCOME, model.measured_outcome().clone());
    let indicators = design.declare(gaps.iter().map(|gap| {
        let transform = Transform::Missing { is_coded: matches!(gap, Condition::Labelled(_)) };
        Variable::new(Name::Value(gap.column()), transform, 0.0, 1.0, NEVER)
    }));
    let given = design.with_terms(&design.terms[1..model.basis.widths[stage] - INTERCEPT]);
    strongest_dependence(rows, &given, &indicators, schema.clusters)
}
