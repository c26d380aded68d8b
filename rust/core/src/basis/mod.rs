//! Bases: variables, their products, and the design from which a tile of rows is made.
//!
//! Vectors and matrices are indexed by *regressor*: the outcome, the intercept, and then the other
//! terms. With the outcome among them, one moment vector also holds the mean, one Gram matrix
//! also holds the regression, and a residual is a linear combination of regressors.

mod cell;
mod curve;
mod design;
mod key;
mod learner;
mod second_order;
mod term;
mod terms;
mod unit_values;
mod variable;

pub use cell::{Cell, Condition, EVERYONE, Size};
pub use curve::{Curve, Strata};
pub use design::{Design, FIRST_TERM, INTERCEPT, padded, unit};
pub use learner::{
    Description, Feature, Function, Input, Learned, Learner, LinearPredictor, Placement, Predictor, Target,
};
pub use second_order::{Coordinate, CorrectedLink, Divisions, Round, Scale, SecondOrder, SlotSums};
pub use term::Term;
pub use terms::{MAX_DEGREE, MAX_TERMS, Staged, by_name, linear, polynomial};
pub use unit_values::UnitValues;
pub use variable::{
    Change, FEW_LEVELS, LearnedView, NEVER, Name, Product, Pseudo, Transform, Variable, variables,
};

pub use crate::cholesky::OUTCOME;
