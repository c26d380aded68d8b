//! The prior on the outcome's coefficients, from which soft balance takes its penalties.

use std::collections::{BTreeMap, HashMap};

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use crate::basis::{Design, FIRST_TERM, INTERCEPT, Name, Term, Variable};

/// For each level's term, its loading on each trend across the levels of its category.
///
/// A trend is a direction in which the levels' coefficients are not penalised. A category's trends are
/// orthonormal over all of its levels, and sum to zero.
pub type Trends = Vec<(Term, Vec<f64>)>;

/// Terms that share one prior variance: all the levels of a category, or any other term alone.
pub struct Unit {
    /// Each regressor, with how much it changes when its indicator does. That is 1 for a quantity.
    pub regressors: Vec<(usize, f64)>,
    /// The directions that are not penalised, a row for each, with a column for each of `regressors`.
    /// For a category the first is the levels' mean, so that no level is the reference.
    pub free: Array2<f64>,
}

impl Unit {
    fn of_levels(regressors: Vec<(usize, f64)>, loadings: &[&[f64]]) -> Self {
        let trends = loadings.iter().map(|own| own.len()).min().unwrap_or(0);
        let in_mean = ((regressors.len() + 1) as f64).sqrt().recip();
        let entry = |(row, level): (usize, usize)| if row == 0 { in_mean } else { loadings[level][row - 1] };
        Self { free: Array2::from_shape_fn((1 + trends, regressors.len()), entry), regressors }
    }

    pub fn is_category(&self) -> bool {
        self.free.nrows() > 0
    }

    /// The sum of squares of its coefficients, less their parts in the free directions.
    pub fn size(&self, slopes: &Array1<f64>) -> f64 {
        let values: Array1<f64> =
            self.regressors.iter().map(|&(regressor, jump)| slopes[regressor] * jump).collect();
        values.dot(&values) - self.free.dot(&values).pow2().sum()
    }

    /// Adds `times` the inverse of its coefficients' prior covariance, for a variance of 1: `I − FᵀF`.
    pub fn add_precision(&self, times: f64, matrix: &mut Array2<f64>) {
        for ((i, j), shared) in self.free.t().dot(&self.free).indexed_iter() {
            let (row, row_jump) = self.regressors[i];
            let (column, column_jump) = self.regressors[j];
            matrix[[row, column]] += times * row_jump * column_jump * (f64::from(i == j) - shared);
        }
    }
}

/// The units among some regressors of a design.
pub fn units(design: &Design, regressors: impl Iterator<Item = usize>, trends: &Trends) -> Vec<Unit> {
    let trends: HashMap<_, _> = trends.iter().map(|(term, loadings)| (term, &loadings[..])).collect();
    let mut units = Vec::new();
    let mut categories = BTreeMap::<usize, (Vec<_>, Vec<_>)>::new();
    for regressor in regressors.filter(|&regressor| regressor >= FIRST_TERM) {
        let term = &design.terms[regressor - INTERCEPT];
        if let Some(level @ &Variable { name: Name::Level(column, _), .. }) = design.variable(term) {
            let (levels, loadings) = categories.entry(column).or_default();
            levels.push((regressor, if level.coded { 1.0 } else { level.deviation.recip() }));
            loadings.push(trends.get(term).copied().unwrap_or_default());
        } else {
            units.push(Unit { regressors: vec![(regressor, 1.0)], free: Array2::zeros((0, 1)) });
        }
    }
    units.extend(categories.into_values().map(|(levels, loadings)| Unit::of_levels(levels, &loadings)));
    units
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Prior {
    /// For each regressor, the variance of its coefficient over that of the outcome's noise.
    pub ratios: Vec<f64>,
    /// The variance of that noise, for the standardised outcome.
    pub noise: f64,
    #[serde(default)]
    pub trends: Trends,
}

impl Prior {
    /// The inverse of the coefficients' covariance, in units of the noise, for the regressors as tiles hold
    /// them.
    pub fn precision(&self, design: &Design) -> Array2<f64> {
        let mut raw = Array2::zeros((self.ratios.len(), self.ratios.len()));
        for unit in units(design, 0..self.ratios.len(), &self.trends) {
            unit.add_precision(self.ratios[unit.regressors[0].0].recip(), &mut raw);
        }
        design
            .whitening
            .as_ref()
            .map(|combinations| combinations.dot(&raw).dot(&combinations.t()))
            .unwrap_or(raw)
    }

    /// The same prior on the terms of `new`, in place of `old`. A term that `old` lacks gets `unknown`.
    pub fn moved(&self, old: &[Term], new: &[Term], unknown: f64) -> Self {
        let known: HashMap<_, _> = old.iter().zip(&self.ratios[INTERCEPT..]).collect();
        let ratios = new.iter().map(|term| known.get(term).map_or(unknown, |&&ratio| ratio));
        Self { ratios: [unknown].into_iter().chain(ratios).collect(), ..self.clone() }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    fn three_levels() -> Unit {
        Unit::of_levels(vec![(0, 1.0), (1, 1.0)], &[&[], &[]])
    }

    #[test]
    fn a_category_is_penalised_by_its_spread_whichever_level_is_the_reference() {
        // The effects 0, 1 and 5 have a mean of 2, and squares of 4 + 1 + 9 about it.
        for from_reference in [array![1.0, 5.0], array![-1.0, 4.0], array![-5.0, -4.0]] {
            assert!((three_levels().size(&from_reference) - 14.0).abs() < 1e-12);
        }
    }

    #[test]
    fn the_precision_is_the_quadratic_form_of_that_spread() {
        let mut precision = Array2::zeros((2, 2));
        three_levels().add_precision(0.5, &mut precision);
        let slopes = array![1.0, 5.0];
        assert!((precision.dot(&slopes).dot(&slopes) - 7.0).abs() < 1e-12);
    }

    #[test]
    fn a_prior_follows_its_terms_to_a_new_basis() {
        let prior = Prior { ratios: vec![0.0, 1.0, 2.0, 3.0], noise: 1.0, trends: Vec::new() };
        let old = [Term::INTERCEPT, Term::linear(1), Term::linear(2)];
        let new = [Term::INTERCEPT, Term::linear(2), Term::linear(7)];
        assert_eq!(prior.moved(&old, &new, 9.0).ratios[INTERCEPT..], [1.0, 3.0, 9.0]);
    }
}
