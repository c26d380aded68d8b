//! Score tests for many terms at once, kept current as terms enter a regression.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, Axis, Zip};

use crate::error::Result;
use crate::kernels::{block, row_of_mut, update};
use crate::monitor::Monitor;
use crate::plan::Regression;
use crate::trees::variance_of_score;

/// A term of which the regression leaves less than this share is already in its span.
const SPANNED: f64 = 1e-8;
/// A standardised response with a smaller mean square is fitted exactly, and the rest is rounding.
const EXACT_FIT: f64 = 1e-13;

/// The sums for one response `e`.
pub struct ResponseSums {
    /// `Σ s e b`
    pub products: Array1<f64>,
    /// `Σ s e²`
    pub squares: f64,
    /// `Σ (s e)² b bᵀ`, at the residuals that the round began with. Empty for classical tests alone.
    pub meat: Array2<f64>,
    /// `Σ s e b` in each cluster.
    pub clusters: Array2<f64>,
    /// `Σ s b` in each cluster.
    pub cluster_totals: Array2<f64>,
}

/// A term's score, with two estimates of its variance.
#[derive(Clone, Copy, Default)]
pub struct Test {
    score: f64,
    classical: f64,
    robust: f64,
}

impl Test {
    /// The test that independent samples share an effect, weighting each by its precision.
    pub fn pooled(tests: impl Iterator<Item = Self>) -> Self {
        tests.filter(|test| test.classical > 0.0).fold(Self::default(), |all, test| Self {
            score: all.score + test.score / test.classical.sqrt(),
            classical: all.classical + 1.0,
            robust: all.robust + test.robust / test.classical,
        })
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
    responses: Vec<ResponseSums>,
    effective_rows: f64,
    terms: f64,
}

impl Sweep {
    /// Regresses on the regressors `inside`. From here on, a regressor is a place in `open`.
    pub fn new(
        gram: &Array2<f64>,
        inside: &[usize],
        open: &[usize],
        responses: Vec<ResponseSums>,
        effective_rows: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        let regression = Regression::new(gram, inside, monitor)?;
        // What the regression leaves of the open regressors is `open − slopes · inside`.
        let slopes = regression.slopes(gram, open, monitor)?;
        let project = |matrix: &Array2<f64>| {
            let mut half = block(matrix, inside, open);
            general_mat_mul(-0.5, &block(matrix, inside, inside), &slopes.t(), 1.0, &mut half);
            let product = slopes.dot(&half);
            let mut rest = block(matrix, open, open);
            Zip::from(&mut rest).and(&product).and(product.t()).for_each(|rest, a, b| *rest -= a + b);
            rest
        };
        let rests = |sums: &Array2<f64>| {
            let rows: Vec<_> = (0..sums.nrows()).collect();
            block(sums, &rows, open) - block(sums, &rows, inside).dot(&slopes.t())
        };
        let reduce = |response: ResponseSums| ResponseSums {
            squares: response.squares - regression.fit(response.products.view()).dot(&response.products),
            products: response.products.select(Axis(0), open)
                - slopes.dot(&response.products.select(Axis(0), inside)),
            // Single precision can overflow on the powers of an outlier.
            meat: if response.meat.is_empty() {
                response.meat
            } else {
                project(&response.meat.mapv_into(|x| if x.is_finite() { x } else { 0.0 }))
            },
            clusters: rests(&response.clusters),
            cluster_totals: rests(&response.cluster_totals),
        };
        let responses = responses.into_iter().map(reduce).collect();
        let terms = regression.kept().len() as f64;
        Ok(Self {
            squares: gram.diag().select(Axis(0), open),
            gram: project(gram),
            responses,
            effective_rows,
            terms,
        })
    }

    /// What the regression leaves of a response's mean square.
    pub fn squares(&self, response: usize) -> f64 {
        self.responses[response].squares
    }

    /// A regressor's own mean square.
    pub fn size(&self, regressor: usize) -> f64 {
        self.squares[regressor]
    }

    pub fn spans(&self, regressor: usize) -> bool {
        self.gram[[regressor, regressor]] <= SPANNED * self.squares[regressor]
    }

    pub fn enter(&mut self, regressor: usize) {
        if self.spans(regressor) {
            return;
        }
        self.terms += 1.0;
        let pivot = self.gram[[regressor, regressor]];
        let row = self.gram.row(regressor).to_owned();
        let slopes = &row / pivot;
        subtract_outer(&mut self.gram, &slopes, &row);
        for response in &mut self.responses {
            let product = response.products[regressor];
            response.squares -= product * product / pivot;
            response.products.scaled_add(-product, &slopes);
            if !response.meat.is_empty() {
                let half =
                    &response.meat.row(regressor) - &slopes * (0.5 * response.meat[[regressor, regressor]]);
                subtract_outer(&mut response.meat, &slopes, &half);
                subtract_outer(&mut response.meat, &half, &slopes);
            }
            for sums in [&mut response.clusters, &mut response.cluster_totals] {
                let column = sums.column(regressor).to_owned();
                subtract_outer(sums, &column, &slopes);
            }
        }
    }

    pub fn test(&self, response: usize, regressor: usize) -> Test {
        let freedom = self.effective_rows - self.terms;
        let Some(at) = self
            .responses
            .get(response)
            .filter(|at| at.squares > EXACT_FIT && freedom > 1.0 && !self.spans(regressor))
        else {
            return Test::default();
        };
        let squared = |sums: &Array2<f64>| sums.column(regressor).iter().map(|sum| sum * sum).sum::<f64>();
        let by_person = *at.meat.get([regressor, regressor]).unwrap_or(&0.0);
        let variance =
            variance_of_score(by_person, squared(&at.clusters), at.squares * squared(&at.cluster_totals));
        Test {
            score: at.products[regressor],
            classical: self.gram[[regressor, regressor]] * at.squares / freedom,
            robust: variance * self.effective_rows / freedom,
        }
    }
}

fn subtract_outer(matrix: &mut Array2<f64>, left: &Array1<f64>, right: &Array1<f64>) {
    let right = right.as_slice().expect("a fresh vector is contiguous");
    for (row, &factor) in left.iter().enumerate() {
        update(row_of_mut(matrix.view_mut(), row), right, right, move |x, right, _| x - factor * right);
    }
}
