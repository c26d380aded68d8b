//! Sums of scores, as a covariance under the design of the study.

use std::ops::Range;

use ndarray::{Array1, Array2, Axis, s};

use crate::pass::Sums;
use crate::pass::score::{CORRECTIONS, POWERS, PRODUCTS};

/// What the second-order correction misses, and its own noise, are taken to be this share of it. Tuned on
/// the grown tables, where it finds about 70% of the bias.
pub const MISSED: f64 = 0.4;

/// The sampling variability of some estimates.
pub struct Spread {
    /// The sum of the products of `clusters`, or else of the rows, less that of `strata`, and with an
    /// allowance for what the second-order correction misses.
    pub covariance: Array2<f64>,
    /// What that correction added to each estimate.
    pub corrections: Array1<f64>,
    /// The key of each cluster.
    pub keys: Vec<u64>,
    /// Each cluster's sum of scores, times the root of `G/(G − 1)` in its stratum.
    pub clusters: Array2<f64>,
    /// Each stratum's sum of scores, over the root of `G − 1`.
    pub strata: Array2<f64>,
    pub(super) powers: Powers,
}

/// Sums of each output's powers over the clusters, or else the people.
pub(super) struct Powers {
    pub sums: Array1<f64>,
    pub squares: Array1<f64>,
    pub cubes: Array1<f64>,
    pub absolute_cubes: Array1<f64>,
}

impl Powers {
    pub fn new(sums: &Sums, outputs: Range<usize>, has_clusters: bool) -> Self {
        let row = |power: usize| sums.tables[POWERS].slice(s![power, outputs.clone()]).to_owned();
        if !has_clusters || sums.clusters.keys().is_empty() {
            return Self { sums: row(0), squares: row(1), cubes: row(2), absolute_cubes: row(3) };
        }
        let totals = sums.clusters.table().slice_move(s![.., outputs.clone()]);
        let sum = |power: fn(f64) -> f64| totals.fold_axis(Axis(0), 0.0, |sum, &x| sum + power(x));
        Self {
            sums: row(0),
            squares: sum(|x| x * x),
            cubes: sum(|x| x * x * x),
            absolute_cubes: sum(|x| x.abs() * x * x),
        }
    }
}

/// The root of `G/(G − 1)`. A lone unit is measured from zero, the mean of all the scores.
pub(super) fn scale(units: f64) -> f64 {
    if units > 1.0 { (units / (units - 1.0)).sqrt() } else { 1.0 }
}

impl Spread {
    /// Of one run of the outputs of a score pass. `units` holds the number in each stratum.
    pub(super) fn new(sums: &Sums, outputs: Range<usize>, units: &[f64], has_clusters: bool) -> Self {
        let found = &sums.clusters;
        let powers = Powers::new(sums, outputs.clone(), has_clusters);
        let mut totals = match found.keys().is_empty() {
            true => Array2::zeros((0, outputs.len())),
            false => found.table().slice(s![.., outputs.clone()]).to_owned(),
        };
        let mut strata = Array2::zeros((units.len(), outputs.len()));
        for (mut row, &stratum) in totals.rows_mut().into_iter().zip(found.strata()) {
            let count = units.get(stratum as usize).copied().unwrap_or(found.keys().len() as f64);
            if !units.is_empty() && count > 1.0 {
                strata.row_mut(stratum as usize).scaled_add((count - 1.0).sqrt().recip(), &row);
            }
            row *= scale(count);
        }
        let (keys, clusters, products) = match has_clusters {
            true => (found.keys().to_vec(), totals.clone(), totals.t().dot(&totals)),
            false => (
                Vec::new(),
                Array2::zeros((0, outputs.len())),
                sums.tables[PRODUCTS].slice(s![outputs.clone(), ..]).to_owned(),
            ),
        };
        let corrections: Array1<f64> = sums.tables[CORRECTIONS].slice(s![0, outputs]).to_owned();
        let missed: Array2<f64> = (&corrections * MISSED).insert_axis(Axis(0));
        let covariance: Array2<f64> = products - strata.t().dot(&strata) + missed.t().dot(&missed);
        Self { covariance, corrections, keys, clusters, strata, powers }
    }
}
