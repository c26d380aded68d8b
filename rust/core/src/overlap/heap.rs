//! Whether a shift moves a heap of rows, such as all who have a dose of zero, to a dose that few have.
//!
//! Their new dose is within the range of the data. But its true weights are far from smooth, so the answer
//! rests on the form of the basis between the two, unless that has a step on each side of the new dose.

use super::judge::{Judge, ROUNDING};
use super::settings::OVERLAP;
use crate::basis::{Change, Design, EVERYONE, FIRST_TERM, Name};
use crate::error::Result;
use crate::pass::Rows;
use crate::pass::describe::Tail;
use crate::plan::Plan;
use crate::schema::Schema;

/// The rows at the end of a dose's range that a shift moves inward.
#[derive(Clone)]
pub struct Heap {
    /// Their dose.
    pub dose: f64,
    /// Their share of all.
    pub share: f64,
    /// The share whose dose is within half a shift of where they go.
    pub share_at_new_dose: f64,
}

impl Heap {
    /// The one that the shift of `plan` moves, unless `design` has those steps.
    pub(crate) fn find(
        rows: &dyn Rows,
        schema: &Schema,
        plan: &Plan,
        design: &Design,
    ) -> Result<Option<Self>> {
        Judge { rows, schema, plan, design }.heap()
    }
}

/// Whether `design` has a step in `column` that is between two doses.
fn has_step(design: &Design, column: usize, one: f64, other: f64) -> bool {
    let between = one.min(other)..one.max(other);
    let mut names = design.terms.iter().filter_map(|term| Some(design.variable(term)?.name));
    names.any(|name| matches!(name, Name::Step(own, knot) if own == column && between.contains(&knot)))
}

impl Judge<'_> {
    pub fn heap(&self) -> Result<Option<Heap>> {
        let Some(Change::Shift(column, shift)) = self.plan.shift() else { return Ok(None) };
        let Some((term, doses)) =
            self.design.find(&[Name::Value(column)]).zip(self.schema.columns[column].summary())
        else {
            return Ok(None);
        };
        let variable = &self.design.variables[term.factors()[0]];
        let dose = if shift > 0.0 { doses.min } else { doses.max };
        let new_dose = dose + shift;
        if [dose, new_dose + shift].into_iter().all(|end| has_step(self.design, column, new_dose, end)) {
            return Ok(None);
        }
        let around = |centre: f64, half_width: f64| Tail {
            cell: EVERYONE,
            regressor: FIRST_TERM,
            low: variable.standardise(centre) - half_width,
            high: variable.standardise(centre) + half_width,
        };
        let tails =
            vec![around(dose, ROUNDING.sqrt()), around(new_dose, 0.5 * shift.abs() / variable.deviation)];
        let (design, scope) = self.sampled(&self.design.with_terms([&term]))?;
        let outside = self.shares(&design, scope, tails)?;
        let heap = Heap { dose, share: 1.0 - outside[0], share_at_new_dose: (1.0 - outside[1]).max(0.0) };
        let is_heap =
            heap.share > OVERLAP.large_heap && heap.share > OVERLAP.heap_ratio * heap.share_at_new_dose;
        Ok((is_heap && !variable.two_valued).then_some(heap))
    }
}
