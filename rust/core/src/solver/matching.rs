//! Makes a subsample more like all the rows, by moment matching.
//!
//! In each cell its regressors `b` are replaced by `A b`, whose Gram matrix is that of all the rows. Every distance
//! has weights of `1 − z` to first order, and for those the subsample's solution is then the full one. So it is
//! several times nearer than without, and it allows for the far rows of a tail, which the subsample lacks.

use ndarray::{Array2, ArrayView2, s};

use crate::basis::{Design, EVERYONE, OUTCOME};
use crate::cholesky::{Cholesky, SmallPivot};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::pass::dual::{Evaluation, Query};
use crate::pass::{Rows, Scope};
use crate::plan::Grams;

/// Each cell's `A`. It is lower triangular, so each stage's regressors stay among themselves.
pub struct Matching(Vec<Array2<f64>>);

impl Matching {
    /// `sample` is a design with the sizes of the subsample. `None` unless `all` covers its regressors, and they
    /// are so few that a product of two Gram matrices costs less than a pass.
    pub fn new(rows: &dyn Rows, sample: &Design, scope: Scope, all: &Grams) -> Result<Option<Self>> {
        let width = sample.width();
        let is_covered = all.design.terms.starts_with(&sample.terms)
            && all.cells.len() == sample.cells.len()
            && sample.whitening.as_ref().is_none_or(|whitening| whitening.nrows() == width);
        if !is_covered || (width * width) as f64 > sample.cells[EVERYONE].size.people {
            return Ok(None);
        }
        let of_cell = |(own, all): (&Array2<f64>, &Array2<f64>)| {
            let all = all.slice(s![..width, ..width]);
            let all =
                sample.whitening.as_ref().map_or_else(|| all.to_owned(), |to| transformed(to.view(), all));
            map_between(own, &all, rows.monitor())
        };
        let maps = rows.grams(sample, scope)?.iter().zip(&all.cells).map(of_cell).collect::<Result<_>>()?;
        Ok(Some(Self(maps)))
    }

    fn map(&self, cell: usize, width: usize) -> ArrayView2<'_, f64> {
        self.0[cell].slice(s![..width, ..width])
    }

    /// The same query, of the regressors as they are.
    pub fn unmatched(&self, query: &Query) -> Query {
        let coefficients = query.coefficients.dot(&self.map(query.cell, query.coefficients.len()));
        Query { coefficients, ..query.clone() }
    }

    /// Makes the answer to that one an answer to `query`.
    pub fn apply(&self, query: &Query, at: &mut Evaluation) {
        let map = self.map(query.cell, query.n_moments);
        at.moments = map.dot(&at.moments);
        at.gram.iter_mut().for_each(|gram| *gram = transformed(map, gram.view()));
    }
}

fn transformed(map: ArrayView2<f64>, gram: ArrayView2<f64>) -> Array2<f64> {
    map.dot(&gram).dot(&map.t())
}

/// The Cholesky factor of `wanted`, times the inverse of that of `own`. It leaves the outcome as it is.
fn map_between(own: &Array2<f64>, wanted: &Array2<f64>, monitor: &Monitor) -> Result<Array2<f64>> {
    let inverse_factor =
        |gram: &Array2<f64>| Cholesky::new(gram.view(), SmallPivot::Drop, monitor)?.inverse(monitor);
    let mut map = wanted.dot(&inverse_factor(wanted)?.t()).dot(&inverse_factor(own)?);
    map.row_mut(OUTCOME).fill(0.0);
    map[[OUTCOME, OUTCOME]] = 1.0;
    Ok(map)
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn a_column_is_shifted_and_stretched_to_the_wanted_mean_and_variance() {
        let gram = |mean: f64, variance: f64| {
            array![[1.0, 0.0, 0.0], [0.0, 1.0, mean], [0.0, mean, variance + mean * mean]]
        };
        let map = map_between(&gram(1.0, 1.0), &gram(5.0, 4.0), &Monitor::default()).unwrap();
        let expected = array![[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 3.0, 2.0]];
        assert!((map - expected).iter().all(|gap| gap.abs() < 1e-12));
    }
}
