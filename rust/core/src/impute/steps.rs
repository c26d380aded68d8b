//! The steps of a sweep: which columns are drawn together, in which rows, and given what.
//!
//! Two columns that nearly determine each other would hold each other in place wherever both are missing.
//! So those with the same gaps take one donor. Of two that are otherwise *tied*, the one with fewer gaps is
//! drawn without the other in such rows, and the other follows.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use ndarray::{Array2, Axis};

use super::data::Incomplete;
use super::features::Features;
use super::gaps::Gaps;
use super::settings::IMPUTE;
use crate::basis::INTERCEPT;
use crate::cholesky::{Cholesky, SmallPivot};
use crate::error::Result;
use crate::monitor::Monitor;

/// Added to the variance of each standardised column. Derived: it only keeps an exact sum invertible.
const LEAST_NOISE: f64 = 1e-4;

pub struct Step {
    /// They have the same gaps.
    pub columns: Vec<usize>,
    /// The other columns that it does not condition on, since its rows lack them too.
    pub ignored: Vec<usize>,
    /// The columns that it is tied to and does condition on.
    pub tied: Vec<usize>,
    pub rows: Vec<u32>,
}

pub fn steps(data: &Incomplete, gaps: &[Gaps], features: &Features, monitor: &Monitor) -> Result<Vec<Step>> {
    let sets = with_the_same_gaps(data, gaps);
    let correlations = Correlations::new(data, gaps, features, monitor)?;
    let are_tied = |a: &[usize], b: &[usize]| {
        let is_strong = |&one: &usize| b.iter().any(|&other| correlations.of(one, other).abs() > IMPUTE.tied);
        let is_arm = [a[0], b[0]].iter().any(|&column| Some(column) == data.arm());
        let [first, second] = [&gaps[a[0]], &gaps[b[0]]];
        !is_arm && (are_nested(first, second) || are_nested(second, first) || a.iter().any(is_strong))
    };
    let ties =
        Array2::from_shape_fn((sets.len(), sets.len()), |(a, b)| a < b && are_tied(&sets[a], &sets[b]));
    let ties = &ties | &ties.t();
    let order = with_ties_together(&ties, |set| gaps[sets[set][0]].drawn.len());
    let mut steps = Vec::new();
    for (place, &set) in order.iter().enumerate() {
        let tied_among = |others: &[usize]| -> Vec<usize> {
            others
                .iter()
                .filter(|&&other| ties[[set, other]])
                .flat_map(|&other| sets[other].clone())
                .collect()
        };
        for (ignored, rows) in by_pattern(&gaps[sets[set][0]].drawn, &tied_among(&order[place..]), gaps) {
            let mut tied = tied_among(&order);
            tied.retain(|column| !ignored.contains(column));
            steps.push(Step { columns: sets[set].clone(), ignored, tied, rows });
        }
    }
    Ok(steps)
}

/// The columns with gaps to draw, in sets. The arm is alone, since the others are drawn within arms.
fn with_the_same_gaps(data: &Incomplete, gaps: &[Gaps]) -> Vec<Vec<usize>> {
    let mut sets = Vec::<Vec<usize>>::new();
    for column in (0..gaps.len()).filter(|&column| !gaps[column].drawn.is_empty()) {
        let is_alike = |set: &&mut Vec<usize>| {
            let [own, other] = [&gaps[column], &gaps[set[0]]];
            let has_arm = [column, set[0]].iter().any(|&one| Some(one) == data.arm());
            !has_arm && own.drawn == other.drawn && own.followers == other.followers
        };
        match sets.iter_mut().find(is_alike) {
            Some(set) => set.push(column),
            None => sets.push(vec![column]),
        }
    }
    sets
}

/// Whether `outer` lacks nearly all the rows that `inner` does, and not just because it lacks most rows.
fn are_nested(inner: &Gaps, outer: &Gaps) -> bool {
    let both = inner.drawn.iter().filter(|&&row| !outer.is_known(row as usize)).count();
    let share = both as f64 / inner.drawn.len() as f64;
    let by_chance = outer.drawn.len() as f64 / outer.sources.len() as f64;
    share >= IMPUTE.nested.max(by_chance.midpoint(1.0))
}

