//! One completed table, and the sweep that draws all of its gaps again.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, Axis};

use super::data::Incomplete;
use super::features::{Feature, Features, evaluate};
use super::models::{Models, Posterior, predict};
use super::settings::IMPUTE;
use crate::basis::{INTERCEPT, Transform};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::random::Stream;
use crate::rows::TILE;

/// What stays the same from sweep to sweep.
pub struct Study<'a> {
    pub data: &'a Incomplete<'a>,
    pub features: Features,
    /// For each column, the rows whose value is drawn.
    drawn: Vec<Vec<u32>>,
    /// For each column, rows that take the value of another in their cluster, with that other.
    copied: Vec<Vec<(u32, u32)>>,
    /// For each category, the rows seen with each level that has an indicator, and last with any other.
    rows_by_level: Vec<Vec<Vec<u32>>>,
}

impl<'a> Study<'a> {
    pub fn new(data: &'a Incomplete<'a>, features: Features) -> Self {
        let mut study =
            Self { data, features, drawn: Vec::new(), copied: Vec::new(), rows_by_level: Vec::new() };
        for (column, values) in data.columns.iter().enumerate() {
            let mut leaders = data.cluster_level(values);
            let mut drawn = Vec::new();
            let mut copied = Vec::new();
            for row in (0..data.rows() as u32).filter(|&row| values[row as usize].is_nan()) {
                let in_cluster = leaders.as_mut().zip(data.clusters);
                match in_cluster
                    .map(|(leaders, clusters)| *leaders[clusters[row as usize] as usize].get_or_insert(row))
                {
                    Some(leader) if leader != row => copied.push((row, leader)),
                    _ => drawn.push(row),
                }
            }
            study.rows_by_level.push(if drawn.is_empty() {
                Vec::new()
            } else {
                study.sorted_by_level(column)
            });
            study.drawn.push(drawn);
            study.copied.push(copied);
        }
        study
    }

    fn sorted_by_level(&self, column: usize) -> Vec<Vec<u32>> {
        let own = &self.features.all[self.features.linear[column].clone()];
        let mut rows = vec![Vec::new(); if self.data.layout.levels[column] > 0 { own.len() + 1 } else { 1 }];
        for (row, &value) in (0..).zip(self.data.columns[column]).filter(|(_, value)| !value.is_nan()) {
            let is_its_own = |one: &Feature| match one[0].1.transform {
                Transform::Indicator { code } => f64::from(code) == value,
                _ => false,
            };
            let level = own.iter().position(is_its_own).unwrap_or(rows.len() - 1);
            rows[level].push(row);
        }
        rows
    }
}

#[derive(Clone)]
pub struct Chain {
    /// For each column with gaps and each row, the row whose seen value it has. Other columns have none.
    pub donors: Vec<Vec<u32>>,
    pub arms: Vec<usize>,
    features: Array2<f32>,
}

/// Rows of one arm in the order of a column's predicted value, each with its donor.
type Pool = Vec<(f64, u32)>;

impl Chain {
    /// Fills each gap from a random row.
    pub fn start(study: &Study, random: &mut Stream) -> Self {
        let data = study.data;
        let seen_arms: Vec<_> = data.arms.iter().filter(|arm| !arm.is_nan()).collect();
        let arm =
            |arm: &f64| if arm.is_nan() { *seen_arms[random.below(seen_arms.len())] } else { *arm } as usize;
        let arms = data.arms.iter().map(arm).collect();
        let mut donors = Vec::new();
        for (column, by_level) in study.rows_by_level.iter().enumerate() {
            let has_gaps = !study.drawn[column].is_empty() || !study.copied[column].is_empty();
            let mut own: Vec<_> = (0..data.rows() as u32).filter(|_| has_gaps).collect();
            let seen = by_level.concat();
            study.drawn[column].iter().for_each(|&row| own[row as usize] = seen[random.below(seen.len())]);
            study.copied[column].iter().for_each(|&(row, leader)| own[row as usize] = own[leader as usize]);
            donors.push(own);
        }
        let mut chain = Self { donors, arms, features: Array2::zeros((0, 0)) };
        let Features { all, width, .. } = &study.features;
        let feature = |(row, index): (usize, usize)| {
            all.get(index)
                .map_or(0.0, |feature| evaluate(feature, |column| chain.value(study, row, column)) as f32)
        };
        chain.features = Array2::from_shape_fn((data.rows(), *width), feature);
        chain
    }

    fn value(&self, study: &Study, row: usize, column: usize) -> f64 {
        study.data.columns[column][self.donors[column].get(row).map_or(row, |&donor| donor as usize)]
    }

