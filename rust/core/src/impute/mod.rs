//! Multiple imputation by chained equations that agree with the analysis.
//!
//! Within each arm the columns are in causal order: the covariates, then each mediator, the outcome and any
//! auxiliary column. A gap's candidates come from predictive mean matching on what precedes it. One is chosen
//! by how well it predicts what follows, in regressions that hold the analysis's own curves (Bartlett,
//! Seaman, White and Carpenter, 2015). A regression of a confounder on the outcome could not keep a U-shaped
//! effect.

mod chain;
mod data;
mod features;
mod models;
mod run;
mod settings;

pub use data::{Incomplete, Layout};
pub use run::{Donors, impute};
