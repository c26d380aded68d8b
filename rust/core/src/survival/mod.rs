//! Replaces a censored time by its pseudo-value: its group's estimate, plus its influence on that.
//!
//! A group is an arm, a level of a merged arm, or a stratum of those by the fitted hazard of censoring.

mod curves;
mod hazard;
mod outcome;
mod times;

pub use outcome::{FollowUp, pseudo_outcome};
