//! An estimate of the bias that the basis leaves.
//!
//! A link's bias is `Σ (weights − target's weights) · g`, where `g` is the part of its regression that
//! the basis misses. The mean residual of a row's near neighbours estimates `g` with much noise but
//! little bias, and the noise averages out over the rows. That is the idea of Liu, Mukherjee and
//! Robins (2020). Neighbours in many dimensions are not near, so it tends to understate the bias.

use std::collections::HashMap;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};
use rayon::prelude::*;

use super::leverage::Leverages;
use super::nearby::{NEAREST, NEIGHBOURS, Nearby};
use super::rugged::Agreement;
use crate::basis::{INTERCEPT, unit};
use crate::error::Result;
use crate::pass::Rows;
use crate::pass::pilot::{Pilot, Summand};
use crate::pass::score::Factor;
use crate::plan::Solution;
use crate::rows::TILE;

/// The most random partitions into neighbourhoods, and the most rows in all of them together. Derived:
/// further ones remove little noise, and these cost less than a pass of the solver.
const PARTITIONS: usize = 8;
const PARTITIONED_ROWS: usize = 100_000;
/// The most values for each row that one pass over the pilot returns. Derived: it bounds the memory.
const RESIDUALS_AT_A_TIME: usize = 64;

/// The estimated bias of each mean, in the outcome's units.
#[derive(Clone)]
pub struct Bias {
    /// It is zero for a mean with no weights.
    pub means: Vec<f64>,
    /// The covariance of those estimates, a row at a time.
    pub covariance: Vec<Vec<f64>>,
    /// Whether the outcome turns faster than trees could follow with these rows, where the arms differ.
    pub is_rugged: bool,
}

/// One link, on the rows of the pilot.
struct LinkRows<'a> {
    /// Its weights less its target's.
    imbalance: Array1<f64>,
    /// The sampling weights of its cell.
    base: Array1<f64>,
    partitions: &'a [Nearby],
}

/// What is left of one mean's regression at one link.
struct Residual {
    mean: usize,
    link: usize,
    weighted: Summand,
    /// The regression, if it is the outcome's on the covariates in a study that is short of rows.
    fitted: Option<Array1<f64>>,
}

impl Solution {
    /// For each outcome.
    pub(crate) fn biases(&self, pilot: &Pilot) -> Result<Vec<Bias>> {
        let plan = &self.model.plan;
        let design = pilot.adapt(&self.design)?;
        let solved = Leverages::none(&self.model).links;
        let residuals: Vec<_> = (0..self.denominators.len()).map(|outcome| self.residuals(outcome)).collect();
        let partitions: Vec<_> =
            (0..self.model.basis.widths.len()).map(|stage| self.partitions(pilot, stage)).collect();
        let mut links = Vec::new();
        let mut biases = Vec::new();
        for chunk in residuals.chunks((RESIDUALS_AT_A_TIME / residuals[0].len().max(1)).max(1)) {
            // The first pass also finds the weights.
            let mut sums = if links.is_empty() { self.link_sums() } else { Vec::new() };
            let first_residual = sums.len();
            sums.extend(chunk.iter().flatten().map(|residual| vec![residual.weighted.clone()]));
            let values = transposed(&pilot.values(&design, &solved, &sums)?);
            for (index, link) in plan.links.iter().enumerate().skip(links.len()) {
                let imbalance = values.row(2 * index).to_owned();
                let base = values.row(2 * index + 1).to_owned();
                links.push(LinkRows { imbalance, base, partitions: &partitions[link.stage] });
            }
            let starts = chunk
                .iter()
                .scan(first_residual, |next, own| Some(std::mem::replace(next, *next + own.len())));
            let of_outcome = |(residuals, start): (&Vec<Residual>, usize)| {
                self.bias(pilot, &links, residuals, values.slice(s![start..start + residuals.len(), ..]))
            };
            let found = chunk.par_iter().zip(starts.collect::<Vec<_>>()).map(of_outcome);
            biases.extend(found.collect::<Result<Vec<_>>>()?);
        }
        Ok(biases)
    }

    /// Of one outcome. `values` has a row for each of its `residuals`.
    fn bias(
        &self,
        pilot: &Pilot,
        links: &[LinkRows],
        residuals: &[Residual],
        values: ArrayView2<f64>,
    ) -> Result<Bias> {
        let mut scores = Array2::zeros((self.model.plan.means.len(), values.ncols()));
        let mut agreement = Agreement::default();
        for (residual, weighted) in residuals.iter().zip(values.rows()) {
            let link = &links[residual.link];
            scores.row_mut(residual.mean).scaled_add(1.0, &link.scores(weighted));
            if let Some(fitted) = &residual.fitted {
                agreement.add(link.partitions, weighted, link.base.view(), pilot.table.clusters);
                agreement.moves.push(self.moved_by_learning(residual.link, fitted, pilot.monitor())?);
            }
        }
        Ok(Bias { is_rugged: agreement.is_worrying(), ..Bias::of_scores(scores, pilot.table.clusters) })
    }

    /// For each link in turn, the `imbalance` and the `base` of [`LinkRows`].
    fn link_sums(&self) -> Vec<Vec<Summand>> {
        let plan = &self.model.plan;
        let one = unit(INTERCEPT, INTERCEPT + 1);
        let mut sums = Vec::new();
        for (index, link) in plan.links.iter().enumerate() {
            let target = link.parent.map_or(Factor::Base(plan.population), Factor::Weight);
            sums.push(vec![(Factor::Weight(index), one.clone()), (target, -&one)]);
            sums.push(vec![(Factor::Base(link.cell), one.clone())]);
        }
        sums
    }

