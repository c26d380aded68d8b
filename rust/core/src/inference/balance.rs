//! Each link's weights against its target, on terms inside and outside the basis.

use std::collections::HashSet;

use super::comparison::Comparison;
use crate::basis::{MAX_TERMS, Name, Staged, Variable};
use crate::error::Result;
use crate::pass::Rows;
use crate::plan::Model;

/// A product that varies less than this is constant, and has no standardised gap.
const CONSTANT: f64 = 1e-6;

/// One term under one link's weights. Gaps to the target are in standard deviations of the term.
pub struct Balance {
    /// The number of the link.
    pub link: usize,
    /// The factors of the term.
    pub term: Vec<Name>,
    /// The gap under the sampling weights.
    pub before: f64,
    /// The gap under the calibrated weights.
    pub after: f64,
    /// Whether the link balances it.
    pub in_basis: bool,
}

impl Model {
    /// Terms that are one degree above some term of the basis: powers first, up to the limit on terms.
    fn next_order_terms(&self) -> Vec<Staged> {
        let design = &self.basis.design;
        let inside = self.basis.staged();
        let mut seen: HashSet<_> = inside.iter().map(|staged| staged.term.clone()).collect();
        let is_learned =
            |staged: &Staged| design.variable(&staged.term).and_then(Variable::learned).is_some();
        let inside: Vec<_> = inside.into_iter().filter(|staged| !is_learned(staged)).collect();
        let linear =
            inside.iter().filter(|staged| staged.term.degree() == 1).map(|staged| staged.term.factors()[0]);
        let multipliers: Vec<_> = linear.filter(|&variable| design.variables[variable].is_plain()).collect();
        let powers = inside
            .iter()
            .filter(|staged| staged.term.is_pure())
            .map(|staged| (&staged.term, staged.term.factors()[0]));
        let products =
            inside.iter().flat_map(|staged| multipliers.iter().map(|&variable| (&staged.term, variable)));
        let children =
            powers.chain(products).filter_map(|(parent, variable)| parent.times(variable, &design.variables));
        children
            .filter(|term| seen.insert(term.clone()))
            .take(MAX_TERMS)
            .map(|term| Staged::earliest(term, design))
            .collect()
    }

    /// The balance of every link, on its own terms and those of the next order.
    pub fn balance(&self, rows: &dyn Rows) -> Result<Vec<Balance>> {
        let design = self.design();
        let mut terms = self.spanned_terms();
        let spanned = terms.len();
        terms.extend(self.next_order_terms());
        let Comparison { plain, weighted, targets, deviation, .. } = Comparison::new(self, rows, &terms)?;
        let mut table = Vec::new();
        for (index, link) in self.plan.links.iter().enumerate() {
            let (Some(after), Some(target)) = (&weighted[index], &targets[index]) else { continue };
            for (i, staged) in terms.iter().enumerate() {
                if design.stage(&staged.term) <= link.stage && deviation[i] > CONSTANT && !target[i].is_nan()
                {
                    table.push(Balance {
                        link: index,
                        term: design.names(&staged.term),
                        before: (plain[link.cell][i] - target[i]) / deviation[i],
                        after: (after[i] - target[i]) / deviation[i],
                        in_basis: i < spanned && staged.stage <= link.stage,
                    });
                }
            }
        }
        Ok(table)
    }
}
