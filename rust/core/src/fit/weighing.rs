//! Finds the weights of a fit, on as much of its basis as any weights can balance, and corrects them.

use super::choice::{Choice, linear_and};
use super::correction::corrected;
use super::fallback::Fallbacks;
use crate::basis::Term;
use crate::error::Result;
use crate::plan::Model;
use crate::solver::{Attempt, Patience};

/// The weights, and what they cost.
pub struct Weighed {
    pub attempt: Attempt,
    /// Each outcome's noise, if any link is soft.
    pub noises: Vec<f64>,
    /// The terms that were given up.
    pub abandoned: Vec<Term>,
    /// Whether the second-order correction was.
    pub lacks_correction: bool,
}

/// An `inherited` model gives the neighbourhoods of any correction.
pub fn weigh(fallbacks: Fallbacks, choice: &Choice, inherited: Option<&Model>) -> Result<Weighed> {
    let Fallbacks { rows, schema, barred, .. } = fallbacks;
    let (mut attempt, noises) = fallbacks.solve(choice.basis.clone(), Patience::Full)?;
    let mut abandoned = Vec::new();
    if !choice.added.is_empty() && attempt.model.solved().count() < barred.iter().filter(|&&is| !is).count() {
        (attempt, abandoned) = with_fewer_terms(&fallbacks, choice, attempt)?;
    }
    let (attempt, lacks_correction) = corrected(rows, schema, attempt, inherited, choice.pilot.as_ref())?;
    // No corrected weights have replaced these, perhaps because the basis asks more than any weights can
    // give.
    if attempt.is_provisional {
        return weigh(Fallbacks { is_provisional: false, ..fallbacks }, choice, inherited);
    }
    Ok(Weighed { attempt, noises, abandoned, lacks_correction })
}

/// Gives up added terms until the weights solve all the links that they solve on the linear terms alone.
///
/// The terms are ranked by degree and then by when they were chosen, and bisection finds how many of
/// the first can stay. So `k` terms cost `log₂ k` attempts, and those that fail are brief.
fn with_fewer_terms(fallbacks: &Fallbacks, choice: &Choice, failed: Attempt) -> Result<(Attempt, Vec<Term>)> {
    let mut ranked = choice.added.clone();
    ranked.sort_by_key(Term::degree);
    let attempt_with = |count: usize, patience| {
        let basis = linear_and(fallbacks.rows, fallbacks.schema, &choice.design, &ranked[..count])?;
        Ok(fallbacks.solve(basis, patience)?.0)
    };
    let mut best: Attempt = attempt_with(0, Patience::Full)?;
    // No basis that holds the linear terms can solve more links than they do.
    let solvable: Vec<_> = best.model.solved().map(|(link, _)| link).collect();
    let solves_all =
        |attempt: &Attempt| solvable.iter().all(|&link| attempt.model.coefficients[link].is_some());
    if solves_all(&failed) {
        return Ok((failed, Vec::new()));
    }
    // Weights that are worth less than one row are of no use, and more terms would only make them worse.
    if best.system.calibrations.iter().any(|link| link.effective_rows().is_some_and(|rows| rows < 1.0)) {
        return Ok((best, ranked));
    }
    let patience = if fallbacks.barred.iter().filter(|&&is| !is).count() == solvable.len() {
        Patience::Brief
    } else {
        Patience::Full
    };
    let mut kept = 0;
    let mut too_many = ranked.len();
    while kept + 1 < too_many {
        let count = kept.midpoint(too_many);
        let attempt = attempt_with(count, patience)?;
        if solves_all(&attempt) {
            best = attempt;
            kept = count;
        } else {
            too_many = count;
        }
    }
    Ok((best, ranked.split_off(kept)))
}
