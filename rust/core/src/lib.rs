//! Causal mediation effects by calibration weighting (Chan, Imai, Yam and Zhang, 2016).
//!
//! [`fit`] takes a source of [`Rows`], their [`Schema`] and some [`Options`]. It returns the
//! potential-outcome means, their covariance and a [`Model`], from which the bootstrap and the
//! other follow-up analyses start.
//!
//! Calibrations and means share one numbering, `2·stage + arm`. Stage 0 balances the covariates
//! and gives `y00` and `y11`. Stage `j` adds the first `j` blocks of mediators, and the last
//! stage gives `y01` and `y10`.

#![deny(unsafe_code)]
#![warn(missing_docs)]

mod basis;
mod bootstrap;
mod cholesky;
mod distance;
pub mod distributions;
mod error;
mod estimate;
mod inference;
mod kernels;
mod model;
mod monitor;
mod pass;
mod rows;
mod schema;
mod selection;
mod solver;

pub use basis::{MAX_TERMS, Name};
pub use bootstrap::{Method, Resampling};
pub use distance::Distance;
pub use error::{Error, Result};
pub use estimate::{BasisChoice, Fit, Options, fit};
pub use inference::{Balance, Culprit, Diagnostics, Failure, Record, Sandwich, Sensitivity, Spread};
pub use kernels::instruction_set;
pub use model::{Model, Population, Variance};
pub use monitor::Monitor;
pub use pass::{ClusterSums, Pass, Sums};
pub use rows::{Memory, Partition, Rows, Scope, Summary, Table, Values, sample_stride};
pub use schema::{Column, Kind, Schema};
