//! Which terms are worth an exact test in one round.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use ndarray::Array2;

use super::forward::Bar;
use crate::basis::{Design, Term, Variable};
use crate::pass::Work;
use crate::pass::search::{RUN, Screen};
use crate::rows::{Rows, Scope};
use crate::{Name, Result};

/// The most powers, and the most other products, that get an exact test. Its cost is their square.
const SHORTLIST: [usize; 2] = [32, 48];

pub struct Candidates {
    parents: Vec<Term>,
    multipliers: Vec<Term>,
    /// Each product, with the positions of a parent and a multiplier that give it.
    products: BTreeMap<Term, (usize, usize)>,
    logarithms: Vec<Term>,
}

impl Candidates {
    /// Each chosen term times one more variable, among those of the stages up to `stage`.
    pub fn new(
        design: &Design,
        chosen: &[Term],
        stage: usize,
        max_degree: usize,
        max_power: impl Fn(&Variable) -> usize,
    ) -> Self {
        let variables = &design.variables;
        let taken: HashSet<_> = chosen.iter().collect();
        let mut parents: Vec<_> = chosen.iter().filter(|term| design.stage(term) <= stage).cloned().collect();
        let kept_in = |column| {
            parents
                .iter()
                .filter(|term| term.degree() == 1 && variables[term.factors()[0]].column() == column)
                .count()
        };
        let unchosen = (1..variables.len()).map(Term::linear).filter(|term| !taken.contains(term));
        let (mut logarithms, mut references) = (Vec::new(), Vec::new());
        for term in unchosen {
            let variable = &variables[term.factors()[0]];
            match variable.name {
                Name::Log(column) if kept_in(column) > 0 => logarithms.push(term),
                // With it among the candidates, the choice of reference does not matter.
                Name::Level(column, _) if variable.reference && kept_in(column) > 1 => references.push(term),
                _ => {}
            }
        }
        parents.extend(references);
        let multipliers: Vec<_> = parents.iter().filter(|term| term.degree() == 1).cloned().collect();

        // An odd or even function shows nothing at the next degree, so each term also looks two
        // steps ahead in its own variables.
        let next = parents
            .iter()
            .flat_map(|term| term.factors().iter().filter_map(|&own| term.times(own, variables)));
        let ahead: BTreeSet<_> = next.filter(|term| !taken.contains(term)).collect();
        let first_ahead = parents.len();
        parents.extend(ahead);

        let mut products = BTreeMap::new();
        for (i, parent) in parents.iter().enumerate() {
            for (j, variable) in multipliers.iter().map(|term| term.factors()[0]).enumerate() {
                let is_power = parent.is_pure() && parent.factors()[0] == variable;
                if parent.degree() >= if is_power { max_power(&variables[variable]) } else { max_degree } {
                    continue;
                }
                let is_other_form =
                    |&old: &usize| old != variable && variables[old].column() == variables[variable].column();
                if parent.factors().iter().any(is_other_form)
                    || (i >= first_ahead && !parent.factors().contains(&variable))
                {
                    continue;
                }
                if let Some(term) = parent.times(variable, variables).filter(|term| !taken.contains(term)) {
                    products.entry(term).or_insert((i, j));
                }
            }
        }
        Self { parents, multipliers, products, logarithms }
    }

    pub fn count(&self) -> usize {
        self.products.len() + self.logarithms.len()
    }

    /// The most promising candidates, by their robust correlations with the residuals.
    ///
    /// At least `least` powers and as many other products are kept, and more if they look needed.
    pub fn shortlist(
        self,
        rows: &dyn Rows,
        design: &Design,
        residuals: &[Array2<f64>; 2],
        bar: Bar,
        least: usize,
    ) -> Result<Vec<Term>> {
        if self.products.len() <= SHORTLIST.map(|most| most.min(least)).iter().sum() {
            return Ok(self.logarithms.into_iter().chain(self.products.into_keys()).collect());
        }
        let (parents, multipliers) = (self.parents.len(), self.multipliers.len());
        let mut spans = vec![multipliers..0; parents.div_ceil(RUN)];
        for &(parent, multiplier) in self.products.values() {
            let span = &mut spans[parent / RUN];
            *span = span.start.min(multiplier)..span.end.max(multiplier + 1);
        }
        let work = residuals
            .clone()
            .map(|residuals| Work::Screen(Screen { residuals, parents, multipliers, spans: spans.clone() }));
        let sums =
            rows.sum(&design.extended(self.parents.iter().chain(&self.multipliers)), work, Scope::All)?;
        let promise = |term: &Term, at: (usize, usize)| {
            let (mut outcome, mut score, mut variance) = (0.0, 0.0, 0.0);
            for ([scores, variances], outcomes) in
                sums.iter().filter_map(|arm| arm.tables.as_chunks().0.split_last())
            {
                outcome += outcomes
                    .iter()
                    .map(|[scores, variances]| scores[at].powi(2) / variances[at])
                    .fold(0.0, f64::max);
                (score, variance) = (score + scores[at], variance + variances[at]);
            }
            // A term's divisors explain more of it as its degree rises, so it looks weaker than it is.
            let repeats = term.factors().windows(2).filter(|pair| pair[0] == pair[1]).count();
            let hidden = 1.5f64.powi((repeats + term.degree() - 2) as i32);
            hidden * outcome / bar.for_imbalance(hidden * score * score / variance)
        };
        let mut ranked: Vec<_> =
            self.products.into_iter().map(|(term, at)| (promise(&term, at), term)).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let kinds: [Vec<_>; 2] = ranked.into_iter().partition(|(_, term)| term.is_pure()).into();
        let best = kinds.into_iter().zip(SHORTLIST).flat_map(|(ranked, most)| {
            ranked
                .into_iter()
                .enumerate()
                .take(most)
                .filter(|(rank, (promise, _))| *rank < least || *promise > 1.0)
        });
        Ok(self.logarithms.into_iter().chain(best.map(|(_, (_, term))| term)).collect())
    }
}
