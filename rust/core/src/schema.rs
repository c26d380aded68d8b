//! What is known about the data before the first pass.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::summary::Summary;

/// The values that a column takes.
#[derive(Clone)]
pub enum Kind {
    /// Finite numbers, summarised in each section.
    Numeric(Vec<Summary>),
    /// The codes 0, 1, … with the number of people who have each.
    Categorical(Vec<u64>),
}

/// Why a column is in the basis.
#[derive(Clone, Copy, Deserialize, PartialEq)]
#[allow(missing_docs)]
pub enum Role {
    Covariate,
    /// A level's share of a unit's rows, or what the caller's learner predicts. It is made from other
    /// columns, so the search builds nothing on it.
    Derived,
    Dose,
    Mediator,
}

/// One column of every [`Table`](crate::Table).
#[derive(Clone)]
pub struct Column {
    /// An outcome has none.
    pub role: Option<Role>,
    /// The first basis that holds it: 0 for a covariate, and `j` for the `j`-th block of mediators.
    pub stage: Option<usize>,
    /// Its values.
    pub kind: Kind,
}

impl Column {
    /// Over all sections, if it is numeric.
    pub(crate) fn summary(&self) -> Option<Summary> {
        let Kind::Numeric(sections) = &self.kind else { return None };
        Some(sections.iter().copied().fold(Summary::EMPTY, Summary::merge))
    }
}

/// What stands for a censored time.
#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Measure {
    /// Whether the event came by the horizon.
    Risk,
    /// The time to the event, or to the horizon if that is sooner.
    Rmst,
}

/// When to allow for censoring that depends on the other columns.
#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Correction {
    /// Where the data show it.
    Auto,
    /// Never.
    Independent,
    /// Always.
    Dependent,
}

/// How a column of times was censored.
#[derive(Clone, Copy, Deserialize)]
pub struct Censoring {
    /// The column that is 1 where the time ended in the event, 2 for a competing one, and 0 for censoring.
    pub event: usize,
    /// The end of the period of interest.
    pub horizon: f64,
    /// What to estimate.
    pub measure: Measure,
    /// Whether censoring may depend on the covariates and mediators.
    pub correction: Correction,
}

/// A column whose means are wanted.
#[derive(Clone, Deserialize)]
pub struct Outcome {
    /// Its number.
    pub column: usize,
    /// Whether some rows hold NaN, which no cell that ends a chain may include.
    pub has_gaps: bool,
    /// If it is a censored time.
    pub censoring: Option<Censoring>,
    /// The column by whose mean each of its means is divided, if it is a ratio.
    pub denominator: Option<usize>,
}

/// The levels of the treatment that were merged into arms.
#[derive(Clone, Deserialize)]
pub struct MergedLevels {
    /// The column of their codes, which has no role.
    pub column: usize,
    /// For each section, the codes that it holds.
    pub codes: Vec<Vec<i32>>,
}

/// The columns and the sections, over all parts of the data.
#[derive(Clone, Deserialize)]
pub struct Schema {
    /// In the order of the table.
    #[serde(skip)]
    pub columns: Vec<Column>,
    /// The outcomes, which share one set of weights.
    pub outcomes: Vec<Outcome>,
    /// The sampling weights of the people in each section, which are all 1 if there are none.
    #[serde(skip)]
    pub sections: Vec<Summary>,
    /// If some section holds several.
    pub merged: Option<MergedLevels>,
    /// The column of the units' codes, which has no role, if each unit is compared with itself.
    pub units: Option<usize>,
    /// Whether the period and the unit determine the treatment. A learned chance of it would part the arms.
    #[serde(default)]
    pub is_staggered: bool,
    /// Whether the caller's learner has made columns, in the place of our trees.
    pub has_predictions: bool,
    /// The number of rows, each of which may count several people.
    pub rows: u64,
    /// The number of clusters, which need not be exact past a few thousand. 0 if there are none.
    pub clusters: usize,
    /// The number of clusters, or else of people, in each stratum of the whole design. Empty if there are
    /// none.
    pub strata: Vec<f64>,
}

impl Schema {
    pub(crate) fn check(&self) -> Result<()> {
        let varies = |outcome: &Outcome| {
            let summary = self.columns.get(outcome.column).and_then(Column::summary);
            summary.is_some_and(|y| {
                outcome.censoring.is_some() || outcome.denominator.is_some() || !y.is_constant()
            })
        };
        let fault = if self.outcomes.is_empty() || !self.outcomes.iter().all(varies) {
            "the outcome must be a number that varies"
        } else if self.columns.iter().all(|column| column.role != Some(Role::Mediator)) {
            "there must be a mediator"
        } else {
            return Ok(());
        };
        Err(Error::Invalid(fault.into()))
    }

    /// The role of a variable's column, if it has one.
    pub(crate) fn role(&self, column: Option<usize>) -> Option<Role> {
        self.columns[column?].role
    }

    pub(crate) fn last_stage(&self) -> usize {
        self.columns.iter().filter_map(|column| column.stage).max().unwrap_or(0)
    }

    pub(crate) fn people(&self) -> f64 {
        self.sections.iter().map(|section| section.count).sum()
    }
}
