//! What the first step adds to each mean's weights and scores.
//!
//! Write `c` for a unit's share of a mean's weights less its share of the population, `S` for its sampling
//! weights, `z` for the regressors, `z̄` for a unit's means of them, and `H` for their Gram matrix within
//! units. The mean is `Σ w Y − Σ c û`, and `û = Ȳ − z̄·β`. So a row's weight gains
//!
//! `s (λ·(z − z̄) − c/S)`, where `λ = H⁻¹ Σ c z̄`,
//!
//! and a unit's score gains `Σ s (λ·z) e`, where `e` is the first step's residual.
//!
//! For the mean of the outcome times a function `f`, each row's part of `c` is multiplied by its `f`.

use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use super::moments::FITTED;
use super::regression::{FirstStep, Fitted};
use crate::basis::{Design, FIRST_TERM, Product, Term, UnitValues, Variable};
use crate::error::Result;
use crate::pass::Rows;
use crate::pass::by_unit::ByUnit;
use crate::plan::{Model, UnitEffects};

impl FirstStep {
    /// For each outcome, under the weights of `model`.
    pub fn influence(&self, rows: &dyn Rows, model: &Model) -> Result<Vec<UnitEffects>> {
        let links: Vec<_> = model.plan.means.iter().map(|mean| mean.link).collect();
        let weights = self.weights(rows, model, &links, model.design(), None)?;
        let sums = self.through_slopes(rows, &weights)?;
        let of_outcome = |(fitted, sums): (&Fitted, ArrayView2<f64>)| {
            let through_level = self.through_level(fitted);
            UnitEffects {
                measured: fitted.measured.clone(),
                cell: self.design.cells[FITTED].clone(),
                weights: weights.clone(),
                scores: sums.columns().into_iter().map(|sums| self.shared(&sums + &through_level)).collect(),
            }
        };
        Ok(self.outcomes.iter().zip(sums.axis_chunks_iter(Axis(1), weights.len())).map(of_outcome).collect())
    }

    /// The part of the first outcome's scores that comes from the units' effects themselves.
    pub fn scores_of_level(&self) -> UnitValues {
        self.shared(self.through_level(&self.outcomes[0]))
    }

    /// What the slopes add to some scores, when each is multiplied by a regressor of `design`.
    ///
    /// `loadings` has a column for each score. It has a row for each outcome, and within it for each link: the
    /// multiple of that outcome, less its unit's effect, that the score takes under that link's weights.
    pub fn scores_of_slopes(
        &self,
        rows: &dyn Rows,
        model: &Model,
        loadings: &Array2<f64>,
        design: &Design,
        multiplier: Option<usize>,
    ) -> Result<Vec<UnitValues>> {
        let links: Vec<_> = (0..model.plan.links.len()).collect();
        let weights = self.weights(rows, model, &links, design, multiplier)?;
        let scores = self.through_slopes(rows, &weights)?.dot(loadings);
        Ok(scores.columns().into_iter().map(|scores| self.shared(scores.to_owned())).collect())
    }

    /// For each of `links`, `λ·(z − z̄) − c/S`. It is of no use where the link has no weights.
    fn weights(
        &self,
        rows: &dyn Rows,
        model: &Model,
        links: &[usize],
        design: &Design,
        multiplier: Option<usize>,
    ) -> Result<Vec<Variable>> {
        let solved = model.solved_links();
        let summed = links.iter().filter_map(|&link| solved[link].clone()).collect();
        let work = ByUnit { column: self.column, cell: 0, n_moments: 0, links: summed, multiplier };
        let sums = work.run(rows, design)?;
        let population = match multiplier {
            Some(_) => sums.masses.column(model.plan.population),
            None => self.population.view(),
        };
        let mut columns = sums.weights.axis_iter(Axis(1));
        let of_link = |&link: &usize| {
            let shares = solved[link].as_ref().and_then(|_| columns.next()).unwrap_or(population.view());
            let excess = &shares - &population;
            let slopes = self.regression.fit(excess.dot(&self.means).view());
            let of_unit =
                self.means.dot(&slopes) + excess / self.masses[1].mapv(|mass| mass.max(f64::MIN_POSITIVE));
            self.less_by_unit(self.design.products(&slopes), &of_unit)
        };
        Ok(links.iter().map(of_link).collect())
    }

    /// Each unit's `Σ s (λ·z) e`: a column for each outcome, and within it for each of `weights`.
    fn through_slopes(&self, rows: &dyn Rows, weights: &[Variable]) -> Result<Array2<f64>> {
        let mut design = self.design.with_terms([]);
        let of_means = design.declare(weights.iter().cloned());
        let residuals = design.declare(self.outcomes.iter().map(|fitted| self.residual(fitted)));
        let products = residuals.iter().flat_map(|residual| {
            of_means.iter().map(|weight| Term::of([weight.factors()[0], residual.factors()[0]]))
        });
        let design = design.extended(&products.collect::<Vec<_>>());
        let sums = ByUnit::moments(self.column, FITTED, &design).run(rows, &design)?.moments;
        // The residuals are too small by the share of their freedom that the fit took.
        Ok(&sums.slice(s![.., FIRST_TERM..]) / self.share_left.sqrt())
    }

    /// What each unit adds to the population's mean of the effects.
    fn through_level(&self, fitted: &Fitted) -> Array1<f64> {
        (&fitted.effects - self.population.dot(&fitted.effects)) * &self.population
    }

    /// Spreads each unit's score over its rows.
    fn shared(&self, scores: Array1<f64>) -> UnitValues {
        self.by_unit(&(scores / &self.masses[0]))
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
