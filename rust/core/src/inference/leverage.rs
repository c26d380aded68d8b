//! How far each fit follows the noise of a row, or of a whole cluster.

use ndarray::{Axis, s};

use crate::error::Result;
use crate::pass::cluster_leverage::{ClusterLeverage, FURTHER_SUMS, INFORMATION, SQUARED_WEIGHTS, WEIGHT};
use crate::pass::score::{Inflation, Leverage, Solved};
use crate::pass::{Rows, Scope, Work};
use crate::plan::{Model, Solution, Variance};

/// The power ½ is unbiased for a fixed basis and even noise, and 1 is the jackknife's, which doubles
/// an interval when the terms are many. Between them there is room for the search and uneven noise.
/// A row near leverage 1 is held back, since its noise already shows in the fitted values.
pub(super) const ADJUSTED: Inflation = Inflation { power: 0.7, most: 0.9 };
/// With more clusters than this, none has a leverage that its rows' own would not show.
const MOST_CLUSTERS_WITH_LEVERAGE: usize = 2000;
/// The most sums that may be kept for all the clusters together.
const MOST_SUMS: usize = 4_000_000;
/// The correlation within clusters that their degrees of freedom assume. It is large for most outcomes.
const WORKING_CORRELATION: f64 = 0.2;

/// With this many rows for each term, leverages are so small that single precision's error in them is lost.
const AMPLE_ROWS: f64 = 500.0;
/// That holds while no term's variance is inflated by more than this.
const WELL_CONDITIONED: f64 = 1e4;

/// The links as a score pass takes them.
pub(super) struct Leverages {
    pub links: Vec<Option<Solved>>,
    pub inflation: Inflation,
    /// For each link, if clusters were measured.
    pub shares: Vec<Option<VarianceShares>>,
}

/// Sums over the clusters, or else the people, each of which has a share `a` of a mean's variance.
#[derive(Clone, Copy, Default)]
pub(super) struct VarianceShares {
    /// `Σ a`
    pub total: f64,
    /// `Σ a²`
    pub squares: f64,
    /// `Σ a h`, where `h` is the leverage.
    pub taken_by_fit: f64,
}

impl Leverages {
    pub fn none(model: &Model) -> Self {
        let links = model.solved_links();
        Self { shares: vec![None; links.len()], links, inflation: Inflation::HC3 }
    }

    /// Uniform weights depart from uniform only by rounding, so they are measured as they are.
    fn of_clusters(&self, model: &Model) -> ClusterLeverage {
        let measured = |(link, solved): (usize, &Option<Solved>)| {
            let solved = solved.clone()?;
            let inflates_departure = solved.inflates_departure && !model.plan.is_trivial(link);
            Some(Solved { inflates_departure, ..solved })
        };
        ClusterLeverage(self.links.iter().enumerate().filter_map(measured).collect())
    }

    pub fn new(solution: &Solution, rows: &dyn Rows) -> Result<Self> {
        let model = &solution.model;
        let mut all = Self::none(&solution.model);
        if model.variance == Variance::Hc0 {
            return Ok(all);
        }
        let width: usize = model.solved().map(|(link, _)| model.width(link) + FURTHER_SUMS).sum();
        let mut of_clusters = None;
        if model.variance == Variance::Adjusted {
            all.inflation = ADJUSTED;
            if (1..=MOST_CLUSTERS_WITH_LEVERAGE).contains(&model.clusters)
                && model.clusters * width <= MOST_SUMS
                && width > 0
            {
                let work = Work::ClusterLeverage(all.of_clusters(model));
                of_clusters = Some(rows.sum(model.design(), work, Scope::All)?.clusters);
            }
        }
        let mut end = 0;
        for ((link, optimum), solved) in solution.solved().zip(all.links.iter_mut().flatten()) {
            let start = end;
            let regressors = model.width(link);
            end += regressors + FURTHER_SUMS;
            let Some(of_clusters) = &of_clusters else {
                if !model.plan.is_trivial(link) {
                    let root = optimum.factor.inverse(rows.monitor())?;
                    let inflation = (root.pow2().sum_axis(Axis(0))
                        * optimum.gram.diag().slice(s![..regressors]))
                    .fold(0.0, |most, &x| x.max(most));
                    let is_single = model.cell(link).size.effective > AMPLE_ROWS * regressors as f64
                        && inflation < WELL_CONDITIONED;
                    solved.leverage = Leverage::OfRows(root, is_single);
                }
                continue;
            };
            // A cluster's leverage along its weights: what the fit takes of its sum of weighted noise.
            // For a dose they are the departures, on which a term that is constant in a cluster has little
            // hold.
            let mut known = Vec::new();
            let mut shares = VarianceShares::default();
            for (&key, sums) in
                of_clusters.keys().iter().zip(of_clusters.table().slice(s![.., start..end]).rows())
            {
                let terms = sums.slice(s![..regressors]);
                let further = |place: usize| sums[regressors + place];
                let leverage = if further(INFORMATION) > 0.0 {
                    optimum.factor.solve(terms).dot(&terms) / further(INFORMATION)
                } else {
                    0.0
                };
                let share = (1.0 - WORKING_CORRELATION) * further(SQUARED_WEIGHTS)
                    + WORKING_CORRELATION * further(WEIGHT).powi(2);
                shares.total += share;
                shares.squares += share * share;
                shares.taken_by_fit += share * leverage.min(ADJUSTED.most);
                known.push((key, leverage));
            }
            known.sort_unstable_by_key(|entry| entry.0);
            solved.leverage = Leverage::OfClusters(known);
            all.shares[link] = Some(shares);
        }
        Ok(all)
    }
}
