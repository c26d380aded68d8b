//! Small fits side by side, while Python prepares the next ones and reads the last.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, Mutex, PoisonError};

use calmed_core::{Fit, Memory, Monitor};
use pyo3::prelude::*;
use rayon::ThreadPool;

use crate::answers::Answer;
use crate::errors::{invalid, refusal};
use crate::part::Part;
use crate::plan::Plan;
use crate::schema::Schema;
use crate::threads::{new_pool, wait_for};

/// A fit that has been asked for. It stops once nobody can read it, as after Ctrl-C.
struct Waiting {
    plan: Py<Plan>,
    monitor: Arc<Monitor>,
    fit: Mutex<Receiver<calmed_core::Result<Fit>>>,
}

impl Drop for Waiting {
    fn drop(&mut self) {
        self.monitor.stop();
    }
}

#[pyclass(module = "calmed._core")]
pub struct FitQueue {
    pool: ThreadPool,
    waiting: VecDeque<Waiting>,
}

#[pymethods]
impl FitQueue {
    #[new]
    fn new(threads: usize) -> PyResult<Self> {
        Ok(Self { pool: new_pool(threads)?, waiting: VecDeque::new() })
    }

    /// Starts what `Engine.fit` would do, on a copy of the rows.
    fn put(&mut self, part: Part<'_>, schema: &Schema, plan: Py<Plan>, method: &str) -> PyResult<()> {
        let schema = schema.0.clone();
        let request = plan.get().request(method)?;
        let rows = part.table()?.copied().map_err(refusal)?;
        let monitor = Arc::new(Monitor::default());
        let (sender, receiver) = channel();
        self.waiting.push_back(Waiting { plan, monitor: monitor.clone(), fit: Mutex::new(receiver) });
        self.pool.spawn_fifo(move || {
            let rows = Memory { table: rows.table(), monitor: &monitor };
            drop(sender.send(calmed_core::fit(&rows, &schema, &request, None)));
        });
        Ok(())
    }

    /// Waits for the answers to the oldest request.
    fn take(&mut self, py: Python<'_>) -> PyResult<Vec<Answer>> {
        let mut oldest = self.waiting.pop_front().ok_or_else(|| invalid("no fit is waiting"))?;
        let receiver = oldest.fit.get_mut().unwrap_or_else(PoisonError::into_inner);
        let fit = py.detach(move || wait_for(receiver, |py| py.check_signals()))?;
        Answer::all(py, &fit, oldest.plan.get(), oldest.monitor.progress().0)
    }

    /// Stops those that are left.
    fn clear(&mut self) {
        self.waiting.clear();
    }
}
