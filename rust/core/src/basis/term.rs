//! A monomial in the variables.

use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

use super::variable::Variable;

/// The factors that a term holds with no allocation. Derived: the search makes no higher degree.
const FEW_FACTORS: usize = 4;

/// The variables multiplied, in ascending order, each as many times as its power.
#[derive(Clone, Debug, Deserialize, Eq, Hash, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Term(SmallVec<[usize; FEW_FACTORS]>);

impl Term {
    pub const INTERCEPT: Self = Self(SmallVec::new_const());

    pub fn linear(variable: usize) -> Self {
        Self(smallvec![variable])
    }

    pub fn of(factors: impl IntoIterator<Item = usize>) -> Self {
        let mut factors: SmallVec<_> = factors.into_iter().collect();
        factors.sort_unstable();
        Self(factors)
    }

    pub fn factors(&self) -> &[usize] {
        &self.0
    }

    pub fn degree(&self) -> usize {
        self.0.len()
    }

    /// Whether it is a power of one variable.
    pub fn is_pure(&self) -> bool {
        self.0.first() == self.0.last()
    }

    /// The product with `variable`, unless terms of lower degree are sure to span it.
    pub fn times(&self, variable: usize, variables: &[Variable]) -> Option<Self> {
        let new = &variables[variable];
        let is_spanned =
            |&old: &usize| old == variable || (new.is_plain() && variables[old].column() == new.column());
        if new.two_valued && self.0.iter().any(is_spanned) {
            return None;
        }
        let mut factors = self.0.clone();
        factors.insert(factors.partition_point(|&old| old <= variable), variable);
        Some(Self(factors))
    }

    /// Every term but the intercept that divides this one, by degree, ending with itself.
    ///
    /// A span that holds them all does not depend on where the columns' zeros lie.
    pub fn divisors(&self) -> Vec<Self> {
        let mut divisors = vec![Self::INTERCEPT];
        for run in self.0.chunk_by(|a, b| a == b) {
            let times = |old: &Self, power: usize| Self(old.0.iter().chain(&run[..power]).copied().collect());
            divisors =
                divisors.iter().flat_map(|old| (0..=run.len()).map(|power| times(old, power))).collect();
        }
        divisors.sort_by_key(Self::degree);
        divisors.remove(0);
        divisors
    }

    /// How many terms [`Term::divisors`] returns.
    pub fn count_divisors(&self) -> u64 {
        self.0.chunk_by(|a, b| a == b).fold(1u64, |count, run| count.saturating_mul(run.len() as u64 + 1)) - 1
    }
}
