//! The prior on the outcome's coefficients, from which soft balance takes its penalties.

use std::collections::BTreeMap;

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use crate::basis::{Design, FIRST_TERM, INTERCEPT, Name, Variable};

/// Terms that share one prior variance: all the levels of a category, or any other term alone.
pub struct Unit {
    /// Each line, with how much it changes when its indicator does. That is 1 for a quantity.
    pub lines: Vec<(usize, f64)>,
    pub is_category: bool,
}

impl Unit {
    /// The share of a category's sum of coefficients that their mean takes.
    pub fn shared(&self) -> f64 {
        if self.is_category { 1.0 / (self.lines.len() + 1) as f64 } else { 0.0 }
    }

    /// The sum of squares of its coefficients, about their mean if it is a category.
    pub fn size(&self, slopes: &Array1<f64>) -> f64 {
        let values = || self.lines.iter().map(|&(line, jump)| slopes[line] * jump);
        values().map(|x| x * x).sum::<f64>() - self.shared() * values().sum::<f64>().powi(2)
    }

    /// The inverse of its coefficients' prior covariance, for a variance of 1.
    ///
    /// Every level of a category has a coefficient of its own, so that none is the reference.
    pub fn precision(&self) -> impl Iterator<Item = ((usize, usize), f64)> {
        let shared = self.shared();
        let pairs = self.lines.iter().flat_map(|a| self.lines.iter().map(move |b| (a, b)));
        pairs.map(move |(&(i, a), &(j, b))| ((i, j), a * b * (f64::from(i == j) - shared)))
    }
}

/// The units among some lines of a design.
pub fn units(design: &Design, lines: impl Iterator<Item = usize>) -> Vec<Unit> {
    let mut units = Vec::new();
    let mut categories = BTreeMap::<usize, Vec<_>>::new();
    for line in lines.filter(|&line| line >= FIRST_TERM) {
        match design.variable(&design.terms[line - INTERCEPT]) {
            Some(level @ &Variable { name: Name::Level(column, _), .. }) => {
                let jump = if level.coded { 1.0 } else { level.deviation.recip() };
                categories.entry(column).or_default().push((line, jump));
            }
            _ => units.push(Unit { lines: vec![(line, 1.0)], is_category: false }),
        }
    }
    units.extend(categories.into_values().map(|lines| Unit { lines, is_category: true }));
    units
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Prior {
    /// For each line, the variance of its coefficient over that of the outcome's noise.
    pub ratios: Vec<f64>,
    /// The variance of that noise, for the standardised outcome.
    pub noise: f64,
}

impl Prior {
    /// The inverse of the coefficients' covariance, in units of the noise, for the lines as tiles hold them.
    pub fn precision(&self, design: &Design) -> Array2<f64> {
        let mut raw = Array2::zeros((self.ratios.len(), self.ratios.len()));
        for unit in units(design, 0..self.ratios.len()) {
            unit.precision().for_each(|(at, value)| raw[at] = value / self.ratios[unit.lines[0].0]);
        }
        design
            .whitening
            .as_ref()
            .map(|combinations| combinations.dot(&raw).dot(&combinations.t()))
            .unwrap_or(raw)
    }
}
