//! Quantiles of the outcome under each mean's weights.
//!
//! A quantile's score is that of the share of the outcome above it, times the sparsity, which is the inverse of
//! the density there (Firpo, 2007). A heap has no density, so the quantiles at nearby levels are given too, and
//! a test can be inverted on them (Woodruff, 1952).

use ndarray::{Array1, Array2};

use super::distribution::{Distribution, edges, sorted_sample};
use super::leverage::Leverages;
use super::scores::Pieces;
use super::spread::Spread;
use crate::basis::{NEVER, Name, OUTCOME, Transform, Variable};
use crate::distributions::t_critical;
use crate::error::{Error, Result};
use crate::pass::histogram::Histogram;
use crate::pass::score::Keep;
use crate::pass::{Rows, Scope, Work};
use crate::plan::{Model, Solution};
use crate::schema::Schema;

/// The nearby levels run this many standard errors to either side. Derived: a p-value is then under 1e-14.
pub const NEARBY_REACH: f64 = 8.0;
/// They are this many to a standard error. Derived: a limit is then within a hundredth of one.
const LEVELS_IN_AN_ERROR: f64 = 32.0;
/// A heap within this many standard errors of the level can hold the true quantile. Derived: a further one
/// does so in 1 of 400 samples.
const HEAP_REACH: f64 = 3.0;
/// A heap with a share of fewer standard errors is as good as smooth. Derived: it adds under a tenth to the
/// error of an effect that is known ten times as well as its means.
const SMALL_HEAP: f64 = 0.1;

/// One level's quantile in each mean. It is NaN where the mean has no weights.
pub struct Quantiles {
    #[allow(missing_docs)]
    pub values: Vec<f64>,
    /// The shares of the outcome above these have the scores of the quantiles.
    pub cuts: Vec<f64>,
    /// Those shares, and their variability.
    pub shares: Vec<f64>,
    #[allow(missing_docs)]
    pub spread: Spread,
    /// How fast each quantile rises with the level.
    pub sparsities: Vec<f64>,
    /// Whether a heap lies near it.
    pub are_heaped: Vec<bool>,
    /// A row for each mean, with its quantiles at even steps within [`NEARBY_REACH`].
    pub nearby: Array2<f64>,
}

/// Each mean's share of the outcome above its own cut.
struct Shares {
    shares: Vec<f64>,
    spread: Spread,
}

/// Whether a column is above `cut`, as an outcome. `share` of it is about how much is.
pub(crate) fn exceeds(column: usize, cut: f64, share: f64) -> Variable {
    let deviation = (share * (1.0 - share)).sqrt();
    Variable::new(Name::Value(column), Transform::Step { knot: cut }, share, deviation, NEVER)
}