/// Orders the sets so that those which are tied, even through others, follow each other by their gaps.
fn with_ties_together(ties: &Array2<bool>, count_gaps: impl Fn(usize) -> usize) -> Vec<usize> {
    let mut order = Vec::new();
    for first in 0..ties.nrows() {
        if order.contains(&first) {
            continue;
        }
        let start = order.len();
        order.push(first);
        let mut next = start;
        while let Some(&set) = order.get(next) {
            let found: Vec<_> =
                (0..ties.nrows()).filter(|other| ties[[set, *other]] && !order.contains(other)).collect();
            order.extend(found);
            next += 1;
        }
        order[start..].sort_by_key(|&set| count_gaps(set));
    }
    order
}

/// Sorts `rows` by which of some `later` columns they lack. A rare pattern joins the largest that it holds.
fn by_pattern(rows: &[u32], later: &[usize], gaps: &[Gaps]) -> BTreeMap<Vec<usize>, Vec<u32>> {
    let mut all = BTreeMap::<Vec<usize>, Vec<u32>>::new();
    for &row in rows {
        let lacking = later.iter().copied().filter(|&column| !gaps[column].is_known(row as usize));
        all.entry(lacking.collect()).or_default().push(row);
    }
    let mut common: Vec<_> = all.keys().cloned().collect();
    common.sort_by_key(|pattern| Reverse(all[pattern].len()));
    common.truncate(IMPUTE.patterns);
    let mut kept = BTreeMap::<Vec<usize>, Vec<u32>>::new();
    for (pattern, rows) in all {
        let held = common.iter().filter(|other| other.iter().all(|column| pattern.contains(column)));
        let largest = held.max_by_key(|other| other.len()).cloned().unwrap_or_default();
        kept.entry(largest).or_default().extend(rows);
    }
    kept
}

/// How closely two columns go together: given all the others, if enough rows are complete to tell.
struct Correlations<'a> {
    gaps: &'a [Gaps],
    features: &'a Features,
    /// The inverse of the Gram matrix of the complete rows, in which the columns follow the intercept.
    precision: Option<Array2<f64>>,
}

impl<'a> Correlations<'a> {
    fn new(data: &Incomplete, gaps: &'a [Gaps], features: &'a Features, monitor: &Monitor) -> Result<Self> {
        let mut found = Self { gaps, features, precision: None };
        let columns: Vec<_> = (0..gaps.len()).collect();
        let gram = found.gram(&columns, data.rows());
        // With fewer rows than this, chance alone would give a partial correlation of about a half.
        if gram[[INTERCEPT, INTERCEPT]] >= 2.0 * columns.len() as f64 + 20.0 {
            let noise = Array2::<f64>::eye(gram.nrows()) * LEAST_NOISE * gram[[INTERCEPT, INTERCEPT]];
            let root = Cholesky::new((gram + noise).view(), SmallPivot::Drop, monitor)?.inverse(monitor)?;
            found.precision = Some(root.t().dot(&root));
        }
        Ok(found)
    }

    /// Of a blank, the intercept and some columns, in the first rows that have them all.
    fn gram(&self, columns: &[usize], rows: usize) -> Array2<f64> {
        let is_complete = |&row: &usize| columns.iter().all(|&column| self.gaps[column].is_known(row));
        let complete: Vec<_> = (0..rows).filter(is_complete).collect();
        let stride = complete.len().div_ceil(IMPUTE.least_sample).max(1);
        let mut values = Array2::zeros((complete.len().div_ceil(stride), columns.len() + INTERCEPT + 1));
        for (mut out, &row) in values.axis_iter_mut(Axis(0)).zip(complete.iter().step_by(stride)) {
            out[INTERCEPT] = 1.0;
            for (place, &column) in (INTERCEPT + 1..).zip(columns) {
                let first = self.features.columns[column].responses.first();
                out[place] = first.map_or(0.0, |factor| factor.values[self.gaps[column].source(row)].into());
            }
        }
        values.t().dot(&values)
    }

    fn of(&self, a: usize, b: usize) -> f64 {
        let first = INTERCEPT + 1;
        if let Some(precision) = &self.precision {
            let [a, b] = [first + a, first + b];
            return -precision[[a, b]] / (precision[[a, a]] * precision[[b, b]]).sqrt();
        }
        let gram = self.gram(&[a, b], self.gaps[a].sources.len());
        let centred = |i: usize, j: usize| {
            gram[[i, j]] - gram[[INTERCEPT, i]] * gram[[INTERCEPT, j]] / gram[[INTERCEPT, INTERCEPT]]
        };
        centred(first, first + 1) / (centred(first, first) * centred(first + 1, first + 1)).sqrt()
    }
}
