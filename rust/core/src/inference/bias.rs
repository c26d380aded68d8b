//! An estimate of the bias that the basis leaves.
//!
//! A link's bias is `Σ (weights − target's weights) · g`, where `g` is the part of its regression that
//! the basis misses. The mean residual of a row's near neighbours estimates `g` with much noise but
//! little bias, and the noise averages out over the rows. That is the idea of Liu, Mukherjee and
//! Robins (2020). Neighbours in many dimensions are not near, so it tends to understate the bias.

use std::collections::HashMap;

use ndarray::{Array1, Array2, ArrayView1, ArrayViewMut1, Axis, Zip};
use rayon::prelude::*;

use super::leverage::Leverages;
use super::nearby::{NEAREST, NEIGHBOURS, Nearby};
use super::rugged::{Agreement, is_short_of_rows};
use crate::basis::{INTERCEPT, unit};
use crate::error::Result;
use crate::pass::Rows;
use crate::pass::pilot::{Pilot, Summand};
use crate::pass::score::Factor;
use crate::plan::{Basis, Plan, Solution};

/// The most random partitions into neighbourhoods, and the most rows in all of them together. Derived:
/// further ones remove little noise, and these cost less than a pass of the solver.
const PARTITIONS: usize = 8;
const PARTITIONED_ROWS: usize = 100_000;
/// The most values for each row that one pass over the pilot returns. Derived: it bounds the memory.
const RESIDUALS_AT_A_TIME: usize = 32;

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
    /// For each partition, the sum of `base` in each neighbourhood.
    masses: Vec<Vec<f64>>,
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
    pub(crate) fn biases(&self, pilot: &Pilot, partitions: &[Vec<Nearby>]) -> Result<Vec<Bias>> {
        let plan = &self.model.plan;
        let design = pilot.adapt(&self.design)?;
        let solved = Leverages::none(&self.model).links;
        let residuals: Vec<_> = (0..self.denominators.len()).map(|outcome| self.residuals(outcome)).collect();
        let mut links = Vec::new();
        let mut biases = Vec::new();
        for chunk in residuals.chunks((RESIDUALS_AT_A_TIME / residuals[0].len().max(1)).max(1)) {
            // The first pass also finds the weights.
            let mut sums = if links.is_empty() { self.link_sums() } else { Vec::new() };
            let first_residual = sums.len();
            sums.extend(chunk.iter().flatten().map(|residual| vec![residual.weighted.clone()]));
            let values = pilot.values(&design, &solved, &sums)?;
            let of_link = |link: usize| {
                let imbalance = values[2 * link].clone();
                LinkRows::new(imbalance, values[2 * link + 1].clone(), &partitions[plan.links[link].stage])
            };
            links.par_extend((links.len()..plan.links.len()).into_par_iter().map(of_link));
            let starts = chunk
                .iter()
                .scan(first_residual, |next, own| Some(std::mem::replace(next, *next + own.len())));
            let of_outcome = |(residuals, start): (&Vec<Residual>, usize)| {
                self.bias(pilot, &links, residuals, &values[start..start + residuals.len()])
            };
            let found = chunk.par_iter().zip(starts.collect::<Vec<_>>()).map(of_outcome);
            biases.extend(found.collect::<Result<Vec<_>>>()?);
        }
        Ok(biases)
    }

    /// Of one outcome. `values` are those of its `residuals`.
    fn bias(
        &self,
        pilot: &Pilot,
        links: &[LinkRows],
        residuals: &[Residual],
        values: &[Array1<f64>],
    ) -> Result<Bias> {
        let mut scores = Array2::zeros((self.model.plan.means.len(), pilot.table.rows()));
        let add_scores = || {
            let rows: Vec<_> = scores.rows_mut().into_iter().collect();
            rows.into_par_iter().enumerate().for_each(|(mean, mut scores)| {
                for (residual, weighted) in residuals.iter().zip(values).filter(|(one, _)| one.mean == mean) {
                    links[residual.link].add_scores(weighted.view(), scores.view_mut());
                }
            })
        };
        let is_rugged = || -> Result<_> {
            let mut agreement = Agreement::default();
            for (residual, weighted) in residuals.iter().zip(values) {
                let Some(fitted) = &residual.fitted else { continue };
                let link = &links[residual.link];
                agreement.add(link.partitions, weighted.view(), link.base.view(), pilot.table.clusters);
                agreement.moves.push(self.moved_by_learning(residual.link, fitted, pilot.monitor())?);
            }
            Ok(agreement.is_worrying())
        };
        let ((), is_rugged) = rayon::join(add_scores, is_rugged);
        Ok(Bias { is_rugged: is_rugged?, ..Bias::of_scores(scores, pilot.table.clusters) })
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
                    let fitted = (is_first && is_short_of_rows(&self.design)).then(|| fitted.clone());
                    residuals.push(Residual { mean, link, weighted, fitted });
                }
            });
        }
        residuals
    }
}

