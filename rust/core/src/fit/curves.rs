//! The entry point for a basis alone, whose terms an imputation holds.

use super::choice::Choice;
use super::estimate::{design_of, sized};
use super::outcomes::Outcomes;
use super::request::Request;
use crate::error::Result;
use crate::pass::Rows;
use crate::plan::Basis;
use crate::schema::Schema;

/// The basis that a fit of `request` would start from. No weights are sought.
pub fn basis_for(rows: &dyn Rows, schema: &Schema, request: &Request) -> Result<Basis> {
    schema.check()?;
    request.plan.check(&request.cells, schema.sections.len(), schema.last_stage())?;
    let cells = sized(schema, &request.cells);
    let outcomes = Outcomes::new(rows, schema, &cells)?;
    let (design, further) = design_of(rows, schema, cells, &outcomes.variables)?;
    Ok(Choice::new(rows, schema, request, design, &further, None)?.basis)
}
