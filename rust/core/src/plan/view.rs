//! Terms as a view shows them.
//!
//! A term that a view changes gets a regressor after the basis, as it is seen. If a whitening has replaced the
//! term itself, it gets a copy there too. What is seen of any regressor is then that regressor plus a few
//! differences, so that passes know nothing of views.

use serde::{Deserialize, Serialize};

use crate::basis::{Change, Design, INTERCEPT, Term, Variable};

/// For each changed term: its regressor, one that holds it unwhitened, and the regressor of what is seen.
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
                view.0.push([regressor, design.unwhitened(term), design.width()]);
                *design = design.extended([&seen]);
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

    /// The regressor that shows a term as it is seen, if that differs.
    pub fn seen(&self, regressor: usize) -> Option<usize> {
        self.0.iter().find(|regressors| regressors[0] == regressor).map(|regressors| regressors[2])
    }
}
