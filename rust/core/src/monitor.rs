//! Progress out, and cancellation in.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::error::{Error, Result};

/// Shared between the threads that work and the one that watches.
#[derive(Default)]
pub struct Monitor {
    stopped: AtomicBool,
    passes: AtomicU64,
    replicates: AtomicU64,
}

impl Monitor {
    /// Makes the work end with [`Error::Stopped`] at its next check.
    pub fn stop(&self) {
        self.stopped.store(true, Relaxed);
    }

    /// Passes over all rows, and bootstrap replicates, finished so far.
    pub fn progress(&self) -> (u64, u64) {
        (self.passes.load(Relaxed), self.replicates.load(Relaxed))
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.stopped.load(Relaxed) { Err(Error::Stopped) } else { Ok(()) }
    }

    pub(crate) fn count_pass(&self) {
        self.passes.fetch_add(1, Relaxed);
    }

    pub(crate) fn count_replicates(&self, finished: usize) {
        self.replicates.fetch_add(finished as u64, Relaxed);
    }
}
