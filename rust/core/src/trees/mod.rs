//! Gradient-boosted trees (Friedman, 2001) on binned inputs.

mod binning;
mod boost;
mod fixed_point;
mod grow;
mod inputs;
mod locator;
mod members;
mod neighbourhoods;
mod response;
mod split;
mod tree;
mod trial;

pub use binning::{Binning, MAX_BINS};
pub use boost::{Boosting, CrossFit, cross_fit};
pub use inputs::{BinnedRows, Strips, fold_of, mostly_repeat, pattern_keys, salt_for_even_folds};
pub use locator::{Locator, Ranked};
pub use neighbourhoods::{Neighbourhoods, Points};
pub use response::{Loss, Response};
pub use tree::Tree;
pub use trial::{Trial, try_out, variance_of_score};

#[cfg(test)]
mod tests;
