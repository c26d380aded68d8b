//! Replaces a censored time by its pseudo-value: its section's Kaplan–Meier estimate, plus its influence on it.

use std::sync::Arc;

use crate::basis::{
    self, Cell, Curve, Design, EVERYONE, NEVER, Name, Pseudo, Size, Term, Transform, Variable,
};
use crate::error::{Error, Result};
use crate::pass::describe::Times;
use crate::pass::{Rows, Scope, Work};
use crate::schema::{Censoring, Measure, Schema};
use crate::selection::strongest_dependence;

/// With more rows than this, times are rounded up to one of this many steps, so that memory stays flat.
const MOST_STEPS: u64 = 1 << 16;

/// What the times show of the censoring.
#[derive(Clone)]
pub struct FollowUp {
    /// The share of each section that had the event by the horizon.
    pub events: Vec<f64>,
    /// The share of each section that was censored before it.
    pub censored: Vec<f64>,
    /// Unless there is no term.
    pub dependence: Option<Dependence>,
}

/// The term on which censoring most clearly depends.
#[derive(Clone)]
pub struct Dependence {
    /// Its factors.
    pub term: Vec<Name>,
    /// It allows for the choice of the term.
    pub p_value: f64,
}

/// One section at one time, as shares of the section.
#[derive(Clone, Copy)]
struct Step {
    time: f64,
    at_risk: f64,
    censored: f64,
    events: f64,
}

/// The estimate, and each row's pseudo-value. The last step holds the rows past the horizon.
fn kaplan_meier(steps: &[Step], Censoring { horizon, measure, .. }: Censoring) -> (f64, Curve) {
    let hazard = |step: &Step| if step.time <= horizon { (step.events / step.at_risk).min(1.0) } else { 0.0 };
    let mut alive = 1.0;
    let curve: Vec<_> = steps.iter().map(|step| (alive *= 1.0 - hazard(step), alive).1).collect();
    // How the estimate moves with the logarithm of the curve from each step on.
    let mut stakes = vec![-alive; steps.len()];
    let mut estimate = 1.0 - alive;
    if measure == Measure::Rmst {
        let mut area = 0.0;
        let mut end = horizon;
        for ((step, alive), stake) in steps.iter().zip(&curve).zip(&mut stakes).rev() {
            area += alive * (end - step.time.min(horizon));
            (*stake, end) = (area, step.time.min(horizon));
        }
        estimate = area + end;
    }
    let mut values = vec![[estimate; 2]];
    let mut survivor = estimate;
    for (step, stake) in steps.iter().zip(stakes) {
        let left = step.at_risk * (1.0 - hazard(step));
        let jump = if left > 0.0 && step.time <= horizon { -stake / left } else { 0.0 };
        survivor -= jump * hazard(step);
        values.push([survivor, survivor + jump]);
    }
    (estimate, Curve { times: steps.iter().map(|step| step.time).collect(), values })
}

/// Whether a row was censored before the horizon, less its cumulative hazard of that. Events come first in a tie.
fn censoring_residuals(steps: &[Step], horizon: f64) -> Curve {
    let mut values = vec![[0.0; 2]];
    let mut hazard = 0.0;
    for step in steps {
        let before = hazard;
        let is_early = step.time < horizon && step.censored > 0.0;
        hazard +=
            if is_early { step.censored / (step.at_risk - step.events).max(step.censored) } else { 0.0 };
        values.push([f64::from(is_early) - hazard, -before]);
    }
    Curve { times: steps.iter().map(|step| step.time).collect(), values }
}

