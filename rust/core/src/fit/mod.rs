//! The entry point: from a request to the means and their covariance.

mod choice;
mod estimate;
mod fallback;
mod inherited;
mod leavers;
mod merged_arms;
mod request;

pub use estimate::{Estimate, Fit, fit};
pub use request::{BasisChoice, Inheritance, LearnedEarlier, Penalties, Request};
