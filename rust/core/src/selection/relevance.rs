//! Whether the columns that were learned of the treatment have anything to do with an outcome.
//!
//! One that predicts the treatment alone removes no bias, and makes the weights less even (Brookhart et al.,
//! 2006). The bias squared that it removes and the variance that it adds both grow with how well it predicts the
//! treatment, so the choice rests on the outcome.

use std::collections::BTreeSet;

use super::settings::SEARCH;
use crate::basis::Design;
use crate::error::Result;
use crate::pass::Rows;
use crate::plan::{Grams, Plan, Regression};

/// Whether the regressors of `design` from `first` on improve some outcome's fit, at some stage.
pub fn predicts_an_outcome(rows: &dyn Rows, plan: &Plan, design: &Design, first: usize) -> Result<bool> {
    if design.width() == first {
        return Ok(false);
    }
    let grams = Grams::new(rows, design.clone())?;
    let outcomes = grams.outcomes();
    let cells: BTreeSet<_> = plan.means.iter().map(|mean| plan.links[mean.link].cell).collect();
    for stage in plan.stages() {
        let all = grams.regressors(stage);
        let earlier = &all[..all.partition_point(|&regressor| regressor < first)];
        let mut merits = vec![0.0; outcomes.len()];
        for &cell in &cells {
            let gram = &grams.cells[cell];
            let without = Regression::new(gram, earlier, rows.monitor())?;
            let with = Regression::new(gram, &all, rows.monitor())?;
            let cost = SEARCH.relevant * (with.kept().len() as f64 - without.kept().len() as f64);
            let freedom = (design.cells[cell].size.effective - with.kept().len() as f64).max(0.0);
            for (merit, &outcome) in merits.iter_mut().zip(&outcomes) {
                let left = |fit: &Regression| {
                    gram[[outcome, outcome]] - fit.fit(gram.row(outcome)).dot(&gram.row(outcome))
                };
                *merit += freedom * (left(&without) - left(&with)) / left(&with).max(f64::EPSILON) - cost;
            }
        }
        if merits.into_iter().any(|merit| merit > 0.0) {
            return Ok(true);
        }
    }
    Ok(false)
}
