//! The normal score of a mediator: the value that a normal variable has at the same rank.
//!
//! Where a treatment shifts a mediator on this scale, the log of the weights that undo the shift is a straight
//! line in the score, and in its prediction from the covariates. No few powers of a skewed column can follow it.

use super::direction::declare_learned;
use super::settings::SEARCH;
use crate::basis::{Design, Feature, Function, LinearPredictor, Predictor, Target};
use crate::distributions::t_critical;
use crate::pass::pilot::{Pilot, people};
use crate::schema::{Kind, Role, Schema};
use crate::summary::Summary;

/// The score is straight between points that are at least this far apart in it. Derived: a smooth curve is
/// then followed to about a hundredth.
const SPACING: f64 = 0.1;
/// A column that has this correlation with its score can stand for it.
pub const NEARLY_NORMAL: f64 = 0.99;

/// `design`, with the score of each numeric mediator that is far from normal.
pub fn with_normal_scores(pilot: &Pilot, schema: &Schema, mut design: Design) -> Design {
    let people = people(&pilot.copies(SEARCH.pilot.least_rows));
    let stride = people.len().div_ceil(SEARCH.pilot.least_rows as usize);
    for (input, column) in design.learner.input_columns().into_iter().enumerate() {
        let column = column.expect("the inputs are of these data");
        let own = &schema.columns[column];
        if own.role != Some(Role::Mediator) || !matches!(own.kind, Kind::Numeric(_)) {
            continue;
        }
        let values = pilot.filled(column, None);
        let some = people.iter().step_by(stride).map(|&row| values[row as usize]);
        if let Some(points) = curve(some.filter(|value| !value.is_nan()).collect()) {
            let features = vec![(input, Feature::Interpolated(points))];
            let start = LinearPredictor { features, ..LinearPredictor::default() };
            let predictor = Predictor {
                target: Target::NormalScore(column),
                inputs: input + 1,
                start,
                trees: Vec::new(),
            };
            let terms = declare_learned(&mut design, schema, predictor, &[(Function::Start, 0.0, 1.0)]);
            design = design.extended(&terms);
        }
    }
    design
}

fn normal_quantile(chance: f64) -> f64 {
    -t_critical(chance, f64::INFINITY)
}

/// The score of each value. Equal values share one, and NaN has none.
pub fn normal_scores(values: &[f64]) -> Vec<f64> {
    let mut order: Vec<_> = (0..values.len()).filter(|&row| !values[row].is_nan()).collect();
    order.sort_unstable_by(|&a, &b| values[a].total_cmp(&values[b]));
    let mut scores = vec![f64::NAN; values.len()];
    let mut below = 0;
    for equal in order.chunk_by(|&a, &b| values[a] == values[b]) {
        let score = normal_quantile((below as f64 + 0.5 * equal.len() as f64) / order.len() as f64);
        equal.iter().for_each(|&row| scores[row] = score);
        below += equal.len();
    }
    scores
}

/// Some of the values, each with its score, unless they are nearly a straight line in those.
fn curve(mut values: Vec<f64>) -> Option<Vec<(f64, f64)>> {
    values.sort_unstable_by(f64::total_cmp);
    let scores = normal_scores(&values);
    let mut points = Vec::<(f64, f64)>::new();
    for (&value, &score) in values.iter().zip(&scores) {
        if points.last().is_none_or(|last| score >= last.1 + SPACING) {
            points.push((value, score));
        }
    }
    let [x, z] = [Summary::of(&values), Summary::of(&scores)];
    let products: f64 =
        values.iter().zip(&scores).map(|(value, score)| (value - x.mean) * (score - z.mean)).sum();
    (points.len() > 2 && products < NEARLY_NORMAL * (x.squares * z.squares).sqrt()).then_some(points)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn normal_values() -> impl Iterator<Item = f64> {
        (0..1000).map(|rank| normal_quantile((f64::from(rank) + 0.5) / 1000.0))
    }

    #[test]
    fn the_score_of_a_lognormal_column_is_its_logarithm() {
        let points = curve(normal_values().map(f64::exp).collect()).unwrap();
        assert!(points.iter().all(|(value, score)| (value.ln() - score).abs() < 1e-9));
    }

    #[test]
    fn a_normal_or_a_binary_column_needs_none() {
        assert!(curve(normal_values().collect()).is_none());
        assert!(curve(normal_values().map(|z| f64::from(z > 1.0)).collect()).is_none());
    }
}
