//! What the first step adds to each mean's weights and scores.
//!
//! Write `c` for a unit's share of a mean's weights less its share of the population, `S` for its sampling
//! weights, `z` for the regressors, `z̄` for a unit's means of them, and `H` for their Gram matrix within
//! units. The mean is `Σ w Y − Σ c û`, and `û = Ȳ − z̄·β`. So a row's weight gains
//!
//! `s (λ·(z − z̄) − c/S)`, where `λ = H⁻¹ Σ c z̄`,
//!
//! and a unit's score gains `Σ s (λ·z) e`, where `e` is the first step's residual.

use ndarray::{Array1, Axis};

use super::moments::FITTED;
use super::regression::{FirstStep, Fitted};
use crate::basis::{FIRST_TERM, Product, Term, Variable};
use crate::error::Result;
use crate::inference::solved_links;
use crate::pass::Rows;
use crate::pass::by_unit::ByUnit;
use crate::plan::{Model, UnitEffects};

impl FirstStep {
    /// For each outcome, under the weights of `model`.
    pub fn influence(&self, rows: &dyn Rows, model: &Model) -> Result<Vec<UnitEffects>> {
        let weights = self.weights(rows, model)?;
        let mut design = self.design.with_terms([]);
        let of_means = design.declare(weights.iter().cloned());
        let residuals = design.declare(self.outcomes.iter().map(|fitted| self.residual(fitted)));
        let products = residuals.iter().flat_map(|residual| {
            of_means.iter().map(|weight| Term::of([weight.factors()[0], residual.factors()[0]]))
        });
        let design = design.extended(&products.collect::<Vec<_>>());
        let work = ByUnit { column: self.column, cell: FITTED, n_moments: design.width(), links: Vec::new() };
        let sums = work.run(rows, &design)?.moments;
        let mut columns = sums.axis_iter(Axis(1)).skip(FIRST_TERM);
        let of_outcome = |fitted: &Fitted| {
            let of_level = (&fitted.effects - self.population.dot(&fitted.effects)) * &self.population;
            // The residuals are too small by the share of their freedom that the fit took.
            let score =
                |sums| self.by_unit(&((&sums / self.share_left.sqrt() + &of_level) / &self.masses[0]));
            UnitEffects {
                measured: fitted.measured.clone(),
                cell: self.design.cells[FITTED].clone(),
                weights: weights.clone(),
                scores: columns
                    .by_ref()
                    .take(weights.len())
                    .map(|sums: ndarray::ArrayView1<f64>| score(sums))
                    .collect(),
            }
        };
        Ok(self.outcomes.iter().map(of_outcome).collect())
    }

    /// For each mean, `λ·(z − z̄) − c/S`. It is of no use where the mean has no weights.
    fn weights(&self, rows: &dyn Rows, model: &Model) -> Result<Vec<Variable>> {
        let solved = solved_links(model);
        let links = model.plan.means.iter().filter_map(|mean| solved[mean.link].clone()).collect();
        let sums = ByUnit { column: self.column, cell: 0, n_moments: 0, links }.run(rows, model.design())?;
        let mut columns = sums.weights.axis_iter(Axis(1));
        let of_mean = |link: usize| {
            let shares = solved[link].as_ref().and_then(|_| columns.next()).unwrap_or(self.population.view());
            let excess = &shares - &self.population;
            let slopes = self.regression.fit(excess.dot(&self.means).view());
            let of_unit =
                self.means.dot(&slopes) + excess / self.masses[1].mapv(|mass| mass.max(f64::MIN_POSITIVE));
            self.less_by_unit(self.design.products(&slopes), &of_unit)
        };
        Ok(model.plan.means.iter().map(|mean| mean.link).map(of_mean).collect())
    }

    fn residual(&self, fitted: &Fitted) -> Variable {
        let mut products = self.design.products(&-&fitted.slopes);
        products.push(Product { factors: vec![fitted.measured.clone()], slope: 1.0 });
        self.less_by_unit(products, &fitted.effects)
    }

    fn less_by_unit(&self, mut products: Vec<Product>, values: &Array1<f64>) -> Variable {
        products.push(Product { factors: vec![Variable::of_unit(self.by_unit(values))], slope: -1.0 });
        Variable::sum(products)
    }
}
