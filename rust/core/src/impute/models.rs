//! One arm's regressions, each drawn from its posterior given the rows as they now stand.

use ndarray::{Array1, Array2, ArrayView1};
use rand_distr::{ChiSquared, Distribution, StandardNormal};

use super::data::Incomplete;
use super::features::Features;
use crate::basis::{FIRST_TERM, INTERCEPT};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::plan::Regression;
use crate::random::Stream;

/// A standardised response with less noise than this is determined, but for the rounding of its features.
const LEAST_VARIANCE: f64 = 1e-6;

pub fn predict(slopes: &Array1<f64>, features: ArrayView1<f32>) -> f64 {
    let slopes = slopes.as_slice().expect("a fresh vector is contiguous");
    slopes.iter().zip(features).map(|(slope, &x)| slope * f64::from(x)).sum()
}

/// Normal regressions on some features, under a ridge prior that matters only with few rows for each.
pub struct Posterior<'a> {
    gram: &'a Array2<f64>,
    predictors: Vec<usize>,
    regression: Regression,
    root: Array2<f64>,
}

impl<'a> Posterior<'a> {
    /// `gram` holds sums over the rows, and not means.
    pub fn new(gram: &'a Array2<f64>, predictors: Vec<usize>, monitor: &Monitor) -> Result<Self> {
        let mut ridged = gram.clone();
        let ridge = (predictors.len() as f64).powi(2) / gram[[INTERCEPT, INTERCEPT]].max(1.0);
        (FIRST_TERM..gram.nrows()).for_each(|feature| ridged[[feature, feature]] += ridge);
        let regression = Regression::new(&ridged, &predictors, monitor)?;
        Ok(Self { gram, predictors, root: regression.factor.inverse(monitor)?, regression })
    }

    pub fn mean(&self, products: ArrayView1<f64>) -> Array1<f64> {
        self.regression.fit(products)
    }

    /// The slopes and the noise's standard deviation: `σ² = squares / χ²`, and `β = β̂ + σ L⁻ᵀ z`.
    fn draw(&self, response: usize, random: &mut Stream) -> (Array1<f64>, f64) {
        let products = self.gram.row(response);
        let mut slopes = self.mean(products);
        let freedom = (self.gram[[INTERCEPT, INTERCEPT]] - self.predictors.len() as f64)
            .max(self.predictors.len() as f64);
        let chi_squared = ChiSquared::new(freedom).expect("there is an intercept").sample(random);
        let deviation =
            ((products[response] - slopes.dot(&products)) / chi_squared).max(LEAST_VARIANCE).sqrt();
        let normals: Array1<f64> =
            Array1::from_shape_simple_fn(self.root.nrows(), || StandardNormal.sample(random));
        for (&feature, noise) in self.predictors.iter().zip(normals.dot(&self.root).iter().skip(INTERCEPT)) {
            slopes[feature] += deviation * noise;
        }
        (slopes, deviation)
    }
}

/// The regression of a column that follows the covariates, or of one of its levels, on all that precedes it.
pub struct Likelihood {
    pub column: usize,
    /// The combination of the features that is its standardised residual.
    pub residual: Array1<f64>,
    pub deviation: f64,
}

pub struct Models {
    /// For each column with gaps, the slopes that predict each of its linear features.
    pub predictions: Vec<Vec<Array1<f64>>>,
    /// By column.
    pub likelihoods: Vec<Likelihood>,
}

impl Models {
    pub fn draw(
        data: &Incomplete,
        features: &Features,
        has_gaps: &[bool],
        gram: &Array2<f64>,
        random: &mut Stream,
        monitor: &Monitor,
    ) -> Result<Self> {
        let covariates = data.layout.covariates;
        let mut predictions = vec![Vec::new(); data.columns.len()];
        let mut likelihoods = Vec::new();
        for (column, own) in features.linear.iter().enumerate() {
            let earlier = || features.of_columns(|other| other != column && other < column.max(covariates));
            if has_gaps[column] {
                let posterior = Posterior::new(gram, earlier(), monitor)?;
                predictions[column] =
                    own.clone().map(|response| posterior.draw(response, random).0).collect();
            }
            for response in own.clone().filter(|_| column >= covariates) {
                let predictors = earlier().into_iter().chain(own.start..response).collect();
                let (mut residual, deviation) =
                    Posterior::new(gram, predictors, monitor)?.draw(response, random);
                residual[response] -= 1.0;
                likelihoods.push(Likelihood { column, residual: residual / deviation, deviation });
            }
        }
        Ok(Self { predictions, likelihoods })
    }
}