/// For each stage, some partitions of the pilot's rows into neighbourhoods. They need no weights.
pub fn partitions(pilot: &Pilot, basis: &Basis, plan: &Plan) -> Vec<Vec<Nearby>> {
    (0..basis.widths.len())
        .into_par_iter()
        .map(|stage| partitions_of_stage(pilot, basis, plan, stage))
        .collect()
}

/// A column is split as often as it occurs in the terms beyond the linear ones, since what the
/// basis misses is likeliest where it already bends. A dose is not split, as its view moves rows.
fn partitions_of_stage(pilot: &Pilot, basis: &Basis, plan: &Plan, stage: usize) -> Vec<Nearby> {
    let design = &basis.design;
    let terms = design.terms[1..basis.widths[stage] - INTERCEPT].iter();
    let factors = terms.filter(|term| !design.is_plain(term)).flat_map(|term| term.factors());
    let mut choices: Vec<_> =
        factors.flat_map(|&variable| design.columns(&design.variables[variable])).collect();
    choices.retain(|&column| Some(column) != plan.dose());
    let read = |column: usize| {
        if choices.contains(&column) { pilot.filled(column, None) } else { Vec::new() }
    };
    let columns: Vec<Vec<f64>> = (0..pilot.table.columns.len()).map(read).collect();
    let rows = pilot.table.rows();
    let count = (PARTITIONED_ROWS / rows.max(1)).clamp(1, PARTITIONS);
    // Only the test of a rugged outcome reads the order within a neighbourhood.
    let smallest = if stage == 0 && is_short_of_rows(design) { NEAREST } else { NEIGHBOURS };
    let partition = |seed: usize| Nearby::new(rows, &columns, &choices, smallest, seed as u64);
    (1..=count).into_par_iter().map(partition).collect()
}

impl<'a> LinkRows<'a> {
    fn new(imbalance: Array1<f64>, base: Array1<f64>, partitions: &'a [Nearby]) -> Self {
        let masses = partitions.iter().map(|partition| partition.sums(base.view())).collect();
        Self { imbalance, base, partitions, masses }
    }

    /// Adds each row's imbalance, times the mean residual of the cell's rows near it.
    fn add_scores(&self, weighted_residuals: ArrayView1<f64>, mut scores: ArrayViewMut1<f64>) {
        let count = self.partitions.len() as f64;
        for (partition, masses) in self.partitions.iter().zip(&self.masses) {
            let mut means = partition.sums(weighted_residuals);
            means
                .iter_mut()
                .zip(masses)
                .for_each(|(mean, mass)| *mean /= count * mass.max(f64::MIN_POSITIVE));
            Zip::from(&mut scores)
                .and(&self.imbalance)
                .and(&partition.neighbourhoods[..])
                .for_each(|score, imbalance, &near| *score += imbalance * means[near as usize]);
        }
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
        let link = LinkRows::new(array![1.0, -2.0, 3.0, -1.0], array![0.5, 0.0, 0.5, 0.0], &partitions);
        let mut scores = Array1::zeros(4);
        link.add_scores(array![1.0, 0.0, -0.5, 0.0].view(), scores.view_mut());
        assert_eq!(scores, array![2.0, -4.0, -3.0, 1.0]);
    }
}
