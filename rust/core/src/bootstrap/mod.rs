//! The bootstrap: every replicate solves every link again, many replicates to a pass.

mod anchor;
mod batch;
mod operator;
mod quasi_newton;
mod run;

pub use anchor::Accuracy;
