//! Least squares within cells, under the sampling weights.

use ndarray::{Array1, Array2, ArrayView1, Axis};

use crate::basis::{Design, INTERCEPT, NEVER, OUTCOME, Term};
use crate::cholesky::{Cholesky, SmallPivot};
use crate::error::Result;
use crate::monitor::Monitor;

/// The Gram matrix of each cell. Further outcomes are among the terms, at the stage [`NEVER`].
pub struct Grams {
    pub design: Design,
    pub cells: Vec<Array2<f64>>,
}

impl Grams {
    pub fn term(&self, line: usize) -> &Term {
        &self.design.terms[line - INTERCEPT]
    }

    /// The lines of the outcomes.
    pub fn outcomes(&self) -> Vec<usize> {
        let further = self.design.lines().filter(|(_, term)| self.design.stage(term) == NEVER);
        [OUTCOME].into_iter().chain(further.map(|(line, _)| line)).collect()
    }

    /// The intercept and the terms that `stage` may hold.
    pub fn lines(&self, stage: usize) -> Vec<usize> {
        self.design
            .lines()
            .filter(|(_, term)| self.design.stage(term) <= stage)
            .map(|(line, _)| line)
            .collect()
    }

    /// Keeps the outcome and `lines`, of which the first is the intercept.
    pub fn select(&self, lines: &[usize]) -> Self {
        let design = self.design.with_terms(lines[1..].iter().map(|&line| self.term(line)));
        Self { design, cells: self.cells.iter().map(|gram| block(gram, lines)).collect() }
    }
}

/// The rows and columns of the outcome and `lines`.
fn block(gram: &Array2<f64>, lines: &[usize]) -> Array2<f64> {
    let at = |index: usize| if index == OUTCOME { OUTCOME } else { lines[index - 1] };
    Array2::from_shape_fn((lines.len() + 1, lines.len() + 1), |(i, j)| gram[[at(i), at(j)]])
}

/// Fits on some lines of a Gram matrix.
pub struct Regression {
    lines: Vec<usize>,
    pub factor: Cholesky,
}

impl Regression {
    pub fn new(gram: &Array2<f64>, lines: &[usize], monitor: &Monitor) -> Result<Self> {
        let factor = Cholesky::new(block(gram, lines).view(), SmallPivot::Drop, monitor)?;
        Ok(Self { lines: [&[OUTCOME], lines].concat(), factor })
    }

    /// The lines that are independent.
    pub fn kept(&self) -> Vec<usize> {
        self.lines.iter().zip(&self.factor.kept).filter(|(_, kept)| **kept).map(|(&line, _)| line).collect()
    }

    /// The combination that fits a response, given its products with all the lines.
    pub fn fit(&self, products: ArrayView1<f64>) -> Array1<f64> {
        let mut combination = Array1::zeros(products.len());
        let slopes = self.factor.solve(products.select(Axis(0), &self.lines).view());
        self.lines.iter().zip(slopes).for_each(|(&line, slope)| combination[line] = slope);
        combination
    }
}
