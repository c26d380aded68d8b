//! Some means of some outcomes, which one set of replicates gives together.

use ndarray::Array2;

use crate::basis::{OUTCOME, Variable};
use crate::error::Result;
use crate::memory::reserve;
use crate::plan::{Model, UnitEffects};

pub struct Wanted {
    /// The first is the model's own.
    pub outcomes: Vec<Variable>,
    /// For each of them, if the units' effects were taken out.
    pub unit_effects: Vec<UnitEffects>,
    /// The numbers of an outcome and of a mean, for each column of the draws.
    pub means: Vec<(usize, usize)>,
}

impl Wanted {
    /// Every mean of the model's own outcome.
    pub fn means_of(model: &Model) -> Self {
        Self {
            outcomes: vec![model.design().variables[OUTCOME].clone()],
            unit_effects: model.unit_effects.iter().cloned().collect(),
            means: (0..model.plan.means.len()).map(|mean| (OUTCOME, mean)).collect(),
        }
    }

    pub fn add(
        &mut self,
        outcome: Variable,
        effects: Option<UnitEffects>,
        means: impl IntoIterator<Item = usize>,
    ) {
        let number = self.outcomes.len();
        self.means.extend(means.into_iter().map(|mean| (number, mean)));
        self.outcomes.push(outcome);
        self.unit_effects.extend(effects);
    }

    /// `model` with a regressor for each further outcome, and the link and the regressor of each column.
    pub fn placed(&self, model: &Model) -> (Model, Vec<(usize, usize)>) {
        let first = model.design().width();
        let mut model = model.clone();
        if self.outcomes.len() > 1 {
            let terms = model.basis.design.declare(self.outcomes[1..].iter().cloned());
            model.basis.design = model.basis.design.extended(&terms);
            model.n_measured = model.design().width();
        }
        let regressor = |outcome: usize| outcome.checked_sub(1).map_or(OUTCOME, |further| first + further);
        let place = |&(outcome, mean): &(usize, usize)| (model.plan.means[mean].link, regressor(outcome));
        let places = self.means.iter().map(place).collect();
        (model, places)
    }
}

/// Room for the draws, which are NaN until they are made.
pub fn blank_draws(replicates: usize, columns: usize) -> Result<Array2<f64>> {
    let mut values = Vec::new();
    let length = replicates.saturating_mul(columns);
    reserve(&mut values, length)?;
    values.resize(length, f64::NAN);
    Ok(Array2::from_shape_vec((replicates, columns), values).expect("a value for each place"))
}
