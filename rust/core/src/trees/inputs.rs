//! Binned rows, their folds, and the layouts in which trees read them.

use std::collections::HashMap;
use std::ops::Range;

use rayon::prelude::*;

use super::binning::Binning;
use super::tree::{STRIP, StripBins, Tree, add_predictions, signed, unsigned};
use crate::kernels::elementary::{Mixed, mix};

/// A pattern of bins with this many rows is shared among the folds for training. Derived: no row is
/// then more than a fifteenth of what the trees have seen of its pattern.
const COMMON_PATTERN: u32 = 30;
/// The bits of a sort key that hold the fold. Derived: they allow 16 folds.
const FOLD_BITS: u32 = 4;
/// The ways of dealing clusters into folds that are compared. Derived: all of them put two clusters in one
/// fold with a chance of 2⁻³².
const SALTS: u64 = 32;

/// A key for each row's pattern of bins. `inputs` holds each input's bins.
///
/// A row's fold follows from its key. A learned column is then a function of its inputs alone,
/// whatever the order of the rows or their files, and twin rows never predict each other.
pub fn pattern_keys<B: AsRef<[u8]>>(inputs: &[B], keys: &mut [u64]) {
    // Fowler, Noll and Vo's multiplier.
    const PRIME: u64 = 0x100_0000_01b3;
    keys.fill(1);
    for bins in inputs {
        for (key, &bin) in keys.iter_mut().zip(bins.as_ref()) {
            *key = (*key ^ u64::from(bin)).wrapping_mul(PRIME);
        }
    }
}

/// The fold of a pattern's or a cluster's key.
pub fn fold_of(key: u64, folds: usize) -> usize {
    (((mix(key) >> 32) * folds as u64) >> 32) as usize
}

/// Some rows, laid out for prediction.
#[derive(Clone, Default)]
pub struct Strips {
    /// The number of each row among all the rows.
    pub rows: Vec<u32>,
    /// As [`add_predictions`] takes them.
    pub(super) bins: Vec<StripBins>,
}

impl Strips {
    /// Copies the bins of `self.rows` from `inputs`.
    pub fn fill<B: AsRef<[u8]>>(&mut self, inputs: &[B]) {
        self.bins = vec![StripBins([0; STRIP]); self.rows.len().div_ceil(STRIP) * inputs.len()];
        let mut strips = self.bins.iter_mut();
        for rows in self.rows.chunks(STRIP) {
            for (bins, strip) in inputs.iter().map(AsRef::as_ref).zip(&mut strips) {
                strip.0.iter_mut().zip(rows).for_each(|(out, &row)| *out = signed(bins[row as usize]));
            }
        }
    }

    /// A zero for each row, and for those that pad the last strip.
    pub(super) fn zeros(&self) -> Vec<[f32; STRIP]> {
        vec![[0.0; STRIP]; self.rows.len().div_ceil(STRIP)]
    }

    /// Puts the sum of `trees` at each row's place in `out`.
    pub fn predict(&self, trees: &[Tree], out: &mut [f32]) {
        let mut sums = self.zeros();
        add_predictions(trees, &self.bins, &mut sums);
        for (&row, &sum) in self.rows.iter().zip(sums.as_flattened()) {
            out[row as usize] = sum;
        }
    }
}

/// The rows that trees learn from, one fold after another.
pub struct BinnedRows {
    pub(super) strips: Strips,
    /// Where each fold lies among them.
    pub(super) folds: Vec<Range<usize>>,
    /// The bins of one row after another, as histograms read them.
    pub(super) by_row: Vec<u8>,
    /// The number of bins of each input.
    pub bin_counts: Vec<usize>,
    /// For each input.
    pub(super) are_categories: Vec<bool>,
}

