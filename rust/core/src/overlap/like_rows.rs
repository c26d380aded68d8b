//! Whether a shifted or held column leaves the values seen among rows that are otherwise alike.
//!
//! A dose may span a wide range in all, and a narrow one given the covariates. So the column is regressed
//! on the others in the link's cell, and its residual there is compared with the target's as seen.

use super::judge::{Judge, ROUNDING, Shortfall};
use super::settings::OVERLAP;
use crate::basis::{FIRST_TERM, INTERCEPT, Name, Variable, linear, unit};
use crate::error::Result;
use crate::inference::Culprit;
use crate::pass::describe::Tail;
use crate::plan::{Grams, Regression};

/// A changed column's residual, in standard deviations of the column.
struct Residual {
    link: usize,
    column: Variable,
    values: Variable,
    deviation: f64,
}

impl Judge<'_> {
    pub fn like_rows(&self) -> Result<Vec<Shortfall>> {
        if self.plan.links.iter().all(|link| link.view.is_empty()) {
            return Ok(Vec::new());
        }
        let terms = linear(self.design)?;
        let (design, scope) =
            self.sampled(&self.design.with_terms(terms.iter().map(|staged| &staged.term)))?;
        let grams = Grams { cells: self.rows.grams(&design, scope)?, design };
        let mut residuals = Vec::new();
        for link in 0..self.plan.links.len() {
            for change in &self.plan.links[link].view {
                residuals.extend(self.residual(link, change.column(), &grams)?);
            }
        }
        if residuals.is_empty() {
            return Ok(Vec::new());
        }

        let mut design = grams.design;
        let as_they_are = design.declare(residuals.iter().map(|one| one.values.clone()));
        let ranges = self.rows.ranges(&design.with_terms(&as_they_are), scope)?;
        let seen = |one: &Residual| design.seen(&one.values, &self.plan.links[one.link].view);
        let seen: Vec<_> = residuals.iter().filter_map(seen).collect();
        let as_seen = design.declare(seen);
        let tail = |(regressor, one): (usize, &Residual)| {
            let (low, high): (f64, f64) = ranges[self.plan.links[one.link].cell][regressor];
            let margin = OVERLAP.margin * one.deviation;
            Tail { cell: self.plan.target(one.link), regressor, low: low - margin, high: high + margin }
        };
        let tails: Vec<_> = (FIRST_TERM..).zip(&residuals).map(tail).collect();
        let shares = self.shares(&design.with_terms(&as_seen), scope, tails.clone())?;
        Ok(residuals
            .iter()
            .zip(tails)
            .zip(shares)
            .map(|((one, tail), share)| shortfall(one, &tail, share))
            .collect())
    }

    /// `None` for a category, a two-valued column, or one that the others leave too few rows to judge.
    fn residual(&self, link: usize, column: usize, grams: &Grams) -> Result<Option<Residual>> {
        let design = &grams.design;
        let variable = |regressor: usize| design.variable(grams.term(regressor));
        let is_it = |&regressor: &usize| {
            variable(regressor).is_some_and(|one| {
                one.name == Name::Value(column) && !one.two_valued && self.must_match(link, one)
            })
        };
        let Some(response) = (FIRST_TERM..design.width()).find(is_it) else { return Ok(None) };
        let is_changed =
            |one: &Variable| one.column().is_some_and(|column| self.change(link, column).is_some());
        let mut others = grams.regressors(self.plan.links[link].stage);
        others.retain(|&regressor| regressor == INTERCEPT || !variable(regressor).is_some_and(is_changed));
        let cell = self.plan.links[link].cell;
        if design.cells[cell].size.effective < OVERLAP.least_freedom * others.len() as f64 {
            return Ok(None);
        }
        let gram = &grams.cells[cell];
        let fitted = Regression::new(gram, &others, self.rows.monitor())?.fit(gram.row(response));
        let combination = unit(response, design.width()) - fitted;
        Ok(variable(response).map(|column| Residual {
            link,
            column: column.clone(),
            values: Variable::sum(design.products(&combination)),
            deviation: gram.dot(&combination).dot(&combination).max(ROUNDING).sqrt(),
        }))
    }
}

fn shortfall(residual: &Residual, tail: &Tail, share: f64) -> Shortfall {
    let Residual { link, column, deviation, .. } = residual;
    let margin = OVERLAP.margin * deviation;
    let culprit = Culprit {
        term: vec![column.name],
        target: 0.0,
        low: (tail.low + margin) * column.deviation,
        high: (tail.high - margin) * column.deviation,
        gap: 0.0,
        outside: Some(share),
    };
    let column = column.column().expect("it is numeric");
    Shortfall { link: *link, column, culprit, by_chance: false, among_like_rows: true, is_fatal: false }
}
