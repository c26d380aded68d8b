//! Sets of rows.

use serde::{Deserialize, Serialize};

use crate::summary::Summary;

/// The number of the cell that holds every row. Each plan lists it first.
pub const EVERYONE: usize = 0;

/// A test that a row must pass. Each starts with the number of a column.
#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
pub enum Condition {
    /// The column is not NaN.
    Observed(usize),
    /// The column of codes has one, and not the −1 of a gap.
    Labelled(usize),
    /// The column has this value or code.
    Equal(usize, f64),
    /// The column is above the first value, and not above the second.
    Between(usize, f64, f64),
}

impl Condition {
    pub(crate) fn column(self) -> usize {
        match self {
            Self::Observed(column) | Self::Labelled(column) => column,
            Self::Equal(column, _) | Self::Between(column, ..) => column,
        }
    }
}

/// How much a cell holds.
#[derive(Clone, Copy, Default, Deserialize, Serialize)]
pub struct Size {
    /// The number of people.
    pub people: f64,
    /// The sum of their sampling weights.
    pub mass: f64,
    /// Kish's effective number of people.
    pub effective: f64,
}

impl Size {
    pub(crate) fn of(weights: Summary) -> Self {
        let effective = weights.count / (1.0 + (weights.deviation() / weights.mean).powi(2));
        Self { people: weights.count, mass: weights.count * weights.mean, effective: effective.max(0.0) }
    }
}

/// The rows of some sections that meet some conditions. A pass scales their weights to sum to 1.
#[derive(Clone, Deserialize, Serialize)]
pub struct Cell {
    /// The numbers of the sections.
    pub sections: Vec<usize>,
    /// All must hold.
    pub conditions: Vec<Condition>,
    /// The fit measures it.
    #[serde(default)]
    pub size: Size,
}

impl Cell {
    pub(crate) fn is_empty(&self) -> bool {
        !self.size.mass.is_normal()
    }

    /// Whether it certainly holds every row of `other`.
    pub(crate) fn holds(&self, other: &Self) -> bool {
        other.sections.iter().all(|section| self.sections.contains(section))
            && self.conditions.iter().all(|condition| other.conditions.contains(condition))
    }
}
