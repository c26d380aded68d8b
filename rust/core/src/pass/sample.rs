//! Copies of some rows, as a pass returns them.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::packed::Packed;
use crate::rows::{LearnedColumns, OwnedTable, Table, Values};

/// A copy of some rows of one section.
#[derive(Default, Deserialize, Serialize)]
pub(crate) struct Sample {
    pub section: usize,
    pub columns: Vec<Packed<f64>>,
    pub weights: Option<Vec<f64>>,
    pub counts: Option<Vec<f64>>,
    pub clusters: Option<Vec<u64>>,
    pub strata: Option<Vec<f64>>,
    /// Where each row is in its section, over all the parts.
    pub places: Packed<u64>,
}

impl Sample {
    /// Copies the rows at some `places`, all of which `table` holds.
    pub fn of(table: &Table, section: usize, places: Vec<u64>) -> Self {
        let first_row: usize = table.sizes[..section].iter().sum();
        let row = |place: &u64| first_row + (place - table.offsets[section]) as usize;
        let rows: Vec<_> = places.iter().map(row).collect();
        let copy = |values: Values| values.pick(&rows);
        Self {
            section,
            columns: table.columns.iter().copied().map(copy).map(Packed).collect(),
            weights: table.weights.map(copy),
            counts: table.counts.map(copy),
            clusters: table.clusters.map(|keys| rows.iter().map(|&row| keys[row]).collect()),
            strata: table.strata.map(copy),
            places: Packed(places),
        }
    }
}

/// Some samples end to end. They must be in the order of their sections.
pub(crate) fn joined(samples: &[Sample], sections: usize) -> OwnedTable {
    let mut sizes = vec![0; sections];
    samples.iter().for_each(|sample| sizes[sample.section] += sample.places.len());
    let columns = (0..samples[0].columns.len()).into_par_iter().map(|column| joined_column(samples, column));
    OwnedTable {
        columns: columns.collect(),
        weights: concatenated(samples.iter().map(|sample| sample.weights.as_deref())),
        counts: concatenated(samples.iter().map(|sample| sample.counts.as_deref())),
        clusters: concatenated(samples.iter().map(|sample| sample.clusters.as_deref())),
        strata: concatenated(samples.iter().map(|sample| sample.strata.as_deref())),
        sizes,
        offsets: vec![0; sections],
        learned: LearnedColumns::default(),
    }
}

pub(super) fn joined_column(samples: &[Sample], column: usize) -> Vec<f64> {
    samples.iter().map(|sample| &sample.columns[column][..]).collect::<Vec<_>>().concat()
}

fn concatenated<'a, T: Copy + 'a>(parts: impl Iterator<Item = Option<&'a [T]>>) -> Option<Vec<T>> {
    parts.collect::<Option<Vec<_>>>().map(|parts| parts.concat())
}
