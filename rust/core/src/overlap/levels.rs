//! The categories that have levels in a link's target which its cell lacks.

use std::collections::BTreeMap;

use super::judge::{Judge, ROUNDING, Shortfall};
use super::settings::OVERLAP;
use crate::basis::{INTERCEPT, Name, Variable};
use crate::inference::Culprit;
use crate::plan::Grams;

/// One level's share of a cell, and of its target.
struct Level {
    name: Name,
    own: f64,
    theirs: f64,
}

impl Judge<'_> {
    pub fn levels(&self, link: usize, grams: &Grams) -> Vec<Shortfall> {
        let share = |cell: usize, regressor: usize| {
            grams.design.restore(grams.term(regressor), grams.cells[cell][[INTERCEPT, regressor]])
        };
        let mut categories = BTreeMap::<usize, Vec<Level>>::new();
        for regressor in grams.regressors(self.plan.links[link].stage) {
            if let Some(variable @ &Variable { name: name @ Name::Level(column, _), .. }) =
                grams.design.variable(grams.term(regressor))
                && self.must_match(link, variable)
                && !self.is_held(link, column)
            {
                let own = share(self.plan.links[link].cell, regressor);
                let theirs = share(self.plan.target(link), regressor);
                categories.entry(column).or_default().push(Level { name, own, theirs });
            }
        }
        categories.into_iter().filter_map(|(column, levels)| self.lacking(link, column, levels)).collect()
    }

    /// The level that has no term, if the others all have one.
    fn reference(&self, column: usize, others: &[Level]) -> Option<Level> {
        let all: Vec<_> =
            self.design.variables.iter().filter(|level| level.column() == Some(column)).collect();
        let reference = all.iter().find(|level| level.reference).filter(|_| all.len() <= others.len() + 1)?;
        Some(Level {
            name: reference.name,
            own: 1.0 - others.iter().map(|level| level.own).sum::<f64>(),
            theirs: 1.0 - others.iter().map(|level| level.theirs).sum::<f64>(),
        })
    }

    fn lacking(&self, link: usize, column: usize, mut levels: Vec<Level>) -> Option<Shortfall> {
        levels.extend(self.reference(column, &levels));
        levels.retain(|level| level.own < ROUNDING && level.theirs >= ROUNDING);
        let largest = levels.iter().max_by(|a, b| a.theirs.total_cmp(&b.theirs))?;
        let shares = || levels.iter().map(|level| level.theirs);
        let all = shares().sum::<f64>() / self.rest(link);
        let beyond_chance =
            shares().filter(|&share| !self.may_be_chance(link, share)).sum::<f64>() / self.rest(link);
        let share = largest.theirs;
        let gap = share / (share * (1.0 - share)).sqrt().max(ROUNDING);
        Some(Shortfall {
            link,
            column,
            culprit: Culprit {
                term: vec![largest.name],
                target: share,
                low: 0.0,
                high: 0.0,
                gap,
                outside: Some(all.min(1.0)),
            },
            by_chance: beyond_chance == 0.0,
            among_like_rows: false,
            is_fatal: all > OVERLAP.most_levels || beyond_chance >= self.large_group(column),
        })
    }
}
