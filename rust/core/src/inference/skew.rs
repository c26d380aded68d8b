//! How far a few rows rule an effect's variance, where the outcome has one long tail.

use super::scores::Pieces;
use crate::basis::EVERYONE;
use crate::error::Result;
use crate::pass::Rows;
use crate::plan::{Solution, Variance};
use crate::schema::{Outcome, Schema};

/// An outcome has one long tail if it runs this many times further to one side of its mean. Tuned: rating
/// scales, such as depression in JOBS II, reach about 4, and revenue or counts with many zeros pass 10.
const LOPSIDED: f64 = 6.0;
/// If its furthest value is a smaller share of the root of its sum of squares, no limit would move by
/// a twentieth, and a pass is saved. Derived.
const NEGLIGIBLE: f64 = 0.02;

/// The multiple of each of some means in an effect.
pub type Contrast = Vec<(usize, f64)>;

fn has_long_tail(schema: &Schema, outcome: &Outcome, rows: f64) -> bool {
    let Some(values) = schema.columns[outcome.column].summary() else { return false };
    let above = values.max - values.mean;
    let below = values.mean - values.min;
    let units = if schema.clusters > 0 { rows.min(schema.clusters as f64) } else { rows };
    outcome.censoring.is_none()
        && !values.is_two_valued()
        && above.max(below) > LOPSIDED * above.min(below)
        && above.max(below) > NEGLIGIBLE * values.deviation() * units.sqrt()
}

impl Solution {
    /// For each outcome and contrast, Lyapunov's ratio of the scores: `Σ |φ|³ / (Σ φ²)^1.5`.
    ///
    /// It bounds their skewness, which a sample that lacks the tail's largest values understates. It is
    /// given as zero unless the variance is the adjusted one and the outcome has a long tail.
    pub(crate) fn lyapunov_ratios(
        &self,
        rows: &dyn Rows,
        schema: &Schema,
        contrasts: &[Contrast],
    ) -> Result<Vec<Vec<f64>>> {
        let mut ratios = vec![vec![0.0; contrasts.len()]; self.denominators.len()];
        let size = self.design.cells[EVERYONE].size.effective;
        let is_wanted = |&outcome: &usize| {
            !contrasts.is_empty()
                && self.model.variance == Variance::Adjusted
                && has_long_tail(schema, &schema.outcomes[outcome], size)
        };
        let wanted = (0..self.denominators.len()).filter(is_wanted);
        let places: Vec<_> =
            wanted.flat_map(|outcome| (0..contrasts.len()).map(move |effect| (outcome, effect))).collect();
        if places.is_empty() {
            return Ok(ratios);
        }
        let mut pieces = Pieces::new(places.len());
        for (output, &(outcome, effect)) in places.iter().enumerate() {
            for &(mean, times) in &contrasts[effect] {
                // The ratio has no units, and cubes in the outcome's units could overflow.
                self.add_mean(&mut pieces, output, outcome, mean, times / self.outcomes[outcome].1.deviation);
            }
        }
        let powers = pieces.powers(rows, &self.model, &self.design)?;
        for (output, &(outcome, effect)) in
            places.iter().enumerate().filter(|(output, _)| powers.squares[*output] > 0.0)
        {
            ratios[outcome][effect] = powers.absolute_cubes[output] / powers.squares[output].powf(1.5);
        }
        Ok(ratios)
    }
}
