//! The numeric columns on which a target lies outside its cell's range.

use super::judge::{Judge, ROUNDING, Shortfall};
use super::settings::OVERLAP;
use crate::basis::{Change, FIRST_TERM, Name, Term, Variable};
use crate::error::Result;
use crate::inference::Culprit;
use crate::pass::Scope;
use crate::pass::describe::Tail;
use crate::schema::Kind;
use crate::summary::Summary;

/// A column on which enough of a link's target may be out of range to be worth counting.
struct Suspect {
    link: usize,
    column: usize,
    /// The share of the target that the cell must stand for.
    rest: f64,
    culprit: Culprit,
    tail: Tail,
}

impl Judge<'_> {
    pub fn ranges(&self) -> Result<Vec<Shortfall>> {
        let is_numeric = |&index: &usize| {
            let variable = &self.design.variables[index];
            matches!(variable.name, Name::Value(_)) && variable.change.is_none()
        };
        let numeric = (1..self.design.variables.len()).filter(is_numeric);
        let terms: Vec<_> = numeric.map(Term::linear).collect();
        let design = self.design.with_terms(&terms);
        // The schema knows the range of a whole section, but not of the rows that meet a condition.
        let has_conditions = design.cells.iter().any(|cell| !cell.conditions.is_empty());
        let measured = has_conditions.then(|| self.rows.ranges(&design, Scope::All)).transpose()?;

        let mut suspects = Vec::new();
        for link in (0..self.plan.links.len()).filter(|&link| !self.cell(link).is_empty()) {
            for (regressor, term) in (FIRST_TERM..).zip(&terms) {
                let variable = &design.variables[term.factors()[0]];
                let range = measured.as_ref().filter(|_| !self.cell(link).conditions.is_empty());
                let range = range.map(|ranges| ranges[self.plan.links[link].cell][regressor]);
                suspects.extend(self.suspect(link, regressor, variable, range));
            }
        }
        if suspects.is_empty() {
            return Ok(Vec::new());
        }
        let (design, scope) = self.sampled(&design)?;
        let shares = self.shares(&design, scope, suspects.iter().map(|one| one.tail.clone()).collect())?;
        let found = suspects.into_iter().zip(shares).filter(|(_, share)| *share > 0.0);
        Ok(found.map(|(suspect, share)| self.out_of_range(suspect, share)).collect())
    }

    /// A numeric column in the sections of a cell.
    fn summary(&self, cell: usize, column: usize) -> Summary {
        let Kind::Numeric(sections) = &self.schema.columns[column].kind else { return Summary::EMPTY };
        self.design.cells[cell]
            .sections
            .iter()
            .fold(Summary::EMPTY, |all, &section| all.merge(sections[section]))
    }

    /// `range` is that of the standardised variable in the cell, if it is narrower than its sections'.
    fn suspect(
        &self,
        link: usize,
        regressor: usize,
        variable: &Variable,
        range: Option<(f64, f64)>,
    ) -> Option<Suspect> {
        let column = variable.column().filter(|_| self.must_match(link, variable))?;
        let own = self.summary(self.plan.links[link].cell, column);
        let (least, greatest) =
            range.map_or((own.min, own.max), |(low, high)| (variable.restore(low), variable.restore(high)));
        let change = self.change(link, column);
        let is_constant = least == greatest;
        let margin = if change.is_some() || is_constant { ROUNDING.sqrt() } else { OVERLAP.margin };
        let low = least - margin * variable.deviation;
        let high = greatest + margin * variable.deviation;

        let theirs = self.summary(self.plan.target(link), column);
        let seen = |x: f64| change.map_or(x, |change| change.apply(x));
        let mean = seen(theirs.mean);
        let below = if seen(theirs.min) < low { cantelli(mean - low, theirs.deviation()) } else { 0.0 };
        let above = if seen(theirs.max) > high { cantelli(high - mean, theirs.deviation()) } else { 0.0 };
        let rest = if change.is_some() { 1.0 } else { self.rest(link) };
        let slight = if is_constant { 0.0 } else { OVERLAP.slight * rest };
        if rest == 0.0 || below + above <= slight {
            return None;
        }

        let [low, high] = match change {
            // Every row is then outside.
            Some(Change::Set(..)) => [f64::MAX; 2],
            _ => [low, high].map(|x| variable.standardise(x - seen(0.0))),
        };
        let gap = (mean - own.mean) / variable.deviation;
        let culprit = Culprit {
            term: vec![variable.name],
            target: mean,
            low: least,
            high: greatest,
            gap,
            outside: None,
        };
        Some(Suspect {
            link,
            column,
            rest,
            culprit,
            tail: Tail { cell: self.plan.target(link), regressor, low, high },
        })
    }

    fn out_of_range(&self, Suspect { link, column, rest, culprit, .. }: Suspect, share: f64) -> Shortfall {
        let outside = (share / rest).min(1.0);
        let is_unchanged = self.change(link, column).is_none();
        let by_chance = is_unchanged && self.may_be_chance(link, share);
        // A few drop-outs may be unlike all who stayed, and the study still says much of everyone else.
        let of_target = if self.cell(link).conditions.is_empty() { outside } else { share };
        let is_fatal = if culprit.low == culprit.high {
            of_target > OVERLAP.most_levels || (!by_chance && of_target >= self.large_group(column))
        } else {
            of_target > OVERLAP.apart && !by_chance
        };
        Shortfall {
            link,
            column,
            culprit: Culprit { outside: Some(outside), ..culprit },
            by_chance: is_unchanged && self.may_be_chance_by_cluster(link, share),
            among_like_rows: false,
            is_fatal,
        }
    }
}

/// Cantelli's bound on the share of a column that lies this far to one side of its mean.
fn cantelli(distance: f64, deviation: f64) -> f64 {
    if distance > 0.0 { 1.0 / (1.0 + (distance / deviation).powi(2)) } else { 1.0 }
}
