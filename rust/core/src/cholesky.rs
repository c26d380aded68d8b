//! A Cholesky factor that leaves out dependent terms.
//!
//! Terms are taken in order and never pivoted. The factor of a basis is then the leading block of
//! the factor of any basis that extends it, and the later of two dependent terms is the one to go.

use std::ops::Range;

use faer::Par;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use crate::error::Result;
use crate::kernels::{add_lower, as_faer, as_faer_mut, dot, row_of, row_of_mut};
use crate::monitor::Monitor;

/// The regressor of the outcome, which a Gram matrix holds for its regression and a factor leaves out.
pub const OUTCOME: usize = 0;
/// A raised pivot is at least this share of its term's sum of squares, which is clear of rounding.
const LEAST_PIVOT: f64 = 1e-13;
/// A term is dependent when the earlier ones leave less than this share of its sum of squares.
pub const DEPENDENT: f64 = 1e-10;
/// From this many terms, faer's blocked routines give the factor sooner, and its inverse.
const FACTOR_IN_BLOCKS: usize = 100;
const INVERT_IN_BLOCKS: usize = 50;
/// Blocks this wide leave little work outside the matrix products, which still run near their best.
const BLOCK: usize = 32;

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
        Self::in_blocks(
            gram,
            small,
            if gram.nrows() < FACTOR_IN_BLOCKS { FACTOR_IN_BLOCKS } else { BLOCK },
            monitor,
        )
    }

    /// Judges the pivots of `block` terms one at a time, and has faer take those terms out of all the later
    /// ones.
    ///
    /// faer's own factor is little faster, and has no way to leave a term out.
    pub fn in_blocks(
        gram: ArrayView2<f64>,
        small: SmallPivot,
        block: usize,
        monitor: &Monitor,
    ) -> Result<Self> {
        let size = gram.nrows();
        let mut lower = Array2::zeros(gram.dim());
        for i in OUTCOME + 1..size {
            (OUTCOME + 1..=i).for_each(|j| lower[[i, j]] = gram[[i, j]]);
        }
        let mut factor = Self { lower, kept: vec![false; size] };
        for start in (OUTCOME + 1..size).step_by(block) {
            monitor.check()?;
            let end = size.min(start + block);
            (start..end).for_each(|term| factor.finish_row(start, term, gram[[term, term]], small));
            if end < size {
                factor.eliminate(start..end);
            }
        }
        Ok(factor)
    }

    /// The terms before `start` have been taken out of this one already.
    fn finish_row(&mut self, start: usize, i: usize, square: f64, small: SmallPivot) {
        let (done, mut rest) = self.lower.view_mut().split_at(Axis(0), i);
        let row = row_of_mut(rest.view_mut(), 0);
        for j in start..i {
            let earlier = row_of(done.view(), j);
            row[j] = if self.kept[j] {
                (row[j] - dot(&row[start..j], &earlier[start..j])) / earlier[j]
            } else {
                0.0
            };
        }
        let mut pivot = row[i] - dot(&row[start..i], &row[start..i]);
        self.kept[i] = match small {
            SmallPivot::Drop => pivot > DEPENDENT * square,
            SmallPivot::Raise { kept } => {
                pivot = pivot.abs().max(LEAST_PIVOT * square);
                kept[i] && pivot > 0.0
            }
        };
        row[i] = if self.kept[i] { pivot.sqrt() } else { 0.0 };
    }

    fn eliminate(&mut self, block: Range<usize>) {
        let corner = self.invertible(block.clone());
        let (mut panel, rest) =
            self.lower.multi_slice_mut((s![block.end.., block.clone()], s![block.end.., block.end..]));
        // faer's solve is quick only where the unknowns of one term lie together.
        let mut solved = panel.t().as_standard_layout().into_owned();
        solve_lower_triangular_in_place(as_faer(corner.view()), as_faer_mut(solved.view_mut()), Par::Seq);
        self.kept[block]
            .iter()
            .zip(solved.rows_mut())
            .filter(|(kept, _)| !**kept)
            .for_each(|(_, mut row)| row.fill(0.0));
        panel.assign(&solved.t());
        add_lower(rest, solved.t(), solved.view(), -1.0);
    }

    /// A square of the factor, with the identity's row for each term that is left out.
    fn invertible(&self, terms: Range<usize>) -> Array2<f64> {
        let mut square = self.lower.slice(s![terms.clone(), terms.clone()]).to_owned();
        for (row, _) in self.kept[terms].iter().enumerate().filter(|(_, kept)| !**kept) {
            square.row_mut(row).fill(0.0);
            square[[row, row]] = 1.0;
        }
        square
    }

    /// The root of the sum of squares that the earlier terms leave of a kept term.
    pub fn pivot(&self, term: usize) -> f64 {
        self.lower[[term, term]]
    }

    /// Solves the normal equations for the leading entries of `right`. Terms left out get zero.
    pub fn solve(&self, right: ArrayView1<f64>) -> Array1<f64> {
        let mut x = vec![0.0; self.kept.len()];
        for i in (0..x.len()).filter(|&i| self.kept[i]) {
            let row = row_of(self.lower.view(), i);
            x[i] = (right[i] - dot(&row[..i], &x[..i])) / row[i];
        }
        self.substitute_back(&mut x);
        x.into()
    }

    fn substitute_back(&self, x: &mut [f64]) {
        for i in (0..x.len()).rev().filter(|&i| self.kept[i]) {
            let row = row_of(self.lower.view(), i);
            x[i] /= row[i];
            let solved = x[i];
            x[..i].iter_mut().zip(row).for_each(|(x, l)| *x -= solved * l);
        }
    }

    /// The linear combination of what the kept terms before it leave of `term`.
    pub fn remainder(&self, term: usize) -> Array1<f64> {
        let mut combination = Array1::zeros(self.kept.len());
        let mut fitted = row_of(self.lower.view(), term)[..term].to_vec();
        self.substitute_back(&mut fitted);
        combination.slice_mut(s![..term]).scaled_add(-1.0, &Array1::from(fitted));
        combination[term] = 1.0;
        combination
    }

    /// `L⁻¹`, whose rows are the combinations of the orthonormal terms. Terms left out get a zero row.
    pub fn inverse(&self, monitor: &Monitor) -> Result<Array2<f64>> {
        monitor.check()?;
        Ok(if self.kept.len() < INVERT_IN_BLOCKS { self.inverse_by_rows() } else { self.inverse_in_blocks() })
    }

    pub fn inverse_in_blocks(&self) -> Array2<f64> {
        let lower = self.invertible(0..self.kept.len());
        let mut inverse = Array2::zeros(self.lower.dim());
        invert_lower_triangular(as_faer_mut(inverse.view_mut()), as_faer(lower.view()), Par::Seq);
        (0..self.kept.len()).filter(|&term| !self.kept[term]).for_each(|term| inverse[[term, term]] = 0.0);
        inverse
    }

    pub fn inverse_by_rows(&self) -> Array2<f64> {
        let size = self.kept.len();
        let mut inverse = vec![0.0; size * size];
        for term in (0..size).filter(|&term| self.kept[term]) {
            let (earlier, rest) = inverse.split_at_mut(term * size);
            let row = &mut rest[..=term];
            let lower = row_of(self.lower.view(), term);
            for (other, (theirs, multiple)) in earlier.chunks_exact(size).zip(lower).enumerate() {
                row.iter_mut().zip(&theirs[..=other]).for_each(|(own, x)| *own -= multiple * x);
            }
            row[term] = 1.0;
            row.iter_mut().for_each(|x| *x /= lower[term]);
        }
        Array2::from_shape_vec((size, size), inverse).expect("it has a value for each place")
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
        [40, 150, 333].into_iter().for_each(check);
    }

    #[test]
    fn blocks_leave_out_the_terms_that_rows_do() {
        let mut terms = noise(200, 600, 2);
        terms.row_mut(70).fill(0.0);
        let gram = terms.dot(&terms.t());
        let kept: Vec<_> = (0..200).map(|term| term % 9 != 0).collect();
        for small in [SmallPivot::Drop, SmallPivot::Raise { kept: &kept }] {
            let want = Cholesky::in_blocks(gram.view(), small, 200, &Monitor::default()).unwrap();
            let got = Cholesky::new(gram.view(), small, &Monitor::default()).unwrap();
            assert_eq!(got.kept, want.kept);
            assert!((&got.lower - &want.lower).iter().all(|x| x.abs() < 1e-11));
            assert!((got.inverse_in_blocks() - want.inverse_by_rows()).iter().all(|x| x.abs() < 1e-13));
        }
    }

    fn check(size: usize) {
        let mut terms = noise(size, 900, 1);
        for dependent in [20, size - 3] {
            let combination = &terms.row(3) * 2.0 - terms.row(dependent - 1);
            terms.row_mut(dependent).assign(&combination);
        }
        let gram = terms.dot(&terms.t());
        let monitor = Monitor::default();
        let factor = Cholesky::new(gram.view(), SmallPivot::Drop, &monitor).unwrap();
        let dropped: Vec<_> = (0..size).filter(|&j| !factor.kept[j]).collect();
        assert_eq!(dropped, [OUTCOME, 20, size - 3]);

        let residual = &terms.row(OUTCOME) - factor.solve(gram.row(OUTCOME)).dot(&terms);
        assert!(terms.dot(&residual).iter().skip(1).all(|x| x.abs() < 1e-10));
        assert!(factor.remainder(size - 3).dot(&terms).iter().all(|x| x.abs() < 1e-12));
        let white = factor.inverse(&monitor).unwrap().dot(&terms);
        for ((i, j), x) in white.dot(&white.t()).indexed_iter() {
            assert!((x - f64::from(i == j && factor.kept[i])).abs() < 1e-12);
        }
    }
}
