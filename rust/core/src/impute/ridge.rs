//! Weighted ridge regression by conjugate gradients.
//!
//! Each column has its own rows, and a Gram matrix for each would make a sweep cost the cube of the columns.
//! One matrix of all the rows is near enough to precondition them all, and a step costs only rows × columns.

use ndarray::{Array1, Array2, s};

use super::settings::IMPUTE;
use crate::basis::{FIRST_TERM, INTERCEPT};
use crate::cholesky::{Cholesky, SmallPivot};
use crate::error::Result;
use crate::kernels::{sum_of, vectorised};
use crate::monitor::Monitor;

/// The error that may be left, as a squared number of standard errors. Derived: it is a tenth of one.
const TOLERANCE: f64 = 0.01;
/// A standardised response with less noise than this is determined, as far as single precision can tell.
const LEAST_VARIANCE: f64 = 1e-3;
/// Derived: well-posed regressions take under 50.
const MOST_ITERATIONS: usize = 500;

/// The predictors of some rows. Their coefficients are a blank, one for each of `dense`, and then the levels.
pub struct Predictors {
    /// The first is the intercept.
    pub dense: Vec<Vec<f32>>,
    /// For each category and row, the place of its level among all the levels.
    pub codes: Vec<Vec<u32>>,
    pub levels: usize,
}

impl Predictors {
    fn first_level(&self) -> usize {
        INTERCEPT + self.dense.len()
    }

    pub fn predict(&self, coefficients: &Array1<f64>) -> Vec<f32> {
        let mut sums = vec![0.0; self.dense[0].len()];
        for (values, &slope) in self.dense.iter().zip(coefficients.iter().skip(INTERCEPT)) {
            add_multiple(&mut sums, slope as f32, values);
        }
        let effects: Vec<_> = coefficients.iter().skip(self.first_level()).map(|&x| x as f32).collect();
        for codes in &self.codes {
            sums.iter_mut().zip(codes).for_each(|(sum, &level)| *sum += effects[level as usize]);
        }
        sums
    }

    /// Each predictor's sum of products with `values`.
    fn products(&self, values: &[f32]) -> Array1<f64> {
        let mut sums = vec![0.0];
        sums.extend(self.dense.iter().map(|own| dot(own, values)));
        sums.resize(self.first_level() + self.levels, 0.0);
        let of_levels = &mut sums[self.first_level()..];
        for codes in &self.codes {
            codes.iter().zip(values).for_each(|(&level, &x)| of_levels[level as usize] += f64::from(x));
        }
        sums.into()
    }
}

pub fn add_multiple(sums: &mut [f32], multiple: f32, values: &[f32]) {
    vectorised!(|_| for (sum, &x) in sums.iter_mut().zip(values) {
        *sum += multiple * x;
    })
}

pub fn dot(a: &[f32], b: &[f32]) -> f64 {
    sum_of(a, b, |a, b| (a * b).into())
}

pub fn times(a: &[f32], b: &[f32]) -> Vec<f32> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

/// The weighted means of the products of some columns.
pub fn moments(columns: &[Vec<f32>], weights: &[f32]) -> Array2<f64> {
    let mass: f64 = weights.iter().map(|&weight| f64::from(weight)).sum();
    let mut moments = Array2::zeros((columns.len(), columns.len()));
    for (i, first) in columns.iter().enumerate() {
        let weighted = times(first, weights);
        for (j, second) in columns[..=i].iter().enumerate() {
            moments[[i, j]] = dot(&weighted, second) / mass;
            moments[[j, i]] = moments[[i, j]];
        }
    }
    moments
}

pub struct Ridge<'a> {
    predictors: &'a Predictors,
    /// They average about 1.
    weights: &'a [f32],
    penalties: Array1<f64>,
    /// Each predictor's sum of weights.
    masses: Array1<f64>,
    of_dense: Cholesky,
}

