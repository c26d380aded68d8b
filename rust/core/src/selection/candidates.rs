//! Which products are worth an exact test in one round.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::ops::Range;

use ndarray::Array2;

use super::responses::Residual;
use super::settings::SEARCH;
use super::threshold::{Threshold, may_be_idle};
use crate::basis::{Design, NEVER, Name, Term, Variable};
use crate::pass::search::RUN;
use crate::schema::{Role, Schema};

/// Which terms a search looks among.
#[derive(Clone, Copy, PartialEq)]
pub enum Sought {
    /// The columns' products, logarithms and knots.
    OfColumns,
    /// After those, the products of fitted values with any column. Knots are sought again, since a curve that
    /// only those values follow can hide one.
    TimesFitted,
    /// Only their products with each other and with the mediators, in one round.
    AmongFitted,
}

pub struct Candidates {
    pub parents: Vec<Term>,
    /// The first of the parents.
    pub multipliers: Vec<Term>,
    /// Each product, with the positions of a parent and a multiplier that give it.
    products: BTreeMap<Term, (usize, usize)>,
    pub logarithms: Vec<Term>,
}

impl Candidates {
    /// Each term of `design` times one more variable.
    pub fn new(schema: &Schema, design: &Design) -> Self {
        let variables = &design.variables;
        let taken = design.terms.iter().collect::<HashSet<_>>();
        let mut kept = HashMap::<Option<usize>, usize>::new();
        design
            .terms
            .iter()
            .filter_map(|term| design.variable(term))
            .for_each(|linear| *kept.entry(linear.column()).or_default() += 1);
        let mut logarithms = Vec::new();
        let mut parents = design.terms[1..].to_vec();
        for (index, variable) in
            variables.iter().enumerate().filter(|&(index, _)| !taken.contains(&Term::linear(index)))
        {
            match (variable.name, kept.get(&variable.column())) {
                (Name::Log(_) | Name::Asinh(_), Some(_)) => logarithms.push(Term::linear(index)),
                // With it among the candidates, the choice of reference does not matter.
                (Name::Level(..), Some(2..)) if variable.reference => parents.push(Term::linear(index)),
                _ if design.is_fitted(variable) => parents.push(Term::linear(index)),
                _ => {}
            }
        }
        // A product with a hinge would depend on the sign of its column.
        let is_barren = |variable: &Variable| {
            variable.stage == NEVER
                || schema.role(variable.column()) == Some(Role::Derived)
                || matches!(variable.name, Name::Hinge(..))
                || (variable.learned().is_some() && !design.is_fitted(variable))
                || (variable.coded && variable.centre < SEARCH.rare_level)
        };
        parents.retain(|term| !design.variable(term).is_some_and(is_barren));
        parents.sort_by_key(|term| term.degree() > 1);
        let multipliers: Vec<_> = parents.iter().filter(|term| term.degree() == 1).cloned().collect();

        // An odd or even function shows nothing at the next degree, so each term also looks two
        // steps ahead in its own variables.
        let next = parents
            .iter()
            .flat_map(|term| term.factors().iter().filter_map(|&own| term.times(own, variables)));
        let ahead: BTreeSet<_> = next.filter(|term| !taken.contains(term)).collect();
        let first_ahead = parents.len();
        parents.extend(ahead);

        let reaches: Vec<_> = variables.iter().map(|variable| reach(schema, design, variable)).collect();
        let mut products = BTreeMap::new();
        for (i, parent) in parents.iter().enumerate() {
            for (j, variable) in multipliers.iter().map(|term| term.factors()[0]).enumerate() {
                let is_other_transform =
                    |&old: &usize| old != variable && variables[old].column() == variables[variable].column();
                if (i < multipliers.len() && j < i)
                    || parent.degree() >= SEARCH.degree
                    || parent.factors().iter().any(is_other_transform)
                    || (i >= first_ahead && !parent.factors().contains(&variable))
                {
                    continue;
                }
                let is_new = |term: &Term| !taken.contains(term) && !is_wild(term, &reaches);
                if let Some(term) = parent.times(variable, variables).filter(is_new) {
                    products.entry(term).or_insert((i, j));
                }
            }
        }
        Self { parents, multipliers, products, logarithms }
    }

