//! What a fit learned from the rows, described so that Python can name and keep it.

use calmed_core::{Description, Function, Model, Target};
use pyo3::prelude::*;

use crate::errors::to_json;

#[pyclass(frozen, get_all, module = "calmed._core")]
#[derive(Clone)]
pub struct Learner {
    /// What a later request passes back.
    json: String,
    /// The table's column of each input.
    inputs: Vec<Option<usize>>,
    columns: Vec<LearnedColumn>,
}

#[pyclass(frozen, get_all, module = "calmed._core")]
#[derive(Clone)]
pub struct LearnedColumn {
    /// The outcome, dose or mediator that it predicts, or else `cell`.
    column: Option<usize>,
    /// The code of that mediator's level.
    level: Option<i32>,
    cell: Option<usize>,
    /// The section of an arm, if it predicts how that differs from the control.
    arm: Option<usize>,
    function: &'static str,
    knot: Option<f64>,
    /// It reads this many of the first inputs.
    inputs: usize,
}

impl From<Description> for LearnedColumn {
    fn from(Description { target, function, inputs }: Description) -> Self {
        let (column, level, cell, arm) = match target {
            Target::Column(column) | Target::NormalScore(column) => (Some(column), None, None, None),
            Target::Level(column, code) => (Some(column), Some(code), None, None),
            Target::Effect(column, section) => (Some(column), None, None, Some(section)),
            Target::Cell(cell) => (None, None, Some(cell), None),
        };
        let (function, knot) = match function {
            Function::Trees => ("Trees", None),
            Function::Start => ("Start", None),
            Function::Fitted { .. } => ("Fitted", None),
            Function::Chance => ("Chance", None),
            Function::LogChance { .. } => ("LogChance", None),
            Function::Hinge { knot } => ("Hinge", Some(knot)),
        };
        Self { column, level, cell, arm, function, knot, inputs }
    }
}

impl Learner {
    /// `None` if the model learned nothing.
    pub fn of(model: &Model) -> PyResult<Option<Self>> {
        let learner = model.learner();
        let columns: Vec<_> = learner.descriptions().into_iter().map(LearnedColumn::from).collect();
        if columns.is_empty() {
            return Ok(None);
        }
        Ok(Some(Self { json: to_json(learner)?, inputs: learner.input_columns(), columns }))
    }
}