impl<'a> Ridge<'a> {
    /// `moments` need only be near those of the dense predictors.
    pub fn new(
        predictors: &'a Predictors,
        weights: &'a [f32],
        moments: &Array2<f64>,
        monitor: &Monitor,
    ) -> Result<Self> {
        let masses = predictors.products(weights);
        let first_level = predictors.first_level();
        let mut penalties = Array1::from_elem(masses.len(), IMPUTE.level_ridge);
        // It shrinks by the square of the predictors' share of the rows, and so only where they are many.
        penalties
            .slice_mut(s![..first_level])
            .fill((predictors.dense.len() as f64).powi(2) / weights.len() as f64);
        penalties.slice_mut(s![..FIRST_TERM]).fill(0.0);
        let mut gram = Array2::from_diag(&penalties.slice(s![..first_level]));
        gram.slice_mut(s![INTERCEPT.., INTERCEPT..]).scaled_add(masses[INTERCEPT], moments);
        let of_dense = Cholesky::new(gram.view(), SmallPivot::Drop, monitor)?;
        Ok(Self { predictors, weights, penalties, masses, of_dense })
    }

    /// About the share of the noise that a fit follows: the weighted mean of the rows' leverages.
    pub fn leverage(&self) -> f64 {
        let squares = self.predictors.products(&times(self.weights, self.weights));
        let of_level = |level: usize| squares[level] / (self.masses[level] + self.penalties[level]);
        let levels: f64 = (self.predictors.first_level()..squares.len()).map(of_level).sum();
        let penalty = self.penalties[self.predictors.first_level() - 1];
        let dense =
            self.predictors.dense.len() as f64 * squares[INTERCEPT] / (self.masses[INTERCEPT] + penalty);
        (levels + dense) / self.masses[INTERCEPT]
    }

    fn precondition(&self, gradient: &Array1<f64>) -> Array1<f64> {
        let first_level = self.predictors.first_level();
        let mut step = gradient / (&self.masses + &self.penalties);
        step.slice_mut(s![..first_level]).assign(&self.of_dense.solve(gradient.slice(s![..first_level])));
        step
    }

    /// The coefficients, and whether they were found to within the tolerance.
    pub fn fit(&self, response: &[f32]) -> (Array1<f64>, bool) {
        let weighted = times(response, self.weights);
        let mut squares = dot(&weighted, response);
        let mut gradient = self.predictors.products(&weighted);
        let mut coefficients = Array1::zeros(gradient.len());
        let mut direction = self.precondition(&gradient);
        let mut size = gradient.dot(&direction);
        for _ in 0..MOST_ITERATIONS {
            if size <= TOLERANCE * (squares / self.masses[INTERCEPT]).max(LEAST_VARIANCE) {
                return (coefficients, true);
            }
            let fitted = times(&self.predictors.predict(&direction), self.weights);
            let change = self.predictors.products(&fitted) + &self.penalties * &direction;
            let step = size / direction.dot(&change);
            coefficients.scaled_add(step, &direction);
            gradient.scaled_add(-step, &change);
            squares -= step * size;
            let steepest = self.precondition(&gradient);
            let before = std::mem::replace(&mut size, gradient.dot(&steepest));
            direction = steepest + direction * (size / before);
        }
        (coefficients, false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Stream;

    #[test]
    fn it_finds_a_slope_and_the_effects_of_levels_from_a_rough_preconditioner() {
        let mut random = Stream::new(1);
        let codes: Vec<_> = (0..20_000).map(|_| random.below(50) as u32).collect();
        let x: Vec<_> =
            codes.iter().map(|&code| (f64::from(code) / 50.0 + random.uniform()) as f32).collect();
        let truth: Vec<_> = x.iter().zip(&codes).map(|(x, &code)| 2.0 * x + (code % 3) as f32).collect();
        let weights: Vec<_> = x.iter().map(|_| 2.0 * random.uniform() as f32).collect();
        let predictors = Predictors { dense: vec![vec![1.0; x.len()], x], codes: vec![codes], levels: 50 };
        let ridge = Ridge::new(&predictors, &weights, &Array2::eye(2), &Monitor::default()).unwrap();
        let (coefficients, is_solved) = ridge.fit(&truth);
        assert!(is_solved && (coefficients[FIRST_TERM] - 2.0).abs() < 1e-2);
        assert!(predictors.predict(&coefficients).iter().zip(&truth).all(|(a, b)| (a - b).abs() < 1e-2));
    }
}
