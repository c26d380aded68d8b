//! Turns a column into the small whole numbers that trees split on.

use serde::{Deserialize, Serialize};

/// The most bins of one input. Derived: a bin is one byte.
pub const MAX_BINS: usize = 256;

/// How one column's values fall into bins.
#[derive(Clone, Deserialize, Serialize)]
pub enum Binning {
    /// A number's bin is the count of these ascending edges that lie below it.
    Edges(Vec<f64>),
    /// A category's bin is looked up by its code.
    Levels {
        /// For each code.
        bins: Vec<u8>,
        /// For a level that the trees never saw.
        unseen: u8,
    },
}

impl Binning {
    /// Bins of about equal counts. Equal values share a bin, and an edge lies halfway between two values.
    pub fn of_numbers(mut values: Vec<f64>) -> Self {
        values.sort_unstable_by(f64::total_cmp);
        let runs: Vec<&[f64]> = values.chunk_by(|a, b| a == b).collect();
        let mut edges = Vec::new();
        let mut rows_left = values.len();
        let mut rows_in_bin = 0;
        for (index, pair) in runs.windows(2).enumerate() {
            rows_in_bin += pair[0].len();
            let bins_left = MAX_BINS - edges.len();
            let values_left = runs.len() - index;
            let is_full = rows_in_bin * bins_left >= rows_left;
            if bins_left > 1 && (is_full || values_left <= bins_left) {
                edges.push(pair[0][0].midpoint(pair[1][0]));
                rows_left -= rows_in_bin;
                rows_in_bin = 0;
            }
        }
        Self::Edges(edges)
    }

    /// Ranks the levels by their mean of a centred outcome, so that one split can part high from low.
    pub fn of_levels(means: &[f64]) -> Self {
        let mut ranked = means.to_vec();
        ranked.sort_unstable_by(f64::total_cmp);
        let bin_of = |mean: f64| {
            let rank = ranked.partition_point(|&other| other < mean).min(ranked.len() - 1);
            (rank * MAX_BINS.min(ranked.len()) / ranked.len()) as u8
        };
        Self::Levels { bins: means.iter().copied().map(bin_of).collect(), unseen: bin_of(0.0) }
    }

    /// The number of bins.
    pub fn count(&self) -> usize {
        match self {
            Self::Edges(edges) => edges.len() + 1,
            Self::Levels { bins, unseen } => usize::from(*bins.iter().fold(unseen, Ord::max)) + 1,
        }
    }

    /// Puts the bin of each of `values` in `out`.
    pub fn apply(&self, values: &[f64], out: &mut [u8]) {
        match self {
            Self::Edges(edges) => search_together(edges, values, out),
            Self::Levels { bins, unseen } => {
                for (out, &code) in out.iter_mut().zip(values) {
                    *out = *bins.get(code as i32 as usize).unwrap_or(unseen);
                }
            }
        }
    }
}

/// Binary search, one halving at a time for all the values, so that no comparison waits on the last.
fn search_together(edges: &[f64], values: &[f64], out: &mut [u8]) {
    let mut padded = [f64::INFINITY; MAX_BINS];
    padded[..edges.len()].copy_from_slice(edges);
    out.fill(0);
    let halvings = (edges.len() + 1).next_power_of_two().ilog2();
    for step in (0..halvings).rev().map(|power| 1u8 << power) {
        for (bin, &value) in out.iter_mut().zip(values) {
            *bin += step * u8::from(padded[usize::from(*bin + (step - 1))] < value);
        }
    }
}
