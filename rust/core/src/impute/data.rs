//! The rows to complete.

use serde::Deserialize;

use crate::error::{Error, Result};

/// What the columns are. They come in causal order.
#[derive(Clone, Deserialize)]
pub struct Layout {
    /// For each column, its number of levels, or 0 for a quantity.
    pub levels: Vec<usize>,
    /// How many of the first columns are covariates, of which none precedes another.
    pub covariates: usize,
    /// For each column of the analysis that gives the curves, its place here.
    pub places: Vec<Option<usize>>,
}

/// Columns in which NaN is a gap. A category holds the codes of its levels.
pub struct Incomplete<'a> {
    /// Each has some value.
    pub columns: Vec<&'a [f64]>,
    /// The code of each row's arm, which may have gaps too.
    pub arms: &'a [f64],
    /// The code of each row's cluster, from 0 up.
    pub clusters: Option<&'a [u32]>,
    /// What the columns are.
    pub layout: Layout,
}

impl Incomplete<'_> {
    pub(super) fn rows(&self) -> usize {
        self.arms.len()
    }

    pub(super) fn count_arms(&self) -> usize {
        self.arms.iter().fold(0.0, |most, &arm| arm.max(most)) as usize + 1
    }

    pub(super) fn check(&self) -> Result<()> {
        let is_sound = |values: &[f64], levels: usize| {
            let is_allowed = |&x: &f64| {
                x.is_nan() || if levels == 0 { x.is_finite() } else { (0.0..levels as f64).contains(&x) }
            };
            values.len() == self.rows() && values.iter().all(is_allowed) && values.iter().any(|x| !x.is_nan())
        };
        let is_whole = self.columns.len() == self.layout.levels.len()
            && self.columns.iter().zip(&self.layout.levels).all(|(values, &levels)| is_sound(values, levels))
            && is_sound(self.arms, self.rows())
            && self.layout.places.iter().flatten().all(|&place| place < self.columns.len())
            && self.clusters.is_none_or(|codes| {
                codes.len() == self.rows() && codes.iter().all(|&code| (code as usize) < self.rows())
            });
        is_whole
            .then_some(())
            .ok_or_else(|| Error::Invalid("the columns to impute do not match their layout".into()))
    }

    /// For each cluster, a row that has a column's value, if no cluster has two values in it.
    pub(super) fn cluster_level(&self, values: &[f64]) -> Option<Vec<Option<u32>>> {
        let mut seen = vec![None; self.rows()];
        let mut has_pair = false;
        for (row, (&cluster, &value)) in
            (0..).zip(self.clusters?.iter().zip(values)).filter(|(_, (_, x))| !x.is_nan())
        {
            let first: u32 = *seen[cluster as usize].get_or_insert(row);
            if values[first as usize] != value {
                return None;
            }
            has_pair |= first != row;
        }
        has_pair.then_some(seen)
    }
}
