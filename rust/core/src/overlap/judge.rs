//! What every check of overlap needs to know of a link's cell and its target.

use crate::basis::{Cell, Change, Design, Variable};
use crate::error::Result;
use crate::inference::Culprit;
use crate::pass::describe::{Tail, Tails};
use crate::pass::{Rows, Scope, Work};
use crate::plan::Plan;
use crate::schema::{Role, Schema};

use super::settings::OVERLAP;

/// A share below this is zero but for rounding.
pub const ROUNDING: f64 = 1e-12;

/// What a link's cell lacks of one column.
pub struct Shortfall {
    pub link: usize,
    pub column: usize,
    pub culprit: Culprit,
    pub by_chance: bool,
    pub among_like_rows: bool,
    pub is_fatal: bool,
}

pub struct Judge<'a> {
    pub rows: &'a dyn Rows,
    pub schema: &'a Schema,
    pub plan: &'a Plan,
    pub design: &'a Design,
}

impl Judge<'_> {
    pub fn cell(&self, link: usize) -> &Cell {
        &self.design.cells[self.plan.links[link].cell]
    }

    pub fn target(&self, link: usize) -> &Cell {
        &self.design.cells[self.plan.target(link)]
    }

    pub fn change(&self, link: usize, column: usize) -> Option<Change> {
        self.plan.links[link].view.iter().copied().find(|change| change.column() == column)
    }

    pub fn is_held(&self, link: usize, column: usize) -> bool {
        matches!(self.change(link, column), Some(Change::Set(..)))
    }

    /// Whether a link must match its first parent on a variable. A second parent has the cell's own values.
    pub fn must_match(&self, link: usize, variable: &Variable) -> bool {
        let link = &self.plan.links[link];
        let Some(column) = variable.column() else { return variable.stage <= link.stage };
        let is_own = |second: &crate::plan::SecondParent| {
            second.columns.contains(&column) || self.schema.role(Some(column)) == Some(Role::Dose)
        };
        let is_merged_level = self.schema.merged.as_ref().is_some_and(|merged| merged.column == column);
        variable.stage <= link.stage && !is_merged_level && !link.second.as_ref().is_some_and(is_own)
    }

    /// The share of the target's rows that are not in the link's own cell, or zero if they are too few to
    /// judge.
    ///
    /// A handful of rows can lie anywhere by chance. And if they are under `√n` of `n`, an error of a whole
    /// standard deviation in all their outcomes would move a mean by less than its standard error.
    pub fn rest(&self, link: usize) -> f64 {
        let cell = self.cell(link);
        let target = self.target(link);
        let rest = if target.holds(cell) { 1.0 - cell.size.mass / target.size.mass } else { 1.0 };
        if rest * target.size.effective.sqrt() >= 1.0 { rest } else { 0.0 }
    }

    /// Whether a cell could by chance have none of some rows that are this share of its target.
    ///
    /// If rows fell at random, each of them would miss the cell with the chance `others / (others + cell)`.
    pub fn may_be_chance(&self, link: usize, share: f64) -> bool {
        let target = self.target(link).size.effective;
        let others = self.rest(link) * target;
        (others / (others + self.cell(link).size.effective)).powf(share * target) >= OVERLAP.no_chance
    }

    /// The same, if whole clusters were such rows or were not.
    pub fn may_be_chance_by_cluster(&self, link: usize, share: f64) -> bool {
        let clusters = self.schema.clusters as f64;
        let for_a_person = if clusters > 0.0 { (clusters / self.schema.people()).min(1.0) } else { 1.0 };
        self.may_be_chance(link, share * for_a_person)
    }

    /// The share of a target that is too large to guess at, when the cell lacks it beyond chance.
    pub fn large_group(&self, column: usize) -> f64 {
        match self.schema.role(Some(column)) {
            Some(Role::Mediator) => OVERLAP.large_group_of_mediator,
            _ => OVERLAP.large_group_of_covariate,
        }
    }

    /// `design` on the smallest sample that there is. Only a large share matters, and that measures it.
    pub fn sampled(&self, design: &Design) -> Result<(Design, Scope)> {
        match self.rows.subsamples(self.schema.rows, design.width()).first() {
            Some(&scope) => Ok((self.rows.census(design, scope)?, scope)),
            None => Ok((design.clone(), Scope::All)),
        }
    }

    /// The share of each tail's cell that lies outside its range.
    pub fn shares(&self, design: &Design, scope: Scope, tails: Vec<Tail>) -> Result<Vec<f64>> {
        let shape = (1, tails.len());
        Ok(self.rows.sum(design, Work::Tails(Tails(tails)), scope)?.take(0, shape).into_iter().collect())
    }
}
