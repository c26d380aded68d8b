//! Inference on functions of some estimates. Each function is a row of gradients.

use calmed_core::{Functions, Imputed, Noise, Skewed};
use numpy::ndarray::{ArrayView1, ArrayView2, Axis};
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

    fn sums(
        &self,
        multiples: Vec<Vec<f64>>,
        values: Rows<'_>,
        gradients: Rows<'_>,
    ) -> PyResult<(Matrix, Matrix)> {
        let terms = Functions { values: values.as_array(), gradients: self.checked(&gradients)? };
        let (sums, slopes) = self.0.sums(&multiples, terms);
        Ok((array(values.py(), sums), array(values.py(), slopes)))
    }

    /// A row for each function: its estimate, standard error, lower and upper limits, and p-value.
    fn infer(&self, estimates: Values<'_>, gradients: Rows<'_>) -> PyResult<Matrix> {
        Ok(array(estimates.py(), self.0.infer(estimates.as_array(), self.checked(&gradients)?)))
    }
}

/// Each pair holds the values and the gradients of some functions.
#[pyfunction]
pub fn quotients(above: (Rows<'_>, Rows<'_>), below: (Rows<'_>, Rows<'_>)) -> (Matrix, Matrix) {
    let py = above.0.py();
    let [above, below] = [&above, &below]
        .map(|(values, gradients)| Functions { values: values.as_array(), gradients: gradients.as_array() });
    let (values, gradients) = above.over(&below);
    (array(py, values), array(py, gradients))
}
