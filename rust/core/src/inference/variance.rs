//! The covariance of the means, and the checks on the weights that share its pass.

use ndarray::{Array1, Array2, Axis, s};

use super::leverage::{Leverages, VarianceShares};
use super::spread::Spread;
use crate::basis::INTERCEPT;
use crate::error::Result;
use crate::pass::dual::{Duals, Query};
use crate::pass::score::{self, Keep, MOMENTS, SPREAD};
use crate::pass::{Rows, Scope};
use crate::plan::{Model, Solution, Variance};
use crate::solver::{Calibration, System};

/// The solver's last step is taken on trust. An imbalance up to this is removed by one more, which needs no
/// pass. Derived: it moves a standard error by a few parts in a million, as the solver's Gram matrix does.
const OUT_OF_BALANCE: f64 = 3e-6;
/// An imbalance below this is left, since on the hull's boundary a further step gains nothing.
const SETTLED: f64 = 2e-8;
/// Student's t with fewer degrees of freedom has no variance, and its intervals say nothing.
const LEAST_FREEDOM: f64 = 2.0;

/// One link's weights, measured on the rows after the solver has stopped.
#[derive(Clone)]
pub struct Diagnostics {
    /// How many times the dual was evaluated on all rows.
    pub iterations: usize,
    /// The size of the basis, with the intercept.
    pub n_terms: usize,
    /// The number of people in the cell.
    pub people: f64,
    /// The largest gap to the target, in root mean squares of its term.
    pub max_imbalance: f64,
    /// Kish's effective sample size.
    pub ess: f64,
    /// The largest weight, out of a total of 1.
    pub max_weight: f64,
    /// The smallest weight, or zero if that is less.
    pub min_weight: f64,
    /// The number of negative weights.
    pub n_negative: u64,
    /// Minus their sum.
    pub negative_mass: f64,
    /// The number of rows that alone determine a coefficient. hc0 does not look for them.
    pub n_full_leverage: u64,
    /// Only the adjusted variance measures it.
    pub freedom: Option<Freedom>,
}

/// How well the noise under one link's weights is measured.
#[derive(Clone, Copy)]
pub struct Freedom {
    /// The variance of its mean, for noise of variance 1.
    pub share: f64,
    /// The degrees of freedom of that variance's estimate.
    pub df: f64,
}

/// Some means and their covariance, with the diagnostics of each one's weights.
#[allow(missing_docs)]
pub struct Legs {
    pub means: Vec<f64>,
    pub covariance: Array2<f64>,
    pub diagnostics: Vec<Option<Diagnostics>>,
}

/// What the pass for the variance finds.
pub(crate) struct Assessment {
    /// Of each outcome's means.
    pub spreads: Vec<Spread>,
    /// For each link with a solution.
    pub diagnostics: Vec<Option<Diagnostics>>,
    /// Whether every link is in balance to working precision.
    pub is_balanced: bool,
}

impl Solution {
    /// `noises` holds the variance of each standardised outcome's noise, for the gaps of soft links.
    pub(crate) fn assess(&mut self, rows: &dyn Rows, system: &System, noises: &[f64]) -> Result<Assessment> {
        Ok(self.assess_beside(rows, system, noises, |_| ())?.0)
    }

