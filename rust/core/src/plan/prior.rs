//! The prior on the outcome's coefficients, from which soft balance takes its penalties.

use std::collections::BTreeMap;

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use crate::basis::{Design, FIRST_TERM, INTERCEPT, Name, Variable};

/// Terms that share one prior variance: all the levels of a category, or any other term alone.
pub struct Unit {
    /// Each regressor, with how much it changes when its indicator does. That is 1 for a quantity.
    pub regressors: Vec<(usize, f64)>,
    pub is_category: bool,
}

impl Unit {
    /// The share of a category's sum of coefficients that their mean takes.
    pub fn shared(&self) -> f64 {
        if self.is_category { 1.0 / (self.regressors.len() + 1) as f64 } else { 0.0 }
    }

    /// The sum of squares of its coefficients, about their mean if it is a category.
    pub fn size(&self, slopes: &Array1<f64>) -> f64 {
        let values = || self.regressors.iter().map(|&(regressor, jump)| slopes[regressor] * jump);
        values().map(|x| x * x).sum::<f64>() - self.shared() * values().sum::<f64>().powi(2)
    }

    /// The inverse of its coefficients' prior covariance, for a variance of 1.
    ///
    /// Every level of a category has a coefficient of its own, so that none is the reference.
    pub fn precision(&self) -> impl Iterator<Item = ((usize, usize), f64)> {
        let shared = self.shared();
        let pairs = self.regressors.iter().flat_map(|a| self.regressors.iter().map(move |b| (a, b)));
        pairs.map(move |(&(i, a), &(j, b))| ((i, j), a * b * (f64::from(i == j) - shared)))
    }
}

/// The units among some regressors of a design.
pub fn units(design: &Design, regressors: impl Iterator<Item = usize>) -> Vec<Unit> {
    let mut units = Vec::new();
    let mut categories = BTreeMap::<usize, Vec<_>>::new();
    for regressor in regressors.filter(|&regressor| regressor >= FIRST_TERM) {
        match design.variable(&design.terms[regressor - INTERCEPT]) {
            Some(level @ &Variable { name: Name::Level(column, _), .. }) => {
                let jump = if level.coded { 1.0 } else { level.deviation.recip() };
                categories.entry(column).or_default().push((regressor, jump));
            }
            _ => units.push(Unit { regressors: vec![(regressor, 1.0)], is_category: false }),
        }
    }
    units.extend(categories.into_values().map(|regressors| Unit { regressors, is_category: true }));
    units
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Prior {
    /// For each regressor, the variance of its coefficient over that of the outcome's noise.
    pub ratios: Vec<f64>,
    /// The variance of that noise, for the standardised outcome.
    pub noise: f64,
}

impl Prior {
    /// The inverse of the coefficients' covariance, in units of the noise, for the regressors as tiles hold them.
    pub fn precision(&self, design: &Design) -> Array2<f64> {
        let mut raw = Array2::zeros((self.ratios.len(), self.ratios.len()));
        for unit in units(design, 0..self.ratios.len()) {
            unit.precision().for_each(|(at, value)| raw[at] = value / self.ratios[unit.regressors[0].0]);
        }
        design
            .whitening
            .as_ref()
            .map(|combinations| combinations.dot(&raw).dot(&combinations.t()))
            .unwrap_or(raw)
    }
}
