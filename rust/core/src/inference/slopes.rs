//! The slopes of a mediator with many levels, from one least-squares fit. A link for each would cost its cube.
//!
//! With `G` the Gram matrix and `e` the residual, the score of a sum `c·β` of the slopes is `(G⁻¹c)·z e`.

use ndarray::{Array1, Array2};

use super::leverage::{ADJUSTED, Leverages};
use super::scores::Pieces;
use super::variance::Legs;
use crate::basis::{Change, Design, INTERCEPT, Name, OUTCOME, Product, Variable, padded, unit};
use crate::cholesky::{Cholesky, SmallPivot};
use crate::distance::Distance;
use crate::error::Result;
use crate::pass::score::{Factor, Inflation, Leverage, Solved};
use crate::pass::{Rows, Scope};
use crate::plan::{Model, Optimum, Variance};

/// The number of the cell that is fitted.
const FITTED: usize = 1;

impl Model {
    /// As [`Model::second_legs`], but for a constant in each column's means, which no slope holds.
    pub(super) fn slopes_at_once(
        &self,
        rows: &dyn Rows,
        design: &Design,
        changes: &[Change],
    ) -> Result<Legs> {
        let gram = rows.grams(design, Scope::All)?.swap_remove(FITTED);
        let width = design.width();
        let factor =
            Cholesky::new(Optimum::hessian(&gram, width, None).view(), SmallPivot::Drop, rows.monitor())?;
        let mut products = gram.row(OUTCOME).to_owned();
        products[OUTCOME] = 0.0;
        let slopes = factor.solve(products.view());

        let outcome = &design.variables[OUTCOME];
        let mut residual = design.products(&-&slopes);
        residual.push(Product { factors: vec![outcome.clone()], slope: 1.0 });
        let mut scored = design.clone();
        let term = scored.declare([Variable::sum(residual)]);
        let scored = scored.extended(&term);

        let mut pieces = Pieces::new(1 + changes.len());
        let mut means = vec![0.0];
        for (output, change) in (1..).zip(changes) {
            let contrast = contrast(design, *change) * outcome.deviation;
            let is_dropped =
                (INTERCEPT..width).any(|regressor| contrast[regressor] != 0.0 && !factor.kept[regressor]);
            means.push(if is_dropped { f64::NAN } else { contrast.dot(&slopes) });
            if means[output].is_finite() {
                pieces.add(output, Factor::Residual(0), padded(&factor.solve(contrast.view()), width + 1));
                pieces.multiply(output, width);
            }
        }
        let leverages = self.of_least_squares(factor.inverse(rows.monitor())?);
        let covariance = pieces.spread(rows, self, &scored, &leverages)?.covariance;
        Ok(Legs { diagnostics: vec![None; means.len()], means, covariance })
    }

    /// The sampling weights as a link. `root` is the inverse Cholesky factor of their Gram matrix.
    fn of_least_squares(&self, root: Array2<f64>) -> Leverages {
        let solved = Solved {
            cell: FITTED,
            distance: Distance::ENTROPY,
            coefficients: Array1::zeros(root.nrows()),
            leverage: if self.variance == Variance::Hc0 {
                Leverage::None
            } else {
                Leverage::OfRows(root, false)
            },
            inflates_departure: false,
            n_moments: 0,
            correction: None,
        };
        let inflation = if self.variance == Variance::Adjusted { ADJUSTED } else { Inflation::HC3 };
        Leverages { links: vec![Some(solved)], inflation, shares: vec![None] }
    }
}

/// What a change adds to each regressor, from a row in the level that has no term.
fn contrast(design: &Design, change: Change) -> Array1<f64> {
    let (name, size) = match change {
        Change::Set(column, code) => (Name::Level(column, code as i32), 1.0),
        Change::Shift(column, size) => (Name::Value(column), size),
    };
    let of_term = |(regressor, term)| {
        let variable = design.variable(term).filter(|variable| variable.name == name)?;
        Some(unit(regressor, design.width()) * if variable.coded { size } else { size / variable.deviation })
    };
    let is_reference = design.variables.iter().any(|variable| variable.name == name && variable.reference);
    let otherwise = || Array1::from_elem(design.width(), if is_reference { 0.0 } else { f64::NAN });
    design.regressors().find_map(of_term).unwrap_or_else(otherwise)
}
