//! Studies that compare each unit with itself.
//!
//! A unit's means (Mundlak, 1978) remove its effect only from a regression that pools the arms. The weights
//! fit each arm apart, so the effect is first taken out of the outcome: it is the unit's mean residual in a
//! regression within units. That step is linear in the outcome, and so it joins the weights and the scores.

mod influence;
mod moments;
mod regression;
mod spreads;
mod terms;

pub use regression::FirstStep;
pub use terms::unit_terms;
