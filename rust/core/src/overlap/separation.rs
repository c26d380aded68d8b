//! How far a cell lies from the other rows of its target, on all the terms together.
//!
//! Regress the cell's indicator, whose mean is `p`, on the terms. With `R²` adjusted for their number,
//! the square of Mahalanobis's distance between the two groups is `R² / ((1 − R²) p (1 − p))`.

use super::judge::{Judge, ROUNDING};
use super::settings::OVERLAP;
use crate::basis::INTERCEPT;
use crate::error::Result;
use crate::inference::{Culprit, MINOR, MOST_NAMED};
use crate::plan::{Grams, Regression};

pub struct Separation {
    pub distance: f64,
    /// The terms that weigh most in it.
    pub culprits: Vec<Culprit>,
}

impl Judge<'_> {
    /// The most effective rows that exact weights can have, for a link with no parent: `n / (gᵀ G⁻¹ g)`.
    pub fn effective_rows(&self, link: usize, grams: &Grams) -> Result<f64> {
        let own = &grams.cells[self.plan.links[link].cell];
        let target = grams.cells[self.plan.target(link)].row(INTERCEPT);
        let regression =
            Regression::new(own, &grams.regressors(self.plan.links[link].stage), self.rows.monitor())?;
        Ok(self.cell(link).size.effective / regression.fit(target).dot(&target))
    }

    pub fn separation(&self, link: usize, grams: &Grams) -> Result<Option<Separation>> {
        if !self.plan.links[link].view.is_empty() {
            return Ok(None);
        }
        let cell = self.cell(link).size;
        let target = self.target(link).size;
        let own = &grams.cells[self.plan.links[link].cell];
        let theirs = &grams.cells[self.plan.target(link)];
        let (share, rows, union) = if self.target(link).holds(self.cell(link)) {
            (cell.mass / target.mass, target.effective, theirs.clone())
        } else {
            let share = cell.mass / (cell.mass + target.mass);
            (share, cell.effective + target.effective, own * share + theirs * (1.0 - share))
        };

        let mut regressors = grams.regressors(self.plan.links[link].stage);
        regressors.retain(|&regressor| {
            grams
                .term(regressor)
                .factors()
                .iter()
                .all(|&factor| self.must_match(link, &grams.design.variables[factor]))
        });
        let regression = Regression::new(&union, &regressors, self.rows.monitor())?;
        let freedom = rows - regression.kept().len() as f64;
        if freedom < OVERLAP.least_freedom {
            return Ok(None);
        }
        let products = &own.row(INTERCEPT) * share;
        let slopes = regression.fit(products.view());
        let variance = share * (1.0 - share);
        let unexplained =
            ((share - slopes.dot(&products)) / variance * (rows - 1.0) / freedom).clamp(ROUNDING, 1.0);

        let blame = |&regressor: &usize| {
            let mean = union[[INTERCEPT, regressor]];
            let deviation = (union[[regressor, regressor]] - mean * mean).max(ROUNDING).sqrt();
            let gap = (theirs[[INTERCEPT, regressor]] - own[[INTERCEPT, regressor]]) / deviation;
            let term = grams.design.names(grams.term(regressor));
            (
                (slopes[regressor] * deviation).abs(),
                Culprit { term, target: 0.0, low: 0.0, high: 0.0, gap, outside: None },
            )
        };
        Ok(Some(Separation {
            distance: ((1.0 - unexplained) / (unexplained * variance)).sqrt(),
            culprits: worst(regressors[1..].iter().map(blame).collect()),
        }))
    }
}

fn worst(mut blamed: Vec<(f64, Culprit)>) -> Vec<Culprit> {
    blamed.sort_by(|a, b| b.0.total_cmp(&a.0));
    let least = MINOR * blamed.first().map_or(0.0, |worst| worst.0);
    blamed
        .into_iter()
        .take(MOST_NAMED)
        .filter(|(blame, _)| *blame >= least)
        .map(|(_, culprit)| culprit)
        .collect()
}