impl BinnedRows {
    /// `people` names a row for each person, so a row that counts many is there many times.
    ///
    /// The folds follow each row's key in `groups` if there are any, and otherwise the patterns of bins.
    pub fn new(
        inputs: &[Vec<u8>],
        binnings: &[&Binning],
        people: &[u32],
        groups: Option<&[u64]>,
        folds: usize,
    ) -> Self {
        let mut patterns = vec![0; inputs[0].len()];
        pattern_keys(inputs, &mut patterns);
        let of_people = |keys: &[u64]| people.iter().map(|&row| keys[row as usize]).collect::<Vec<_>>();
        let patterns = of_people(&patterns);
        let keys = groups.map_or_else(|| with_common_patterns_split(&patterns), of_people);
        // Within a fold the order is as good as random, and does not depend on how the rows came.
        let place = |(&row, (&key, &pattern)): (&u32, (&u64, &u64))| {
            let rank = mix(key.wrapping_add(pattern)) >> (u32::BITS + FOLD_BITS);
            (fold_of(key, folds) as u64) << (u64::BITS - FOLD_BITS) | rank << u32::BITS | u64::from(row)
        };
        let mut order: Vec<_> = people.iter().zip(keys.iter().zip(&patterns)).map(place).collect();
        order.par_sort_unstable();
        let start =
            |fold: usize| order.partition_point(|place| place >> (u64::BITS - FOLD_BITS) < fold as u64);
        let folds = (0..folds).map(|fold| start(fold)..start(fold + 1)).collect();
        let mut strips = Strips { rows: order.iter().map(|&place| place as u32).collect(), bins: Vec::new() };
        strips.fill(inputs);
        let bin_counts = binnings.iter().map(|binning| binning.count()).collect();
        let are_categories =
            binnings.iter().map(|binning| matches!(binning, Binning::Levels { .. })).collect();
        Self { by_row: transposed(&strips.bins, inputs.len()), strips, folds, bin_counts, are_categories }
    }

    /// A value of each row, as a value of each person here.
    pub(super) fn reordered(&self, values: &[f32]) -> Vec<f32> {
        self.strips.rows.iter().map(|&row| values[row as usize]).collect()
    }
}

/// What to add to each of `clusters` so that the folds are about even. A few could all fall in one.
pub fn salt_for_even_folds(clusters: &[u64], folds: usize) -> u64 {
    let mut sizes = HashMap::<u64, u64, Mixed>::default();
    clusters.iter().for_each(|&key| *sizes.entry(key).or_default() += 1);
    let unevenness = |salt: &u64| {
        let mut in_fold = vec![0; folds];
        sizes.iter().for_each(|(key, size)| in_fold[fold_of(key.wrapping_add(*salt), folds)] += size);
        in_fold.iter().map(|size| size * size).sum::<u64>()
    };
    (0..SALTS).map(mix).min_by_key(unevenness).unwrap_or(0)
}

fn transposed(strips: &[StripBins], inputs: usize) -> Vec<u8> {
    let mut by_row = Vec::with_capacity(strips.len() * STRIP);
    for strip in strips.chunks(inputs) {
        for row in 0..STRIP {
            by_row.extend(strip.iter().map(|bins| unsigned(bins.0[row])));
        }
    }
    by_row
}

/// Whether most of `people` have a pattern that is common.
pub fn mostly_repeat(patterns: &[u64], people: &[u32]) -> bool {
    let mut own: Vec<_> = people.iter().map(|&row| patterns[row as usize]).collect();
    own.par_sort_unstable();
    let counts = own.chunk_by(|a, b| a == b).map(<[_]>::len);
    2 * counts.filter(|&count| count >= COMMON_PATTERN as usize).sum::<usize>() > people.len()
}

fn count_each(keys: impl ExactSizeIterator<Item = u64>) -> HashMap<u64, u32, Mixed> {
    let mut counts = HashMap::with_capacity_and_hasher(keys.len(), Mixed::default());
    keys.for_each(|key| *counts.entry(key).or_default() += 1);
    counts
}

/// With a few discrete inputs, trees could learn nothing of a pattern that only the held-out fold has.
fn with_common_patterns_split(patterns: &[u64]) -> Vec<u64> {
    let counts = count_each(patterns.iter().copied());
    let key = |(row, &pattern): (u64, &u64)| if counts[&pattern] < COMMON_PATTERN { pattern } else { row };
    (0..).zip(patterns).map(key).collect()
}
