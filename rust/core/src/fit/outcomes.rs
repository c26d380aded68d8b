//! The variables whose means a fit takes, and those that only guide its basis.

use super::leavers::having_mediators;
use crate::basis::{Cell, Design, EVERYONE, FIRST_TERM, NEVER, Name, OUTCOME, Product, Transform, Variable};
use crate::error::Result;
use crate::inference::{exceeds, sorted_sample};
use crate::pass::{Rows, Scope};
use crate::plan::{Denominator, Model, UnitEffects};
use crate::schema::{Outcome, Schema};
use crate::survival::{FollowUp, pseudo_outcome};

/// A ratio that is the same in every row keeps this share of its parts' scale. Derived: less is rounding.
const LEAST_SCALE: f64 = 1e-6;

/// The basis for quantiles is chosen for being past these two, and for the mean. Derived: they are about a
/// standard deviation out, where a change in the spread moves a share most.
const TAILS: [f64; 2] = [0.15, 0.85];

/// The outcomes of a schema, then their denominators, and then any that only guide the basis.
pub struct Outcomes {
    pub variables: Vec<Variable>,
    /// For each of the schema's outcomes, the number of its denominator among `variables`.
    pub denominators: Vec<Option<usize>>,
    /// For each of them, what its times show if it is censored.
    pub follow_ups: Vec<Option<FollowUp>>,
}

impl Outcomes {
    pub fn new(rows: &dyn Rows, schema: &Schema, cells: &[Cell]) -> Result<Self> {
        let mut variables = Vec::new();
        let mut follow_ups = Vec::new();
        for outcome in &schema.outcomes {
            let (variable, follow_up) = match (outcome.censoring, outcome.denominator) {
                (Some(censoring), _) => {
                    let conditions = having_mediators(schema, cells);
                    let (variable, follow_up) = pseudo_outcome(
                        rows,
                        schema,
                        &cells[EVERYONE],
                        &conditions,
                        outcome.column,
                        censoring,
                    )?;
                    (variable, Some(follow_up))
                }
                (_, Some(denominator)) => (linearised(schema, outcome, denominator), None),
                _ => (Variable::outcome(schema, outcome), None),
            };
            variables.push(variable);
            follow_ups.push(follow_up);
        }
        let mut outcomes = Self { variables, denominators: Vec::new(), follow_ups };
        for outcome in &schema.outcomes {
            let place = outcome.denominator.map(|column| outcomes.add(denominator(schema, outcome, column)));
            outcomes.denominators.push(place);
        }
        outcomes.rescale_ratios(rows, cells)?;
        Ok(outcomes)
    }

    /// Those of an earlier model, as they were measured.
    pub fn of_model(model: &Model) -> Self {
        let mut variables = vec![model.measured_outcome().clone()];
        variables.extend(model.denominator.iter().map(|denominator| denominator.measured().clone()));
        Self { variables, denominators: vec![model.denominator.as_ref().map(|_| 1)], follow_ups: vec![None] }
    }

    /// Adds whether the first outcome is above a low and a high quantile, since a confounder may move only its
    /// spread.
    pub fn add_tails(&mut self, rows: &dyn Rows, schema: &Schema, cells: &[Cell]) -> Result<()> {
        let design = Design::new(self.variables[..1].to_vec(), cells[..=EVERYONE].to_vec());
        let sample = sorted_sample(rows, schema, &design)?;
        // Something must lie above a cut, so a heap at the top is cut from below.
        let below_the_top = &sample[..sample.partition_point(|value| Some(value) < sample.last())];
        let cut =
            |level: f64| below_the_top.get((level * sample.len() as f64) as usize).or(below_the_top.last());
        let mut cuts: Vec<_> = TAILS.into_iter().filter_map(cut).collect();
        cuts.dedup();
        for &cut in cuts {
            let share = 1.0 - sample.partition_point(|&value| value <= cut) as f64 / sample.len() as f64;
            self.variables.push(exceeds(schema.outcomes[0].column, cut, share));
        }
        Ok(())
    }

    /// Gives a denominator's number. Ratios may share one.
    fn add(&mut self, variable: Variable) -> usize {
        self.variables.iter().position(|known| known.name == variable.name).unwrap_or_else(|| {
            self.variables.push(variable);
            self.variables.len() - 1
        })
    }

