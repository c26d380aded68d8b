//! What the replicates borrow from the full sample.

use ndarray::{Array1, Array2, s};

use super::operator::Operator;
use crate::cholesky::{Cholesky, SmallPivot};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::plan::{Optimum, Solution};
use crate::rows::TILE;

/// Keeps a dependent term from taking huge steps, while its imbalance still counts.
const RIDGE: f64 = 1e-7;
/// A draw is within this many standard errors of an exact refit.
const ACCURACY: f64 = 1e-3;
/// An effect with a standard error smaller than this, beside the means', is zero but for rounding.
const FINEST_RESOLUTION: f64 = 1e-4;
/// Where weights have a pole, a replicate's coefficients may move this many times further than usual. Tuned on
/// 400 rows, where the worst of 1,000 draws is then within a third of that accuracy.
const MARGIN_AT_A_POLE: f64 = 9.0;
/// The most standard errors that they move along any one direction. Derived: that part is about normal.
const MOST_ALONG_IMBALANCE: f64 = 5.0;
/// A few times the rounding of a tile's sum in single precision.
const SINGLE_ROUNDING: f64 = 5e-7;
/// Derived: below this variance inflation, single precision changes a step by under one part in 1,000.
const MOST_INFLATION_TO_STEER: f64 = 1e3;

/// How exact a bootstrap's draws must be.
#[derive(Clone, Copy)]
pub struct Accuracy {
    /// The least standard error of any effect over the greatest of any mean. It sets how far to
    /// iterate for every effect to be within 0.001 standard errors of exact.
    pub resolution: f64,
    /// Whether single precision may be used where it reaches that.
    pub may_round: bool,
}

/// For one solved link.
pub struct Borrowed {
    /// The inverse of the Hessian's Cholesky factor.
    pub root: Array2<f64>,
    pub inverse: Operator,
    /// How all the moments fall when an imbalance in the balanced ones is removed.
    pub response: Operator,
    pub penalty: Option<Penalty>,
}

/// The matrix of a soft link's penalty. It is diagonal unless there are categories or whitening.
pub enum Penalty {
    Diagonal(Array1<f64>),
    Full(Array2<f64>),
}

impl Penalty {
    fn new(matrix: Array2<f64>) -> Self {
        let is_diagonal = matrix.indexed_iter().all(|((row, column), &entry)| row == column || entry == 0.0);
        if is_diagonal { Self::Diagonal(matrix.diag().to_owned()) } else { Self::Full(matrix) }
    }
}

pub struct Anchor {
    pub links: Vec<Option<Borrowed>>,
    /// The link and the regressor of each mean that is wanted.
    pub places: Vec<(usize, usize)>,
    /// For each of those: each link of its chain, and how far the mean falls with that link's imbalance.
    pub slopes: Vec<Vec<(usize, Array1<f64>)>>,
    /// The decrement at which a replicate is done.
    pub tolerance: f64,
    /// The least decrement that a pass in single precision can measure.
    pub rounding: f64,
    /// Whether the Hessians are so well conditioned that single precision can steer.
    pub may_steer_single: bool,
}

impl Anchor {
    pub fn new(
        solution: &Solution,
        places: Vec<(usize, usize)>,
        accuracy: Accuracy,
        monitor: &Monitor,
    ) -> Result<Self> {
        let model = &solution.model;
        let mut inflation = 1f64;
        let mut links = Vec::new();
        for ((link, optimum), penalty) in solution.optima.iter().enumerate().zip(model.penalties()) {
            let Some(optimum) = optimum else {
                links.push(None);
                continue;
            };
            let width = model.width(link);
            let mut ridged = Optimum::hessian(&optimum.gram, width, penalty.as_ref());
            for regressor in (0..width).filter(|&regressor| !optimum.factor.kept[regressor]) {
                ridged[[regressor, regressor]] += RIDGE * model.basis.scales[regressor].powi(2);
            }
            let root = Cholesky::new(ridged.view(), SmallPivot::Raise { kept: &vec![true; width] }, monitor)?
                .inverse(monitor)?;
            let inverse = root.t().dot(&root).as_standard_layout().into_owned();
            inflation = (&inverse.diag() * &ridged.diag()).fold(inflation, |most, &x| most.max(x));
            let may_round = accuracy.may_round && inflation < MOST_INFLATION_TO_STEER;
            links.push(Some(Borrowed {
                response: Operator::new(optimum.gram.slice(s![.., ..width]).dot(&inverse), may_round),
                inverse: Operator::new(inverse, may_round),
                penalty: penalty.map(Penalty::new),
                root,
            }));
        }
        let slopes = places.iter().map(|&(link, regressor)| {
            let mut slopes = Vec::new();
            let link = Some(link).filter(|&link| links[link].is_some());
            solution.unwind(link, solution.unit(regressor), |link, _, fitted| {
                slopes.push((link, fitted.slice(s![..model.width(link)]).to_owned()));
            });
            slopes
        });
        // Over K terms, the coefficients of a replicate move by about √K standard errors. Only the part
        // along the imbalance matters, and with many terms that is never near to all of it.
        let terms = model.basis.scales.len() as f64;
        let has_pole = model.weightings.iter().any(|weighting| weighting.distance.0 < 0.0);
        let margin = if has_pole { MARGIN_AT_A_POLE } else { 1.0 };
        let tolerance = ACCURACY * accuracy.resolution.clamp(FINEST_RESOLUTION, 1.0)
            / (margin * terms.sqrt().min(MOST_ALONG_IMBALANCE));
        let rows =
            model.solved().map(|(link, _)| model.cell(link).size.effective).fold(f64::INFINITY, f64::min);
        let rounding = SINGLE_ROUNDING * (inflation * (terms * TILE as f64 / rows).clamp(1.0, terms)).sqrt();
        Ok(Self {
            slopes: slopes.collect(),
            places,
            links,
            tolerance,
            rounding: if accuracy.may_round { rounding } else { f64::INFINITY },
            may_steer_single: accuracy.may_round && inflation < MOST_INFLATION_TO_STEER,
        })
    }
}
