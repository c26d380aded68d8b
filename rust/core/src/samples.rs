//! Small studies for the unit tests.

use ndarray::{Array2, array};

use crate::basis::{Cell, Design, Size, Variable, linear, variables};
use crate::kernels::elementary::mix;
use crate::monitor::Monitor;
use crate::pass::Memory;
use crate::pass::dual::Evaluation;
use crate::rows::{Table, Values};
use crate::schema::{Column, Kind, Outcome, Role, Schema};
use crate::summary::Summary;

/// Column 0 is the outcome.
pub struct Study {
    pub schema: Schema,
    columns: Vec<Vec<f64>>,
    sizes: Vec<usize>,
    monitor: Monitor,
}

/// Uniform from 0 to 1, and independent from one `stream` to another.
pub fn noise(row: usize, stream: usize) -> f64 {
    mix(mix(stream as u64 + 1) ^ row as u64) as f64 / u64::MAX as f64
}

/// The middle of one of `rows` equal parts of the range from 0 to 1.
pub fn evenly(row: usize, rows: usize) -> f64 {
    (row as f64 + 0.5) / rows as f64
}

impl Study {
    /// `roles` are those of the columns after the outcome. `values` gives a row of a section, with NaN for a gap.
    pub fn new(roles: &[Role], sizes: &[usize], values: impl Fn(usize, usize) -> Vec<f64>) -> Self {
        let section = |(number, &size)| (0..size).map(|row| values(number, row)).collect();
        let sections: Vec<Vec<_>> = sizes.iter().enumerate().map(section).collect();
        let of = |rows: &[Vec<f64>], column: usize| rows.iter().map(|row| row[column]).collect::<Vec<_>>();
        let summary = |values: Vec<f64>| Summary::counted(values.into_iter(), std::iter::repeat(1.0), true);
        let roles = [None].into_iter().chain(roles.iter().copied().map(Some));
        let column = |(number, role): (usize, Option<Role>)| Column {
            role,
            stage: role.map(|role| usize::from(role == Role::Mediator)),
            kind: Kind::Numeric(sections.iter().map(|rows| summary(of(rows, number))).collect()),
        };
        let schema = Schema {
            columns: roles.enumerate().map(column).collect(),
            outcomes: vec![Outcome { column: 0, has_gaps: false, censoring: None, denominator: None }],
            sections: sizes.iter().map(|&size| summary(vec![1.0; size])).collect(),
            rows: sizes.iter().sum::<usize>() as u64,
            merged: None,
            units: None,
            is_staggered: false,
            has_predictions: false,
            clusters: 0,
            strata: Vec::new(),
        };
        let columns = (0..schema.columns.len()).map(|column| of(&sections.concat(), column)).collect();
        Self { schema, columns, sizes: sizes.to_vec(), monitor: Monitor::default() }
    }

    /// Takes a column's values for the codes of a category.
    pub fn with_levels(mut self, column: usize) -> Self {
        let mut counts = Vec::new();
        for code in self.columns[column].iter().map(|&code| code as usize) {
            counts.resize(counts.len().max(code + 1), 0);
            counts[code] += 1;
        }
        self.schema.columns[column].kind = Kind::Categorical(counts);
        self
    }

    pub fn column(&self, column: usize) -> &[f64] {
        &self.columns[column]
    }

    pub fn rows(&self) -> Memory<'_> {
        let table = Table {
            columns: self.columns.iter().map(|column| Values::F64(column)).collect(),
            weights: None,
            counts: None,
            clusters: None,
            strata: None,
            sizes: self.sizes.clone(),
            offsets: vec![0; self.sizes.len()],
            learned: Default::default(),
        };
        Memory { table, monitor: &self.monitor }
    }

    /// Everyone, and then each section.
    pub fn cells(&self) -> Vec<Cell> {
        let cell = |sections: Vec<usize>| {
            let people = sections.iter().map(|&section| self.sizes[section] as f64).sum();
            Cell { sections, conditions: Vec::new(), size: Size { people, mass: people, effective: people } }
        };
        let sections = 0..self.sizes.len();
        [sections.clone().collect()].into_iter().chain(sections.map(|one| vec![one])).map(cell).collect()
    }

    /// With the linear terms.
    pub fn design(&self) -> Design {
        let outcome = Variable::outcome(&self.schema, &self.schema.outcomes[0]);
        let design = Design::new(variables(&self.schema, outcome), self.cells());
        design.with_terms(linear(&design).unwrap().iter().map(|staged| &staged.term))
    }
}

/// The sums of one row whose weight is `mass`, in a basis of the intercept alone.
pub fn one_row(mass: f64) -> Evaluation {
    Evaluation {
        value: -mass,
        squares: mass * mass,
        moments: array![0.0, mass],
        gram: Some(array![[0.0, 0.0], [0.0, mass]]),
        outcomes: Array2::zeros((0, 0)),
        least_index: 0.0,
    }
}
