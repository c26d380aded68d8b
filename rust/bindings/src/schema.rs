//! What is known of the data before the first pass.

use calmed_core::{Column, Kind};
use pyo3::prelude::*;

use crate::errors::{from_json, named};
use crate::summary::Summary;

/// A column's summary in each section, or else the people who have each of its levels.
#[derive(FromPyObject)]
enum Measured {
    Numeric(Vec<Summary>),
    Categorical(Vec<u64>),
}

fn unwrapped(summaries: Vec<Summary>) -> Vec<calmed_core::Summary> {
    summaries.into_iter().map(|summary| summary.0).collect()
}

#[pyclass(frozen, module = "calmed._core")]
pub struct Schema(pub calmed_core::Schema);

#[pymethods]
impl Schema {
    /// Each of `columns` has its role and its stage. The `rest` is JSON, in which these many numbers would be
    /// slow to write.
    #[new]
    fn new(
        columns: Vec<(Option<String>, Option<usize>, Measured)>,
        sections: Vec<Summary>,
        rest: &str,
    ) -> PyResult<Self> {
        let column = |(role, stage, measured): (Option<String>, _, _)| {
            let kind = match measured {
                Measured::Numeric(summaries) => Kind::Numeric(unwrapped(summaries)),
                Measured::Categorical(people) => Kind::Categorical(people),
            };
            Ok(Column { role: role.as_deref().map(named).transpose()?, stage, kind })
        };
        let columns = columns.into_iter().map(column).collect::<PyResult<_>>()?;
        Ok(Self(calmed_core::Schema { columns, sections: unwrapped(sections), ..from_json(rest)? }))
    }
}