/// The outcome that stands for the times in `column`.
pub fn pseudo_outcome(
    rows: &dyn Rows,
    schema: &Schema,
    everyone: &Cell,
    column: usize,
    censoring: Censoring,
) -> Result<(Variable, FollowUp)> {
    let raw = |column| Variable::new(Name::Value(column), Transform::Identity, 0.0, 1.0, NEVER);
    // A power of two keeps whole-number times as they are.
    let grain = if schema.rows > MOST_STEPS {
        (censoring.horizon / MOST_STEPS as f64).log2().ceil().exp2()
    } else {
        0.0
    };
    let empty = Pseudo { event: censoring.event, horizon: censoring.horizon, grain, curves: Vec::new() };
    let design = Design::new(vec![raw(column), raw(censoring.event)], vec![everyone.clone()])
        .with_terms(&[Term::linear(1)]);
    let found = rows.sum(&design, Work::Times(Times(empty.clone())), Scope::All)?.clusters;
    let (table, mut order): (_, Vec<_>) = (found.table(), (0..found.keys().len()).collect());
    order.sort_unstable_by_key(|&row| found.keys()[row]);

    let mut curves = Vec::new();
    let mut residuals = Vec::new();
    let mut shares = Vec::new();
    let mut powers = [0.0; 2];
    for section in 0..schema.sections.len() {
        let mass = table.column(2 * section).sum() + table.column(2 * section + 1).sum();
        let mut at_risk = 0.0;
        let step = |&row: &usize| {
            let [censored, events] = [0, 1].map(|kind| table[[row, 2 * section + kind]] / mass);
            at_risk += censored + events;
            (censored + events > 0.0).then(|| Step {
                time: f64::from_bits(found.keys()[row]),
                at_risk,
                censored,
                events,
            })
        };
        let mut steps: Vec<_> = order.iter().rev().filter(|_| mass > 0.0).filter_map(step).collect();
        steps.reverse();
        let (estimate, curve) = kaplan_meier(&steps, censoring);
        let squares = steps
            .iter()
            .zip(&curve.values[1..])
            .map(|(step, [a, b])| step.censored * a * a + step.events * b * b);
        powers = [powers[0] + mass * estimate, powers[1] + mass * squares.sum::<f64>()];
        let events: f64 =
            steps.iter().filter(|step| step.time <= censoring.horizon).map(|step| step.events).sum();
        shares.push((
            events,
            steps.iter().filter(|step| step.time < censoring.horizon).map(|step| step.censored).sum::<f64>(),
        ));
        residuals.push(censoring_residuals(&steps, censoring.horizon));
        curves.push(curve);
    }
    let variance = powers[1] - powers[0] * powers[0];
    if variance <= f64::EPSILON.sqrt() * powers[1] {
        return Err(Error::Invalid(
            "nobody, or everybody alike, has the event by the horizon. Choose another horizon".into(),
        ));
    }
    let pseudo = |curves| Transform::Pseudo(Arc::new(Pseudo { curves, ..empty.clone() }));
    let sections = schema.sections.iter().enumerate().map(|(section, &weights)| Cell {
        sections: vec![section],
        conditions: Vec::new(),
        size: Size::of(weights),
    });
    let cells: Vec<_> = [design.cells[EVERYONE].clone()].into_iter().chain(sections).collect();
    let design = Design::new(
        basis::variables(schema, Variable { transform: pseudo(residuals), ..raw(column) }),
        cells,
    );
    let design = design.with_terms(basis::linear(&design)?.iter().map(|staged| &staged.term));
    let dependence = strongest_dependence(rows, &design, schema.clusters)?
        .map(|(term, p_value)| Dependence { term, p_value });
    let (events, censored) = shares.into_iter().unzip();
    Ok((
        Variable { transform: pseudo(curves), centre: powers[0], deviation: variance.sqrt(), ..raw(column) },
        FollowUp { events, censored, dependence },
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of four people, one dies at time 1, one is lost at 2, one dies at 3, and one outlives the horizon of 4.
    fn estimate(measure: Measure) -> (f64, Curve) {
        let step = |time, at_risk, censored, events| Step { time, at_risk, censored, events };
        let steps = [
            step(1.0, 1.0, 0.0, 0.25),
            step(2.0, 0.75, 0.25, 0.0),
            step(3.0, 0.5, 0.0, 0.25),
            step(5.0, 0.25, 0.25, 0.0),
        ];
        kaplan_meier(&steps, Censoring { event: 1, horizon: 4.0, measure })
    }

    #[test]
    fn the_risk_and_the_mean_time_are_kaplan_and_meiers() {
        assert_eq!(estimate(Measure::Risk).0, 1.0 - 0.75 * 0.5);
        assert_eq!(estimate(Measure::Rmst).0, 1.0 + 2.0 * 0.75 + 0.375);
    }

    #[test]
    fn the_pseudo_values_average_to_the_estimate() {
        for measure in [Measure::Risk, Measure::Rmst] {
            let (estimate, Curve { values, .. }) = estimate(measure);
            let sum = values[1][1] + values[2][0] + values[3][1] + values[4][0];
            assert!((sum / 4.0 - estimate).abs() < 1e-12);
        }
    }
}
