//! All that a worker needs to make the regressors of a tile.

use std::sync::Arc;

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use super::cell::Cell;
use super::learner::{Function, Learner};
use super::second_order::SecondOrder;
use super::term::Term;
use super::variable::{Change, Name, Product, Transform, Variable};

pub const INTERCEPT: usize = 1;
pub const FIRST_TERM: usize = 2;

#[derive(Clone, Deserialize, Serialize)]
pub struct Design {
    /// The first is the outcome.
    pub variables: Arc<[Variable]>,
    /// The first is the intercept.
    pub terms: Arc<[Term]>,
    /// Lower-triangular combinations that replace the leading regressors, where the terms are
    /// ill-conditioned.
    pub whitening: Option<Arc<Array2<f64>>>,
    pub cells: Arc<[Cell]>,
    /// What makes the learned variables, if there are any.
    #[serde(default)]
    pub learner: Arc<Learner>,
    /// What multiplies the sampling weights of a model's links. It is empty unless they are corrected.
    #[serde(default)]
    pub second_order: Arc<SecondOrder>,
}

impl Design {
    pub fn new(variables: Vec<Variable>, cells: Vec<Cell>) -> Self {
        Self {
            variables: variables.into(),
            terms: [Term::INTERCEPT].into(),
            whitening: None,
            cells: cells.into(),
            learner: Arc::default(),
            second_order: Arc::default(),
        }
    }

