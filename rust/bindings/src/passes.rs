//! Passes over data that Python streams: one part at a time, in this process or another.

use std::sync::{Mutex, PoisonError};

use calmed_core::{Chances, Error, Monitor, Pass, Rows, Scope, Sums, Table};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::errors::{from_json, invalid, refusal};
use crate::packing::{pack, unpack};
use crate::part::Part;
use crate::threads::supervise;
use crate::typed::{Vector, array};

/// Rows that a Python callable holds. It takes a request and whether the subsample will do, and
/// gives packed sums or a [`RunningPass`] that has had every part.
pub struct Stream<'a> {
    run: &'a Py<PyAny>,
    /// The subsample, if it is in memory. The callable is then asked only for passes over all the rows.
    sample: Option<Table<'a>>,
    threads: usize,
    progress: Option<&'a Py<PyAny>>,
    monitor: Monitor,
    raised: Mutex<Option<PyErr>>,
}

impl<'a> Stream<'a> {
    pub fn new(
        run: &'a Py<PyAny>,
        sample: Option<Table<'a>>,
        threads: usize,
        progress: Option<&'a Py<PyAny>>,
    ) -> Self {
        Self { run, sample, threads, progress, monitor: Monitor::default(), raised: Mutex::default() }
    }

    /// The exception that stopped the work, or else the core's own error.
    pub fn explain(self, error: Error) -> PyErr {
        self.raised.into_inner().unwrap_or_else(PoisonError::into_inner).unwrap_or_else(|| refusal(error))
    }

    /// Keeps an exception for [`Stream::explain`].
    fn stop(&self, error: PyErr) -> Error {
        *self.raised.lock().unwrap_or_else(PoisonError::into_inner) = Some(error);
        Error::Stopped
    }

    fn call(&self, pass: &Pass, scope: Scope) -> PyResult<Sums> {
        if let Some(sample) = self.sample.as_ref().filter(|_| scope != Scope::All) {
            let run = |monitor: &Monitor| pass.run(sample, scope.stride_in_sample(), monitor);
            return Python::attach(|py| supervise(py, self.threads, None, run));
        }
        let request = pack(pass)?;
        Python::attach(|py| {
            if let Some(progress) = self.progress {
                progress.call1(py, self.monitor.progress())?;
            }
            let sums = self.run.call1(py, (PyBytes::new(py, &request), scope != Scope::All))?;
            match sums.extract::<PyRefMut<RunningPass>>(py) {
                Ok(mut running) => running.total.0.take().ok_or_else(no_rows),
                Err(_) => unpack(sums.extract(py)?),
            }
        })
    }
}

impl Rows for Stream<'_> {
    fn run(&self, pass: &Pass, scope: Scope) -> calmed_core::Result<Sums> {
        self.call(pass, scope).map_err(|error| self.stop(error))
    }

    fn lend_threads(&self, work: &mut (dyn FnMut(&Monitor) + Send)) -> calmed_core::Result<()> {
        let run = |monitor: &Monitor| {
            work(monitor);
            Ok(())
        };
        Python::attach(|py| supervise(py, self.threads, None, run)).map_err(|error| self.stop(error))
    }

    fn holds_sample(&self) -> bool {
        self.sample.is_some()
    }

    fn monitor(&self) -> &Monitor {
        &self.monitor
    }
}

fn no_rows() -> PyErr {
    invalid("there are no rows")
}

fn sum(py: Python<'_>, request: &[u8], part: &Part<'_>, stride: usize, threads: usize) -> PyResult<Sums> {
    let pass: Pass = unpack(request)?;
    let table = part.table()?;
    supervise(py, threads, None, |monitor| pass.run(&table, stride.max(1), monitor))
}

#[pyfunction]
pub fn run_pass(
    py: Python<'_>,
    request: &[u8],
    part: Part<'_>,
    stride: usize,
    threads: usize,
) -> PyResult<Vec<u8>> {
    pack(&sum(py, request, &part, stride, threads)?)
}

/// The record of each row, in the order of the part.
#[pyfunction]
pub fn records(py: Python<'_>, request: &[u8], part: Part<'_>, threads: usize) -> PyResult<Vector> {
    Ok(array(py, sum(py, request, &part, 1, threads)?.records.into()))
}

/// The pass that records each row's log-odds of being in each arm, from the JSON of `Engine::chances`.
#[pyfunction]
pub fn log_odds_request(chances: &str) -> PyResult<Vec<u8>> {
    pack(&from_json::<Chances>(chances)?.pass())
}

/// One pass over parts that this process holds in turn. Its request is unpacked only once, and its sums are
/// never packed.
#[pyclass(module = "calmed._core")]
pub struct RunningPass {
    pass: Pass,
    total: Total,
}

#[pymethods]
impl RunningPass {
    #[new]
    fn new(request: &[u8]) -> PyResult<Self> {
        Ok(Self { pass: unpack(request)?, total: Total::new() })
    }

    fn add(&mut self, py: Python<'_>, part: Part<'_>, threads: usize) -> PyResult<()> {
        let table = part.table()?;
        self.total.merge(supervise(py, threads, None, |monitor| self.pass.run(&table, 1, monitor))?)
    }
}

/// Adds the sums of parts, in the order given.
#[pyclass(module = "calmed._core")]
pub struct Total(Option<Sums>);

impl Total {
    fn merge(&mut self, later: Sums) -> PyResult<()> {
        self.0 = Some(match self.0.take() {
            None => later,
            Some(earlier) => earlier.merge(later).map_err(refusal)?,
        });
        Ok(())
    }
}

#[pymethods]
impl Total {
    #[new]
    fn new() -> Self {
        Self(None)
    }

    fn add(&mut self, sums: &[u8]) -> PyResult<()> {
        self.merge(unpack(sums)?)
    }

    fn finish(&self) -> PyResult<Vec<u8>> {
        pack(self.0.as_ref().ok_or_else(no_rows)?)
    }
}