    fn give(&mut self, study: &Study, row: usize, column: usize, donor: u32) {
        self.donors[column][row] = donor;
        for &index in &study.features.reading[column] {
            self.features[[row, index]] =
                evaluate(&study.features.all[index], |column| self.value(study, row, column)) as f32;
        }
    }

    pub fn sweep(&mut self, study: &Study, random: &mut Stream, monitor: &Monitor) -> Result<()> {
        self.average_clusters(study);
        let mut members = vec![Vec::new(); study.data.count_arms()];
        self.arms.iter().enumerate().for_each(|(row, &arm)| members[arm].push(row));
        let grams: Vec<_> = members.iter().map(|rows| self.gram(rows)).collect();
        let has_gaps: Vec<_> = study.drawn.iter().map(|rows| !rows.is_empty()).collect();
        let draw = |gram| Models::draw(study.data, &study.features, &has_gaps, gram, random, monitor);
        let models = grams.iter().map(draw).collect::<Result<Vec<_>>>()?;

        for column in (0..has_gaps.len()).filter(|&column| has_gaps[column]) {
            monitor.check()?;
            let pool =
                |(rows, models): (&Vec<usize>, &Models)| self.pool(study, column, rows, models, random);
            let pools: Vec<_> = members.iter().zip(&models).map(pool).collect();
            let mut scratch = Scratch::default();
            for row in study.drawn[column].iter().map(|&row| row as usize) {
                let arm = self.arms[row];
                self.propose(study, (row, column), &models[arm], &pools[arm], random, &mut scratch);
                self.weigh(study, (row, column), &models[arm], &mut scratch);
                self.give(study, row, column, scratch.candidates[random.choose(&scratch.weights)]);
            }
            for &(row, leader) in &study.copied[column] {
                self.give(study, row as usize, column, self.donors[column][leader as usize]);
            }
        }
        self.draw_arms(study, &grams, &models, random, monitor)
    }

    /// The mean of each row's cluster-mates stands for what the cluster shares. A lone row gets the mean of
    /// all.
    fn average_clusters(&mut self, study: &Study) {
        let Some(clusters) = study.data.clusters else { return };
        let Features { all, averaged, width, .. } = &study.features;
        let count = clusters.iter().max().map_or(0, |&last| last as usize + 1);
        let own = |chain: &Self, row: usize, place: usize| {
            averaged
                .get(place)
                .map_or(f32::from(chain.arms[row] > 0) - 0.5, |&index| chain.features[[row, index]])
        };
        let mut sizes = vec![0.0; count];
        let mut sums = Array2::<f64>::zeros((count, width - all.len()));
        for (row, &cluster) in clusters.iter().enumerate() {
            sizes[cluster as usize] += 1.0;
            for (place, sum) in sums.row_mut(cluster as usize).iter_mut().enumerate() {
                *sum += f64::from(own(self, row, place));
            }
        }
        for (row, &cluster) in clusters.iter().enumerate() {
            let mates = f64::max(sizes[cluster as usize] - 1.0, 1.0);
            for (place, sum) in sums.row(cluster as usize).iter().enumerate() {
                self.features[[row, all.len() + place]] =
                    ((sum - f64::from(own(self, row, place))) / mates) as f32;
            }
        }
    }

    fn gram(&self, rows: &[usize]) -> Array2<f64> {
        let mut gram = Array2::zeros((self.features.ncols(), self.features.ncols()));
        for some in rows.chunks(TILE) {
            let block = self.features.select(Axis(0), some).mapv(f64::from);
            general_mat_mul(1.0, &block.t(), &block, 1.0, &mut gram);
        }
        gram
    }

    /// Rows whose own value was drawn are in it too, as the rows that were seen need not be typical.
    fn pool(
        &self,
        study: &Study,
        column: usize,
        rows: &[usize],
        models: &Models,
        random: &mut Stream,
    ) -> Pool {
        let ([slopes], 0) = (&models.predictions[column][..], study.data.layout.levels[column]) else {
            return Pool::new();
        };
        let entry = |_| {
            let row = rows[random.below(rows.len())];
            (predict(slopes, self.features.row(row)), self.donors[column][row])
        };
        let mut pool: Pool = (0..rows.len().min(IMPUTE.donors)).map(entry).collect();
        pool.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        pool
    }