    /// Keeps only those that are `sought`.
    pub fn narrow(&mut self, design: &Design, sought: Sought) {
        if sought == Sought::OfColumns {
            return;
        }
        let is_fitted = |&factor: &usize| design.is_fitted(&design.variables[factor]);
        let may_join = |factor: &usize| {
            sought == Sought::TimesFitted || is_fitted(factor) || design.variables[*factor].stage > 0
        };
        self.products
            .retain(|term, _| term.factors().iter().any(is_fitted) && term.factors().iter().all(may_join));
        self.logarithms.clear();
    }

    pub fn count(&self) -> usize {
        self.products.len() + self.logarithms.len()
    }

    /// Whether there are more products than two shortlists of this `size` hold.
    pub fn need_screen(&self, size: usize) -> bool {
        self.products.len() > 2 * size
    }

    /// For each run of parents, the multipliers that any of them needs.
    pub fn spans(&self) -> Vec<Range<usize>> {
        let mut spans = vec![self.multipliers.len()..0; self.parents.len().div_ceil(RUN)];
        for &(parent, multiplier) in self.products.values() {
            let span = &mut spans[parent / RUN];
            *span = span.start.min(multiplier)..span.end.max(multiplier + 1);
        }
        spans
    }

    /// The most promising products, by their robust correlations with the residuals in the screen's `tables`.
    ///
    /// It keeps `size` powers, and as many other products.
    pub fn shortlist(
        self,
        design: &Design,
        residuals: &[Residual],
        tables: &[Array2<f64>],
        threshold: Threshold,
        size: usize,
        dose: Option<usize>,
    ) -> Vec<Term> {
        if !self.need_screen(size) {
            return self.products.into_keys().collect();
        }
        let mut families = vec![0.0; residuals.len()];
        let mut promise = |term: &Term, at: (usize, usize)| {
            let evidence =
                |[scores, variances]: &[Array2<f64>; 2]| (scores[at].powi(2) / variances[at]).max(0.0);
            let stage = design.stage(term);
            let mut found = tables.as_chunks().0.iter().map(evidence);
            families.fill(0.0);
            for (residual, evidence) in
                residuals.iter().zip(&mut found).filter(|(residual, _)| residual.stage >= stage)
            {
                families[residual.family] += evidence;
            }
            let repeats = term.factors().windows(2).filter(|pair| pair[0] == pair[1]).count();
            let hidden = SEARCH.understatement.powi((repeats + term.degree() - 2) as i32);
            let imbalance = hidden * found.fold(0.0, f64::max);
            let relevant =
                if may_be_idle(design, term, dose) { threshold.for_relevance(imbalance) } else { 0.0 };
            hidden * families.iter().copied().fold(0.0, f64::max)
                / threshold.for_imbalance(imbalance).max(relevant)
        };
        let mut ranked: Vec<_> =
            self.products.into_iter().map(|(term, at)| (promise(&term, at), term)).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let kinds: [Vec<_>; 2] = ranked.into_iter().partition(|(_, term)| term.is_pure()).into();
        kinds.into_iter().flat_map(|ranked| ranked.into_iter().take(size)).map(|(_, term)| term).collect()
    }
}

/// How many standard deviations out a skewed column's farthest value is. It is 0 for any other variable.
fn reach(schema: &Schema, design: &Design, variable: &Variable) -> f64 {
    let Name::Value(column) = variable.name else { return 0.0 };
    let is_skewed = design.find(&[Name::Asinh(column)]).is_some_and(|asinh| design.terms.contains(&asinh));
    let values = schema.columns[column].summary().filter(|_| is_skewed);
    values.map_or(0.0, |values| (values.max - values.mean).max(values.mean - values.min) / values.deviation())
}

/// Whether a few rows of a skewed column would rule a product. Its asinh can stand in for it.
fn is_wild(term: &Term, reaches: &[f64]) -> bool {
    let mut powers = term.factors().chunk_by(|a, b| a == b);
    powers.any(|same| reaches[same[0]].powi(same.len().max(2) as i32) > SEARCH.wild)
}
