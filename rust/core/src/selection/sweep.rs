//! Score tests for many terms at once, kept current as terms enter a regression.

use ndarray::{Array1, Array2};

use crate::kernels::{line_mut, update};

/// A term of which the regression leaves less than this share is already in its span.
const SPANNED: f64 = 1e-8;

/// The sums for one residual `e`, with the terms in the regression projected out of every line.
pub struct Response {
    /// `Σ s e b`
    pub products: Array1<f64>,
    /// `Σ s e²`
    pub squares: f64,
    /// `Σ (s e)² b bᵀ`, at the residuals that the round began with.
    pub meat: Array2<f64>,
    /// `Σ s e b` in each cluster.
    pub clusters: Array2<f64>,
}

/// A term's score, with two estimates of its variance.
#[derive(Clone, Copy, Default)]
pub struct Test {
    score: f64,
    classical: f64,
    robust: f64,
}

impl Test {
    /// The test that two independent samples share an effect, weighting each by its precision.
    pub fn pooled(self, other: Self) -> Self {
        let scaled = |test: Self, size: f64| Self {
            score: test.score * size,
            classical: test.classical * size * size,
            robust: test.robust * size * size,
        };
        let [a, b] = [self, other]
            .map(|test| scaled(test, if test.classical > 0.0 { test.classical.sqrt().recip() } else { 0.0 }));
        Self { score: a.score + b.score, classical: a.classical + b.classical, robust: a.robust + b.robust }
    }

    /// The smaller squared statistic, which decides whether the term is needed.
    pub fn evidence(self) -> f64 {
        if self.classical > 0.0 { self.score * self.score / self.classical.max(self.robust) } else { 0.0 }
    }

    /// The classical squared statistic, which says how much the term explains.
    pub fn gain(self) -> f64 {
        if self.classical > 0.0 { self.score * self.score / self.classical } else { 0.0 }
    }
}

/// Regressions of some responses on the same terms.
pub struct Sweep {
    gram: Array2<f64>,
    squares: Array1<f64>,
    responses: Vec<Response>,
    effective_rows: f64,
    terms: f64,
}

impl Sweep {
    pub fn new(gram: Array2<f64>, responses: Vec<Response>, effective_rows: f64) -> Self {
        Self { squares: gram.diag().to_owned(), gram, responses, effective_rows, terms: 0.0 }
    }

    pub fn responses(&self) -> usize {
        self.responses.len()
    }

    pub fn spans(&self, line: usize) -> bool {
        self.gram[[line, line]] <= SPANNED * self.squares[line]
    }

    pub fn enter(&mut self, line: usize) {
        if self.spans(line) {
            return;
        }
        self.terms += 1.0;
        let (pivot, row) = (self.gram[[line, line]], self.gram.row(line).to_owned());
        let slopes = &row / pivot;
        subtract_outer(&mut self.gram, &slopes, &row);
        for response in &mut self.responses {
            let product = response.products[line];
            response.squares -= product * product / pivot;
            response.products.scaled_add(-product, &slopes);
            let half = &response.meat.row(line) - &slopes * (0.5 * response.meat[[line, line]]);
            subtract_outer(&mut response.meat, &slopes, &half);
            subtract_outer(&mut response.meat, &half, &slopes);
            let column = response.clusters.column(line).to_owned();
            subtract_outer(&mut response.clusters, &column, &slopes);
        }
    }

    pub fn test(&self, response: usize, line: usize) -> Test {
        let freedom = self.effective_rows - self.terms;
        let Some(at) = self
            .responses
            .get(response)
            .filter(|at| at.squares > 1e-13 && freedom > 1.0 && !self.spans(line))
        else {
            return Test::default();
        };
        let by_cluster = at.clusters.column(line).iter().map(|sum| sum * sum).sum();
        Test {
            score: at.products[line],
            classical: self.gram[[line, line]] * at.squares / freedom,
            robust: at.meat[[line, line]].max(by_cluster) * self.effective_rows / freedom,
        }
    }
}

fn subtract_outer(matrix: &mut Array2<f64>, left: &Array1<f64>, right: &Array1<f64>) {
    let right = right.as_slice().expect("a fresh vector is contiguous");
    for (row, &factor) in left.iter().enumerate() {
        update(line_mut(matrix.view_mut(), row), right, right, move |x, right, _| x - factor * right);
    }
}