    /// The same, with some `other` work that reads the solution during the pass.
    pub(crate) fn assess_beside<T: Send>(
        &mut self,
        rows: &dyn Rows,
        system: &System,
        noises: &[f64],
        other: impl FnOnce(&Self) -> T + Send,
    ) -> Result<(Assessment, T)> {
        let model = &self.model;
        let means = self.model.plan.means.len();
        let mut leverages = Leverages::new(self, rows)?;
        for (link, solved) in leverages.links.iter_mut().enumerate() {
            solved.iter_mut().for_each(|solved| solved.n_moments = model.n_moments(Some(link)));
        }
        let scores = || {
            let work = self.mean_pieces(0).work(model, &leverages, Keep::Products(means));
            rows.sum(&self.design, work, Scope::All)
        };
        let (sums, of_other) = rows.beside(scores, || other(self));
        let mut sums = sums?;
        let moments = (0..self.optima.len())
            .map(|link| sums.take(MOMENTS + link, (1, model.n_moments(Some(link)))).remove_axis(Axis(0)));
        let moments: Vec<_> = moments.collect();
        let mut diagnostics = vec![None; self.optima.len()];
        let mut worst = 0f64;
        for (link, penalty) in model.penalties().iter().enumerate() {
            let Some(solved) = &model.coefficients[link] else { continue };
            let population = system.population.as_ref().expect("the solver ran");
            let target = model.target(link, |source| source.map_or(population, |link| &moments[link]));
            let gaps = &moments[link].slice(s![..solved.len()]) - &target;
            let largest = |gaps: &Array1<f64>| {
                let sizes = (INTERCEPT..gaps.len())
                    .map(|regressor| gaps[regressor].abs() / model.basis.scales[regressor]);
                sizes.max_by(f64::total_cmp).unwrap_or(0.0)
            };
            let left = largest(
                &penalty.as_ref().map_or_else(|| gaps.clone(), |penalty| &gaps - &penalty.dot(solved)),
            );
            worst = if left.is_nan() { f64::INFINITY } else { worst.max(left) };
            let measures = sums.tables[SPREAD].row(link);
            let shares = leverages.shares[link].unwrap_or(VarianceShares {
                total: measures[score::SQUARES],
                squares: measures[score::FOURTHS],
                taken_by_fit: measures[score::LEVERAGES],
            });
            diagnostics[link] = Some(Diagnostics {
                iterations: system.calibrations[link].evaluations,
                n_terms: solved.len() - INTERCEPT,
                people: model.cell(link).size.people,
                max_imbalance: largest(&gaps),
                ess: measures[score::SQUARES].recip(),
                max_weight: -sums.lows[2 * link + 1],
                min_weight: sums.lows[2 * link].min(0.0),
                n_negative: measures[score::NEGATIVES] as u64,
                negative_mass: measures[score::NEGATIVE_MASS],
                n_full_leverage: measures[score::ROWS_OF_FULL_LEVERAGE] as u64,
                // Satterthwaite's, for noise of one size, less the share that the fit takes.
                freedom: (model.variance == Variance::Adjusted).then(|| Freedom {
                    share: shares.total,
                    df: (shares.total * (shares.total - shares.taken_by_fit) / shares.squares)
                        .max(LEAST_FREEDOM),
                }),
            });
        }
        let gaps = self.gap_covariance();
        let spread = |(outcome, (_, variable)): (usize, &(usize, crate::basis::Variable))| {
            let mut spread =
                Spread::new(&sums, outcome * means..(outcome + 1) * means, &model.strata, model.clusters > 0);
            spread
                .covariance
                .scaled_add(noises.get(outcome).unwrap_or(&0.0) * variable.deviation.powi(2), &gaps);
            spread
        };
        let spreads = self.outcomes[..self.denominators.len()].iter().enumerate().map(spread).collect();
        if let Some(population) =
            system.population.as_ref().filter(|_| (SETTLED..=OUT_OF_BALANCE).contains(&worst))
        {
            self.settle(population, moments);
        }
        Ok((Assessment { spreads, diagnostics, is_balanced: worst <= OUT_OF_BALANCE }, of_other))
    }
}

impl Solution {
    /// [`Solution::assess`], for a model whose solver is gone.
    pub(super) fn reassess(&mut self, rows: &dyn Rows) -> Result<Assessment> {
        let model = &self.model;
        let plain = Duals::new(vec![Query::plain(model.plan.population, model.n_moments(None), false)]);
        let mut system = System::new(None, model.coefficients.iter().map(|_| Calibration::cold(0)).collect());
        system.population = Some(rows.evaluate(model.design(), plain, Scope::All)?.remove(0).moments);
        let noises = vec![model.prior.as_ref().map_or(0.0, |prior| prior.noise); self.outcomes.len()];
        self.assess(rows, &system, &noises)
    }
}

impl Model {
    /// The covariance of the means and each link's diagnostics, under another kind of variance.
    pub fn reassess(
        &self,
        rows: &dyn Rows,
        variance: Variance,
    ) -> Result<(Spread, Vec<Option<Diagnostics>>)> {
        let mut solution = Solution::revisit(&Self { variance, ..self.clone() }, rows)?;
        let Assessment { mut spreads, diagnostics, .. } = solution.reassess(rows)?;
        Ok((spreads.remove(0), diagnostics))
    }
}
