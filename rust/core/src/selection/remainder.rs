//! Whether the search had run out of terms that matter by the time that it ended.

use crate::basis::{Term, unit};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::plan::{Grams, Plan, Regression};

/// A search that ends with fewer terms than this has found the few that matter.
const LONG_SEARCH: usize = 8;

/// For each outcome, the share of its residual variance that the later half of the `added` terms
/// took away, or zero after a short search. Where that is large, the terms that were not found
/// are likely to matter too.
pub fn late_gains(plan: &Plan, grams: &Grams, added: &[Term], monitor: &Monitor) -> Result<Vec<f64>> {
    let outcomes = grams.outcomes();
    if added.len() < LONG_SEARCH {
        return Ok(vec![0.0; outcomes.len()]);
    }
    let stage = plan.links.iter().map(|link| link.stage).max().unwrap_or(0);
    let squares = |left_out: &[Term]| {
        let (mut lines, mut squares) = (grams.lines(stage), vec![f64::MIN_POSITIVE; outcomes.len()]);
        lines.retain(|&line| !left_out.contains(grams.term(line)));
        for link in plan.links.iter().filter(|link| link.stage == stage) {
            let gram = &grams.cells[link.cell];
            let regression = Regression::new(gram, &lines, monitor)?;
            for (squares, &outcome) in squares.iter_mut().zip(&outcomes) {
                let residual = unit(outcome, gram.nrows()) - regression.fit(gram.row(outcome));
                *squares += gram.dot(&residual).dot(&residual).max(0.0);
            }
        }
        Ok(squares)
    };
    // A plain square or product is the kind of term that the truth may simply have.
    let is_exotic = |term: &&Term| {
        term.degree() > 2 || term.factors().iter().any(|&factor| !grams.design.variables[factor].is_plain())
    };
    let late: Vec<_> = added[added.len() / 2..].iter().filter(is_exotic).cloned().collect();
    let (all, early) = (squares(&[])?, squares(&late)?);
    Ok(all.iter().zip(early).map(|(all, early)| 1.0 - all / early).collect())
}
