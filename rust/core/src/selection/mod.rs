//! What the data decide: the terms of the automatic basis, and the prior of soft balance.

mod candidates;
mod dependence;
mod forward;
mod knots;
mod remainder;
mod responses;
mod search;
mod shrinkage;
mod sweep;
mod transforms;

pub use dependence::strongest_dependence;
pub use remainder::late_gains;
pub use search::{Found, search, step_back};
pub use shrinkage::{estimate_ratios, noises};
pub use transforms::with_named;
