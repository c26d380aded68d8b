//! Multiple imputation by chained equations, with the terms that the analysis balances.
//!
//! A *step* fills some columns in some rows. Within each arm it regresses those columns on all the others, in
//! the rows that have them, and copies each gap's values from a *donor* whose predictions are near its own
//! (predictive mean matching: Little, 1988). A *sweep* takes every step once. Each imputation weights the rows
//! by its own Bayesian bootstrap, so that the copies differ by as much as the regressions are uncertain.

mod blind_spots;
mod chain;
mod convergence;
mod data;
mod features;
mod gaps;
mod local_variates;
mod matching;
mod prediction;
mod ridge;
mod run;
mod settings;
mod steps;
mod sweep;
mod variates;

pub use blind_spots::{BlindSpot, blind_spots};
pub use data::{ColumnKinds, ColumnRole, Incomplete};
pub use features::Curves;
pub use run::{Imputations, impute};
