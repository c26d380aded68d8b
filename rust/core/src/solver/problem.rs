//! What stays fixed while the solver iterates.

use ndarray::{Array1, Array2};

use super::matching::Matching;
use crate::basis::Design;
use crate::error::Result;
use crate::pass::dual::{Duals, Evaluation, Query};
use crate::pass::{Rows, Scope};
use crate::plan::Model;
use crate::random::Draw;

/// The longest last step to provisional weights. Tuned on the grown tables: the estimates are then within a
/// thousandth of a standard error of those from exact ones.
const PROVISIONAL_STEP: f64 = 5e-3;

/// The variance needs the Gram matrix at the solution, but the last full pass was one step before it. The
/// subsample supplies the change along that step, with an error of its noise times the step's decrement. The
/// solver may stop once that product is below this. Tuned: a standard error then moves by a few parts in a
/// million.
const GRAM_ERROR: f64 = 9e-5;

/// When to stop, and how hard to save work.
#[derive(Clone, Copy)]
pub struct Precision {
    /// From this Newton decrement one last step, which needs no pass, leaves about its square.
    pub decrement: f64,
    /// Whether the terms are so well conditioned that Gram matrices can be multiplied in single precision.
    pub is_single: bool,
    /// Whether that may be found out from the first Gram matrices of all the rows.
    pub may_turn_single: bool,
    /// The largest decrement from which the subsample may correct a last step instead.
    pub bent_decrement: f64,
    /// The error that such a step may leave in the last Gram matrix.
    pub gram_error: f64,
}

impl Precision {
    /// Iterates until the imbalance itself is at the level of rounding.
    pub const UTMOST: Self = Self::to(0.0);
    /// Where passes are cheap, the last step leaves only rounding.
    pub const FULL: Self = Self::to(1e-9);
    /// The Gram matrix is then this near to the solution's, and so are the standard errors. The bent step is
    /// tuned on the grown tables: even where a few rows rule the dual, it leaves no imbalance that needs a pass.
    pub const LARGE: Self = Self { may_turn_single: true, bent_decrement: 1e-4, ..Self::to(2e-6) };
    /// With well-conditioned terms the last step may be this long, and leave as little.
    pub const SMOOTH: Self = Self { is_single: true, bent_decrement: 2e-3, ..Self::LARGE };
    /// The last step leaves about 1e-6, from where two passes reach [`Precision::FULL`].
    pub const ROUGH: Self = Self { may_turn_single: true, ..Self::to(1e-3) };
    /// A replicate's means need only be within a thousandth of a standard error.
    pub const REPLICATE: Self = Self::to(1e-6);
    /// A subsample's solution is no nearer than this to the full one.
    pub const SAMPLE: Self = Self { is_single: true, ..Self::to(5e-3) };
    /// The last step leaves about as much. It risks one more full pass, which is cheap in memory.
    pub const SAMPLE_IN_MEMORY: Self = Self { is_single: true, ..Self::to(0.08) };

    /// The same, for weights that only set the factors of the second-order correction.
    pub fn provisional(self) -> Self {
        Self { bent_decrement: PROVISIONAL_STEP, gram_error: f64::INFINITY, ..self }
    }

    const fn to(decrement: f64) -> Self {
        Self {
            decrement,
            is_single: false,
            may_turn_single: false,
            bent_decrement: 0.0,
            gram_error: GRAM_ERROR,
        }
    }
}

/// How long to look for weights that may not exist.
#[derive(Clone, Copy, PartialEq)]
pub enum Patience {
    /// Until they are found, or shown not to exist.
    Full,
    /// Other weights will serve if these are hard to find, and these are of no use unless every link has
    /// them.
    Brief,
}

/// How hard to work for some weights.
#[derive(Clone, Copy)]
pub struct Effort {
    pub patience: Patience,
    /// Whether they will be corrected and solved again. Where passes are dear, they then stop short.
    pub is_provisional: bool,
}

impl Effort {
    pub const FULL: Self = Self { patience: Patience::Full, is_provisional: false };
}

/// The duals of a model on some rows.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub rows: &'a dyn Rows,
    pub model: &'a Model,
    pub penalties: &'a [Option<Array2<f64>>],
    /// The model's design, with the sizes that its cells have in the subsample.
    pub sample: Option<&'a Design>,
    pub scope: Scope,
    /// What makes the subsample more like all the rows.
    pub matching: Option<&'a Matching>,
    pub draw: Option<&'a Draw>,
    pub precision: Precision,
    pub patience: Patience,
}

impl<'a> Problem<'a> {
    /// On all the rows under their sampling weights, with full patience.
    pub fn whole(
        rows: &'a dyn Rows,
        model: &'a Model,
        penalties: &'a [Option<Array2<f64>>],
        precision: Precision,
    ) -> Self {
        let patience = Patience::Full;
        Self {
            rows,
            model,
            penalties,
            sample: None,
            scope: Scope::All,
            matching: None,
            draw: None,
            precision,
            patience,
        }
    }

    /// One pass.
    pub fn evaluate(&self, queries: &[Query]) -> Result<Vec<Evaluation>> {
        // The first Gram matrix of a cold start decides which terms are dependent, which needs every digit.
        let is_cold = |query: &Query| query.with_gram && query.coefficients.iter().all(|&x| x == 0.0);
        let is_single = self.precision.is_single && !queries.iter().any(is_cold);
        let asked =
            |query: &Query| self.matching.map_or_else(|| query.clone(), |matching| matching.unmatched(query));
        let duals =
            Duals { draw: self.draw.cloned(), is_single, ..Duals::new(queries.iter().map(asked).collect()) };
        let design = self.sample.filter(|_| self.scope != Scope::All).unwrap_or(self.model.design());
        let mut answers = self.rows.evaluate(design, duals, self.scope)?;
        if let Some(matching) = self.matching {
            queries.iter().zip(&mut answers).for_each(|(query, at)| matching.apply(query, at));
        }
        Ok(answers)
    }
}

/// One link's dual, at one iteration.
pub(super) struct Goal<'a> {
    pub problem: &'a Problem<'a>,
    pub target: Array1<f64>,
    pub penalty: Option<Array2<f64>>,
    /// Whether the weights can reach a target outside the convex hull.
    pub is_signed: bool,
    /// Whether they are those of the entropy distance.
    pub is_exponential: bool,
    pub is_quadratic: bool,
    /// Whether the target has stopped moving.
    pub is_final: bool,
    /// It comes from another link, and so carries that one's small imbalance.
    pub is_derived: bool,
}

impl Goal<'_> {
    /// The moments at which the dual is level, given the coefficients.
    pub fn level(&self, coefficients: &Array1<f64>) -> Array1<f64> {
        self.penalty
            .as_ref()
            .map_or_else(|| self.target.clone(), |penalty| &self.target + penalty.dot(coefficients))
    }
}
