//! Terms as a view shows them.
//!
//! A term that a view changes gets two more regressors after the basis: one as it is, and one as it is
//! seen. What is seen of any regressor is then that regressor plus a few differences, so that passes know
//! nothing of views.

use ndarray::{Array1, Array2, ArrayView2, s};
use serde::{Deserialize, Serialize};

use crate::basis::{Change, Design, INTERCEPT, Term, Variable};

/// For each changed term: its regressor, the regressor of its copy, and the regressor of what is seen.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct View(pub Vec<[usize; 3]>);

impl View {
    /// Adds to `design` the regressors that show its first `width` through `changes`.
    pub fn new(design: &mut Design, width: usize, changes: &[Change]) -> Self {
        let terms = design.terms[..width - INTERCEPT].to_vec();
        let mut view = Self::default();
        for ((regressor, term), seen) in
            (INTERCEPT..).zip(&terms).zip(Self::of_terms(design, &terms, changes))
        {
            if seen != *term {
                view.0.push([regressor, design.width(), design.width() + 1]);
                *design = design.extended([term, &seen]);
            }
        }
        view
    }

    /// Each term as `changes` show it. The variables that this needs are added to `design`.
    pub fn of_terms(design: &mut Design, terms: &[Term], changes: &[Change]) -> Vec<Term> {
        let is_used = |index: usize| terms.iter().any(|term| term.factors().contains(&index));
        let seen = |(index, variable): (usize, &Variable)| {
            Some((index, design.seen(variable, changes).filter(|_| is_used(index))?))
        };
        let (changed, variables): (Vec<_>, Vec<_>) =
            design.variables.iter().enumerate().filter_map(seen).unzip();
        let first = design.variables.len();
        design.declare(variables);
        let renamed = |old: &usize| changed.binary_search(old).map_or(*old, |at| first + at);
        terms.iter().map(|term| Term::of(term.factors().iter().map(renamed))).collect()
    }

    /// The number of regressors that must be known to see through it.
    pub fn n_moments(&self) -> usize {
        self.0.last().map_or(0, |regressors| regressors[2] + 1)
    }

    /// The means of the first `width` regressors as seen, from those of all the regressors. Each column is one case.
    pub fn of_moments(&self, design: &Design, moments: ArrayView2<f64>, width: usize) -> Array2<f64> {
        let mut seen = moments.slice(s![..width, ..]).to_owned();
        for &[regressor, copy, changed] in self.0.iter().filter(|regressors| regressors[0] < width) {
            let difference = &moments.row(changed) - &moments.row(copy);
            match &design.whitening {
                None => seen.row_mut(regressor).scaled_add(1.0, &difference),
                Some(combinations) => (regressor..width).for_each(|row| {
                    seen.row_mut(row).scaled_add(combinations[[row, regressor]], &difference)
                }),
            }
        }
        seen
    }

    /// The combination whose value on a row is that of `combination` on the row as seen.
    pub fn of_combination(&self, design: &Design, mut combination: Array1<f64>) -> Array1<f64> {
        if !self.0.is_empty() {
            let raw = design.in_raw_terms(&combination);
            for &[regressor, copy, changed] in &self.0 {
                combination[changed] += raw[regressor];
                combination[copy] -= raw[regressor];
            }
        }
        combination
    }
}
