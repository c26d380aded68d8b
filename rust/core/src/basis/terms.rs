//! The lists of terms that a caller can ask for.

use std::collections::HashSet;

use super::design::Design;
use super::term::Term;
use super::variable::{NEVER, Name};
use crate::error::{Error, Result};

/// The most terms that a basis may have, the intercept included.
pub const MAX_TERMS: usize = 2000;
/// The most factors in a term. Far fewer powers already exhaust double precision.
pub const MAX_DEGREE: usize = 100;

/// A term, and the first stage whose basis holds it.
#[derive(Clone)]
pub struct Staged {
    pub term: Term,
    pub stage: usize,
}

impl Staged {
    /// At the first stage that has all of its variables.
    pub fn earliest(term: Term, design: &Design) -> Self {
        Self { stage: design.stage(&term), term }
    }
}

fn check_degree(degree: usize) -> Result<()> {
    let fault = || {
        Error::Invalid(format!(
            "a term has {degree} factors, and the limit is {MAX_DEGREE}. Lower the degree"
        ))
    };
    (degree <= MAX_DEGREE).then_some(()).ok_or_else(fault)
}

fn check_size(terms_after_intercept: u64) -> Result<()> {
    let terms = terms_after_intercept.saturating_add(1);
    if terms > MAX_TERMS as u64 { Err(Error::TooManyTerms(terms)) } else { Ok(()) }
}

/// The variables whose linear terms are in every basis.
fn plain(design: &Design) -> Vec<usize> {
    let is_plain = |&index: &usize| {
        let variable = &design.variables[index];
        variable.is_plain() && variable.change.is_none() && !variable.reference && variable.stage != NEVER
    };
    (1..design.variables.len()).filter(is_plain).collect()
}

pub fn linear(design: &Design) -> Result<Vec<Staged>> {
    polynomial(design, 1, false)
}

/// Every monomial up to `degree`, or without `interactions` every power.
pub fn polynomial(design: &Design, degree: usize, interactions: bool) -> Result<Vec<Staged>> {
    let plain = plain(design);
    check_size(count_monomials(design, &plain, degree, interactions))?;
    if plain.iter().any(|&variable| !design.variables[variable].two_valued) {
        check_degree(degree)?;
    }
    let mut all = Vec::new();
    let mut layer = vec![Term::INTERCEPT];
    for _ in 0..degree.min(MAX_TERMS) {
        let children = |parent: &Term| {
            let last = parent.factors().last().copied();
            let follows =
                |&&next: &&usize| last.is_none_or(|last| next == last || (interactions && next > last));
            plain
                .iter()
                .filter(follows)
                .filter_map(|&next| parent.times(next, &design.variables))
                .collect::<Vec<_>>()
        };
        layer = layer.iter().flat_map(children).collect();
        all.extend(layer.iter().map(|term| Staged::earliest(term.clone(), design)));
    }
    Ok(all)
}

/// Counts without listing, so that a huge basis is refused at once.
fn count_monomials(design: &Design, plain: &[usize], degree: usize, interactions: bool) -> u64 {
    let degree = degree.min(MAX_TERMS);
    // The number of monomials of each degree in the columns seen so far.
    let mut counts = vec![0.0; degree + 1];
    counts[0] = 1.0;
    let mut powers = 0;
    for column in plain.chunk_by(|&a, &b| design.variables[a].column() == design.variables[b].column()) {
        if design.variables[column[0]].two_valued {
            powers += column.len();
            (1..=degree).rev().for_each(|d| counts[d] += counts[d - 1] * column.len() as f64);
        } else {
            powers += degree;
            (1..=degree).for_each(|d| counts[d] += counts[d - 1]);
        }
    }
    if interactions { counts[1..].iter().sum::<f64>() as u64 } else { powers as u64 }
}

/// The linear terms, the named ones and their divisors.
///
/// A term in a constant column or an absent level adds nothing to the span, and is passed over.
pub fn by_name(design: &Design, covariates: &[Vec<Name>], joint: &[Vec<Name>]) -> Result<Vec<Staged>> {
    let mut all = linear(design)?;
    let mut seen: HashSet<_> = all.iter().map(|staged| staged.term.clone()).collect();
    for (floor, names) in [(0, covariates), (1, joint)] {
        for names in names {
            check_degree(names.len())?;
            let Some(term) = design.find(names) else { continue };
            check_size(term.count_divisors())?;
            for term in design.divisors(&term).into_iter().filter(|term| seen.insert(term.clone())) {
                all.push(Staged { stage: design.stage(&term).max(floor), term });
            }
            check_size(all.len() as u64)?;
        }
    }
    Ok(all)
}
