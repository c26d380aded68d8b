//! Whether a cell has rows like those it must stand for.
//!
//! Soft balance always has a solution, so it cannot tell a study that lacks a few rare levels from
//! one whose arms never meet. That is judged here, from the rows alone, before any link is solved.

use std::collections::BTreeMap;

use super::failure::{Culprit, Failure, MINOR, MOST_NAMED};
use super::settings::OVERLAP;
use crate::basis::{Change, Design, INTERCEPT, NEVER, Name, Term, Variable};
use crate::error::Result;
use crate::pass::describe::{Tail, Tails};
use crate::pass::{Rows, Scope, Work};
use crate::plan::{Grams, Plan, Regression};
use crate::schema::{Kind, Schema};
use crate::summary::Summary;

/// A share below this is zero but for rounding.
const ROUNDING: f64 = 1e-12;

/// How well one link's cell covers its target.
#[derive(Clone, Default)]
pub struct Overlap {
    /// The variable on which the largest share of the target lies outside the cell's range.
    pub worst: Option<Culprit>,
    /// Whether that is a level which the cell may lack by chance.
    pub by_chance: bool,
    /// Mahalanobis's distance between the cell and the target's other rows, less what chance gives.
    pub separation: Option<f64>,
}

/// What a link's cell lacks of one column.
struct Shortfall {
    column: usize,
    culprit: Culprit,
    by_chance: bool,
    is_fatal: bool,
}

struct Judge<'a> {
    rows: &'a dyn Rows,
    schema: &'a Schema,
    plan: &'a Plan,
    design: &'a Design,
}

impl Overlap {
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
        let mut overlaps = Vec::new();
        let mut failures = Vec::<Failure>::new();
        for (link, mut found) in judge.ranges()?.into_iter().enumerate() {
            let mut failure = Failure { link, proven: true, alone: true, culprits: Vec::new() };
            let is_empty = design.cells[plan.links[link].cell].is_empty();
            let mut separation = None;
            if let Some(grams) = grams.filter(|_| !is_empty && judge.rest(link) > 0.0) {
                found.extend(judge.levels(link, grams));
                separation = judge.separation(link, grams)?;
            }
            found.sort_by(|a, b| {
                (a.by_chance, b.culprit.outside)
                    .partial_cmp(&(b.by_chance, a.culprit.outside))
                    .expect("shares are finite")
            });
            let is_held = |one: &Shortfall| judge.is_held(link, one.column);
            let fatal = found.iter().filter(|one| one.is_fatal && (grams.is_some() || is_held(one)));
            failure.culprits.extend(fatal.take(MOST_NAMED).map(|one| one.culprit.clone()));
            if let Some((_, culprits)) = separation
                .clone()
                .filter(|(distance, _)| *distance > OVERLAP.separate && failure.culprits.is_empty())
            {
                (failure.alone, failure.culprits) = (false, culprits);
            }
            let is_doomed = plan
                .ancestors(link)
                .into_iter()
                .any(|other| failures.iter().any(|failure| failure.link == other));
            if (is_empty || !failure.culprits.is_empty()) && !is_doomed {
                failures.push(failure);
            }
            let worst = found.into_iter().next();
            let separation = separation.map(|(distance, _)| distance);
            overlaps.push(Self {
                by_chance: worst.as_ref().is_some_and(|one| one.by_chance),
                worst: worst.map(|one| one.culprit),
                separation,
            });
        }
        Ok((overlaps, failures))
    }
}

