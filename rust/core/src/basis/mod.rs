//! Polynomial bases: variables, their products, and well-conditioned coordinates for the span.
//!
//! Vectors and matrices are indexed by *line*: the outcome, the intercept, and then the other
//! terms. With the outcome among them, one moment vector also holds the mean, one Gram matrix
//! also holds the regression, and a residual is a linear form like any other.

mod orthonormal;
mod term;
mod terms;
mod variable;

use std::sync::Arc;

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

pub use term::Term;
pub use terms::{MAX_TERMS, Staged, by_name, linear, polynomial};
pub use variable::{Name, Transform, Variable, variables};

pub const OUTCOME: usize = 0;
pub const INTERCEPT: usize = 1;

/// All that a worker needs to generate the lines of a tile.
#[derive(Clone, Deserialize, Serialize)]
pub struct Design {
    /// The first is the outcome.
    pub variables: Arc<[Variable]>,
    /// The first is the intercept.
    pub terms: Arc<[Term]>,
    /// Lower-triangular forms that replace the leading lines, where the terms are ill-conditioned.
    pub whitening: Option<Arc<Array2<f64>>>,
    /// Makes each arm's sampling weights sum to 1.
    pub weight_scale: [f64; 2],
}

impl Design {
    pub fn new(variables: Vec<Variable>, masses: [f64; 2]) -> Self {
        let weight_scale = masses.map(f64::recip);
        Self { variables: variables.into(), terms: [Term::INTERCEPT].into(), whitening: None, weight_scale }
    }

    /// The same variables, with the intercept and `terms`.
    pub fn with_terms<'a>(&self, terms: impl IntoIterator<Item = &'a Term>) -> Self {
        Self { terms: [Term::INTERCEPT].into(), whitening: None, ..self.clone() }.extended(terms)
    }

    /// The same lines, followed by `terms` as they are.
    pub fn extended<'a>(&self, terms: impl IntoIterator<Item = &'a Term>) -> Self {
        let terms = self.terms.iter().cloned().chain(terms.into_iter().cloned()).collect();
        Self { terms, ..self.clone() }
    }

    pub fn width(&self) -> usize {
        self.terms.len() + 1
    }

    /// Each term with its line.
    pub fn lines(&self) -> impl Iterator<Item = (usize, &Term)> {
        (INTERCEPT..).zip(self.terms.iter())
    }

    /// Each arm's share of the sampling weights.
    pub fn arm_shares(&self) -> [f64; 2] {
        let [control, treated] = self.weight_scale;
        [treated, control].map(|other| other / (control + treated))
    }

    /// A form in all the lines, as a form in the terms that they were whitened from.
    pub fn in_raw_terms(&self, form: Array1<f64>) -> Array1<f64> {
        self.whitening.as_ref().map(|whitening| form.dot(&**whitening)).unwrap_or(form)
    }

    pub fn names(&self, term: &Term) -> Vec<Name> {
        term.factors().iter().map(|&variable| self.variables[variable].name).collect()
    }

    /// The first stage that may hold `term`.
    pub fn stage(&self, term: &Term) -> usize {
        term.factors().iter().map(|&variable| self.variables[variable].stage).max().unwrap_or(0)
    }
}

/// Independent terms, ordered so that each stage's basis is a prefix of the next.
#[derive(Clone, Deserialize, Serialize)]
pub struct Basis {
    pub design: Design,
    /// The number of lines at each stage.
    pub widths: Vec<usize>,
    /// The root mean square of each line, against which imbalance is measured.
    pub scales: Array1<f64>,
}

impl Basis {
    /// The terms after the intercept, each with the stage at which it enters.
    pub fn staged(&self) -> Vec<Staged> {
        let stage = |line| self.widths.partition_point(|&width| width <= line);
        self.design
            .lines()
            .skip(1)
            .map(|(line, term)| Staged { term: term.clone(), stage: stage(line) })
            .collect()
    }

    /// The form of a constant.
    pub fn constant(&self, value: f64) -> Array1<f64> {
        self.unit(INTERCEPT) * value
    }

    /// The form of one line.
    pub fn unit(&self, line: usize) -> Array1<f64> {
        Array1::from_shape_fn(self.design.width(), |other| f64::from(other == line))
    }
}

/// `form` with zeros added up to `width`.
pub fn padded(form: &Array1<f64>, width: usize) -> Array1<f64> {
    Array1::from_shape_fn(width, |line| form.get(line).copied().unwrap_or(0.0))
}
