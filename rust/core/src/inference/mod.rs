//! What follows from solved links: variances, balance, sensitivity and blame.

mod balance;
mod benchmark;
mod bias;
mod comparison;
mod failure;
mod legs;
mod leverage;
mod moderation;
mod nearby;
mod records;
mod rugged;
mod sandwich;
mod scores;
mod sensitivity;
mod skew;
mod slopes;
mod spread;
mod variance;

pub use balance::Balance;
pub use bias::Bias;
pub use failure::{Culprit, Failure};
pub(crate) use failure::{MINOR, MOST_NAMED};
pub(crate) use leverage::solved_links;
pub use moderation::Moderation;
pub use records::Record;
pub use sandwich::Sandwich;
pub use sensitivity::Sensitivity;
pub use skew::Contrast;
pub use spread::{MISSED, Spread};
pub(crate) use variance::Assessment;
pub use variance::Legs;
pub use variance::{Diagnostics, Freedom};
