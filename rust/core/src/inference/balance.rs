//! Each set of weights against its target, on terms inside and outside the basis.

use std::collections::HashSet;

use ndarray::{Array1, s};
use serde::Serialize;

use crate::basis::{MAX_TERMS, Staged, Term};
use crate::pass::Work;
use crate::pass::dual::{Duals, Query};
use crate::rows::{Rows, Scope};
use crate::{Model, Name, Result};

/// The means and ranges of some terms, in each arm and under each set of weights.
pub(super) struct Comparison {
    /// Under each arm's sampling weights.
    pub plain: [Array1<f64>; 2],
    pub weighted: Vec<Option<Array1<f64>>>,
    pub population: Array1<f64>,
    /// Over both arms.
    pub deviation: Array1<f64>,
    pub ranges: [Vec<(f64, f64)>; 2],
}

impl Comparison {
    pub fn new(model: &Model, rows: &dyn Rows, terms: &[Staged]) -> Result<Self> {
        let design = model.basis.design.extended(terms.iter().map(|staged| &staged.term));
        let (first, reach) = (model.basis.design.width(), design.width());
        let solved = model
            .solved()
            .map(|(index, solved)| Query { reach, ..model.query(index, solved.clone(), false) });
        let queries = [0, 1].map(|arm| Query::plain(arm, reach, false)).into_iter().chain(solved).collect();
        let answers =
            Duals { distance: model.distance, draw: None, queries }.evaluate(rows, &design, Scope::All)?;
        let means = |answer: usize| answers[answer].moments.slice(s![first..]).to_owned();
        let mut weighted = vec![None; model.coefficients.len()];
        for (answer, (index, _)) in (2..).zip(model.solved()) {
            weighted[index] = Some(means(answer));
        }
        let extents = rows.sum(&design, [Work::Extent, Work::Extent], Scope::All)?;
        let plain = [0, 1].map(means);
        let mix = |arms: &[Array1<f64>; 2], shares: [f64; 2]| &arms[0] * shares[0] + &arms[1] * shares[1];
        let squares = [0, 1].map(|arm| extents[arm].tables[0].slice(s![0, first..]).to_owned());
        let variance = mix(&squares, design.arm_shares()) - mix(&plain, design.arm_shares()).pow2();
        Ok(Self {
            population: mix(&plain, model.shares()),
            deviation: variance.mapv(|variance| variance.max(0.0).sqrt()),
            ranges: extents
                .map(|sums| sums.lows.chunks(2).skip(first).map(|lows| (lows[0], -lows[1])).collect()),
            plain,
            weighted,
        })
    }

    pub fn target(&self, index: usize) -> Option<&Array1<f64>> {
        if index < 2 { Some(&self.population) } else { self.weighted[1 - index % 2].as_ref() }
    }
}

/// One term under one set of weights. Gaps to the target are in standard deviations of the term.
#[derive(Serialize)]
pub struct Balance {
    /// The number of the calibration.
    pub calibration: usize,
    /// The factors of the term.
    pub term: Vec<Name>,
    /// The gap under the sampling weights.
    pub before: f64,
    /// The gap under the calibrated weights.
    pub after: f64,
    /// Whether the calibration balances it.
    pub in_basis: bool,
}

impl Model {
    /// The basis's terms, and the levels that it spans without naming.
    pub(super) fn spanned_terms(&self) -> Vec<Staged> {
        let (design, mut terms) = (&self.basis.design, self.basis.staged());
        let references = (1..design.variables.len()).filter(|&variable| design.variables[variable].reference);
        for term in references.map(Term::linear) {
            terms.push(Staged::earliest(term, design));
        }
        terms.sort_by_key(|staged| (staged.stage, staged.term.degree(), staged.term.clone()));
        terms
    }

    /// Terms that are one degree above some term of the basis: powers first, up to the limit on terms.
    fn next_order_terms(&self) -> Vec<Staged> {
        let (design, inside) = (&self.basis.design, self.basis.staged());
        let mut seen: HashSet<_> = inside.iter().map(|staged| staged.term.clone()).collect();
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

    /// The balance of every set of weights, on its own terms and those of the next order.
    pub fn balance(&self, rows: &dyn Rows) -> Result<Vec<Balance>> {
        let (design, mut terms) = (&self.basis.design, self.spanned_terms());
        let spanned = terms.len();
        terms.extend(self.next_order_terms());
        let comparison = Comparison::new(self, rows, &terms)?;
        let mut table = Vec::new();
        for (calibration, _) in self.solved() {
            let (Some(after), Some(target)) =
                (&comparison.weighted[calibration], comparison.target(calibration))
            else {
                continue;
            };
            for (i, staged) in terms.iter().enumerate() {
                // A product can be constant, and then has no standardised gap.
                if design.stage(&staged.term) <= calibration / 2 && comparison.deviation[i] > 1e-6 {
                    table.push(Balance {
                        calibration,
                        term: design.names(&staged.term),
                        before: (comparison.plain[calibration % 2][i] - target[i]) / comparison.deviation[i],
                        after: (after[i] - target[i]) / comparison.deviation[i],
                        in_basis: i < spanned && staged.stage <= calibration / 2,
                    });
                }
            }
        }
        Ok(table)
    }
}
