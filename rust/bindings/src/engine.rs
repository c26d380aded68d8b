//! The core's analyses, over rows in memory or streamed by Python.

use calmed_core::{Accuracy, Bootstrap, Memory, Model, Resampling, Rows, Variance};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use crate::answers::{
    Answer, Balance, Deviations, Legs, Moderation, Quantiles, Reassessment, Sandwich, Sensitivity, Shares,
};
use crate::errors::{from_json, invalid, named, to_json};
use crate::findings::{FromCore, factors};
use crate::packing::pack;
use crate::part::Part;
use crate::passes::Stream;
use crate::plan::Plan;
use crate::schema::Schema;
use crate::threads::{supervise, with_helper_awake};
use crate::typed::{Matrix, array};

#[pyclass(frozen, module = "calmed._core")]
pub struct Engine {
    /// A `Part`, or a callable that runs a pass.
    rows: Py<PyAny>,
    /// With a callable, a `Part` that holds the subsample.
    sample: Option<Py<PyAny>>,
    threads: usize,
    progress: Option<Py<PyAny>>,
}

/// Its namesake in Python.
#[derive(FromPyObject)]
struct Replicates {
    law: String,
    seed: u64,
    count: usize,
    resolution: f64,
    may_round: bool,
}

impl Replicates {
    fn read(&self) -> PyResult<Bootstrap> {
        Ok(Bootstrap {
            resampling: Resampling { method: named(&self.law)?, seed: self.seed },
            replicates: self.count,
            accuracy: Accuracy { resolution: self.resolution, may_round: self.may_round },
        })
    }
}

impl Engine {
    fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&dyn Rows) -> calmed_core::Result<T> + Send,
    ) -> PyResult<T> {
        if self.rows.bind(py).is_callable() {
            let sample: Option<Part> = self.sample.as_ref().map(|part| part.extract(py)).transpose()?;
            let sample = sample.as_ref().map(Part::table).transpose()?;
            let stream = Stream::new(&self.rows, sample, self.threads, self.progress.as_ref());
            // The solver stays on this thread, where signals arrive and Dask's client is current.
            return py.detach(|| work(&stream)).map_err(|error| stream.explain(error));
        }
        let part: Part = self.rows.extract(py)?;
        let table = part.table()?;
        supervise(py, self.threads, self.progress.as_ref(), |monitor| {
            with_helper_awake(|| work(&Memory { table, monitor }))
        })
    }

    fn with_model<T: Send>(
        &self,
        py: Python<'_>,
        model: &str,
        work: impl FnOnce(&Model, &dyn Rows) -> calmed_core::Result<T> + Send,
    ) -> PyResult<T> {
        let model = from_json(model)?;
        self.run(py, |rows| work(&model, rows))
    }
}

#[pymethods]
impl Engine {
    #[new]
    fn new(rows: Py<PyAny>, sample: Option<Py<PyAny>>, threads: usize, progress: Option<Py<PyAny>>) -> Self {
        Self { rows, sample, threads, progress }
    }

    /// For each outcome in turn, an answer for each question of the plan.
    fn fit(
        &self,
        py: Python<'_>,
        schema: &Schema,
        plan: &Plan,
        method: &str,
        earlier: Option<&str>,
    ) -> PyResult<Vec<Answer>> {
        let schema = &schema.0;
        let request = plan.request(method)?;
        let earlier: Option<Model> = earlier.map(from_json).transpose()?;
        let (fit, passes) = self.run(py, |rows| {
            Ok((calmed_core::fit(rows, schema, &request, earlier.as_ref())?, rows.monitor().progress().0))
        })?;
        Answer::all(py, &fit, plan, passes)
    }

    /// The JSON of the basis that a fit would start from.
    fn basis(&self, py: Python<'_>, schema: &Schema, plan: &Plan, method: &str) -> PyResult<String> {
        let schema = &schema.0;
        let request = plan.request(method)?;
        to_json(&self.run(py, |rows| calmed_core::basis_for(rows, schema, &request))?)
    }

    /// The JSON of each row's chance of being in each arm, unless no covariate varies.
    fn chances(
        &self,
        py: Python<'_>,
        schema: &Schema,
        plan: &Plan,
        method: &str,
    ) -> PyResult<Option<String>> {
        let schema = &schema.0;
        let request = plan.request(method)?;
        let found = self.run(py, |rows| calmed_core::chances(rows, schema, &request))?;
        found.map(|chances| serde_json::to_string(&chances).map_err(invalid)).transpose()
    }

    /// The covariance and the diagnostics that the adjusted variance would have given.
    fn reassess(&self, py: Python<'_>, model: &str) -> PyResult<Reassessment> {
        let (spread, diagnostics) =
            self.with_model(py, model, |model, rows| model.reassess(rows, Variance::Adjusted))?;
        Ok(Reassessment {
            covariance: array(py, spread.covariance),
            diagnostics: FromCore::from_core(diagnostics),
        })
    }

    fn bootstrap(&self, py: Python<'_>, model: &str, how: Replicates) -> PyResult<Matrix> {
        let how = how.read()?;
        Ok(array(py, self.with_model(py, model, |model, rows| model.bootstrap(rows, how))?))
    }

    fn bootstrap_shares(
        &self,
        py: Python<'_>,
        model: &str,
        how: Replicates,
        cuts: Vec<Vec<f64>>,
    ) -> PyResult<Matrix> {
        let how = how.read()?;
        Ok(array(py, self.with_model(py, model, |model, rows| model.bootstrap_shares(rows, &cuts, how))?))
    }

    fn bootstrap_deviations(&self, py: Python<'_>, model: &str, how: Replicates) -> PyResult<Matrix> {
        let how = how.read()?;
        Ok(array(py, self.with_model(py, model, |model, rows| model.bootstrap_deviations(rows, how))?))
    }

