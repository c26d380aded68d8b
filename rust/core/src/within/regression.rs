//! The regression within units, on the terms, the arm and their products.

use ndarray::{Array1, Array2};

use super::moments::{FITTED, FREEDOM_FOR_A_REGRESSOR, WithinUnits, products_with_arms};
use crate::basis::{
    Cell, Condition, Design, EVERYONE, FIRST_TERM, INTERCEPT, Product, Transform, UnitValues, Variable,
};
use crate::error::Result;
use crate::pass::{Rows, Scope};
use crate::plan::{Plan, Regression};

/// With fewer degrees of freedom than this for each regressor, there is no first step, and the units' means must serve.
const LEAST_FREEDOM_FOR_A_REGRESSOR: f64 = 2.0;

/// The regression of some outcomes. All is in their standard deviations.
pub struct FirstStep {
    /// The column of the units' codes.
    pub(super) column: usize,
    /// Its cells are everyone, the rows that are fitted, and the population. The outcomes are its last terms.
    pub(super) design: Design,
    pub(super) regression: Regression,
    /// What the fit leaves of the degrees of freedom within units, as a share of them.
    pub(super) share_left: f64,
    /// The rest have an entry for each unit.
    pub(super) codes: Vec<u32>,
    /// Its share of the sampling weights: of everyone, and of the rows that are fitted.
    pub(super) masses: [Array1<f64>; 2],
    /// Its share of the population, among the units that have a row which is fitted.
    pub(super) population: Array1<f64>,
    /// Of the regressors.
    pub(super) means: Array2<f64>,
    pub(super) outcomes: Vec<Fitted>,
}

pub(super) struct Fitted {
    pub measured: Variable,
    pub slopes: Array1<f64>,
    /// Each unit's mean residual.
    pub effects: Array1<f64>,
}

impl FirstStep {
    /// Regresses each of `outcomes` on the terms of `basis`. `None` if the rows are too few for that.
    pub fn new(
        rows: &dyn Rows,
        column: usize,
        plan: &Plan,
        basis: &Design,
        outcomes: &[Variable],
    ) -> Result<Option<Self>> {
        let cells =
            [basis.cells[EVERYONE].clone(), fitted_cell(plan, basis), basis.cells[plan.population].clone()];
        let mut design = rows.census(&basis.with_terms(&basis.terms[1..]).with_cells(cells), Scope::All)?;
        let products = products_with_arms(&mut design);
        let first_product = design.width();
        let as_terms = design.declare(outcomes.iter().cloned());
        let design = design.extended(products.iter().map(|product| &product.1).chain(&as_terms));
        let width = design.width();
        let within = WithinUnits::new(rows, column, &design)?;
        let WithinUnits { ref varies, freedom, .. } = within;
        let mut regressors: Vec<_> =
            (FIRST_TERM..first_product).filter(|&regressor| varies[regressor]).collect();
        let mut optional = Vec::new();
        for (regressor, &(parent, _)) in
            (first_product..).zip(&products).filter(|(regressor, _)| varies[*regressor])
        {
            if parent == INTERCEPT || design.stage(&design.terms[parent - INTERCEPT]) > 0 {
                regressors.push(regressor);
            } else if within.tells_slopes_by_arm(parent) {
                optional.push(regressor);
            }
        }
        if freedom < LEAST_FREEDOM_FOR_A_REGRESSOR * regressors.len().max(1) as f64 {
            return Ok(None);
        }
        if freedom >= FREEDOM_FOR_A_REGRESSOR * (regressors.len() + optional.len()) as f64 {
            regressors.extend(optional);
        }
        let regression = within.regression(rows, &regressors)?;
        let fit = |(regressor, measured): (usize, &Variable)| {
            let (slopes, effects) = within.fit(&regression, regressor);
            Fitted { measured: measured.clone(), slopes, effects }
        };
        let outcomes = (width - outcomes.len()..).zip(outcomes).map(fit).collect();
        let [everyone, fitted, population] =
            [EVERYONE, FITTED, FITTED + 1].map(|cell| within.masses.column(cell).to_owned());
        let population = population * fitted.mapv(|mass| f64::from(mass > 0.0));
        Ok(Some(Self {
            column,
            design,
            regression,
            share_left: 1.0 - regressors.len() as f64 / freedom,
            masses: [everyone, fitted],
            population: &population / population.sum(),
            codes: within.codes,
            means: within.means,
            outcomes,
        }))
    }

    /// Each outcome less its unit's effect, which is measured from the population's mean of them.
    pub fn adjusted(&self) -> Vec<Variable> {
        let adjusted = |Fitted { measured, effects, .. }: &Fitted| {
            let level = self.population.dot(effects);
            let products = [
                Product { factors: Vec::new(), slope: measured.restore(level) },
                Product { factors: vec![measured.clone()], slope: measured.deviation },
                Product {
                    factors: vec![Variable::of_unit(self.by_unit(effects))],
                    slope: -measured.deviation,
                },
            ];
            Variable {
                transform: Transform::Sum(products.into()),
                fill: None,
                two_valued: false,
                ..measured.clone()
            }
        };
        self.outcomes.iter().map(adjusted).collect()
    }

    pub(super) fn by_unit(&self, values: &Array1<f64>) -> UnitValues {
        UnitValues::new(self.column, &self.codes, values.to_vec())
    }
}

/// The rows that have all that the last link of any mean reads.
fn fitted_cell(plan: &Plan, design: &Design) -> Cell {
    let mut cell = design.cells[EVERYONE].clone();
    for condition in plan.means.iter().flat_map(|mean| &design.cells[plan.links[mean.link].cell].conditions) {
        if !matches!(condition, Condition::Equal(..)) && !cell.conditions.contains(condition) {
            cell.conditions.push(*condition);
        }
    }
    cell
}
