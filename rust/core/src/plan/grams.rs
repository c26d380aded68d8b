//! Least squares within cells, under the sampling weights.

use ndarray::{Array1, Array2, ArrayView1, Axis};

use crate::basis::{Design, INTERCEPT, NEVER, OUTCOME, Term};
use crate::cholesky::{Cholesky, SmallPivot};
use crate::error::Result;
use crate::kernels::block;
use crate::monitor::Monitor;
use crate::pass::{Rows, Scope};

/// The Gram matrix of each cell. Further outcomes are among the terms, at the stage [`NEVER`].
pub struct Grams {
    pub design: Design,
    pub cells: Vec<Array2<f64>>,
}

impl Grams {
    /// Sums them in one pass.
    pub fn new(rows: &dyn Rows, design: Design) -> Result<Self> {
        Ok(Self { cells: rows.grams(&design, Scope::All)?, design })
    }

    pub fn term(&self, regressor: usize) -> &Term {
        &self.design.terms[regressor - INTERCEPT]
    }

    /// The regressors of the outcomes.
    pub fn outcomes(&self) -> Vec<usize> {
        let further = self.design.regressors().filter(|(_, term)| self.design.stage(term) == NEVER);
        [OUTCOME].into_iter().chain(further.map(|(regressor, _)| regressor)).collect()
    }

    /// The intercept and the terms that `stage` may hold.
    pub fn regressors(&self, stage: usize) -> Vec<usize> {
        self.design
            .regressors()
            .filter(|(_, term)| self.design.stage(term) <= stage)
            .map(|(regressor, _)| regressor)
            .collect()
    }

    /// Keeps the outcome and `regressors`, of which the first is the intercept.
    pub fn select(&self, regressors: &[usize]) -> Self {
        let design = self.design.with_terms(regressors[1..].iter().map(|&regressor| self.term(regressor)));
        let kept = [&[OUTCOME], regressors].concat();
        Self { design, cells: self.cells.iter().map(|gram| block(gram, &kept, &kept)).collect() }
    }
}

/// Fits on some regressors of a Gram matrix.
pub struct Regression {
    regressors: Vec<usize>,
    pub factor: Cholesky,
}

impl Regression {
    pub fn new(gram: &Array2<f64>, regressors: &[usize], monitor: &Monitor) -> Result<Self> {
        let regressors = [&[OUTCOME], regressors].concat();
        let factor = Cholesky::new(block(gram, &regressors, &regressors).view(), SmallPivot::Drop, monitor)?;
        Ok(Self { regressors, factor })
    }

    /// The regressors that are independent.
    pub fn kept(&self) -> Vec<usize> {
        self.regressors
            .iter()
            .zip(&self.factor.kept)
            .filter(|(_, kept)| **kept)
            .map(|(&regressor, _)| regressor)
            .collect()
    }

    /// The combination that fits a response, given its products with all the regressors.
    pub fn fit(&self, products: ArrayView1<f64>) -> Array1<f64> {
        let mut combination = Array1::zeros(products.len());
        let slopes = self.factor.solve(products.select(Axis(0), &self.regressors).view());
        self.regressors.iter().zip(slopes).for_each(|(&regressor, slope)| combination[regressor] = slope);
        combination
    }

    /// The fits of several regressors: a row for each, with its slope on each of this regression's own.
    pub fn slopes(&self, gram: &Array2<f64>, fitted: &[usize], monitor: &Monitor) -> Result<Array2<f64>> {
        let inverse = self.factor.inverse(monitor)?;
        let products = block(gram, fitted, &self.regressors);
        Ok(products.dot(&inverse.t()).dot(&inverse.slice(ndarray::s![.., OUTCOME + 1..])))
    }
}
