//! A solved set of calibrations.

use ndarray::{Array1, Array2, s};
use serde::{Deserialize, Serialize};

use crate::basis::{Basis, OUTCOME, padded};
use crate::cholesky::{Cholesky, SmallPivot};
use crate::pass::dual::{Duals, Query};
use crate::rows::{Rows, Scope};
use crate::{Distance, Monitor, Name, Result};

/// Whose effects are estimated.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum Population {
    All,
    Treated,
    Untreated,
}

impl Population {
    /// The part of the population that each arm makes up.
    pub(crate) fn shares(self, arm_shares: [f64; 2]) -> [f64; 2] {
        match self {
            Self::All => arm_shares,
            Self::Treated => [0.0, 1.0],
            Self::Untreated => [1.0, 0.0],
        }
    }

    /// Whether `arm` is the whole population, and so needs no weights to stand for it.
    pub(crate) fn is_arm(self, arm: usize) -> bool {
        self == [Self::Untreated, Self::Treated][arm]
    }
}

/// How residuals enter the variance.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Variance {
    /// As they are, as in the paper.
    Hc0,
    /// Divided by one minus their leverage.
    Hc3,
}

/// The least from which a fit's weights can be made again. Saved results hold it as JSON.
#[derive(Clone, Deserialize, Serialize)]
pub struct Model {
    pub(crate) basis: Basis,
    pub(crate) distance: Distance,
    pub(crate) population: Population,
    pub(crate) variance: Variance,
    /// For each calibration, unless it has no solution.
    pub(crate) coefficients: Vec<Option<Array1<f64>>>,
}

impl Model {
    /// The terms after the intercept, each with the stage at which it enters.
    pub fn terms(&self) -> Vec<(usize, Vec<Name>)> {
        self.basis
            .staged()
            .iter()
            .map(|staged| (staged.stage, self.basis.design.names(&staged.term)))
            .collect()
    }

    pub(crate) fn shares(&self) -> [f64; 2] {
        self.population.shares(self.basis.design.arm_shares())
    }

    /// The calibrations that have a solution, with their numbers.
    pub(crate) fn solved(&self) -> impl Iterator<Item = (usize, &Array1<f64>)> {
        self.coefficients.iter().enumerate().filter_map(|(index, solved)| Some((index, solved.as_ref()?)))
    }

    /// The lines that a calibration's moments cover. Those of stage 0 are the others' targets.
    pub(crate) fn reach(&self, index: usize) -> usize {
        if index < 2 { self.basis.design.width() } else { self.basis.widths[index / 2] }
    }

    pub(crate) fn query(&self, index: usize, coefficients: Array1<f64>, with_gram: bool) -> Query {
        Query { arm: index % 2, coefficients, reach: self.reach(index), with_gram, replicate: None }
    }

    /// A mean in the outcome's units.
    pub(crate) fn restore(&self, standardised: f64) -> f64 {
        self.basis.design.variables[OUTCOME].restore(standardised)
    }

    pub(crate) fn outcome_deviation(&self) -> f64 {
        self.basis.design.variables[OUTCOME].deviation
    }

    /// Recovers the sums at the solution, in one pass.
    pub(crate) fn revisit(&self, rows: &dyn Rows) -> Result<Solution> {
        let queries = self.solved().map(|(index, solved)| self.query(index, solved.clone(), true)).collect();
        let duals = Duals { distance: self.distance, draw: None, queries };
        let mut optima: Vec<_> = self.coefficients.iter().map(|_| None).collect();
        for ((index, _), at) in self.solved().zip(duals.evaluate(rows, &self.basis.design, Scope::All)?) {
            let gram = at.gram.expect("it was asked for");
            optima[index] =
                Some(Optimum::new(at.moments, gram, self.basis.widths[index / 2], rows.monitor())?);
        }
        Ok(Solution { model: self.clone(), optima })
    }
}

/// One calibration's sums at its solution.
pub struct Optimum {
    pub moments: Array1<f64>,
    pub gram: Array2<f64>,
    /// Of the leading block of `gram` that the calibration balances.
    pub factor: Cholesky,
}

impl Optimum {
    pub fn new(moments: Array1<f64>, gram: Array2<f64>, width: usize, monitor: &Monitor) -> Result<Self> {
        let factor = Cholesky::new(gram.slice(s![..width, ..width]), SmallPivot::Drop, monitor)?;
        Ok(Self { moments, gram, factor })
    }

    pub fn mean(&self) -> f64 {
        self.moments[OUTCOME]
    }

    /// The least-squares fit of a form on the balanced terms, with weights `s·h`.
    pub fn regress(&self, form: &Array1<f64>) -> Array1<f64> {
        let products = self.gram.dot(&form.slice(s![..self.gram.ncols()]));
        padded(&self.factor.solve(products.view()), form.len())
    }
}

/// A model with the sums that inference needs.
pub struct Solution {
    pub model: Model,
    pub optima: Vec<Option<Optimum>>,
}

impl Solution {
    pub fn solved(&self) -> impl Iterator<Item = (usize, &Optimum)> {
        self.optima.iter().enumerate().filter_map(|(index, optimum)| Some((index, optimum.as_ref()?)))
    }

    /// The calibration of `arm` to the population, which every solution has.
    pub fn own(&self, arm: usize) -> &Optimum {
        self.optima[arm].as_ref().expect("a fit without it is an error")
    }
}
