//! Causal mediation effects by calibration weighting (Chan, Imai, Yam and Zhang, 2016).
//!
//! [`fit`] takes a source of [`Rows`], their [`Schema`] and a [`Request`], whose [`Plan`] lists the
//! links of a question. It returns the means that end its chains, their covariance and a [`Model`],
//! from which the bootstrap and the other follow-up analyses start.
//!
//! Each module imports only from those above it in this list, and `tests/floors.rs` holds them to it.

#![deny(unsafe_code)]
#![warn(missing_docs)]

// Arithmetic.
mod error;

mod memory;
mod monitor;
mod packed;

#[allow(missing_docs)]
mod kernels;

#[allow(missing_docs)]
mod cholesky;
mod distance;
pub mod distributions;
mod summary;

mod delta_method;

// Tiles, terms and multipliers.
mod schema;

// Public only for `benches/trees.rs`.
#[allow(missing_docs)]
#[doc(hidden)]
pub mod trees;

mod basis;

mod rows;

mod random;

// The requests and their sums.
mod pass;

#[cfg(test)]
mod samples;

// Links, and the solved model.
mod plan;

mod solver;

mod within;

// What is built on a solved plan.
mod inference;

mod bootstrap;

mod overlap;
mod selection;

mod survival;

mod fit;

mod impute;

pub use basis::{
    Cell, Change, Condition, Description, FEW_LEVELS, Function, Learner, MAX_DEGREE, MAX_TERMS, Name,
    Placement, Size, Target,
};
pub use bootstrap::{Accuracy, Bootstrap};
pub use delta_method::{DeltaMethod, Functions, Imputed, Noise, ROUNDING, Skewed, p_value};
pub use distance::Distance;
pub use error::{Error, Result};
pub use fit::{
    BasisChoice, Estimate, Fit, Inheritance, LearnedEarlier, Penalties, Request, basis_for, chances,
    first_legs, fit,
};
pub use impute::{BlindSpot, ColumnKinds, ColumnRole, Curves, Imputations, Incomplete, blind_spots, impute};
pub use inference::{
    Balance, Bias, Contrast, Culprit, Deviations, Diagnostics, Failure, Freedom, Legs, MISSED, Moderation,
    NEARBY_REACH, Quantiles, Record, Sandwich, Sensitivity, Spread,
};
pub use kernels::instruction_set;
pub use memory::ensure as ensure_memory;
pub use monitor::Monitor;
pub use overlap::{Heap, Overlap};
pub use pass::{ClusterSums, Memory, Pass, Rows, Scope, Sums};
pub use plan::{Basis, Link, Mean, Model, Plan, SecondParent, Variance, Weighting};
pub use random::{BUCKETS, Method, Resampling};
pub use rows::{LearnedColumns, LearnedValues, OwnedTable, Partition, Table, Values, sample_stride};
pub use schema::{Censoring, Column, Correction, Kind, Measure, MergedLevels, Outcome, Role, Schema};
pub use selection::{CLUSTER_BUCKETS, Chances, Dependence};
pub use summary::Summary;
pub use survival::FollowUp;

/// For `benches/faer.rs`.
#[doc(hidden)]
pub mod arithmetic {
    pub use crate::cholesky::{Cholesky, SmallPivot};
    pub use crate::kernels::{
        Ahead, BAND, Mode, aligned, gram, gram_in_blocks, lower_product_in_blocks, product,
    };
}
