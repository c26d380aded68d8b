//! Whether a study has too few rows to learn the shape of its outcome.
//!
//! Neighbours cannot measure a bias from a shape that turns faster than they lie apart. But the residuals of
//! the very nearest still agree, which shows that such a shape is there. It matters if what trees did learn
//! moved the answer, since the rest is then likely to move it too.

use ndarray::{Array1, ArrayView1};

use super::nearby::Nearby;
use crate::basis::{Design, EVERYONE, Term, padded};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::plan::{Regression, Solution};

/// A correlation of the nearest rows' residuals that is worrying, however little the learned columns moved a
/// mean. Tuned: it is 0.1 or more on `twisted`, and up to 0.08 on the real tables.
const STRONG: f64 = 0.09;
/// A weaker one is, if its product with the standard errors that they moved it by is this. Tuned on the same.
const WORRYING: f64 = 0.06;
/// The standard errors by which that correlation, that move and the arms' difference must stand out. Derived: a
/// test at 5%.
const CLEAR: f64 = 1.645;
/// Large real tables show as much agreement, and are not biased by it. Tuned on those.
const AMPLE_PEOPLE: f64 = 25_000.0;

/// Sums over pairs of nearest rows, in some cells.
#[derive(Default)]
pub struct Agreement {
    products: f64,
    squared_products: f64,
    squares: f64,
    /// Of each cell, as [`Solution::moved_by_learning`] gives it.
    pub moves: Vec<f64>,
}

impl Agreement {
    /// Adds the rows of one cell, whose sampling weights are `base`, averaged over some `orders`.
    ///
    /// Rows of one cluster share their noise, and so do copies of one row, so those pairs are passed over.
    pub fn add(
        &mut self,
        orders: &[Nearby],
        weighted: ArrayView1<f64>,
        base: ArrayView1<f64>,
        clusters: Option<&[u64]>,
    ) {
        let residual = |row: usize| weighted[row] / base[row];
        let is_apart = |&(a, b): &(usize, usize)| {
            residual(a) != residual(b) && clusters.is_none_or(|keys| keys[a] != keys[b])
        };
        let share = (orders.len() as f64).recip();
        for nearby in orders {
            let rows = nearby.order.iter().map(|&row| row as usize).filter(|&row| base[row] > 0.0);
            for (row, next) in rows.clone().zip(rows.skip(1)).filter(is_apart) {
                let product = weighted[row] * residual(next);
                self.products += share * product;
                // Different orders pair the rows differently, so their noise averages out too.
                self.squared_products += (share * product).powi(2);
                self.squares += share * weighted[row] * residual(row);
            }
        }
    }

    pub fn is_worrying(&self) -> bool {
        let cells = self.moves.len() as f64;
        let moved = self.moves.iter().sum::<f64>() / cells / (self.squares / cells).sqrt();
        let correlation = self.products / self.squares;
        let is_clear = self.products > CLEAR * self.squared_products.sqrt();
        let has_mattered = moved > CLEAR && correlation * moved > WORRYING;
        is_clear && moved > 0.0 && (correlation > STRONG || has_mattered)
    }
}

/// Whether trees found something, and had few rows to learn it from.
pub(super) fn is_short_of_rows(design: &Design) -> bool {
    design.learner.has_trees() && design.cells[EVERYONE].size.people < AMPLE_PEOPLE
}

impl Solution {
    /// How far the learned columns moved a link's mean of `fitted`, times the root of its rows. It is zero
    /// unless the arms differ on the fit's curvature by more than chance.
    pub(super) fn moved_by_learning(
        &self,
        link: usize,
        fitted: &Array1<f64>,
        monitor: &Monitor,
    ) -> Result<f64> {
        let design = self.model.design();
        let is_linear = |term: &Term| term.degree() == 0 || design.is_plain(term);
        let is_searched = |term: &Term| design.variable(term).is_none_or(|one| one.learned().is_none());
        let (moved, by_chance) = self.moved_beyond(link, fitted, is_linear, monitor)?;
        Ok(if moved > CLEAR * by_chance {
            self.moved_beyond(link, fitted, is_searched, monitor)?.0
        } else {
            0.0
        })
    }

    /// With `r` what some of a link's terms leave of `fitted`: how far its weights moved the mean of `r`, which
    /// is `Σ s h (c·b) r`, and how far chance would have. Both are times the root of its rows.
    fn moved_beyond(
        &self,
        link: usize,
        fitted: &Array1<f64>,
        is_given: impl Fn(&Term) -> bool,
        monitor: &Monitor,
    ) -> Result<(f64, f64)> {
        let (Some(at), Some(index)) = (&self.optima[link], &self.model.coefficients[link]) else {
            return Ok((0.0, 0.0));
        };
        let own = self.model.design().regressors().take_while(|&(regressor, _)| regressor < index.len());
        let given: Vec<_> = own.filter(|(_, term)| is_given(term)).map(|(regressor, _)| regressor).collect();
        let fitted = padded(fitted, at.gram.nrows());
        let rest = &fitted - &Regression::new(&at.gram, &given, monitor)?.fit(at.gram.dot(&fitted).view());
        let products = at.gram.dot(&rest);
        let moved = products.dot(&padded(index, products.len())).abs();
        Ok((moved * self.model.cell(link).size.effective.sqrt(), products.dot(&rest).max(0.0).sqrt()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn agreement(residuals: impl Fn(usize) -> f64, clusters: Option<&[u64]>) -> bool {
        let orders = [Nearby { neighbourhoods: Vec::new(), count: 0, order: (0..400).collect() }];
        let mut sums = Agreement { moves: vec![20.0], ..Agreement::default() };
        sums.add(&orders, Array1::from_shape_fn(400, residuals).view(), Array1::ones(400).view(), clusters);
        sums.is_worrying()
    }

    #[test]
    fn a_slow_wave_agrees_and_a_zigzag_does_not() {
        assert!(agreement(|row| (row as f64 / 5.0).sin(), None));
        assert!(!agreement(|row| (row as f64 * 3.0).sin(), None));
    }

    #[test]
    fn the_rows_of_one_cluster_are_no_evidence() {
        assert!(!agreement(|row| (row as f64 / 5.0).sin(), Some(&[7; 400])));
    }
}
