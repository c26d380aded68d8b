//! What a question asks of the rows.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::basis::{Cell, Change};
use crate::error::{Error, Result};

/// One calibration: weights that make a cell match a target on the terms of a basis.
#[derive(Clone, Deserialize, PartialEq, Serialize)]
pub struct Link {
    /// The rows to weight.
    pub cell: usize,
    /// Which of the nested bases to balance.
    pub stage: usize,
    /// The earlier link whose weighted rows are the target. Without one, the population is.
    pub parent: Option<usize>,
    /// How the target's rows are changed before their terms are averaged.
    pub view: Vec<Change>,
    /// If the parent supplies only some of the columns.
    #[serde(default)]
    pub second: Option<SecondParent>,
}

/// Supplies some columns of a target, independently of the first parent's given the covariates.
#[derive(Clone, Deserialize, PartialEq, Serialize)]
pub struct SecondParent {
    /// An earlier link, or else the population. Its rows are taken with no view.
    pub link: Option<usize>,
    /// The columns that it supplies. It also supplies each term that holds the dose and none of `drawn`,
    /// since the dose belongs to its world.
    pub columns: Vec<usize>,
    /// The columns that the first parent supplies.
    pub drawn: Vec<usize>,
}

impl Link {
    /// The links that it builds on.
    pub(crate) fn parents(&self) -> impl Iterator<Item = usize> {
        self.parent.into_iter().chain(self.second.as_ref().and_then(|second| second.link))
    }
}

#[cfg(test)]
impl Link {
    /// With no view and no second parent.
    pub(crate) fn plain(cell: usize, stage: usize, parent: Option<usize>) -> Self {
        Self { cell, stage, parent, view: Vec::new(), second: None }
    }
}

#[cfg(test)]
impl Plan {
    /// For everyone, with a mean at the end of each link.
    pub(crate) fn of(links: Vec<Link>) -> Self {
        let means =
            (0..links.len()).map(|link| Mean { link, is_confounded: false, baseline: None }).collect();
        Self { population: 0, links, means }
    }
}

/// The weighted mean of the outcome at the end of a chain of links.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Mean {
    /// The last link.
    pub link: usize,
    /// Whether a hidden confounder of mediators and outcome would bias it.
    pub is_confounded: bool,
    /// A link on the same cell, if that bias is one of the difference between the two means.
    #[serde(default)]
    pub baseline: Option<usize>,
}

impl Mean {
    /// The links whose weights, with these signs, add up to what a hidden confounder would act on.
    pub(crate) fn signed_links(&self) -> impl Iterator<Item = (usize, f64)> + Clone {
        [(self.link, 1.0)].into_iter().chain(self.baseline.map(|link| (link, -1.0)))
    }
}

/// The links of a question, and the means that it wants.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Plan {
    /// The cell that every chain starts from.
    pub population: usize,
    /// Each comes after its parent.
    pub links: Vec<Link>,
    /// In the order of the results.
    pub means: Vec<Mean>,
}

impl Plan {
    pub(crate) fn check(&self, cells: &[Cell], sections: usize, last_stage: usize) -> Result<()> {
        let is_sound = |(index, link): (usize, &Link)| {
            link.cell < cells.len() && link.stage <= last_stage && link.parents().all(|parent| parent < index)
        };
        let is_whole = cells
            .first()
            .is_some_and(|all| all.sections.iter().copied().eq(0..sections) && all.conditions.is_empty())
            && cells.iter().flat_map(|cell| &cell.sections).all(|&section| section < sections)
            && self.population < cells.len()
            && self.links.iter().enumerate().all(is_sound)
            && !self.means.is_empty()
            && self.means.iter().all(|mean| mean.signed_links().all(|(link, _)| link < self.links.len()));
        is_whole.then_some(()).ok_or_else(|| Error::Invalid("the plan names what it does not hold".into()))
    }

    /// The stages that some link balances, in order.
    pub(crate) fn stages(&self) -> Vec<usize> {
        Vec::from_iter(self.links.iter().map(|link| link.stage).collect::<BTreeSet<_>>())
    }

    /// A link and all that it builds on, the last first.
    pub(crate) fn ancestors(&self, link: usize) -> Vec<usize> {
        let mut found = vec![link];
        for earlier in (0..link).rev() {
            if found.iter().any(|&child| self.links[child].parents().any(|parent| parent == earlier)) {
                found.push(earlier);
            }
        }
        found
    }

    /// A link and then its first parents, back to the population.
    pub(crate) fn chain(&self, link: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(link), |&link| self.links[link].parent)
    }

    /// The cell of the rows that a link must match.
    pub(crate) fn target(&self, link: usize) -> usize {
        self.links[link].parent.map_or(self.population, |parent| self.links[parent].cell)
    }

    /// Whether a link's cell is the population as it stands, and so needs no weights.
    pub(crate) fn is_trivial(&self, link: usize) -> bool {
        let Link { cell, parent, view, second, .. } = &self.links[link];
        *cell == self.population && parent.is_none() && view.is_empty() && second.is_none()
    }

    /// The first shift that a view makes, if any.
    pub(crate) fn shift(&self) -> Option<Change> {
        self.links
            .iter()
            .flat_map(|link| &link.view)
            .copied()
            .find(|change| matches!(change, Change::Shift(..)))
    }

    /// The column that it shifts.
    pub(crate) fn dose(&self) -> Option<usize> {
        self.shift().map(Change::column)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::basis::Size;

    /// Each arm, and then the treated as the controls' mediators and their own levels would have them.
    fn plan() -> Plan {
        let second = Some(SecondParent { link: Some(1), columns: vec![3], drawn: vec![2] });
        let links = vec![
            Link::plain(1, 0, None),
            Link::plain(2, 0, None),
            Link { second, ..Link::plain(2, 1, Some(0)) },
        ];
        Plan { population: 0, links, means: vec![Mean { link: 2, is_confounded: true, baseline: None }] }
    }

    fn cells() -> Vec<Cell> {
        let cell = |sections| Cell { sections, conditions: Vec::new(), size: Size::default() };
        vec![cell(vec![0, 1]), cell(vec![0]), cell(vec![1])]
    }

    #[test]
    fn a_second_parent_is_an_ancestor_but_no_part_of_the_chain() {
        assert_eq!(plan().ancestors(2), [2, 1, 0]);
        assert_eq!(plan().chain(2).collect::<Vec<_>>(), [2, 0]);
        assert_eq!((plan().target(2), plan().target(0)), (1, 0));
    }

    #[test]
    fn only_the_population_as_it_stands_needs_no_weights() {
        let shifted = Link { view: vec![Change::Shift(4, 0.5)], ..Link::plain(0, 0, None) };
        let plan = Plan { links: vec![Link::plain(0, 0, None), shifted, Link::plain(1, 0, None)], ..plan() };
        assert_eq!([0, 1, 2].map(|link| plan.is_trivial(link)), [true, false, false]);
        assert_eq!(plan.dose(), Some(4));
    }

    #[test]
    fn a_plan_is_refused_if_it_names_what_is_not_there() {
        assert!(plan().check(&cells(), 2, 1).is_ok());
        assert!(plan().check(&cells(), 2, 0).is_err());
        assert!(plan().check(&cells()[..2], 2, 1).is_err());
        let mut circular = plan();
        circular.links[0].parent = Some(2);
        assert!(circular.check(&cells(), 2, 1).is_err());
    }
}