    fn residuals(&self, outcome: usize) -> Vec<Residual> {
        let plan = &self.model.plan;
        let (regressor, variable) = &self.outcomes[outcome];
        let mut residuals = Vec::new();
        for (mean, wanted) in plan.means.iter().enumerate() {
            let last = Some(wanted.link).filter(|&link| self.optima[link].is_some());
            self.unwind(last, self.unit(*regressor) * variable.deviation, |link, combination, fitted| {
                if !plan.is_trivial(link) {
                    let weighted = (Factor::Base(plan.links[link].cell), combination - fitted);
                    let is_first = link == wanted.link && plan.links[link].stage == 0;
                    let fitted = (is_first && self.is_short_of_rows()).then(|| fitted.clone());
                    residuals.push(Residual { mean, link, weighted, fitted });
                }
            });
        }
        residuals
    }

    /// A column is split as often as it occurs in the terms beyond the linear ones, since what the
    /// basis misses is likeliest where it already bends. A dose is not split, as its view moves rows.
    fn partitions(&self, pilot: &Pilot, stage: usize) -> Vec<Nearby> {
        let design = self.model.design();
        let terms = design.terms[1..self.model.basis.widths[stage] - INTERCEPT].iter();
        let factors = terms.filter(|term| !design.is_plain(term)).flat_map(|term| term.factors());
        let mut choices: Vec<_> =
            factors.flat_map(|&variable| design.columns(&design.variables[variable])).collect();
        choices.retain(|&column| Some(column) != self.model.plan.dose());
        let read = |column: usize| {
            pilot.table.columns[column].numbers().filter(|_| choices.contains(&column)).collect()
        };
        let columns: Vec<Vec<f64>> = (0..pilot.table.columns.len()).map(read).collect();
        let rows = pilot.table.rows();
        let count = (PARTITIONED_ROWS / rows.max(1)).clamp(1, PARTITIONS);
        // Only the test of a rugged outcome reads the order within a neighbourhood.
        let smallest = if stage == 0 && self.is_short_of_rows() { NEAREST } else { NEIGHBOURS };
        let partition = |seed: usize| Nearby::new(rows, &columns, &choices, smallest, seed as u64);
        (1..=count).into_par_iter().map(partition).collect()
    }
}

/// A tile at a time, so that what is read across the rows stays in the cache.
fn transposed(values: &Array2<f64>) -> Array2<f64> {
    let mut out = Array2::zeros((values.ncols(), values.nrows()));
    for (mut out, tile) in out.axis_chunks_iter_mut(Axis(1), TILE).zip(values.axis_chunks_iter(Axis(0), TILE))
    {
        out.assign(&tile.t());
    }
    out
}

impl LinkRows<'_> {
    /// Each row's imbalance, times the mean residual of the cell's rows near it.
    fn scores(&self, weighted_residuals: ArrayView1<f64>) -> Array1<f64> {
        let mut means = Array1::zeros(self.base.len());
        for partition in self.partitions {
            let mut sums = vec![[0.0, f64::MIN_POSITIVE]; partition.count];
            let partition = &partition.neighbourhoods;
            for ((&near, residual), weight) in partition.iter().zip(weighted_residuals).zip(&self.base) {
                sums[near as usize][0] += residual;
                sums[near as usize][1] += weight;
            }
            for (mean, &near) in means.iter_mut().zip(partition) {
                *mean += sums[near as usize][0] / sums[near as usize][1];
            }
        }
        means * &self.imbalance / self.partitions.len() as f64
    }
}

impl Bias {
    /// Of some of the means.
    pub fn select(&self, means: &[usize]) -> Self {
        let pick = |values: &[f64]| means.iter().map(|&mean| values[mean]).collect();
        Self {
            means: pick(&self.means),
            covariance: means.iter().map(|&mean| pick(&self.covariance[mean])).collect(),
            is_rugged: self.is_rugged,
        }
    }

    /// `scores` has a row for each mean, and a column for each row of the pilot.
    fn of_scores(mut scores: Array2<f64>, clusters: Option<&[u64]>) -> Self {
        let mut first_rows = HashMap::new();
        for (row, key) in clusters.unwrap_or_default().iter().enumerate() {
            let first = *first_rows.entry(key).or_insert(row);
            for mut of_mean in scores.rows_mut() {
                let score = std::mem::take(&mut of_mean[row]);
                of_mean[first] += score;
            }
        }
        let covariance = scores.dot(&scores.t()).rows().into_iter().map(|row| row.to_vec()).collect();
        Self { means: scores.sum_axis(Axis(1)).to_vec(), covariance, is_rugged: false }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn a_cluster_is_one_unit_of_the_variance() {
        let scores = array![[1.0, 2.0, 4.0]];
        assert_eq!(Bias::of_scores(scores.clone(), None).covariance, [[21.0]]);
        let clustered = Bias::of_scores(scores, Some(&[7, 9, 7]));
        assert_eq!((clustered.means, clustered.covariance), (vec![7.0], vec![vec![29.0]]));
    }

    #[test]
    fn a_score_is_the_imbalance_times_the_mean_residual_nearby() {
        let partitions = [Nearby { neighbourhoods: vec![0, 0, 1, 1], count: 2, order: vec![0, 1, 2, 3] }];
        let link = LinkRows {
            imbalance: array![1.0, -2.0, 3.0, -1.0],
            base: array![0.5, 0.0, 0.5, 0.0],
            partitions: &partitions,
        };
        assert_eq!(link.scores(array![1.0, 0.0, -0.5, 0.0].view()), array![2.0, -4.0, -3.0, 1.0]);
    }
}
