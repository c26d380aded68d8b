//! Inference on functions of some estimates. Each function is a row of gradients.

use calmed_core::{Imputed, Noise, Skewed};
use numpy::ndarray::{Array2, ArrayView1, ArrayView2, Axis};
use numpy::{AllowTypeChange, PyArrayLike1, PyArrayLike2};
use pyo3::prelude::*;

use crate::errors::invalid;
use crate::typed::{Matrix, Vector, array};

type Values<'py> = PyArrayLike1<'py, f64, AllowTypeChange>;
type Rows<'py> = PyArrayLike2<'py, f64, AllowTypeChange>;

/// Its namesake in Python.
#[derive(FromPyObject)]
struct Estimates<'py> {
    within: Rows<'py>,
    df: f64,
    level: f64,
    between: Option<Rows<'py>>,
    imputations: usize,
    floor: f64,
    noise: Option<Rows<'py>>,
    skewed: Option<Rows<'py>>,
    settled: Option<Values<'py>>,
}

#[pyclass(frozen, module = "calmed._core")]
pub struct DeltaMethod(calmed_core::DeltaMethod);

impl DeltaMethod {
    fn checked<'a>(&self, gradients: &'a Rows<'_>) -> PyResult<ArrayView2<'a, f64>> {
        let gradients = gradients.as_array();
        let fits = gradients.ncols() == self.0.within.nrows();
        fits.then_some(gradients).ok_or_else(|| invalid("a gradient must have a slope for each estimate"))
    }

    fn of_each(
        &self,
        gradients: Rows<'_>,
        measure: fn(&calmed_core::DeltaMethod, ArrayView1<f64>) -> f64,
    ) -> PyResult<Vector> {
        let found = self.checked(&gradients)?.outer_iter().map(|row| measure(&self.0, row)).collect();
        Ok(array(gradients.py(), found))
    }
}

#[pymethods]
impl DeltaMethod {
    #[new]
    fn new(estimates: Estimates<'_>) -> Self {
        let Estimates { within, df, level, between, imputations, floor, noise, skewed, settled } = estimates;
        let effect =
            |row: ArrayView1<f64>| Skewed { ratio: row[0], multiples: row.split_at(Axis(0), 1).1.to_owned() };
        let of_estimate = |column: ArrayView1<f64>| Noise { share: column[0], df: column[1] };
        Self(calmed_core::DeltaMethod {
            within: within.as_array().to_owned(),
            df,
            level,
            floor,
            imputed: between.map(|one| Imputed { between: one.as_array().to_owned(), count: imputations }),
            noises: noise
                .map(|all| all.as_array().t().outer_iter().map(of_estimate).collect())
                .unwrap_or_default(),
            skewed: skewed.map(|all| all.as_array().outer_iter().map(effect).collect()).unwrap_or_default(),
            settled: settled.map(|row| effect(row.as_array())),
        })
    }

    fn errors(&self, gradients: Rows<'_>) -> PyResult<Vector> {
        self.of_each(gradients, calmed_core::DeltaMethod::error)
    }

    fn imputed_share(&self, gradients: Rows<'_>) -> PyResult<Vector> {
        self.of_each(gradients, calmed_core::DeltaMethod::imputed_share)
    }

    fn complete_freedom(&self, gradients: Rows<'_>) -> PyResult<Vector> {
        self.of_each(gradients, calmed_core::DeltaMethod::complete_freedom)
    }

    fn freedom(&self, gradients: Rows<'_>) -> PyResult<Vector> {
        self.of_each(gradients, calmed_core::DeltaMethod::freedom)
    }

    fn skewness(&self, gradients: Rows<'_>) -> PyResult<Vector> {
        self.of_each(gradients, calmed_core::DeltaMethod::skewness)
    }

    /// `values` has a column for each function. Those that are zero but for rounding come back as zero.
    fn zeroed(&self, values: Rows<'_>, gradients: Rows<'_>) -> PyResult<Matrix> {
        let mut zeroed = values.as_array().to_owned();
        for (mut column, gradient) in zeroed.columns_mut().into_iter().zip(self.checked(&gradients)?.rows()) {
            column.mapv_inplace(self.0.zeroing(gradient));
        }
        Ok(array(values.py(), zeroed))
    }

    /// The values and the gradients of some sums of functions. `multiples` has a row for each sum.
    ///
    /// A sum is NaN only if it uses a missing value, and is zero if it is so but for rounding.
    fn sums(
        &self,
        multiples: Vec<Vec<f64>>,
        values: Rows<'_>,
        gradients: Rows<'_>,
    ) -> PyResult<(Matrix, Matrix)> {
        let own = self.checked(&gradients)?;
        let mut sums = Array2::zeros((values.as_array().nrows(), multiples.len()));
        let mut slopes = Array2::zeros((multiples.len(), own.ncols()));
        for ((multiples, mut sum), mut slope) in
            multiples.iter().zip(sums.columns_mut()).zip(slopes.rows_mut())
        {
            for (term, &multiple) in multiples.iter().enumerate().filter(|(_, multiple)| **multiple != 0.0) {
                sum.scaled_add(multiple, &values.as_array().column(term));
                slope.scaled_add(multiple, &own.row(term));
            }
            sum.mapv_inplace(self.0.zeroing(slope.view()));
        }
        Ok((array(values.py(), sums), array(values.py(), slopes)))
    }

    /// A row for each function: its estimate, standard error, lower and upper limits, and p-value.
    fn infer(&self, estimates: Values<'_>, gradients: Rows<'_>) -> PyResult<Matrix> {
        Ok(array(estimates.py(), self.0.infer(estimates.as_array(), self.checked(&gradients)?)))
    }
}

/// The values and the gradients of some functions over others. One row stands beside any number.
///
/// A quotient is NaN where its divisor is zero, and what has no value has no variance.
#[pyfunction]
pub fn quotients(above: (Rows<'_>, Rows<'_>), below: (Rows<'_>, Rows<'_>)) -> (Matrix, Matrix) {
    let py = above.0.py();
    let divisors = below.0.as_array().mapv(|x| if x == 0.0 { f64::NAN } else { x });
    let values = &above.0.as_array() / &divisors;
    let estimates = |all: &Array2<f64>| all.row(0).insert_axis(Axis(1)).to_owned();
    // The quotient rule: d(a / b) = (da - (a / b) db) / b.
    let gradients =
        (&above.1.as_array() - &(&estimates(&values) * &below.1.as_array())) / estimates(&divisors);
    (array(py, values), array(py, gradients.mapv_into(|x| if x.is_finite() { x } else { 0.0 })))
}
