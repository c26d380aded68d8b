//! An outcome whose means are ratios, `E[N] / E[D]`.
//!
//! With `r` near the overall ratio and `D̄` near the mean of `D`, the outcome that the fit reads is
//! `Z = r + (N − r D) / D̄`. A mean is then exactly `r + (E[Z] − r) / (E[D] / D̄)`. So `Z` has nearly the noise of
//! the ratio, which may be far less than that of `N`, and the basis is chosen against it.

use serde::{Deserialize, Serialize};

use super::unit_effects::UnitEffects;
use crate::basis::Variable;

#[derive(Clone, Deserialize, Serialize)]
pub struct Denominator {
    /// Its regressor is `D / D̄`.
    pub variable: Variable,
    /// If they have been taken out of it.
    pub unit_effects: Option<UnitEffects>,
}

impl Denominator {
    /// With any unit's effect left in.
    pub fn measured(&self) -> &Variable {
        self.unit_effects.as_ref().map_or(&self.variable, |effects| &effects.measured)
    }
}
