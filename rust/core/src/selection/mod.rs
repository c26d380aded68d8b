//! The automatic basis: forward selection of terms, with a way back if they cannot be balanced.

mod candidates;
mod forward;
mod search;
mod sweep;
mod transforms;

pub use transforms::with_transforms;

use self::search::Search;
use crate::basis::{Design, Staged, Term, linear};
use crate::estimate::{Attempt, Estimator};
use crate::{Name, Result, Schema};

/// Calibrates on the terms that the data call for, and names those that had to be given up.
pub fn automatic(
    estimator: &Estimator,
    schema: &Schema,
    design: &Design,
) -> Result<(Attempt, Vec<Vec<Name>>)> {
    let plain = linear(design)?;
    let design = transforms::for_shapes(estimator.rows, schema, design)?;
    let mut added = Search::run(estimator, schema, &design, &plain)?;
    let calibrate = |added: &[Term]| {
        let staged = added.iter().map(|term| Staged::earliest(term.clone(), &design));
        estimator.calibrate(&design, plain.iter().cloned().chain(staged).collect())
    };
    let solved = |attempt: &Attempt| attempt.model.solved().map(|(index, _)| index).collect::<Vec<_>>();

    let first = calibrate(&added)?;
    if added.is_empty() || solved(&first).len() == first.model.coefficients.len() {
        return Ok((first, Vec::new()));
    }
    // No basis that holds the linear one can solve more than it does.
    let floor = calibrate(&[])?;
    let (mut attempt, mut abandoned) = (first, Vec::new());
    while floor.has_decomposition() && !added.is_empty() {
        if solved(&floor).iter().all(|index| solved(&attempt).contains(index)) {
            return Ok((attempt, abandoned));
        }
        abandoned.extend(step_back(&mut added).iter().map(|term| design.names(term)));
        if !added.is_empty() {
            attempt = calibrate(&added)?;
        }
    }
    Ok((floor, abandoned))
}

/// Removes the later, and so weaker, half of the terms of the highest degree. None divides another.
fn step_back(added: &mut Vec<Term>) -> Vec<Term> {
    added.sort_by_key(Term::degree);
    let top = added.last().map_or(0, Term::degree);
    let first = added.partition_point(|term| term.degree() < top);
    added.split_off(first + (added.len() - first) / 2)
}
