//! The entry point: from a request to the means and their covariance.

mod chances;
mod choice;
mod correction;
mod estimate;
mod fallback;
mod inherited;
mod leavers;
mod legs;
mod merged_arms;
mod outcomes;
mod request;
mod units;
mod weighing;

pub use chances::chances;
pub use estimate::{Estimate, Fit, basis_for, fit};
pub use legs::first_legs;
pub use request::{BasisChoice, Inheritance, LearnedEarlier, Penalties, Request};

#[cfg(test)]
mod tests;