    /// The present donor and some new ones. With it among them, choosing by weight is a valid Markov step.
    fn propose(
        &self,
        study: &Study,
        (row, column): Gap,
        models: &Models,
        pool: &Pool,
        random: &mut Stream,
        scratch: &mut Scratch,
    ) {
        let Scratch { candidates, weights: chances, .. } = scratch;
        candidates.clear();
        candidates.push(self.donors[column][row]);
        let mut predicted =
            models.predictions[column].iter().map(|slopes| predict(slopes, self.features.row(row)));
        if !pool.is_empty() {
            let predicted = predicted.next().expect("a pool is of a quantity");
            let place = pool.partition_point(|entry| entry.0 < predicted);
            let near = IMPUTE.least_near.max((IMPUTE.near_share * pool.len() as f64) as usize);
            // Rows with the same prediction are all as near, as they are where the predictors are few and
            // discrete.
            let low = pool.partition_point(|entry| entry.0 < pool[place.saturating_sub(near)].0);
            let high = pool.partition_point(|entry| entry.0 <= pool[(place + near).min(pool.len()) - 1].0);
            return candidates.extend((0..IMPUTE.candidates).map(|_| pool[low + random.below(high - low)].1));
        }
        let by_level = &study.rows_by_level[column];
        let indicators =
            study.features.all[study.features.linear[column].clone()].iter().map(|feature| &feature[0].1);
        chances.clear();
        chances.extend(indicators.zip(predicted).map(|(indicator, predicted)| indicator.restore(predicted)));
        chances.push(1.0 - chances.iter().sum::<f64>());
        let seen: usize = by_level.iter().map(Vec::len).sum();
        for (chance, rows) in chances.iter_mut().zip(by_level) {
            *chance = chance.max(IMPUTE.least_chance * rows.len() as f64 / seen as f64);
        }
        for _ in 0..IMPUTE.candidates {
            let rows = &by_level[random.choose(chances)];
            candidates.push(rows[random.below(rows.len())]);
        }
    }

    /// Each candidate's normal likelihood for the columns that follow.
    fn weigh(&self, study: &Study, (row, column): Gap, models: &Models, scratch: &mut Scratch) {
        let Scratch { candidates, weights, present, residuals } = scratch;
        let later = &models.likelihoods[models.likelihoods.partition_point(|one| one.column <= column)..];
        let features = self.features.row(row);
        present.clear();
        present.extend(later.iter().map(|one| predict(&one.residual, features)));
        weights.clear();
        for &donor in candidates.iter() {
            let offered = study.data.columns[column][donor as usize];
            let value = |other: usize| if other == column { offered } else { self.value(study, row, other) };
            residuals.clone_from(present);
            for &index in &study.features.reading[column] {
                let change = evaluate(&study.features.all[index], value) - f64::from(features[index]);
                residuals
                    .iter_mut()
                    .zip(later)
                    .for_each(|(residual, one)| *residual += one.residual[index] * change);
            }
            weights.push(-0.5 * residuals.iter().map(|residual| residual * residual).sum::<f64>());
        }
        exponentiate(weights);
    }

    /// An unknown arm's chance is its straight line in the covariates, times its likelihood for the other
    /// columns.
    fn draw_arms(
        &mut self,
        study: &Study,
        grams: &[Array2<f64>],
        models: &[Models],
        random: &mut Stream,
        monitor: &Monitor,
    ) -> Result<()> {
        let data = study.data;
        if !data.arms.iter().any(|arm| arm.is_nan()) {
            return Ok(());
        }
        let pooled = grams.iter().fold(Array2::zeros(grams[0].dim()), |sum, gram| sum + gram);
        let posterior = Posterior::new(
            &pooled,
            study.features.of_columns(|column| column < data.layout.covariates),
            monitor,
        )?;
        let slopes: Vec<Array1<f64>> = grams.iter().map(|gram| posterior.mean(gram.row(INTERCEPT))).collect();
        for row in (0..data.rows()).filter(|&row| data.arms[row].is_nan()) {
            let features = self.features.row(row);
            let log_weight = |arm: usize| {
                let least = IMPUTE.least_chance * grams[arm][[INTERCEPT, INTERCEPT]] / data.rows() as f64;
                let misfits = models[arm]
                    .likelihoods
                    .iter()
                    .map(|one| 0.5 * predict(&one.residual, features).powi(2) + one.deviation.ln());
                predict(&slopes[arm], features).max(least).ln() - misfits.sum::<f64>()
            };
            let mut weights: Vec<_> = (0..grams.len()).map(log_weight).collect();
            exponentiate(&mut weights);
            self.arms[row] = random.choose(&weights);
        }
        Ok(())
    }
}

/// A row and a column.
type Gap = (usize, usize);

/// Room that one gap after another reuses.
#[derive(Default)]
struct Scratch {
    candidates: Vec<u32>,
    weights: Vec<f64>,
    present: Vec<f64>,
    residuals: Vec<f64>,
}

/// Turns logarithms into weights, of which the greatest is 1.
fn exponentiate(logs: &mut [f64]) {
    let greatest = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    logs.iter_mut().for_each(|log| *log = (*log - greatest).exp());
}
