//! Puts the checks together: what to report of each link, and which links to refuse.

use super::heap::Heap;
use super::judge::{Judge, Shortfall};
use super::separation::Separation;
use super::settings::OVERLAP;
use crate::basis::Design;
use crate::error::Result;
use crate::inference::{Culprit, Failure, MOST_NAMED};
use crate::pass::Rows;
use crate::plan::{Grams, Plan};
use crate::schema::Schema;

/// How well one link's cell covers its target.
#[derive(Clone, Default)]
pub struct Overlap {
    /// The variable on which the largest share of the target lies outside the cell's range.
    pub worst: Option<Culprit>,
    /// Whether that is a level which the cell may lack by chance.
    pub by_chance: bool,
    /// Whether that range is of the variable's departure from what the other columns predict.
    pub among_like_rows: bool,
    /// Mahalanobis's distance between the cell and the target's other rows, less what chance gives.
    pub separation: Option<f64>,
    /// If its view shifts a heap of rows to a dose that few have.
    pub heap: Option<Heap>,
}

impl Overlap {
    /// Whether the terms of `grams` already part the arms, or leave one no weights of any use, so that more terms
    /// would be in vain.
    pub(crate) fn is_lost(rows: &dyn Rows, schema: &Schema, plan: &Plan, grams: &Grams) -> Result<bool> {
        let judge = Judge { rows, schema, plan, design: &grams.design };
        let is_judged = |&link: &usize| {
            plan.links[link].parent.is_none() && !judge.cell(link).is_empty() && judge.rest(link) > 0.0
        };
        let mut are_separate = Vec::new();
        for link in (0..plan.links.len()).filter(is_judged) {
            let distance = judge.separation(link, grams)?.map_or(0.0, |one| one.distance);
            if distance > OVERLAP.far && judge.effective_rows(link, grams)? < 1.0 {
                return Ok(true);
            }
            are_separate.push(distance > OVERLAP.separate);
        }
        Ok(!are_separate.is_empty() && are_separate.iter().all(|&is| is))
    }

    /// Each link's overlap, and the links that no weights should be sought for.
    ///
    /// Only with `grams`, which soft balance always has, is a link refused for any want of overlap.
    pub(crate) fn judge(
        rows: &dyn Rows,
        schema: &Schema,
        plan: &Plan,
        design: &Design,
        grams: Option<&Grams>,
    ) -> Result<(Vec<Self>, Vec<Failure>)> {
        let judge = Judge { rows, schema, plan, design };
        let mut shortfalls = judge.ranges()?;
        shortfalls.extend(judge.like_rows()?);
        let heap = judge.heap()?;
        let mut overlaps = Vec::new();
        let mut failures = Vec::<Failure>::new();
        for link in 0..plan.links.len() {
            let mut found: Vec<_> = shortfalls.extract_if(.., |one| one.link == link).collect();
            let mut separation = None;
            if let Some(grams) = grams.filter(|_| !judge.cell(link).is_empty() && judge.rest(link) > 0.0) {
                found.extend(judge.levels(link, grams));
                separation = judge.separation(link, grams)?;
            }
            sort_gravest_first(&mut found);
            let ancestors = plan.ancestors(link);
            if !failures.iter().any(|failure| ancestors.contains(&failure.link)) {
                failures.extend(refusal(&judge, link, &found, separation.as_ref(), grams.is_some()));
            }
            let worst = found.into_iter().next();
            overlaps.push(Self {
                by_chance: worst.as_ref().is_some_and(|one| one.by_chance),
                among_like_rows: worst.as_ref().is_some_and(|one| one.among_like_rows),
                worst: worst.map(|one| one.culprit),
                separation: separation.map(|one| one.distance),
                heap: heap
                    .clone()
                    .filter(|_| plan.shift().is_some_and(|shift| plan.links[link].view.contains(&shift))),
            });
        }
        Ok((overlaps, failures))
    }
}

fn sort_gravest_first(found: &mut [Shortfall]) {
    let outside = |one: &Shortfall| one.culprit.outside.unwrap_or(0.0);
    found.sort_by(|a, b| a.by_chance.cmp(&b.by_chance).then(outside(b).total_cmp(&outside(a))));
}

fn refusal(
    judge: &Judge,
    link: usize,
    found: &[Shortfall],
    separation: Option<&Separation>,
    may_soften: bool,
) -> Option<Failure> {
    let fatal = found.iter().filter(|one| one.is_fatal && (may_soften || judge.is_held(link, one.column)));
    let culprits: Vec<_> = fatal.take(MOST_NAMED).map(|one| one.culprit.clone()).collect();
    if !culprits.is_empty() || judge.cell(link).is_empty() {
        return Some(Failure { link, proven: true, alone: true, culprits });
    }
    let separate = separation.filter(|one| one.distance > OVERLAP.separate && !one.culprits.is_empty())?;
    Some(Failure { link, proven: true, alone: false, culprits: separate.culprits.clone() })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shortfall(column: usize, outside: f64, by_chance: bool) -> Shortfall {
        let outside = Some(outside);
        let culprit = Culprit { term: Vec::new(), target: 0.0, low: 0.0, high: 0.0, gap: 0.0, outside };
        Shortfall { link: 0, column, culprit, by_chance, among_like_rows: false, is_fatal: false }
    }

    #[test]
    fn what_chance_could_explain_comes_last_however_large() {
        let mut found = [shortfall(0, 0.9, true), shortfall(1, 0.1, false), shortfall(2, 0.3, false)];
        sort_gravest_first(&mut found);
        assert_eq!(found.map(|one| one.column), [2, 1, 0]);
    }
}
