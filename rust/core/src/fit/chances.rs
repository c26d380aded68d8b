//! The entry point for the chance of treatment, which reads no outcome and no mediator.

use super::estimate::{design_of, sized};
use super::request::Request;
use crate::basis::Variable;
use crate::error::Result;
use crate::pass::Rows;
use crate::schema::Schema;
use crate::selection::Chances;

/// Learns the chance of each link's cell, from the covariates. `None` if none of them varies.
pub fn chances(rows: &dyn Rows, schema: &Schema, request: &Request) -> Result<Option<Chances>> {
    request.plan.check(&request.cells, schema.sections.len(), schema.last_stage())?;
    let mut schema = schema.clone();
    for column in schema.columns.iter_mut().filter(|column| column.stage != Some(0)) {
        column.role = None;
        column.stage = None;
    }
    let schema = &schema;
    let no_outcome = Variable::sum(Vec::new());
    let (design, _) = design_of(rows, schema, sized(schema, &request.cells), &[no_outcome])?;
    Chances::learn(rows, schema, &request.plan, &design)
}
