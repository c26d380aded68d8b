//! The core's analyses, over rows in memory or streamed by Python.

use calmed_core::{Memory, Model, Rows};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;

use crate::errors::{from_json, invalid, to_json};
use crate::part::Part;
use crate::passes::Stream;
use crate::threads::supervise;

type Matrix<'py> = Bound<'py, PyArray2<f64>>;
/// The model, a report, the covariance, and the clusters' keys and sums.
type Fitted<'py> = (String, String, Matrix<'py>, Bound<'py, PyArray1<u64>>, Matrix<'py>);

#[pyclass(frozen, module = "calmed._core")]
pub struct Engine {
    /// A `Part`, or a callable that runs a pass.
    rows: Py<PyAny>,
    threads: usize,
    progress: Option<Py<PyAny>>,
}

impl Engine {
    fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&dyn Rows) -> calmed_core::Result<T> + Send,
    ) -> PyResult<T> {
        if self.rows.bind(py).is_callable() {
            // The solver stays on this thread, where signals arrive and Dask's client is current.
            let stream = Stream::new(&self.rows, self.progress.as_ref());
            return py.detach(|| work(&stream)).map_err(|error| stream.explain(error));
        }
        let part: Part = self.rows.extract(py)?;
        let table = part.table()?;
        supervise(py, self.threads, self.progress.as_ref(), |monitor| work(&Memory { table, monitor }))
    }
}

#[pymethods]
impl Engine {
    #[new]
    fn new(rows: Py<PyAny>, threads: usize, progress: Option<Py<PyAny>>) -> Self {
        Self { rows, threads, progress }
    }

    fn fit<'py>(&self, py: Python<'py>, schema: &str, options: &str) -> PyResult<Fitted<'py>> {
        let (schema, options) = (from_json(schema)?, from_json(options)?);
        let (fit, passes) = self
            .run(py, |rows| Ok((calmed_core::fit(rows, &schema, &options)?, rows.monitor().progress().0)))?;
        let report = serde_json::json!({
            "means": fit.means,
            "terms": fit.model.terms(),
            "abandoned": fit.abandoned,
            "diagnostics": fit.diagnostics,
            "failures": fit.failures,
            "passes": passes,
        });
        let (keys, sums) =
            (fit.spread.clusters.keys().to_pyarray(py), fit.spread.clusters.table().to_pyarray(py));
        Ok((to_json(&fit.model)?, to_json(&report)?, fit.spread.covariance.into_pyarray(py), keys, sums))
    }

    fn bootstrap<'py>(
        &self,
        py: Python<'py>,
        model: &str,
        resampling: &str,
        replicates: usize,
        resolution: f64,
    ) -> PyResult<Matrix<'py>> {
        let (model, resampling): (Model, _) = (from_json(model)?, from_json(resampling)?);
        Ok(self.run(py, |rows| model.bootstrap(rows, resampling, replicates, resolution))?.into_pyarray(py))
    }

    fn accelerations(
        &self,
        py: Python<'_>,
        model: &str,
        gradients: PyReadonlyArray2<'_, f64>,
    ) -> PyResult<Vec<f64>> {
        let (model, gradients): (Model, _) = (from_json(model)?, gradients.as_array().to_owned());
        self.run(py, |rows| model.accelerations(rows, &gradients))
    }

    fn record(&self, py: Python<'_>, model: &str, record: &str) -> PyResult<Vec<u8>> {
        let (model, record): (Model, _) = (from_json(model)?, from_json(record)?);
        postcard::to_stdvec(&self.run(py, |rows| model.record(rows, record))?).map_err(invalid)
    }

    fn balance(&self, py: Python<'_>, model: &str) -> PyResult<String> {
        let model: Model = from_json(model)?;
        to_json(&self.run(py, |rows| model.balance(rows))?)
    }

    fn sandwich<'py>(&self, py: Python<'py>, model: &str) -> PyResult<(Matrix<'py>, Matrix<'py>)> {
        let model: Model = from_json(model)?;
        let sandwich = self.run(py, |rows| model.sandwich(rows))?;
        Ok((sandwich.left.into_pyarray(py), sandwich.middle.into_pyarray(py)))
    }

    fn sensitivity<'py>(&self, py: Python<'py>, model: &str) -> PyResult<(Vec<f64>, Matrix<'py>)> {
        let model: Model = from_json(model)?;
        let sensitivity = self.run(py, |rows| model.sensitivity(rows))?;
        Ok((sensitivity.scales, sensitivity.covariance.into_pyarray(py)))
    }

    fn benchmark(&self, py: Python<'_>, model: &str, columns: Vec<usize>) -> PyResult<Vec<[f64; 2]>> {
        let model: Model = from_json(model)?;
        self.run(py, |rows| model.benchmark(rows, &columns))
    }
}
