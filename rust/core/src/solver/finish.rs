//! How the solver's passes over all the rows go.

use super::calibration::Fault;
use super::newton::solve;
use super::problem::{Patience, Precision, Problem};
use super::system::System;
use crate::basis::Design;
use crate::error::Result;

#[derive(Clone)]
pub(super) enum Finish {
    /// Every pass has this precision.
    Plain(Precision),
    /// The first passes are rough, and the last have full precision.
    RoughAtFirst,
    /// The subsample, which has this design, corrects the last steps.
    Bent(Precision, Design),
}

impl Finish {
    /// Whether provisional weights would take fewer passes.
    pub fn can_stop_short(&self) -> bool {
        !matches!(self, Self::Plain(_))
    }

    /// Solves the links of `start` on the `whole` of the rows.
    pub fn solve(&self, whole: Problem, start: System, is_provisional: bool) -> Result<System> {
        match self {
            &Self::Plain(precision) => solve_one(Problem { precision, ..whole }, start),
            Self::RoughAtFirst => rough_at_first(whole, start, is_provisional),
            Self::Bent(precision, sample) => {
                let precision = if is_provisional { precision.provisional() } else { *precision };
                solve_one(Problem { sample: Some(sample), precision, ..whole }, start)
            }
        }
    }
}

pub(super) fn solve_one(problem: Problem, start: System) -> Result<System> {
    Ok(solve(problem, vec![start])?.remove(0))
}

/// Rough passes may multiply in single precision, and a link need not wait for its parent's last digits.
///
/// They prove no failure, since a target on the hull's boundary may be just outside it until the parent has
/// those digits. So a link that fails starts again, unless it is slow where other weights will serve.
fn rough_at_first(whole: Problem, start: System, is_provisional: bool) -> Result<System> {
    let roughly = Problem { precision: Precision::ROUGH, patience: Patience::Brief, ..whole };
    let mut rough = solve_one(roughly, start.clone())?;
    if is_provisional && rough.faults().next().is_none() {
        return Ok(rough);
    }
    let is_slow = rough.faults().any(|fault| matches!(fault, Fault::Stalled));
    if !(is_slow && whole.patience == Patience::Brief) {
        let links = rough.calibrations.iter_mut().zip(start.calibrations);
        links.filter(|(now, _)| now.fault().is_some()).for_each(|(now, first)| *now = first);
    }
    let mut full = solve_one(Problem { precision: Precision::FULL, ..whole }, rough.resumed())?;
    full.follow(rough);
    Ok(full)
}
