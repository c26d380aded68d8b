//! Score tests for many terms at once, kept current as terms enter a regression.

use ndarray::{Array1, Array2, Axis};

use super::remainders::Remainders;
use crate::error::Result;
use crate::kernels::{block, row_of_mut, update};
use crate::monitor::Monitor;
use crate::plan::Regression;
use crate::trees::variance_of_score;

/// A term of which the regression leaves less than this share is already in its span.
const SPANNED: f64 = 1e-8;
/// A standardised response with a smaller mean square is fitted exactly, and the rest is rounding.
const EXACT_FIT: f64 = 1e-13;

/// The sums for one response `e`. Its `Meat` is a matrix, or what a regression leaves of one.
pub struct ResponseSums<Meat> {
    /// `Σ s e b`
    pub products: Array1<f64>,
    /// `Σ s e²`
    pub squares: f64,
    /// `Σ (s e)² b bᵀ`, at the residuals that the round began with. Classical tests need none.
    pub meat: Option<Meat>,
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
pub struct Sweep<'a> {
    open: Vec<usize>,
    /// Of the open regressors, with a row for each term that is in.
    slopes: Array2<f64>,
    gram: Remainders<'a>,
    squares: Array1<f64>,
    responses: Vec<ResponseSums<Remainders<'a>>>,
    effective_rows: f64,
    terms: f64,
}

impl<'a> Sweep<'a> {
    /// Regresses on the regressors `inside`. From here on, a regressor is a place in `open`.
    pub fn new(
        gram: &'a Array2<f64>,
        inside: &[usize],
        open: &[usize],
        responses: Vec<ResponseSums<&'a Array2<f64>>>,
        effective_rows: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        let regression = Regression::new(gram, inside, monitor)?;
        let slopes = regression.slopes(gram, open, monitor)?.t().as_standard_layout().into_owned();
        let rests = |sums: Array2<f64>| {
            let rows: Vec<_> = (0..sums.nrows()).collect();
            if rows.is_empty() {
                return Array2::zeros((0, open.len()));
            }
            block(&sums, &rows, open) - block(&sums, &rows, inside).dot(&slopes)
        };
        let reduce = |response: ResponseSums<&'a Array2<f64>>| {
            let mut products: Array1<f64> = open.iter().map(|&own| response.products[own]).collect();
            for (&term, slopes) in inside.iter().zip(slopes.axis_iter(Axis(0))) {
                products.scaled_add(-response.products[term], &slopes);
            }
            ResponseSums {
                squares: response.squares - regression.fit(response.products.view()).dot(&response.products),
                products,
                meat: response.meat.map(|meat| Remainders::new(meat, inside, open, &slopes)),
                clusters: rests(response.clusters),
                cluster_totals: rests(response.cluster_totals),
            }
        };
        Ok(Self {
            open: open.to_vec(),
            squares: open.iter().map(|&own| gram[[own, own]]).collect(),
            gram: Remainders::new(gram, inside, open, &slopes),
            responses: responses.into_iter().map(reduce).collect(),
            effective_rows,
            terms: regression.kept().len() as f64,
            slopes,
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
        self.gram.squares[regressor] <= SPANNED * self.squares[regressor]
    }

    pub fn enter(&mut self, regressor: usize) {
        if self.spans(regressor) {
            return;
        }
        self.terms += 1.0;
        let pivot = self.gram.squares[regressor];
        let products = self.gram.products(regressor, &self.open, &self.slopes);
        let slopes = &products / pivot;
        self.gram.enter(regressor, products, slopes.view());
        for response in &mut self.responses {
            let product = response.products[regressor];
            response.squares -= product * product / pivot;
            response.products.scaled_add(-product, &slopes);
            if let Some(meat) = &mut response.meat {
                meat.enter(regressor, meat.products(regressor, &self.open, &self.slopes), slopes.view());
            }
            for sums in [&mut response.clusters, &mut response.cluster_totals] {
                let column = sums.column(regressor).to_owned();
                subtract_outer(sums, &column, &slopes);
            }
        }
        self.slopes.push_row(slopes.view()).expect("it has an entry for each open regressor");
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
        let squared =
            |sums: &Array2<f64>| (0..sums.nrows()).map(|row| sums[[row, regressor]].powi(2)).sum::<f64>();
        let by_person = at.meat.as_ref().map_or(0.0, |meat| meat.squares[regressor]);
        let variance =
            variance_of_score(by_person, squared(&at.clusters), at.squares * squared(&at.cluster_totals));
        Test {
            score: at.products[regressor],
            classical: self.gram.squares[regressor] * at.squares / freedom,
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
