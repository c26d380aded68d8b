//! Runs work on threads of our own, while the caller's thread watches for Ctrl-C.

use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use calmed_core::Monitor;
use pyo3::exceptions::{PyMemoryError, PyRuntimeError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder, Yield};

use crate::errors::refusal;

/// Ctrl-C is felt within this time, and taking the GIL this seldom costs nothing.
const POLL: Duration = Duration::from_millis(50);
/// This many pools serve as many Python threads, and hold few idle threads of their own.
const MOST_IDLE: usize = 8;
/// How long a second thread stays awake. Derived: it covers a small fit, and a longer one has steps that dwarf
/// a waking.
const AWAKE: Duration = Duration::from_millis(5);

/// Pools not in use, each with the process that made it.
///
/// A call has a pool to itself, so that one Python thread never queues behind another. The lock is
/// taken only while holding the GIL, so a fork cannot inherit it locked.
static IDLE: Mutex<Vec<(u32, ThreadPool)>> = Mutex::new(Vec::new());

fn take_pool(_: Python<'_>, threads: usize) -> PyResult<ThreadPool> {
    let mut idle = IDLE.lock().unwrap_or_else(PoisonError::into_inner);
    // A pool inherited through fork has no threads. Even dropping it could wait on one of their locks.
    idle.extract_if(.., |(maker, _)| *maker != std::process::id()).for_each(std::mem::forget);
    if let Some(position) = idle.iter().position(|(_, pool)| pool.current_num_threads() == threads) {
        return Ok(idle.remove(position).1);
    }
    new_pool(threads)
}

pub fn new_pool(threads: usize) -> PyResult<ThreadPool> {
    let builder =
        ThreadPoolBuilder::new().num_threads(threads).thread_name(|index| format!("calmed-{index}"));
    // With no handler, a panic outside any scope would end the process. Whoever waits for the work raises.
    builder.panic_handler(drop).build().map_err(|error| {
        PyMemoryError::new_err(format!("The system has refused a thread: {error}. Pass a smaller threads=."))
    })
}

fn return_pool(_: Python<'_>, pool: ThreadPool) {
    let mut idle = IDLE.lock().unwrap_or_else(PoisonError::into_inner);
    if idle.len() == MOST_IDLE {
        idle.remove(0);
    }
    idle.push((std::process::id(), pool));
}

/// Waits for a worker's result, and takes the GIL now and then to `poll`. Call it without the GIL.
pub fn wait_for<T>(
    receiver: &Receiver<calmed_core::Result<T>>,
    poll: impl Fn(Python<'_>) -> PyResult<()>,
) -> PyResult<T> {
    loop {
        match receiver.recv_timeout(POLL) {
            Ok(result) => return result.map_err(refusal),
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("a worker ended early"));
            }
            Err(RecvTimeoutError::Timeout) => Python::attach(&poll)?,
        }
    }
}

/// Runs `work` without the GIL. `progress` is called now and then with the monitor's counts.
pub fn supervise<T: Send>(
    py: Python<'_>,
    threads: usize,
    progress: Option<&Py<PyAny>>,
    work: impl FnOnce(&Monitor) -> calmed_core::Result<T> + Send,
) -> PyResult<T> {
    let pool = take_pool(py, threads)?;
    let monitor = &Monitor::default();
    let poll = |py: Python<'_>| {
        py.check_signals()?;
        progress.map_or(Ok(()), |progress| progress.call1(py, monitor.progress()).map(drop))
    };
    let outcome = py.detach(|| {
        let (sender, receiver) = channel();
        // The scope waits for the worker, and passes on its panic if it has one.
        pool.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(work(monitor))));
            wait_for(&receiver, |py| poll(py).inspect_err(|_| monitor.stop()))
        })
    });
    return_pool(py, pool);
    outcome
}

/// Runs `work` in the current pool, while a second thread looks for a share of it and does not go to sleep.
///
/// A virtual machine can take 0.1 ms to wake a thread, which is as long as a step of a small fit. Between its
/// looks the thread gives way to any other process.
pub fn with_helper_awake<T>(work: impl FnOnce() -> T) -> T {
    // It is dropped when the work ends, even by a panic.
    let working = Arc::new(());
    let watched = Arc::downgrade(&working);
    let start = Instant::now();
    if rayon::current_num_threads() > 1 {
        // Threads steal the oldest job first, so the helper takes this one before any of the work.
        rayon::spawn(move || {
            while watched.strong_count() > 0 && start.elapsed() < AWAKE {
                if rayon::yield_now() == Some(Yield::Idle) {
                    std::thread::yield_now();
                }
            }
        });
    }
    work()
}

/// Runs brief `work` without the GIL. It can share a task among the threads, the caller's included.
///
/// Waking a worker and then being woken by it would cost as much as such a task.
pub fn join_in<T: Send>(
    py: Python<'_>,
    threads: usize,
    work: impl FnOnce(&dyn Fn(&(dyn Fn() + Sync))) -> T + Send,
) -> PyResult<T> {
    let pool = take_pool(py, threads)?;
    let outcome = py.detach(|| {
        work(&|task| {
            pool.in_place_scope(|scope| {
                (1..threads).for_each(|_| scope.spawn(|_| task()));
                task();
            })
        })
    });
    return_pool(py, pool);
    Ok(outcome)
}
