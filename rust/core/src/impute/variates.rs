//! The combinations of some responses that are best predicted: their canonical variates.
//!
//! Each is scaled to have noise of variance 1. Half the squared distance between two rows' predictions is
//! then the Kullback–Leibler divergence between their laws, if those are normal.

use ndarray::{Array1, Array2, Axis, s};

use super::ridge::{add_multiple, moments};
use super::settings::IMPUTE;
use crate::kernels::as_faer;

/// A combination of standardised responses with less variance than this is constant but for rounding.
const LEAST_VARIANCE: f64 = 1e-5;

pub struct Variates {
    /// A row for each, the best predicted first, and a column for each response.
    loadings: Array2<f64>,
    /// The variance of each one's noise. It is under 1 for one that is nearly determined.
    pub noises: Vec<f64>,
}

impl Variates {
    /// Keeps the first, and any others of which more is explained than twice the share `by_chance`.
    pub fn new(responses: &[Vec<f32>], residuals: &[Vec<f32>], weights: &[f32], by_chance: f64) -> Self {
        let (variances, axes) = eigen(&covariance(responses, weights));
        let real: Vec<_> = (0..variances.len()).filter(|&axis| variances[axis] > LEAST_VARIANCE).collect();
        let whitening = axes.select(Axis(1), &real) / variances.select(Axis(0), &real).sqrt();
        let (shares, axes) = eigen(&whitening.t().dot(&covariance(residuals, weights)).dot(&whitening));
        let is_clear = |&(place, &share): &(usize, &f64)| place == 0 || 1.0 - share > 2.0 * by_chance;
        let count = shares.iter().enumerate().take_while(is_clear).count().min(IMPUTE.variates);
        let shares = shares.slice(s![..count]).mapv(|share| share.max(0.0));
        let scales = shares.mapv(|share| share.max(1.0 - IMPUTE.most_explained));
        let loadings = whitening.dot(&axes.slice(s![.., ..count])) / scales.sqrt();
        Self { loadings: loadings.reversed_axes(), noises: (shares / scales).to_vec() }
    }

    /// Each one's values, given those of the responses or of their predictions.
    pub fn of(&self, responses: &[Vec<f32>]) -> Vec<Vec<f32>> {
        let combined = |loadings: ndarray::ArrayView1<f64>| {
            let mut sums = vec![0.0; responses[0].len()];
            responses
                .iter()
                .zip(loadings)
                .for_each(|(values, &times)| add_multiple(&mut sums, times as f32, values));
            sums
        };
        self.loadings.rows().into_iter().map(combined).collect()
    }
}

fn covariance(columns: &[Vec<f32>], weights: &[f32]) -> Array2<f64> {
    let moments = moments(&[&[vec![1.0; weights.len()]], columns].concat(), weights);
    let means = moments.slice(s![1.., ..1]);
    &moments.slice(s![1.., 1..]) - means.dot(&means.t())
}

/// The eigenvalues in ascending order, and a column for each vector. There are none if they cannot be found.
fn eigen(matrix: &Array2<f64>) -> (Array1<f64>, Array2<f64>) {
    let size = matrix.nrows();
    let found = (size > 0).then(|| as_faer(matrix.view()).self_adjoint_eigen(faer::Side::Lower).ok());
    let Some(found) = found.flatten() else { return (Array1::zeros(0), Array2::zeros((size, 0))) };
    (Array1::from_shape_fn(size, |i| found.S()[i]), Array2::from_shape_fn((size, size), |at| found.U()[at]))
}
