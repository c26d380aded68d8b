//! The bootstrap: a replicate solves every link again, or else takes one step from the sums in buckets.

mod anchor;
mod batch;
mod buckets;
mod influential;
mod operator;
mod quasi_newton;
mod run;
mod statistics;
mod wanted;

pub use anchor::Accuracy;
pub use statistics::Bootstrap;
