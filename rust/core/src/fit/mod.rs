//! The entry point: from a request to the means and their covariance.

mod estimate;
mod ladder;
mod request;
mod survival;

pub use estimate::{Estimate, Fit, fit};
pub use request::{BasisChoice, Penalties, Request};
pub use survival::{Dependence, FollowUp};
