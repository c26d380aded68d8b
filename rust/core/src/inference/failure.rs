//! Which terms are to blame when no weights exist.

use super::comparison::Comparison;
use crate::basis::{Name, Staged, padded};
use crate::error::Result;
use crate::pass::Rows;
use crate::plan::Model;
use crate::solver::{Fault, System};

/// A message can name this many terms and still be read.
pub const MOST_NAMED: usize = 4;
/// A term with less than this share of the worst one's blame is not named.
pub const MINOR: f64 = 0.1;
/// A target this many standard deviations out of range is in range but for rounding.
const ROUNDING: f64 = 1e-8;

/// A link with no solution.
#[derive(Clone, Debug)]
pub struct Failure {
    /// The number of the link.
    pub link: usize,
    /// Whether it is certain that no weights exist. If not, the solver merely found none.
    pub proven: bool,
    /// Whether each culprit is out of reach by itself. If not, they are so only together.
    pub alone: bool,
    /// The terms at fault, the worst first.
    pub culprits: Vec<Culprit>,
}

/// A term that a cell cannot match. Values are in the column's own units if the term is one.
#[derive(Clone, Debug)]
pub struct Culprit {
    /// The factors of the term.
    pub term: Vec<Name>,
    /// The mean to match.
    pub target: f64,
    /// Its least value in the cell.
    pub low: f64,
    /// Its greatest value in the cell.
    pub high: f64,
    /// From the cell's mean to the target, in standard deviations.
    pub gap: f64,
    /// The share of the target's other rows that lie outside that range, if that is the fault.
    pub outside: Option<f64>,
}

impl Model {
    pub(crate) fn explain(&self, rows: &dyn Rows, system: &System) -> Result<Vec<Failure>> {
        let faults =
            system.calibrations.iter().enumerate().filter_map(|(index, done)| Some((index, done.fault()?)));
        let faults: Vec<_> = faults.filter(|(_, fault)| !matches!(fault, Fault::Inherited)).collect();
        if faults.is_empty() {
            return Ok(Vec::new());
        }
        let terms = self.spanned_terms();
        let comparison = Comparison::new(self, rows, &terms)?;
        Ok(faults
            .into_iter()
            .filter_map(|(index, fault)| self.blame(index, fault, &terms, &comparison))
            .collect())
    }

    fn blame(
        &self,
        link: usize,
        fault: &Fault,
        terms: &[Staged],
        comparison: &Comparison,
    ) -> Option<Failure> {
        let design = self.design();
        let cell = self.plan.links[link].cell;
        let target = comparison.targets[link].as_ref()?;
        let gap = |i: usize| (target[i] - comparison.plain[cell][i]) / comparison.deviation[i];
        let excess = |i: usize| {
            let (low, high) = comparison.ranges[cell][i];
            (low - target[i]).max(target[i] - high) / comparison.deviation[i]
        };
        let balanced = || (0..terms.len()).filter(|&i| terms[i].stage <= self.plan.links[link].stage);
        let mut named: Vec<_> = balanced().filter(|&i| excess(i) > ROUNDING).collect();
        let alone = !named.is_empty();
        if let Some(lowest) = named.iter().map(|&i| terms[i].term.degree()).min() {
            named.retain(|&i| terms[i].term.degree() == lowest);
            named.sort_by(|&a, &b| excess(b).total_cmp(&excess(a)));
        } else {
            let combination = if let Fault::Separated(combination) = fault {
                Some(design.in_raw_terms(&padded(combination, design.width())))
            } else {
                None
            };
            let share = |i: usize| match (
                &combination,
                design.regressors().find(|(_, term)| **term == terms[i].term),
            ) {
                (Some(combination), Some((regressor, _))) => {
                    (combination[regressor] * comparison.deviation[i]).abs()
                }
                (Some(_), None) => 0.0,
                (None, _) => gap(i).abs(),
            };
            let mut shares: Vec<_> = balanced().map(|i| (share(i), i)).collect();
            shares.sort_by(|a, b| b.0.total_cmp(&a.0));
            named =
                shares.iter().filter(|(share, _)| *share >= MINOR * shares[0].0).map(|&(_, i)| i).collect();
        }
        let culprit = |&i: &usize| {
            let restore = |value| design.restore(&terms[i].term, value);
            let (low, high) = comparison.ranges[cell][i];
            let term = design.names(&terms[i].term);
            Culprit {
                term,
                target: restore(target[i]),
                low: restore(low),
                high: restore(high),
                gap: Some(gap(i)).filter(|gap| gap.is_finite()).unwrap_or(0.0),
                outside: None,
            }
        };
        let proven =
            matches!(fault, Fault::Separated(_)) || (alone && !self.weightings[link].distance.is_signed());
        Some(Failure { link, proven, alone, culprits: named.iter().take(MOST_NAMED).map(culprit).collect() })
    }
}