    /// Measures each ratio's standard deviation, in one pass.
    fn rescale_ratios(&mut self, rows: &dyn Rows, cells: &[Cell]) -> Result<()> {
        let ratios: Vec<_> =
            (0..self.denominators.len()).filter(|&at| self.denominators[at].is_some()).collect();
        if ratios.is_empty() {
            return Ok(());
        }
        let mut design = Design::new(self.variables[..1].to_vec(), cells[..=EVERYONE].to_vec());
        let terms = design.declare(ratios.iter().map(|&ratio| self.variables[ratio].clone()));
        let gram = rows.grams(&design.extended(&terms), Scope::All)?.swap_remove(EVERYONE);
        for (regressor, ratio) in (FIRST_TERM..).zip(ratios) {
            let deviation = &mut self.variables[ratio].deviation;
            *deviation = rounded(*deviation * gram[[regressor, regressor]].sqrt().max(LEAST_SCALE));
        }
        Ok(())
    }
}

/// Without the digits that depend on the source, and with no limit on its range.
fn rounded(value: f64) -> f64 {
    let dropped = f64::MANTISSA_DIGITS - f32::MANTISSA_DIGITS;
    f64::from_bits((value.to_bits() + (1 << (dropped - 1))) >> dropped << dropped)
}

/// A column as it stands, with zero in its gaps.
fn bare(outcome: &Outcome, column: usize) -> Variable {
    let transform = if outcome.has_gaps { Transform::Observed } else { Transform::Identity };
    Variable::new(Name::Value(column), transform, 0.0, 1.0, NEVER)
}

fn denominator(schema: &Schema, outcome: &Outcome, column: usize) -> Variable {
    let mean = schema.columns[column].summary().expect("the schema was checked").mean;
    Variable { deviation: rounded(mean), ..bare(outcome, column) }
}

/// `Z` of [`Denominator`]'s module, on the scale of its parts.
fn linearised(schema: &Schema, outcome: &Outcome, denominator: usize) -> Variable {
    let [top, bottom] = [outcome.column, denominator]
        .map(|column| schema.columns[column].summary().expect("the schema was checked"));
    let mean = rounded(bottom.mean);
    let ratio = rounded(top.mean / mean);
    let products = [
        Product { factors: Vec::new(), slope: ratio },
        Product { factors: vec![bare(outcome, outcome.column)], slope: mean.recip() },
        Product { factors: vec![bare(outcome, denominator)], slope: -ratio / mean },
    ];
    let scale = top.deviation().hypot(ratio * bottom.deviation()) / mean;
    Variable::new(Name::Value(outcome.column), Transform::Sum(products.into()), ratio, scale, NEVER)
}

/// One of several outcomes, with what the step within units found of it.
pub struct Solved<'a> {
    pub variable: &'a Variable,
    pub unit_effects: Option<&'a UnitEffects>,
}

/// Where each column is, in a table that has no outcome but the one with this `number`.
pub fn places_alone(schema: &Schema, number: usize) -> impl Fn(usize) -> usize {
    let first = schema.outcomes[0].column;
    let others = schema.outcomes.iter().flat_map(|one| [Some(one.column), one.denominator]).flatten();
    let next = others.filter(|&column| column != first).min();
    let outcome = schema.outcomes.get(number);
    move |column| match (outcome, next) {
        (Some(outcome), Some(next)) if Some(column) == outcome.denominator => next,
        (Some(outcome), _) if column == outcome.column => first,
        _ => column,
    }
}

/// The model of one outcome, with no trace of the others.
pub fn alone(model: &Model, place: &impl Fn(usize) -> usize, own: Solved, divisor: Option<Solved>) -> Model {
    let effects = |one: &Solved| {
        one.unit_effects
            .map(|effects| UnitEffects { measured: effects.measured.moved(place), ..effects.clone() })
    };
    let mut model = model.clone();
    let blank = Variable::new(model.design().variables[OUTCOME].name, Transform::Identity, 0.0, 1.0, NEVER);
    let hide = |other: &Variable| if other.stage == NEVER { blank.clone() } else { other.clone() };
    let later = model.design().variables[1..].iter().map(hide);
    model.basis.design.variables = [own.variable.moved(place)].into_iter().chain(later).collect();
    model.unit_effects = effects(&own);
    model.denominator =
        divisor.map(|one| Denominator { variable: one.variable.moved(place), unit_effects: effects(&one) });
    model
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn rounding_hides_the_last_digits_of_a_sum() {
        assert_eq!(rounded(0.1 + 0.2), rounded(0.3));
    }

    proptest! {
        #[test]
        fn rounding_keeps_single_precision_at_any_scale(digits in 1.0..10.0_f64, power in -200..200_i32) {
            let value = digits * 10_f64.powi(power);
            prop_assert!((rounded(value) / value - 1.0).abs() <= f64::from(f32::EPSILON));
        }
    }
}
