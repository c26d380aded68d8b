//! What follows from solved calibrations: variances, balance, sensitivity and blame.

mod balance;
mod benchmark;
mod failure;
mod sandwich;
mod scores;
mod sensitivity;
mod variance;

pub use balance::Balance;
pub use failure::{Culprit, Failure};
pub use sandwich::Sandwich;
pub use scores::{Record, Spread};
pub use sensitivity::Sensitivity;
pub use variance::Diagnostics;
