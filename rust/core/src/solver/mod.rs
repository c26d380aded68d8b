//! Damped Newton on the duals of all a plan's links at once.
//!
//! On a stream every pass is a read of the whole file, so each iteration is one pass that all
//! unfinished links share. A link that has a good start does not wait for its target: it aims at
//! where its parent's next step is predicted to put it.

mod attempt;
mod calibration;
mod finish;
mod line_search;
mod matching;
mod newton;
mod problem;
mod system;

pub use attempt::{Attempt, Start};
pub use calibration::{Calibration, Fault};
pub use newton::solve;
pub use problem::{Effort, Patience, Precision, Problem};
pub use system::System;
