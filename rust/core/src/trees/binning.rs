//! Turns a column into the small whole numbers that trees split on.

use serde::{Deserialize, Serialize};

use crate::kernels::elementary::ROUND;
use crate::kernels::vectorised;

/// The most bins of one input. Derived: a bin is one byte.
pub const MAX_BINS: usize = 256;
/// To compare with this many edges in vectors is quicker than to search among them. Tuned on the grown
/// tables.
const FEW_EDGES: usize = 32;
/// The values that meet each edge together. Derived: they and their counts fill the AVX2 registers.
const TOGETHER: usize = 16;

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
    /// At most `bins`, each with about an equal share of the values' weights. Equal values share one, and an
    /// edge lies halfway between two.
    pub fn of_numbers(values: Vec<f64>, bins: usize, weight_of: impl Fn(f64) -> f64) -> Self {
        let values = sorted(values);
        let run = |equal: &[f64]| (equal[0], equal.len() as f64 * weight_of(equal[0]));
        let runs: Vec<_> = values.chunk_by(|a, b| a == b).map(run).collect();
        let bins = bins.min(MAX_BINS);
        let mut edges = Vec::with_capacity(bins.min(runs.len()));
        let mut weight_left: f64 = runs.iter().map(|(_, weight)| weight).sum();
        let mut weight_in_bin = 0.0;
        for (index, pair) in runs.windows(2).enumerate() {
            let [(value, weight), (next, next_weight)] = [pair[0], pair[1]];
            weight_in_bin += weight;
            let bins_left = bins - edges.len();
            let is_full = weight_in_bin.max(next_weight) * bins_left as f64 >= weight_left;
            if bins_left > 1 && (is_full || runs.len() - index <= bins_left) {
                edges.push(value.midpoint(next));
                weight_left -= std::mem::take(&mut weight_in_bin);
            }
        }
        Self::Edges(edges)
    }

    /// Weights for [`Binning::of_numbers`] that put half of the new bins beside these edges, in proportion to
    /// their `importances` squared. A jump that lies inside a bin would leave a bias at any size.
    pub fn focus(&self, importances: &[f64]) -> impl Fn(f64) -> f64 {
        let edges = if let Self::Edges(edges) = self { &edges[..] } else { &[] };
        let total: f64 = importances.iter().map(|importance| importance * importance).sum();
        let share =
            move |edge: usize| importances.get(edge).map_or(0.0, |x| x * x / total.max(f64::MIN_POSITIVE));
        move |value| {
            let bin = edges.partition_point(|&edge| edge < value);
            1.0 + (edges.len() + 1) as f64 * share(bin).midpoint(share(bin.wrapping_sub(1)))
        }
    }

    /// Ranks the levels by their numbers of people, the commonest first. Those with fewer than `least` share
    /// the last bin, since trees could learn only noise of them.
    ///
    /// Their mean outcomes would be a better order, but would show each row's outcome to its own prediction.
    pub fn of_levels(people: &[u64], least: u64) -> Self {
        let mut common: Vec<_> = (0..people.len()).filter(|&code| people[code] >= least).collect();
        common.sort_by_key(|&code| std::cmp::Reverse(people[code]));
        common.truncate(MAX_BINS - 1);
        let rare = common.len() as u8;
        let mut bins = vec![rare; people.len()];
        common.into_iter().zip(0..=u8::MAX).for_each(|(code, bin)| bins[code] = bin);
        Self::Levels { bins, unseen: rare }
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
            Self::Edges(edges) if edges.len() <= FEW_EDGES => count_below(edges, values, out),
            Self::Edges(edges) => search_together(edges, values, out),
            Self::Levels { bins, unseen } => {
                for (out, &code) in out.iter_mut().zip(values) {
                    *out = *bins.get(code as i32 as usize).unwrap_or(unseen);
                }
            }
        }
    }
}

fn count_below(edges: &[f64], values: &[f64], out: &mut [u8]) {
    let (whole, rest) = values.as_chunks::<TOGETHER>();
    let (of_whole, of_rest) = out[..values.len()].as_chunks_mut::<TOGETHER>();
    vectorised!(|_| for (out, values) in of_whole.iter_mut().zip(whole) {
        let mut counts = [0.0; TOGETHER];
        for &edge in edges {
            for lane in 0..TOGETHER {
                counts[lane] += if edge < values[lane] { 1.0 } else { 0.0 };
            }
        }
        // Adding this leaves a whole number in the low bits, which vectorises where a cast does not.
        *out = counts.map(|count: f64| (count + ROUND).to_bits() as u8);
    });
    search_together(edges, rest, of_rest);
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

/// Puts the bits of floats in their order, in which the negative ones would run backward. It is its own
/// inverse.
fn flipped(bits: i64) -> i64 {
    bits ^ ((bits >> 63) & i64::MAX)
}

/// Whole numbers sort twice as fast as floats, so the values are sorted by their bits.
fn sorted(values: Vec<f64>) -> Vec<f64> {
    let mut keys: Vec<_> = values.into_iter().map(|x| flipped(x.to_bits() as i64)).collect();
    keys.sort_unstable();
    keys.into_iter().map(|key| f64::from_bits(flipped(key) as u64)).collect()
}
