//! What a model keeps of the step that took each unit's effect out of its outcome.

use serde::{Deserialize, Serialize};

use crate::basis::{Cell, UnitValues, Variable};

#[derive(Clone, Deserialize, Serialize)]
pub struct UnitEffects {
    /// The outcome as it was measured.
    pub measured: Variable,
    /// The rows that the effects were estimated on.
    pub cell: Cell,
    /// For each mean: what that step adds to a row's weight, as a multiple of its sampling weight in `cell`.
    pub weights: Vec<Variable>,
    /// For each mean: what it adds to the score of each of a unit's rows, in standard deviations.
    pub scores: Vec<UnitValues>,
}

impl UnitEffects {
    /// Of some of the means.
    pub fn select(&self, means: &[usize]) -> Self {
        Self {
            weights: means.iter().map(|&mean| self.weights[mean].clone()).collect(),
            scores: means.iter().map(|&mean| self.scores[mean].clone()).collect(),
            ..self.clone()
        }
    }
}
