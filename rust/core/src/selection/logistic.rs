//! Ridge logistic regression of a cell's indicator, or of a yes/no outcome.

use ndarray::{Array1, s};

use super::responses::Exposure;
use crate::basis::{EVERYONE, FIRST_TERM, INTERCEPT, OUTCOME};
use crate::cholesky::{Cholesky, SmallPivot};
use crate::error::Result;
use crate::pass::glm::Logistic;
use crate::pass::{Rows, Scope, Work};
use crate::plan::Grams;

/// Newton's method ends when a step gains less log-likelihood than this. Derived: the coefficients then move
/// by under half of a standard error.
const SETTLED: f64 = 0.1;
/// Only a column that parts the arms wholly needs more. Derived: each step moves its rows' log-odds by about
/// 1, so they are then far past any cut.
const MOST_STEPS: usize = 15;

pub struct RidgeLogistic {
    grams: Grams,
    /// The rows that are fitted.
    cell: usize,
    /// Their mean of the response times each regressor.
    observed: Array1<f64>,
    /// The precision of the slopes' prior, over the effective rows.
    ridge: f64,
    pub log_odds: Array1<f64>,
}

impl RidgeLogistic {
    /// Of being in `cell`, among everyone.
    pub fn of_cell(grams: &Grams, cell: usize, regressors: &[usize]) -> Self {
        let grams = grams.select(regressors);
        Self::new(EVERYONE, Exposure::Cell(cell).sums(&grams).0, grams)
    }

    /// Of the outcome's being at the higher of its two `values`, in the rows of `cell`.
    pub fn of_outcome(grams: &Grams, cell: usize, regressors: &[usize], values: [f64; 2]) -> Self {
        let grams = grams.select(regressors);
        let [low, high] = values.map(|value| grams.design.variables[OUTCOME].standardise(value));
        let gram = &grams.cells[cell];
        Self::new(cell, (&gram.row(OUTCOME) - &gram.row(INTERCEPT) * low) / (high - low), grams)
    }

    /// It starts from zero, with the prior that the log-odds have a variance of about 1.
    fn new(cell: usize, observed: Array1<f64>, grams: Grams) -> Self {
        let ridge = grams.design.terms.len() as f64 / grams.design.cells[cell].size.effective;
        Self { cell, observed, ridge, log_odds: Array1::zeros(grams.design.width()), grams }
    }

    /// Takes a Newton step. Gives the factor of the information, and the log-likelihood gained for each row.
    pub fn step(&mut self, rows: &dyn Rows) -> Result<(Cholesky, f64)> {
        let width = self.log_odds.len();
        let work = Work::Logistic(Logistic { cell: self.cell, log_odds: self.log_odds.clone() });
        let mut sums = rows.sum(&self.grams.design, work, Scope::All)?;
        let mut score = &self.observed - &sums.take(0, (1, width)).row(0);
        let mut information = sums.take(1, (width, width));
        for regressor in FIRST_TERM..width {
            score[regressor] -= self.ridge * self.log_odds[regressor];
            information[[regressor, regressor]] += self.ridge;
        }
        let factor = Cholesky::new(information.view(), SmallPivot::Drop, rows.monitor())?;
        let step = factor.solve(score.view());
        self.log_odds += &step;
        Ok((factor, 0.5 * step.dot(&score)))
    }

    /// Steps to the maximum, with the ridge that makes the rows likeliest (MacKay, 1992): the slopes that the
    /// data determine, over the slopes' sum of squares. A randomised study so gets no slopes to speak of.
    pub fn converge(&mut self, rows: &dyn Rows) -> Result<()> {
        let people = self.grams.design.cells[self.cell].size.effective;
        for number in 0..MOST_STEPS {
            let (factor, gain) = self.step(rows)?;
            if number > 0 && gain * people < SETTLED {
                break;
            }
            let variances = factor.inverse(rows.monitor())?.diag().to_owned();
            let determined =
                variances.slice(s![FIRST_TERM..]).mapv(|variance| 1.0 - self.ridge * variance).sum();
            let squares = self.log_odds.slice(s![FIRST_TERM..]).pow2().sum();
            self.ridge = determined.max(f64::EPSILON) / (people * squares).max(f64::EPSILON);
        }
        Ok(())
    }
}
