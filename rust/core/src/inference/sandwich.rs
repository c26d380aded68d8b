//! The paper's `L_K` and `P_K`.

use ndarray::{Array1, Array2, s};

use super::scores::Forms;
use crate::basis::{INTERCEPT, OUTCOME};
use crate::pass::score::Factor;
use crate::rows::Rows;
use crate::{Model, Result};

/// The two factors of the hc0 covariance of `y11, y10, y01, y00`.
///
/// The moment conditions are those of p, q, r and w on the orthonormal basis, and then those of
/// the four means.
pub struct Sandwich {
    /// The paper's `L_K`. A mean with no weights has a row of NaN.
    pub left: Array2<f64>,
    /// The covariance of the summed moment conditions, which is the paper's `P_K` over `n`.
    pub middle: Array2<f64>,
}

impl Model {
    /// Accumulates the sandwich matrices.
    pub fn sandwich(&self, rows: &dyn Rows) -> Result<Sandwich> {
        let solution = self.revisit(rows)?;
        let (orthonormal, gram) = self.basis.orthonormal(rows)?;
        let last = self.coefficients.len() - 2;
        let size = |index: usize| self.basis.widths[index / 2] - INTERCEPT;
        let conditions = [1, 0, last + 1, last];
        let start = |index: usize| {
            conditions.iter().take_while(|&&other| other != index).map(|&other| size(other)).sum::<usize>()
        };
        let first_mean = 2 * size(0) + 2 * size(last);

        let mut forms = Forms::new(first_mean + 4);
        for index in conditions.into_iter().filter(|&index| self.coefficients[index].is_some()) {
            for term in 0..size(index) {
                let (output, form) = (start(index) + term, orthonormal.row(INTERCEPT + term));
                forms.add(output, index % 2, Factor::Weight(index / 2), form.to_owned());
                if index < 2 {
                    forms.add_population(output, self, &-&form);
                } else {
                    forms.add(output, 1 - index % 2, Factor::Weight(0), -&form);
                }
            }
        }

        let outcome =
            self.basis.unit(OUTCOME) * self.outcome_deviation() + self.basis.constant(self.restore(0.0));
        let mut left = Array2::from_elem((4, first_mean + 4), f64::NAN);
        for (row, index) in [1, last + 1, last, 0].into_iter().enumerate() {
            let Some(optimum) = &solution.optima[index] else { continue };
            forms.add(first_mean + row, index % 2, Factor::Weight(index / 2), outcome.clone());
            forms.add_population(first_mean + row, self, &self.basis.constant(-self.restore(optimum.mean())));
            let mut left = left.row_mut(row);
            left.fill(0.0);
            left[first_mean + row] = -1.0;
            let mut place = |index: usize, fitted: &Array1<f64>| {
                let coordinates = orthonormal.dot(&gram.dot(fitted));
                left.slice_mut(s![start(index)..start(index) + size(index)])
                    .assign(&coordinates.slice(s![INTERCEPT..INTERCEPT + size(index)]));
            };
            let fitted = optimum.regress(&outcome);
            place(index, &fitted);
            if index >= 2 {
                place(1 - index % 2, &solution.own(1 - index % 2).regress(&fitted));
            }
        }
        Ok(Sandwich { left, middle: solution.spread(rows, &forms)?.covariance })
    }
}