    fn deviations(&self, py: Python<'_>, model: &str) -> PyResult<Deviations> {
        let found = self.with_model(py, model, Model::deviations)?;
        Ok(Deviations { logarithms: found.logarithms.to_vec(), covariance: array(py, found.covariance) })
    }

    fn quantiles(
        &self,
        py: Python<'_>,
        model: &str,
        schema: &Schema,
        levels: Vec<f64>,
    ) -> PyResult<Vec<Quantiles>> {
        let schema = &schema.0;
        let of_level = |found: calmed_core::Quantiles| Quantiles {
            values: found.values,
            cuts: found.cuts,
            shares: found.shares,
            covariance: array(py, found.spread.covariance),
            corrections: found.spread.corrections.to_vec(),
            sparsities: found.sparsities,
            are_heaped: found.are_heaped,
            nearby: array(py, found.nearby),
        };
        let found = self.with_model(py, model, |model, rows| model.quantiles(rows, schema, &levels))?;
        Ok(found.into_iter().map(of_level).collect())
    }

    fn accelerations(
        &self,
        py: Python<'_>,
        model: &str,
        gradients: PyReadonlyArray2<'_, f64>,
    ) -> PyResult<Vec<f64>> {
        let gradients = gradients.as_array().to_owned();
        self.with_model(py, model, |model, rows| model.accelerations(rows, &gradients))
    }

    fn multipliers(
        &self,
        py: Python<'_>,
        model: &str,
        method: &str,
        seed: u64,
        replicate: u64,
    ) -> PyResult<Vec<u8>> {
        let resampling = Resampling { method: named(method)?, seed };
        pack(&self.with_model(py, model, |model, rows| model.multipliers(rows, resampling, replicate))?)
    }

    fn record(&self, py: Python<'_>, model: &str, record: &str) -> PyResult<Vec<u8>> {
        let record = named(record)?;
        pack(&self.with_model(py, model, |model, rows| model.record(rows, record))?)
    }

    fn balance(&self, py: Python<'_>, model: &str) -> PyResult<Vec<Balance>> {
        let row = |calmed_core::Balance { link, term, before, after, in_basis }| Balance {
            link,
            term: factors(term),
            before,
            after,
            in_basis,
        };
        Ok(self.with_model(py, model, Model::balance)?.into_iter().map(row).collect())
    }

    fn sandwich(&self, py: Python<'_>, model: &str, means: Vec<usize>) -> PyResult<Sandwich> {
        let found = self.with_model(py, model, |model, rows| model.sandwich(rows, &means))?;
        let (links, sizes) = found.links.into_iter().unzip();
        Ok(Sandwich { left: array(py, found.left), middle: array(py, found.middle), links, sizes })
    }

    /// Some `means` of each mediator. Given a schema, a plan and a method, it searches for their own basis.
    fn first_legs(
        &self,
        py: Python<'_>,
        model: &str,
        means: Vec<usize>,
        mediators: &str,
        search: Option<(PyRef<'_, Schema>, PyRef<'_, Plan>, String)>,
    ) -> PyResult<Vec<Option<Legs>>> {
        let mediators: Vec<_> = from_json(mediators)?;
        let read = |(schema, plan, method): (PyRef<'_, Schema>, PyRef<'_, Plan>, String)| {
            PyResult::Ok((schema.0.clone(), plan.request(&method)?))
        };
        let search = search.map(read).transpose()?;
        let found = self.with_model(py, model, |model, rows| {
            let model = model.select(&means).0;
            match &search {
                Some((schema, request)) => calmed_core::first_legs(rows, schema, request, &model, &mediators),
                None => model.first_legs(rows, &mediators),
            }
        })?;
        Ok(found.into_iter().map(|legs| Some(Legs::new(py, legs?))).collect())
    }

    fn second_legs(
        &self,
        py: Python<'_>,
        model: &str,
        sections: Vec<usize>,
        changes: &str,
        later: &str,
    ) -> PyResult<Legs> {
        let later = from_json(later)?;
        let changes: Vec<_> = from_json(changes)?;
        Ok(Legs::new(
            py,
            self.with_model(py, model, |model, rows| model.second_legs(rows, &sections, &changes, later))?,
        ))
    }

    fn moderation(&self, py: Python<'_>, model: &str, column: usize) -> PyResult<Moderation> {
        let calmed_core::Moderation { centre, deviation, knots, coefficients, covariance } =
            self.with_model(py, model, |model, rows| model.moderation(rows, column))?;
        Ok(Moderation {
            centre,
            deviation,
            knots,
            coefficients: coefficients.to_vec(),
            covariance: array(py, covariance),
        })
    }

    fn sensitivity(&self, py: Python<'_>, model: &str) -> PyResult<Sensitivity> {
        let found = self.with_model(py, model, Model::sensitivity)?;
        let (residual_squares, weight_squares) = found.strengths.into_iter().map(<(f64, f64)>::from).unzip();
        Ok(Sensitivity { residual_squares, weight_squares, covariance: array(py, found.covariance) })
    }

    fn benchmark(
        &self,
        py: Python<'_>,
        model: &str,
        columns: Vec<usize>,
        residual_squares: Vec<f64>,
        weight_squares: Vec<f64>,
    ) -> PyResult<Shares> {
        let strengths: Vec<[f64; 2]> =
            residual_squares.into_iter().zip(weight_squares).map(Into::into).collect();
        let found = self.with_model(py, model, |model, rows| model.benchmark(rows, &columns, &strengths))?;
        let (of_outcome, of_weights) = found.into_iter().map(<(f64, f64)>::from).unzip();
        Ok(Shares { of_outcome, of_weights })
    }
}
