//! What a caller asks for.

use serde::Deserialize;

use crate::basis::{Cell, Learner, Name, Placement};
use crate::distance::Distance;
use crate::inference::Contrast;
use crate::plan::{Plan, Variance};

/// Which terms to balance.
#[derive(Clone, Deserialize)]
pub enum BasisChoice {
    /// Those that the data call for.
    Automatic,
    /// All up to a degree.
    #[allow(missing_docs)]
    Polynomial { degree: usize, interactions: bool },
    /// The linear terms, and these products of variables with their divisors.
    #[allow(missing_docs)]
    Named { covariates: Vec<Vec<Name>>, joint: Vec<Vec<Name>>, learned: Option<LearnedEarlier> },
    /// Those of an earlier model.
    Inherited(Inheritance),
}

/// How an earlier model's basis is taken over.
#[derive(Clone, Deserialize)]
pub struct Inheritance {
    /// Whether its links come first in the plan, and keep their distances and penalties.
    pub keeps_links: bool,
    /// Products to add, as far as the rows allow. A skewed column enters them through its asinh.
    pub further: Vec<Vec<Name>>,
    /// Sets of mediators. No learned column may mix two of them.
    pub blocks: Vec<Vec<usize>>,
    /// Columns to leave out: predictions from the mediators, which no view can change.
    pub without: Vec<usize>,
}

/// The learned columns of an earlier fit.
#[derive(Clone, Deserialize)]
pub struct LearnedEarlier {
    /// What it learned.
    pub learner: Learner,
    /// For each of its inputs.
    pub placements: Vec<Placement>,
}

/// The soft balance of an earlier fit.
#[derive(Clone, Deserialize)]
pub struct Penalties {
    /// Terms, each with its prior variance over the noise's.
    pub ratios: Vec<(Vec<Name>, f64)>,
    /// For each link. If the plan has another number of links, it is found from the sizes of their cells.
    pub softness: Vec<f64>,
}

/// A question, and the choices that define its estimator. Only those choices are read from JSON.
#[derive(Clone, Deserialize)]
pub struct Request {
    /// The cells that the plan names. The first holds every row.
    #[serde(skip)]
    pub cells: Vec<Cell>,
    /// The links and means.
    #[serde(skip)]
    pub plan: Plan,
    /// The effects whose intervals may have to follow a skew.
    #[serde(skip)]
    pub contrasts: Vec<Contrast>,
    /// The terms.
    pub basis: BasisChoice,
    /// Whether an automatic basis must serve the outcome's quantiles, and not only its mean.
    #[serde(default)]
    pub serves_quantiles: bool,
    /// The distances that may be used, the preferred one first.
    pub distances: Vec<Distance>,
    /// Whether balance may be soft.
    pub may_soften: bool,
    /// If given, balance is soft, with the first distance.
    pub penalties: Option<Penalties>,
    /// How residuals enter the variance.
    pub variance: Variance,
}
