//! What is known about the data before the first pass.

use serde::Deserialize;

use crate::{Error, Result, Summary};

/// The values that a column takes.
#[derive(Clone, Deserialize)]
pub enum Kind {
    /// Finite numbers.
    Numeric(Summary),
    /// The codes 0, 1, … with the number of rows that have each.
    Categorical(Vec<u64>),
}

/// One column of every [`Table`](crate::Table).
#[derive(Clone, Deserialize)]
pub struct Column {
    /// 0 for a covariate, and `j` for a mediator of the `j`-th block.
    pub stage: usize,
    /// Its values.
    pub kind: Kind,
}

/// The columns and the arms, over all parts of the data.
#[derive(Clone, Deserialize)]
pub struct Schema {
    /// The outcome first, and then the covariates and mediators.
    pub columns: Vec<Column>,
    /// The sampling weights of the control and the treated rows, which are all 1 if there are none.
    pub arms: [Summary; 2],
    /// Whether there are too many clusters for the basis search to keep sums for each.
    pub many_clusters: bool,
}

impl Schema {
    pub(crate) fn check(&self) -> Result<()> {
        let fault = if !matches!(self.columns.first(), Some(Column { kind: Kind::Numeric(y), .. }) if !y.is_constant())
        {
            "the outcome must be a number that varies"
        } else if self.last_stage() == 0 {
            "there must be a mediator"
        } else if !self.masses().iter().all(|mass| mass.is_normal() && *mass > 0.0) {
            "each arm must have rows with positive weight"
        } else {
            return Ok(());
        };
        Err(Error::Invalid(fault.into()))
    }

    pub(crate) fn last_stage(&self) -> usize {
        self.columns.iter().map(|column| column.stage).max().unwrap_or(0)
    }

    pub(crate) fn rows(&self) -> u64 {
        (self.arms[0].count + self.arms[1].count) as u64
    }

    /// The sum of each arm's sampling weights.
    pub(crate) fn masses(&self) -> [f64; 2] {
        self.arms.map(|arm| arm.count * arm.mean)
    }

    /// Kish's effective number of rows in each arm.
    pub(crate) fn effective_rows(&self) -> [f64; 2] {
        self.arms.map(|arm| arm.count / (1.0 + (arm.deviation() / arm.mean).powi(2)))
    }
}
