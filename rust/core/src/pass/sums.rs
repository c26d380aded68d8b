//! What a pass returns, and how two of them add.

use std::collections::HashMap;

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// The result of a pass over some rows of one arm.
#[derive(Default, Deserialize, Serialize)]
pub struct Sums {
    /// Added.
    pub(crate) tables: Vec<Array2<f64>>,
    /// Combined by taking the least.
    pub(crate) lows: Vec<f64>,
    /// Added within each cluster.
    pub(crate) clusters: ClusterSums,
    /// Joined end to end: a record for each row, when a pass asks for them.
    pub records: Vec<f64>,
}

impl Sums {
    pub(crate) fn of(tables: Vec<Array2<f64>>) -> Self {
        Self { tables, ..Self::default() }
    }

    /// Adds the sums of the rows that follow.
    pub fn merge(mut self, later: Self) -> Result<Self> {
        let shapes = |sums: &Self| (sums.tables.iter().map(Array2::dim).collect::<Vec<_>>(), sums.lows.len());
        if shapes(&self) != shapes(&later) {
            return Err(Error::Invalid("the sums come from different passes".into()));
        }
        for (table, other) in self.tables.iter_mut().zip(&later.tables) {
            *table += other;
        }
        for (low, other) in self.lows.iter_mut().zip(later.lows) {
            *low = low.min(other);
        }
        self.clusters.merge(&later.clusters);
        self.records.extend(later.records);
        Ok(self)
    }
}

/// Completes a matrix from its lower triangle.
pub(crate) fn symmetric(lower: &Array2<f64>) -> Array2<f64> {
    Array2::from_shape_fn(lower.dim(), |(i, j)| lower[[i.max(j), i.min(j)]])
}

/// A vector of sums for each cluster, in the order that the clusters were first seen.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct ClusterSums {
    width: usize,
    keys: Vec<u64>,
    values: Vec<f64>,
    /// Built on first use, and not sent between processes.
    #[serde(skip)]
    positions: HashMap<u64, usize>,
}

impl ClusterSums {
    /// The key of each cluster.
    pub fn keys(&self) -> &[u64] {
        &self.keys
    }

    /// The sums, with a row for each cluster.
    pub fn table(&self) -> ArrayView2<'_, f64> {
        ArrayView2::from_shape((self.keys.len(), self.width), &self.values).expect("a row for each key")
    }

    pub(crate) fn entry(&mut self, key: u64, width: usize) -> &mut [f64] {
        self.width = width;
        if self.positions.len() < self.keys.len() {
            self.positions = self.keys.iter().copied().zip(0..).collect();
        }
        let position = *self.positions.entry(key).or_insert_with(|| {
            self.keys.push(key);
            self.values.resize(self.keys.len() * width, 0.0);
            self.keys.len() - 1
        });
        &mut self.values[position * width..][..width]
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        for (&key, values) in other.keys.iter().zip(other.table().rows()) {
            for (sum, value) in self.entry(key, other.width).iter_mut().zip(values) {
                *sum += value;
            }
        }
    }
}
