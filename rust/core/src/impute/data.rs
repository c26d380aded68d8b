//! The rows to complete.

use serde::Deserialize;

use crate::error::{Error, Result};

/// What a column is in the analysis.
#[derive(Clone, Copy, Deserialize, PartialEq)]
#[allow(missing_docs)]
pub enum ColumnRole {
    Covariate,
    Arm,
    Dose,
    Mediator,
    Outcome,
    Auxiliary,
}

/// What the columns are. They come in causal order.
#[derive(Clone, Deserialize)]
pub struct ColumnKinds {
    /// For each column, its number of levels, or 0 for a quantity.
    pub levels: Vec<usize>,
    /// For each column.
    pub roles: Vec<ColumnRole>,
}

/// Columns in which NaN is a gap. A category holds the codes of its levels.
pub struct Incomplete<'a> {
    /// Each has some value.
    pub columns: Vec<&'a [f64]>,
    /// The code of each row's cluster, from 0 up, for each way of grouping the rows. The finest is last.
    pub clusters: Vec<&'a [u32]>,
    /// What the columns are.
    pub kinds: ColumnKinds,
}

impl Incomplete<'_> {
    pub(super) fn rows(&self) -> usize {
        self.columns[0].len()
    }

    /// The column of arms, unless the treatment is a dose.
    pub(super) fn arm(&self) -> Option<usize> {
        self.kinds.roles.iter().position(|&role| role == ColumnRole::Arm)
    }

    /// Whether a column is one that the analysis's regressions are of, or a dose.
    pub(super) fn is_later(&self, column: usize) -> bool {
        matches!(self.kinds.roles[column], ColumnRole::Dose | ColumnRole::Mediator | ColumnRole::Outcome)
    }

    pub(super) fn check(&self) -> Result<()> {
        let is_sound = |(values, &levels): (&&[f64], &usize)| {
            let is_allowed = |&x: &f64| {
                x.is_nan() || if levels == 0 { x.is_finite() } else { (0.0..levels as f64).contains(&x) }
            };
            values.len() == self.rows() && values.iter().all(is_allowed) && values.iter().any(|x| !x.is_nan())
        };
        let are_codes = |codes: &&[u32]| {
            codes.len() == self.rows() && codes.iter().all(|&code| (code as usize) < self.rows())
        };
        let is_whole = !self.columns.is_empty()
            && self.columns.len() == self.kinds.levels.len()
            && self.columns.len() == self.kinds.roles.len()
            && self.columns.iter().zip(&self.kinds.levels).all(is_sound)
            && self.arm().is_none_or(|arm| self.kinds.levels[arm] > 0)
            && self.clusters.iter().all(are_codes);
        is_whole
            .then_some(())
            .ok_or_else(|| Error::Invalid("the columns to impute do not match their kinds".into()))
    }
}
