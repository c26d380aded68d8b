//! A question as a list of links, and the model that solves them.

mod basis;
mod grams;
mod links;
mod model;
mod prior;
mod solution;
mod view;

pub use basis::Basis;
pub use grams::{Grams, Regression};
pub use links::{Link, Mean, Plan};
pub use model::{Model, Variance, Weighting};
pub use prior::{Prior, Unit, units};
pub use solution::{Optimum, Solution};
pub use view::View;
