//! Gradient-boosted trees (Friedman, 2001) on binned inputs.

mod binning;
mod boost;
mod grow;
mod inputs;
mod tree;

pub use binning::Binning;
pub use boost::{Boosting, Loss, Response, cross_fit};
pub use inputs::{BinnedRows, Strips, fold_of, pattern_keys};
pub use tree::Tree;

#[cfg(test)]
mod tests;
