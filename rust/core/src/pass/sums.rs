//! What a pass returns, and how two of them add.

use std::collections::HashMap;

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::sample::Sample;
use crate::error::{Error, Result};
use crate::kernels::elementary::Mixed;
use crate::memory::reserve;
use crate::packed;

/// The result of a pass over some rows.
#[derive(Default, Deserialize, Serialize)]
pub struct Sums {
    /// Added. An empty table is one to which these rows add nothing.
    #[serde(with = "packed::tables")]
    pub(crate) tables: Vec<Array2<f64>>,
    /// Combined by taking the least.
    pub(crate) lows: Vec<f64>,
    /// Added within each cluster.
    pub(crate) clusters: ClusterSums,
    /// Joined end to end: a record for each row, when a pass asks for them.
    pub records: Vec<f64>,
    /// Joined end to end.
    pub(crate) samples: Vec<Sample>,
}

/// The table of rows that add nothing.
pub(crate) fn nothing() -> Array2<f64> {
    Array2::zeros((0, 0))
}

impl Sums {
    pub(crate) fn of(tables: Vec<Array2<f64>>) -> Self {
        Self { tables, ..Self::default() }
    }

    /// Adds the sums of the rows that follow.
    pub fn merge(mut self, later: Self) -> Result<Self> {
        let is_alike =
            |(a, b): (&Array2<f64>, &Array2<f64>)| a.is_empty() || b.is_empty() || a.dim() == b.dim();
        let counts = |sums: &Self| (sums.tables.len(), sums.lows.len());
        if counts(&self) != counts(&later) || !self.tables.iter().zip(&later.tables).all(is_alike) {
            return Err(Error::Invalid("the sums come from different passes".into()));
        }
        for (table, other) in self.tables.iter_mut().zip(later.tables).filter(|(_, other)| !other.is_empty())
        {
            if table.is_empty() { *table = other } else { *table += &other }
        }
        for (low, other) in self.lows.iter_mut().zip(later.lows) {
            *low = low.min(other);
        }
        self.clusters.merge(&later.clusters)?;
        reserve(&mut self.records, later.records.len())?;
        self.records.extend(later.records);
        self.samples.extend(later.samples);
        Ok(self)
    }

    /// Takes out a table, which is all zeros if no row added to it.
    pub(crate) fn take(&mut self, index: usize, shape: (usize, usize)) -> Array2<f64> {
        self.tables
            .get_mut(index)
            .map(std::mem::take)
            .filter(|table| !table.is_empty())
            .unwrap_or_else(|| Array2::zeros(shape))
    }
}

/// A vector of sums for each cluster, in the order that the clusters were first seen.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct ClusterSums {
    width: usize,
    keys: Vec<u64>,
    strata: Vec<u32>,
    values: Vec<f64>,
    /// Built on first use, and not sent between processes.
    #[serde(skip)]
    positions: HashMap<u64, usize, Mixed>,
}

impl ClusterSums {
    /// The key of each cluster.
    pub fn keys(&self) -> &[u64] {
        &self.keys
    }

    /// The stratum of each cluster, which is 0 if there are none.
    pub fn strata(&self) -> &[u32] {
        &self.strata
    }

    /// The sums, with a row for each cluster.
    pub fn table(&self) -> ArrayView2<'_, f64> {
        ArrayView2::from_shape((self.keys.len(), self.width), &self.values).expect("a row for each key")
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<f64>() * (self.values.len() + self.keys.len())
    }

    /// One cluster's sums, which start at zero.
    pub(crate) fn entry(&mut self, key: u64, stratum: u32, width: usize) -> Result<&mut [f64]> {
        self.width = width;
        let unlisted = self.keys.len() - self.positions.len();
        self.positions.try_reserve(unlisted + 1).map_err(|_| Error::OutOfMemory(self.bytes() as u64))?;
        if unlisted > 0 {
            self.positions.extend(self.keys.iter().copied().zip(0..));
        }
        let position = *self.positions.entry(key).or_insert(self.keys.len());
        if position == self.keys.len() {
            reserve(&mut self.keys, 1)?;
            reserve(&mut self.strata, 1)?;
            reserve(&mut self.values, width)?;
            self.keys.push(key);
            self.strata.push(stratum);
            self.values.resize(self.keys.len() * width, 0.0);
        }
        Ok(&mut self.values[position * width..][..width])
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        for ((&key, &stratum), values) in other.keys.iter().zip(&other.strata).zip(other.table().rows()) {
            let sums = self.entry(key, stratum, other.width)?;
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        }
        Ok(())
    }
}
