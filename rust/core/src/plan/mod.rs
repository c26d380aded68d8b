//! A question as a list of links, and the model that solves them.

mod basis;
mod grams;
mod links;
mod model;
mod prior;
mod ratio;
mod solution;
mod target;
mod transfer;
mod unit_effects;
mod view;

pub use basis::Basis;
pub use grams::{Grams, Regression};
pub use links::{Link, Mean, Plan, SecondParent};
pub use model::{Model, Variance, Weighting};
pub use prior::{Prior, Trends, Unit, units};
pub use ratio::Denominator;
pub use solution::{Optimum, Solution};
pub use transfer::Origin;
pub use unit_effects::UnitEffects;
pub use view::View;

#[cfg(test)]
mod tests;
