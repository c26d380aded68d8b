//! What the data decide: the terms of the automatic basis, and the prior of soft balance.

mod automatic;
mod candidates;
mod chances;
mod dependence;
mod direction;
mod dose;
mod fitted;
mod forward;
mod knots;
mod learned;
mod logistic;
mod neighbours;
mod normal_scores;
mod relevance;
mod responses;
mod screen;
mod search;
mod settings;
mod shrinkage;
mod softness;
mod sweep;
mod tasks;
mod threshold;
mod transforms;
mod trends;

pub use automatic::{Automatic, automatic_basis};
pub use chances::Chances;
pub use dependence::{Dependence, strongest_dependence};
pub use forward::CLUSTER_BUCKETS;
pub use neighbours::divisions;
pub use normal_scores::{NEARLY_NORMAL, normal_scores};
pub use settings::{SEARCH, untested_room};
pub use shrinkage::{estimate_ratios, noises};
pub use softness::SOFT;
pub use transforms::with_named;
pub use trends::level_trends;