impl Judge<'_> {
    fn change(&self, link: usize, column: usize) -> Option<Change> {
        self.plan.links[link].view.iter().copied().find(|change| change.column() == column)
    }

    fn is_held(&self, link: usize, column: usize) -> bool {
        matches!(self.change(link, column), Some(Change::Set(..)))
    }

    /// The share of the target's rows that are not in the link's own cell.
    fn rest(&self, link: usize) -> f64 {
        let [cell, target] =
            [self.plan.links[link].cell, self.plan.target(link)].map(|cell| &self.design.cells[cell]);
        let rest = if target.holds(cell) { 1.0 - cell.size.mass / target.size.mass } else { 1.0 };
        if rest > ROUNDING { rest } else { 0.0 }
    }

    /// The chance that a cell has none of a level which is this share of its target.
    fn chance(&self, link: usize, share: f64) -> f64 {
        let [cell, target] = [self.plan.links[link].cell, self.plan.target(link)]
            .map(|cell| self.design.cells[cell].size.effective);
        let others = self.rest(link) * target;
        (others / (others + cell)).powf(share * target)
    }

    /// The same, if the level were one that whole clusters have or lack.
    fn chance_by_cluster(&self, link: usize, share: f64) -> f64 {
        let clusters = Some(self.schema.clusters as f64).filter(|&clusters| clusters > 0.0);
        self.chance(link, share * clusters.map_or(1.0, |clusters| (clusters / self.schema.people()).min(1.0)))
    }

    /// A numeric column in the sections of a cell. Conditions can only narrow its range.
    fn summary(&self, cell: usize, column: usize) -> Summary {
        let Kind::Numeric(sections) = &self.schema.columns[column].kind else { return Summary::EMPTY };
        self.design.cells[cell]
            .sections
            .iter()
            .fold(Summary::EMPTY, |all, &section| all.merge(sections[section]))
    }

    /// For each link, the numeric columns on which its target may lie outside its cell's range.
    fn ranges(&self) -> Result<Vec<Vec<Shortfall>>> {
        let is_numeric = |(_, variable): &(usize, &Variable)| {
            matches!(variable.name, Name::Value(_)) && variable.change.is_none()
        };
        let mut terms = Vec::new();
        let mut tails = Vec::new();
        let mut open = Vec::new();
        for (link, (index, variable)) in (0..self.plan.links.len()).flat_map(|link| {
            self.design.variables.iter().enumerate().filter(is_numeric).map(move |variable| (link, variable))
        }) {
            let column = variable.column().expect("it is numeric");
            let target = self.plan.target(link);
            let own = self.summary(self.plan.links[link].cell, column);
            let theirs = self.summary(target, column);
            let change = self.change(link, column);
            let margin = if change.is_some() || own.is_constant() { ROUNDING.sqrt() } else { OVERLAP.margin }
                * variable.deviation;
            let seen = |x: f64| change.map_or(x, |change| change.apply(x));
            let low = own.min - margin;
            let high = own.max + margin;
            let mean = seen(theirs.mean);
            // Cantelli's bound on the share of a column that lies this far from its mean.
            let bound = |distance: f64| {
                if distance > 0.0 { 1.0 / (1.0 + (distance / theirs.deviation()).powi(2)) } else { 1.0 }
            };
            let most = f64::from(seen(theirs.min) < low) * bound(mean - low)
                + f64::from(seen(theirs.max) > high) * bound(high - mean);
            let rest = if change.is_some() { 1.0 } else { self.rest(link) };
            if variable.stage > self.plan.links[link].stage
                || rest == 0.0
                || !(most > OVERLAP.slight * rest || (own.is_constant() && most > 0.0))
            {
                continue;
            }
            let [low, high] = match change {
                Some(Change::Set(..)) => [f64::MAX; 2],
                _ => [low, high].map(|x| variable.standardise(x - seen(0.0))),
            };
            let place = terms.iter().position(|known| *known == Term::linear(index)).unwrap_or(terms.len());
            terms.extend((place == terms.len()).then(|| Term::linear(index)));
            tails.push(Tail { cell: target, regressor: INTERCEPT + 1 + place, low, high });
            let gap = (mean - own.mean) / variable.deviation;
            open.push((
                link,
                column,
                rest,
                variable.stage,
                Culprit {
                    term: vec![variable.name],
                    target: mean,
                    low: own.min,
                    high: own.max,
                    gap,
                    outside: None,
                },
            ));
        }
        let mut found: Vec<_> = self.plan.links.iter().map(|_| Vec::new()).collect();
        if !tails.is_empty() {
            // Only a large share matters, and the subsample measures that well enough.
            let scope =
                self.rows.subsamples(self.schema.rows, terms.len()).first().copied().unwrap_or(Scope::All);
            let mut design = self.design.with_terms(&terms);
            if scope != Scope::All {
                design = self.rows.census(&design, scope)?;
            }
            let shares = self.rows.sum(&design, Work::Tails(Tails(tails)), scope)?.take(0, (1, open.len()));
            for ((link, column, rest, stage, culprit), &share) in
                open.into_iter().zip(&shares).filter(|(_, share)| **share > 0.0)
            {
                let outside = (share / rest).min(1.0);
                let is_level = culprit.low == culprit.high;
                let is_as_seen = self.change(link, column).is_none();
                let by_chance = is_as_seen && self.chance(link, share) >= OVERLAP.no_chance;
                let is_fatal = match is_level {
                    true => {
                        outside > OVERLAP.most_levels
                            || (!by_chance && outside >= OVERLAP.large_group[usize::from(stage > 0)])
                    }
                    false => outside > OVERLAP.apart && !by_chance,
                };
                found[link].push(Shortfall {
                    column,
                    culprit: Culprit { outside: Some(outside), ..culprit },
                    by_chance: is_as_seen && self.chance_by_cluster(link, share) >= OVERLAP.no_chance,
                    is_fatal,
                });
            }
        }
        Ok(found)
    }

    /// The categories that have levels in a link's target which its cell lacks.
    fn levels(&self, link: usize, grams: &Grams) -> Vec<Shortfall> {
        let cell = &grams.cells[self.plan.links[link].cell];
        let target = &grams.cells[self.plan.target(link)];
        let mut categories = BTreeMap::<usize, Vec<(Name, f64, f64)>>::new();
        for regressor in grams.regressors(self.plan.links[link].stage) {
            let term = grams.term(regressor);
            if let Some(Variable { name: name @ Name::Level(column, _), .. }) = grams.design.variable(term) {
                let [own, theirs] =
                    [cell, target].map(|gram| grams.design.restore(term, gram[[INTERCEPT, regressor]]));
                categories.entry(*column).or_default().push((*name, own, theirs));
            }
        }
        let shortfall = |(column, mut levels): (usize, Vec<(Name, f64, f64)>)| {
            let reference = self
                .design
                .variables
                .iter()
                .find(|level| level.reference && level.column() == Some(column))?;
            let is_whole =
                self.design.variables.iter().filter(|level| level.column() == Some(column)).count()
                    <= levels.len() + 1;
            let (own, theirs) =
                levels.iter().fold((1.0, 1.0), |(own, theirs), level| (own - level.1, theirs - level.2));
            levels.extend(is_whole.then_some((reference.name, own, theirs)));
            levels.retain(|&(_, own, theirs)| {
                own < ROUNDING && theirs >= ROUNDING && !self.is_held(link, column)
            });
            let &(name, _, share) = levels.iter().max_by(|a, b| a.2.total_cmp(&b.2))?;
            let outside = |keep: &dyn Fn(f64) -> bool| {
                levels.iter().map(|level| level.2).filter(|&share| keep(share)).sum::<f64>() / self.rest(link)
            };
            let all = outside(&|_| true);
            let beyond_chance = outside(&|share| self.chance(link, share) < OVERLAP.no_chance);
            let gap = share / (share * (1.0 - share)).sqrt().max(ROUNDING);
            Some(Shortfall {
                column,
                culprit: Culprit {
                    term: vec![name],
                    target: share,
                    low: 0.0,
                    high: 0.0,
                    gap,
                    outside: Some(all.min(1.0)),
                },
                by_chance: beyond_chance == 0.0,
                is_fatal: all > OVERLAP.most_levels
                    || beyond_chance >= OVERLAP.large_group[usize::from(reference.stage > 0)],
            })
        };
        categories.into_iter().filter_map(shortfall).collect()
    }

    /// From the regression of the cell's indicator on the terms, with the terms that weigh most in it.
    fn separation(&self, link: usize, grams: &Grams) -> Result<Option<(f64, Vec<Culprit>)>> {
        let cells = [self.plan.links[link].cell, self.plan.target(link)];
        let ([cell, target], [own, theirs]) =
            (cells.map(|cell| &self.design.cells[cell]), cells.map(|cell| &grams.cells[cell]));
        if !self.plan.links[link].view.is_empty() {
            return Ok(None);
        }
        let (share, rows) = match target.holds(cell) {
            true => (cell.size.mass / target.size.mass, target.size.effective),
            false => (
                cell.size.mass / (cell.size.mass + target.size.mass),
                cell.size.effective + target.size.effective,
            ),
        };
        let union = if target.holds(cell) { theirs.clone() } else { own * share + theirs * (1.0 - share) };
        let regressors = grams.regressors(self.plan.links[link].stage.min(NEVER - 1));
        let regression = Regression::new(&union, &regressors, self.rows.monitor())?;
        let products = &own.row(INTERCEPT) * share;
        let freedom = rows - regression.kept().len() as f64;
        let slopes = regression.fit(products.view());
        let unexplained = ((share - slopes.dot(&products)) / (share * (1.0 - share)) * (rows - 1.0)
            / freedom)
            .clamp(ROUNDING, 1.0);
        let culprit = |&regressor: &usize| {
            let deviation =
                (union[[regressor, regressor]] - union[[INTERCEPT, regressor]].powi(2)).max(ROUNDING).sqrt();
            let gap = (theirs[[INTERCEPT, regressor]] - own[[INTERCEPT, regressor]]) / deviation;
            let term = grams.design.names(grams.term(regressor));
            (
                (slopes[regressor] * deviation).abs(),
                Culprit { term, target: 0.0, low: 0.0, high: 0.0, gap, outside: None },
            )
        };
        let mut blamed: Vec<_> = regressors[1..].iter().map(culprit).collect();
        blamed.sort_by(|a, b| b.0.total_cmp(&a.0));
        let least = MINOR * blamed.first().map_or(0.0, |worst| worst.0);
        let culprits =
            blamed.into_iter().take(MOST_NAMED).filter(|one| one.0 >= least).map(|one| one.1).collect();
        let distance = ((1.0 - unexplained) / (unexplained * share * (1.0 - share))).sqrt();
        Ok((freedom >= OVERLAP.least_freedom).then_some((distance, culprits)))
    }
}
