//! The entry point: from a request to the means and their covariance.

mod choice;
mod estimate;
mod fallback;
mod request;
mod survival;

pub use estimate::{Estimate, Fit, fit};
pub use request::{BasisChoice, LearnedEarlier, Penalties, Request};
pub use survival::{Dependence, FollowUp};
