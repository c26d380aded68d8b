//! A Cholesky factor that leaves out dependent terms.
//!
//! Terms are taken in order and never pivoted. The factor of a basis is then the leading block of
//! the factor of any basis that extends it, and the later of two dependent terms is the one to go.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use crate::error::Result;
use crate::kernels::{dot, line, line_mut, update};
use crate::monitor::Monitor;

/// The line of the outcome, which a Gram matrix holds for its regression and a factor leaves out.
pub const OUTCOME: usize = 0;
/// A raised pivot is at least this share of its term's sum of squares, which is clear of rounding.
const LEAST_PIVOT: f64 = 1e-13;
/// A term is dependent when the earlier ones leave less than this share of its sum of squares.
pub const DEPENDENT: f64 = 1e-10;

/// What to do with a small pivot.
#[derive(Clone, Copy)]
pub enum SmallPivot<'a> {
    /// Leave its term out.
    Drop,
    /// Leave out just the terms not marked as kept, and raise other pivots clear of rounding.
    Raise { kept: &'a [bool] },
}

/// `L` with `L·Lᵀ` equal to a Gram matrix over the kept terms. The outcome is never kept.
#[derive(Clone)]
pub struct Cholesky {
    /// A term left out keeps its projection on the earlier ones, and has a zero diagonal.
    lower: Array2<f64>,
    pub kept: Vec<bool>,
}

impl Cholesky {
    pub fn new(gram: ArrayView2<f64>, small: SmallPivot, monitor: &Monitor) -> Result<Self> {
        let size = gram.nrows();
        let mut lower = Array2::zeros((size, size));
        let mut kept = vec![false; size];
        for i in OUTCOME + 1..size {
            monitor.check()?;
            let (done, mut rest) = lower.view_mut().split_at(Axis(0), i);
            let row = line_mut(rest.view_mut(), 0);
            for j in (0..i).filter(|&j| kept[j]) {
                let earlier = line(done.view(), j);
                row[j] = (gram[[i, j]] - dot(&row[..j], &earlier[..j])) / earlier[j];
            }
            let square = gram[[i, i]];
            let mut pivot = square - dot(&row[..i], &row[..i]);
            kept[i] = match small {
                SmallPivot::Drop => pivot > DEPENDENT * square,
                SmallPivot::Raise { kept } => {
                    pivot = pivot.abs().max(LEAST_PIVOT * square);
                    kept[i] && pivot > 0.0
                }
            };
            row[i] = if kept[i] { pivot.sqrt() } else { 0.0 };
        }
        Ok(Self { lower, kept })
    }

    /// The root of the sum of squares that the earlier terms leave of a kept term.
    pub fn pivot(&self, term: usize) -> f64 {
        self.lower[[term, term]]
    }

    /// Solves the normal equations for the leading entries of `right`. Terms left out get zero.
    pub fn solve(&self, right: ArrayView1<f64>) -> Array1<f64> {
        let mut x = vec![0.0; self.kept.len()];
        for i in (0..x.len()).filter(|&i| self.kept[i]) {
            let row = line(self.lower.view(), i);
            x[i] = (right[i] - dot(&row[..i], &x[..i])) / row[i];
        }
        self.substitute_back(&mut x);
        x.into()
    }

    fn substitute_back(&self, x: &mut [f64]) {
        for i in (0..x.len()).rev().filter(|&i| self.kept[i]) {
            let row = line(self.lower.view(), i);
            x[i] /= row[i];
            let solved = x[i];
            update(&mut x[..i], row, row, move |x, l, _| x - solved * l);
        }
    }

    /// The linear form of what the kept terms before it leave of `term`.
    pub fn remainder(&self, term: usize) -> Array1<f64> {
        let mut form = Array1::zeros(self.kept.len());
        let mut fitted = line(self.lower.view(), term)[..term].to_vec();
        self.substitute_back(&mut fitted);
        form.slice_mut(s![..term]).scaled_add(-1.0, &Array1::from(fitted));
        form[term] = 1.0;
        form
    }

    /// `L⁻¹`, whose rows are the forms of the orthonormal terms. Terms left out get a zero row.
    pub fn inverse(&self, monitor: &Monitor) -> Result<Array2<f64>> {
        let mut inverse = Array2::zeros(self.lower.dim());
        for term in (0..self.kept.len()).filter(|&term| self.kept[term]) {
            monitor.check()?;
            inverse.row_mut(term).assign(&(self.remainder(term) / self.pivot(term)));
        }
        Ok(inverse)
    }

    /// The most that the other terms inflate any kept term's variance, and infinity if one was left out.
    pub fn inflation(&self, monitor: &Monitor) -> Result<f64> {
        if self.kept.iter().skip(OUTCOME + 1).any(|kept| !kept) {
            return Ok(f64::INFINITY);
        }
        let diagonal = |matrix: &Array2<f64>, axis| matrix.pow2().sum_axis(Axis(axis));
        Ok((diagonal(&self.inverse(monitor)?, 0) * diagonal(&self.lower, 1)).fold(0.0, |most, x| x.max(most)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::tests::noise;

    #[test]
    fn solves_whitens_and_drops_the_later_of_dependent_terms() {
        let mut terms = noise(40, 200, 1);
        let combination = &terms.row(3) * 2.0 - terms.row(5);
        terms.row_mut(20).assign(&combination);
        let (gram, monitor) = (terms.dot(&terms.t()), Monitor::default());
        let factor = Cholesky::new(gram.view(), SmallPivot::Drop, &monitor).unwrap();
        let dropped: Vec<_> = (0..40).filter(|&j| !factor.kept[j]).collect();
        assert_eq!(dropped, [OUTCOME, 20]);

        let residual = &terms.row(OUTCOME) - factor.solve(gram.row(OUTCOME)).dot(&terms);
        assert!(terms.dot(&residual).iter().skip(1).all(|x| x.abs() < 1e-10));
        assert!(factor.remainder(20).dot(&terms).iter().all(|x| x.abs() < 1e-12));
        let white = factor.inverse(&monitor).unwrap().dot(&terms);
        for ((i, j), x) in white.dot(&white.t()).indexed_iter() {
            assert!((x - f64::from(i == j && factor.kept[i])).abs() < 1e-12);
        }
    }
}