    /// The same variables, with the intercept and `terms`.
    pub fn with_terms<'a>(&self, terms: impl IntoIterator<Item = &'a Term>) -> Self {
        Self {
            terms: [Term::INTERCEPT].into(),
            whitening: None,
            second_order: Arc::default(),
            ..self.clone()
        }
        .extended(terms)
    }

    /// The same regressors, followed by `terms` as they are.
    pub fn extended<'a>(&self, terms: impl IntoIterator<Item = &'a Term>) -> Self {
        let terms = self.terms.iter().cloned().chain(terms.into_iter().cloned()).collect();
        Self { terms, ..self.clone() }
    }

    /// A regressor that holds `term` as it is. One is added if there is none, or a whitening has replaced it.
    pub fn unwhitened(&mut self, term: &Term) -> usize {
        let is_replaced = |regressor: usize| {
            let whitening = self.whitening.as_ref().filter(|whitening| regressor < whitening.nrows());
            whitening.is_some_and(|whitening| whitening.row(regressor) != unit(regressor, whitening.ncols()))
        };
        let known = self.regressors().find(|&(regressor, known)| known == term && !is_replaced(regressor));
        known.map(|(regressor, _)| regressor).unwrap_or_else(|| {
            *self = self.extended([term]);
            self.width() - 1
        })
    }

    pub fn with_cells(&self, cells: impl Into<Arc<[Cell]>>) -> Self {
        Self { cells: cells.into(), ..self.clone() }
    }

    /// The cells of one section each that make up `cell`, if there are such.
    fn parts(&self, cell: &Cell) -> Option<Vec<usize>> {
        let part = |section: &usize| {
            self.cells
                .iter()
                .position(|part| part.sections == [*section] && part.conditions == cell.conditions)
        };
        cell.sections.iter().map(part).collect::<Option<Vec<_>>>().filter(|parts| parts.len() > 1)
    }

    /// The cells whose sums give those of all the others.
    pub fn pieces(&self) -> Vec<usize> {
        (0..self.cells.len()).filter(|&cell| self.parts(&self.cells[cell]).is_none()).collect()
    }

    /// Each cell's weighted means of something, from those of the [`Design::pieces`].
    pub fn assemble(&self, pieces: &[usize], means: Vec<Array2<f64>>) -> Vec<Array2<f64>> {
        let mut all = vec![Array2::zeros(means[0].dim()); self.cells.len()];
        pieces.iter().zip(means).for_each(|(&cell, means)| all[cell] = means);
        for (index, cell) in self.cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
            for part in self.parts(cell).unwrap_or_default() {
                let scaled = &all[part] * (self.cells[part].size.mass / cell.size.mass);
                all[index] += &scaled;
            }
        }
        all
    }

    /// Adds variables, and returns the linear term of each.
    pub fn declare(&mut self, variables: impl IntoIterator<Item = Variable>) -> Vec<Term> {
        let first = self.variables.len();
        self.variables = self.variables.iter().cloned().chain(variables).collect();
        (first..self.variables.len()).map(Term::linear).collect()
    }

    pub fn set_variable(&mut self, index: usize, variable: Variable) {
        Arc::make_mut(&mut self.variables)[index] = variable;
    }

    pub fn width(&self) -> usize {
        self.terms.len() + 1
    }

    /// Each term with its regressor.
    pub fn regressors(&self) -> impl Iterator<Item = (usize, &Term)> {
        (INTERCEPT..).zip(self.terms.iter())
    }

    /// A combination in the leading regressors, as a combination in the terms that they were whitened from.
    pub fn in_raw_terms(&self, combination: &Array1<f64>) -> Array1<f64> {
        let Some(whitening) = &self.whitening else { return combination.clone() };
        padded(&padded(combination, whitening.nrows()).dot(&**whitening), combination.len())
    }

    /// The variable of a linear term.
    pub fn variable(&self, term: &Term) -> Option<&Variable> {
        if let [variable] = *term.factors() { Some(&self.variables[variable]) } else { None }
    }

    /// Whether `term` is a column or a level as given.
    pub fn is_plain(&self, term: &Term) -> bool {
        self.variable(term).is_some_and(Variable::is_plain)
    }

    /// Whether a variable holds the fitted values of a regression on the covariates.
    pub fn is_fitted(&self, variable: &Variable) -> bool {
        let function = variable.learned().map(|(learned, _)| self.learner.columns[learned].function);
        matches!(function, Some(Function::Fitted { .. }))
    }

    /// The terms that must stand beside `term`, and then itself. The basis already spans any fitted values.
    pub fn divisors(&self, term: &Term) -> Vec<Term> {
        let mut divisors = term.divisors();
        divisors.retain(|divisor| !self.variable(divisor).is_some_and(|alone| self.is_fitted(alone)));
        divisors
    }

    /// The value of a linear term in its column's units. Any other is left as it is.
    pub fn restore(&self, term: &Term, value: f64) -> f64 {
        self.variable(term)
            .filter(|variable| !variable.coded)
            .map_or(value, |variable| variable.restore(value))
    }

    pub fn names(&self, term: &Term) -> Vec<Name> {
        term.factors().iter().map(|&variable| self.variables[variable].name).collect()
    }

    /// The product of the variables with these names, if there are such.
    pub fn find(&self, names: &[Name]) -> Option<Term> {
        names.iter().try_fold(Term::INTERCEPT, |term, name| {
            let variable = self.variables.iter().position(|variable| variable.name == *name)?;
            Some(term.times(variable, &self.variables).unwrap_or(term))
        })
    }

    pub fn uses(&self, term: &Term, column: usize) -> bool {
        term.factors()
            .iter()
            .any(|&variable| self.columns(&self.variables[variable]).any(|own| own == column))
    }

    /// The columns of the table that a variable is made from.
    pub fn columns(&self, variable: &Variable) -> impl Iterator<Item = usize> {
        variable.with_parts().flat_map(|part| {
            let read = part.learned().into_iter().flat_map(|(learned, _)| self.learner.columns_of(learned));
            read.flatten().chain(part.column())
        })
    }

    /// A variable as `changes` show it, unless they leave it as it is.
    pub fn seen(&self, variable: &Variable, changes: &[Change]) -> Option<Variable> {
        let is_own = |change: &&Change| self.columns(variable).any(|column| column == change.column());
        let first = *changes.iter().find(is_own)?;
        let transform = match &variable.transform {
            Transform::Learned { view } => {
                Transform::Learned { view: changes.iter().filter(is_own).chain(view).copied().collect() }
            }
            Transform::Sum(products) => {
                let seen = |factor: &Variable| self.seen(factor, changes).unwrap_or_else(|| factor.clone());
                let product =
                    |old: &Product| Product { factors: old.factors.iter().map(seen).collect(), ..*old };
                Transform::Sum(products.iter().map(product).collect())
            }
            _ => {
                return variable
                    .change
                    .is_none()
                    .then(|| Variable { change: Some(first), ..variable.clone() });
            }
        };
        Some(Variable { transform, ..variable.clone() })
    }

    /// What stands for a gap in a column, if it has any.
    pub fn fill(&self, column: usize) -> Option<f64> {
        self.variables
            .iter()
            .filter(|variable| variable.column() == Some(column))
            .find_map(|variable| variable.fill)
    }

    /// The view that holds `columns` at their means, or at their commonest levels.
    pub fn holding_typical(&self, columns: &[usize]) -> Vec<Change> {
        let typical = |variable: &Variable| match variable.name {
            Name::Value(column) => Some(Change::Set(column, variable.centre)),
            Name::Level(column, code) if variable.reference => Some(Change::Set(column, code.into())),
            _ => None,
        };
        self.variables
            .iter()
            .filter_map(typical)
            .filter(|change| columns.contains(&change.column()))
            .collect()
    }

    /// A combination in the terms, which must not be whitened, as a sum that can stand alone.
    pub fn products(&self, combination: &Array1<f64>) -> Vec<Product> {
        let product = |(term, &slope): (&Term, &f64)| {
            let factors = match self.variable(term) {
                Some(level) if level.coded => vec![Variable { centre: 0.0, deviation: 1.0, ..level.clone() }],
                _ => term.factors().iter().map(|&factor| self.variables[factor].clone()).collect(),
            };
            Product { factors, slope }
        };
        let pairs = self.terms.iter().zip(combination.iter().skip(INTERCEPT));
        pairs.filter(|(_, slope)| **slope != 0.0).map(product).collect()
    }

    /// The first stage that may hold `term`.
    pub fn stage(&self, term: &Term) -> usize {
        term.factors().iter().map(|&variable| self.variables[variable].stage).max().unwrap_or(0)
    }
}

/// `combination` cut to `width`, or with zeros added up to it.
pub fn padded(combination: &Array1<f64>, width: usize) -> Array1<f64> {
    Array1::from_shape_fn(width, |regressor| combination.get(regressor).copied().unwrap_or(0.0))
}

/// The combination of one regressor.
pub fn unit(regressor: usize, width: usize) -> Array1<f64> {
    Array1::from_shape_fn(width, |other| f64::from(other == regressor))
}