/// Half the range of levels over which the sparsity is measured (Hall and Sheather, 1988), at 95%.
fn bandwidth(level: f64, rows: f64) -> f64 {
    let z = t_critical(level, f64::INFINITY);
    let density = (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt();
    let critical = t_critical(0.025, f64::INFINITY);
    (1.5 * (critical * density).powi(2) / (2.0 * z * z + 1.0) / rows).cbrt()
}

fn sparsity(distribution: &Distribution, level: f64, error: f64) -> f64 {
    let rows = level * (1.0 - level) / error.powi(2).max(f64::MIN_POSITIVE);
    // The last values of a tail lie far apart, and would make it too large.
    let most = 0.75 * level.min(1.0 - level);
    let half = bandwidth(level, rows).min(most);
    (distribution.quantile(level + half) - distribution.quantile(level - half)) / (2.0 * half)
}

impl Model {
    /// The quantiles of a plain outcome at each of some `levels`, in five passes.
    pub fn quantiles(&self, rows: &dyn Rows, schema: &Schema, levels: &[f64]) -> Result<Vec<Quantiles>> {
        let column = schema.outcomes[OUTCOME].column;
        let values =
            schema.columns[column].summary().ok_or(Error::Invalid("the outcome is no number".into()))?;
        let edges = edges(&sorted_sample(rows, schema, self.design())?, (values.min, values.max));
        let solved = self.solved_links();
        let links = self.plan.means.iter().map(|mean| solved[mean.link].clone()).collect();
        let work = Histogram { column, edges: edges.clone(), links };
        let shape = work.shape();
        let table = rows.sum(self.design(), Work::Histogram(work), Scope::All)?.take(0, shape);
        let means = self.plan.means.len();
        let distribution = |mean: usize| {
            solved[self.plan.means[mean].link].as_ref()?;
            Some(Distribution::new(&edges, table.column(mean), table.column(means)))
        };
        let distributions: Vec<_> = (0..means).map(distribution).collect();
        let each = |value: &dyn Fn(usize, &Distribution) -> f64| -> Vec<f64> {
            let of = |(mean, own): (usize, &Option<_>)| own.as_ref().map_or(f64::NAN, |own| value(mean, own));
            distributions.iter().enumerate().map(of).collect()
        };
        let cuts: Vec<_> = levels.iter().map(|&level| each(&|_, own| own.cut(level))).collect();
        let shares = self.shares_above(rows, column, levels, &cuts)?;

        let of_level = |((&level, cuts), Shares { shares, spread }): ((&f64, Vec<f64>), Shares)| {
            let errors: Array1<f64> = spread.covariance.diag().abs().sqrt();
            let heaps = each(&|mean, own| {
                own.largest_heap(level - HEAP_REACH * errors[mean], level + HEAP_REACH * errors[mean])
            });
            let nearby = |(mean, step): (usize, usize)| {
                let level = level + (step as f64 / LEVELS_IN_AN_ERROR - NEARBY_REACH) * errors[mean];
                distributions[mean].as_ref().map_or(f64::NAN, |own| own.quantile(level))
            };
            Quantiles {
                values: each(&|_, own| own.quantile(level)),
                sparsities: each(&|mean, own| sparsity(own, level, errors[mean])),
                are_heaped: heaps
                    .iter()
                    .zip(&errors)
                    .map(|(heap, error)| *heap > SMALL_HEAP * error)
                    .collect(),
                nearby: Array2::from_shape_fn(
                    (means, (2.0 * NEARBY_REACH * LEVELS_IN_AN_ERROR) as usize + 1),
                    nearby,
                ),
                cuts,
                shares,
                spread,
            }
        };
        Ok(levels.iter().zip(cuts).zip(shares).map(of_level).collect())
    }

    /// For each level.
    fn shares_above(
        &self,
        rows: &dyn Rows,
        column: usize,
        levels: &[f64],
        cuts: &[Vec<f64>],
    ) -> Result<Vec<Shares>> {
        let means = self.plan.means.len();
        let indicators = levels.iter().zip(cuts);
        let indicators: Vec<_> = indicators
            .flat_map(|(level, cuts)| cuts.iter().map(move |&cut| exceeds(column, cut, 1.0 - level)))
            .collect();
        let mut solution = Solution::revisit(self, rows)?;
        solution.add_outcomes(rows, &indicators)?;
        let mut pieces = Pieces::new(indicators.len());
        for output in 0..indicators.len() {
            solution.add_mean(&mut pieces, output, 1 + output, output % means, 1.0);
        }
        let work = pieces.work(self, &Leverages::new(&solution, rows)?, Keep::Products(means));
        let sums = rows.sum(&solution.design, work, Scope::All)?;
        // Under soft balance, the same share of an indicator's variance is taken for noise as of the outcome's.
        let gaps = solution.gap_covariance();
        let of_level = |(number, level): (usize, &f64)| {
            let outputs = number * means..(number + 1) * means;
            let shares = outputs.clone().map(|output| solution.means(1 + output)[output % means]).collect();
            let mut spread = Spread::new(&sums, outputs, &self.strata, self.clusters > 0);
            let noise = self.prior.as_ref().map_or(0.0, |prior| prior.noise);
            spread.covariance.scaled_add(noise * level * (1.0 - level), &gaps);
            Shares { shares, spread }
        };
        Ok(levels.iter().enumerate().map(of_level).collect())
    }
}
