//! Puts the rows of the pilot in an order in which those that are alike lie together.

use ndarray::{ArrayView1, Zip};

use crate::kernels::elementary::mix;
use crate::kernels::partition;

/// The most rows in a neighbourhood. Tuned on `twisted`: smaller ones often lack an arm, and larger
/// ones are not near.
pub const NEIGHBOURS: usize = 32;
/// Within one, rows are sorted until they are in sets of this size. Derived: it holds about two of each arm.
pub const NEAREST: usize = 4;

/// The rows, halved again and again on random columns.
pub struct Nearby {
    /// The number of each row's neighbourhood, and how many there are.
    pub neighbourhoods: Vec<u32>,
    pub count: usize,
    pub order: Vec<u32>,
}

struct Halving<'a> {
    columns: &'a [Vec<f64>],
    /// A column is split as often as it occurs here.
    choices: &'a [usize],
    smallest: usize,
    neighbourhoods: Vec<u32>,
    count: usize,
}

impl Nearby {
    /// Sets of the `smallest` size are not halved again.
    pub fn new(rows: usize, columns: &[Vec<f64>], choices: &[usize], smallest: usize, seed: u64) -> Self {
        let mut order: Vec<_> = (0..rows as u32).map(|row| (0.0, row)).collect();
        let mut halving = Halving { columns, choices, smallest, neighbourhoods: vec![0; rows], count: 0 };
        halving.halve(&mut order, seed, false);
        Self {
            neighbourhoods: halving.neighbourhoods,
            count: halving.count,
            order: order.into_iter().map(|(_, row)| row).collect(),
        }
    }

    /// Of a value of each row, in each neighbourhood.
    pub fn sums(&self, values: ArrayView1<f64>) -> Vec<f64> {
        let mut sums = vec![0.0; self.count];
        Zip::from(values).and(&self.neighbourhoods[..]).for_each(|value, &near| sums[near as usize] += value);
        sums
    }
}

impl Halving<'_> {
    /// `is_numbered` says whether the rows are already in a neighbourhood.
    fn halve(&mut self, rows: &mut [(f64, u32)], seed: u64, is_numbered: bool) {
        let split = if rows.len() > self.smallest { self.split(rows, seed) } else { None };
        let is_neighbourhood = !is_numbered && (rows.len() <= NEIGHBOURS || split.is_none());
        if is_neighbourhood {
            rows.iter().for_each(|&(_, row)| self.neighbourhoods[row as usize] = self.count as u32);
            self.count += 1;
        }
        if let Some((middle, draw)) = split {
            let (lower, upper) = rows.split_at_mut(middle);
            self.halve(lower, mix(draw), is_numbered || is_neighbourhood);
            self.halve(upper, mix(!draw), is_numbered || is_neighbourhood);
        }
    }

    /// Splits them at the median of a random column, if it finds one that varies.
    fn split(&self, rows: &mut [(f64, u32)], seed: u64) -> Option<(usize, u64)> {
        let mut draws = (0..self.choices.len().min(rows.len()).min(NEIGHBOURS) as u64)
            .map(|draw| mix(seed.wrapping_add(draw)));
        draws.find_map(|draw| {
            let values = &self.columns[self.choices[(draw % self.choices.len() as u64) as usize]];
            rows.iter_mut().for_each(|(value, row)| *value = values[*row as usize]);
            let middle = split_at_median(rows);
            (0 < middle && middle < rows.len()).then_some((middle, draw))
        })
    }
}

/// Puts the lower values first and says where the rest start. Equal values stay together.
fn split_at_median(rows: &mut [(f64, u32)]) -> usize {
    let half = rows.len() / 2;
    let (lower, &mut (median, _), upper) = rows.select_nth_unstable_by(half, |a, b| a.0.total_cmp(&b.0));
    let below = lower.iter().filter(|row| row.0 < median).count();
    let above = upper.iter().filter(|row| row.0 > median).count();
    // Those at the median join the smaller side.
    if below < above {
        half + 1 + partition(upper, |(value, _)| value == median)
    } else {
        partition(lower, |(value, _)| value < median)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_split_never_parts_equal_values(values in prop::collection::vec(0..5_u8, 1..50)) {
            let mut rows: Vec<_> = values.into_iter().map(f64::from).zip(0..).collect();
            let middle = split_at_median(&mut rows);
            let (lower, upper) = rows.split_at(middle);
            prop_assert!(lower.iter().all(|low| upper.iter().all(|high| low.0 < high.0)));
        }
    }
}
