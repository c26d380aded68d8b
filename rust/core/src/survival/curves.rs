//! Aalen and Johansen's (1978) incidence and its influence. With no competing events it is Kaplan and
//! Meier's.

use super::times::Step;
use crate::basis::Curve;
use crate::schema::Measure;

/// The estimate, and each row's pseudo-value.
///
/// With hazards `h₁` of the event and `h` of any event, and `S` the chance of none so far, both measures are
/// `θ = Σ S(t−) h₁(t) φ(t)` up to a constant: `φ` is 1 for the risk, and minus the time left for the mean
/// time. With `R(t)` the part of that sum after `t`, its slope is `S(t−) φ(t)` in `h₁(t)`, and
/// `−R(t) / (1 − h(t))` in `h(t)`. A row's influence on a hazard is its own count less the hazard, over the
/// share at risk.
pub fn pseudo_values(steps: &[Step], horizon: f64, measure: Measure) -> (f64, Curve) {
    let hazard =
        |step: &Step, events: f64| if step.time <= horizon { (events / step.at_risk).min(1.0) } else { 0.0 };
    let mut free = 1.0;
    let mut slopes = Vec::new();
    for step in steps {
        let worth = if measure == Measure::Risk { 1.0 } else { step.time.min(horizon) - horizon };
        slopes.push(if step.time <= horizon { free * worth } else { 0.0 });
        free *= 1.0 - hazard(step, step.ended.events + step.ended.competing);
    }
    let mut later = vec![0.0; steps.len() + 1];
    for (index, step) in steps.iter().enumerate().rev() {
        later[index] = later[index + 1] + slopes[index] * hazard(step, step.ended.events);
    }
    let estimate = later[0] + if measure == Measure::Risk { 0.0 } else { horizon };

    let mut curve = Curve { times: times(steps), values: vec![[estimate; 2]], competing: vec![estimate] };
    let mut survivor = estimate;
    for ((step, slope), later) in steps.iter().zip(slopes).zip(&later[1..]) {
        let of_any = hazard(step, step.ended.events + step.ended.competing);
        let for_the_event = slope / step.at_risk;
        let for_any = if of_any < 1.0 { -later / (step.at_risk * (1.0 - of_any)) } else { 0.0 };
        survivor -= for_the_event * hazard(step, step.ended.events) + for_any * of_any;
        curve.values.push([survivor, survivor + for_the_event + for_any]);
        curve.competing.push(survivor + for_any);
    }
    if steps.iter().all(|step| step.ended.competing == 0.0) {
        curve.competing.clear();
    }
    (estimate, curve)
}

/// The mean square of the pseudo-values.
pub fn mean_square(steps: &[Step], curve: &Curve) -> f64 {
    let square = |(index, step): (usize, &Step)| {
        let [censored, event] = curve.values[index + 1];
        let competing = curve.competing.get(index + 1).unwrap_or(&0.0);
        step.ended.censored * censored.powi(2)
            + step.ended.events * event.powi(2)
            + step.ended.competing * competing.powi(2)
    };
    steps.iter().enumerate().map(square).sum()
}

fn times(steps: &[Step]) -> Vec<f64> {
    steps.iter().map(|step| step.time).collect()
}

/// The hazard of being censored before the horizon, at one step. Events come first in a tie.
fn hazard_of_censoring(step: &Step, horizon: f64) -> f64 {
    let Step { time, at_risk, ended } = step;
    let left = (at_risk - ended.events - ended.competing).max(ended.censored);
    if *time < horizon && ended.censored > 0.0 { ended.censored / left } else { 0.0 }
}

/// The chance of not being censored before the horizon.
pub fn chance_of_follow_up(steps: &[Step], horizon: f64) -> f64 {
    steps.iter().map(|step| 1.0 - hazard_of_censoring(step, horizon)).product()
}

/// Each row's cumulative hazard of censoring, by Nelson and Aalen's estimate.
pub fn exposure_to_censoring(steps: &[Step], horizon: f64) -> Curve {
    let mut values = vec![[0.0; 2]];
    let mut before = 0.0;
    for step in steps {
        let after = before + hazard_of_censoring(step, horizon);
        values.push([after, before]);
        before = after;
    }
    Curve { times: times(steps), values, competing: Vec::new() }
}

/// Whether a row was censored before the horizon.
pub fn is_censored(horizon: f64) -> Curve {
    Curve { times: vec![horizon], values: vec![[1.0, 0.0], [0.0, 0.0]], competing: Vec::new() }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::times::{Ended, Tally};
    use super::*;

    /// Each row is a time, how it ended, and a weight.
    fn steps(rows: &[(f64, usize, f64)]) -> Vec<Step> {
        let mut tally = Tally::default();
        for &(time, ending, weight) in rows {
            let [censored, events, competing] = [0, 1, 2].map(|kind| weight * f64::from(kind == ending));
            tally.add(time.to_bits(), Ended { censored, events, competing });
        }
        tally.steps()
    }

    #[test]
    fn the_risk_and_the_mean_time_are_kaplan_and_meiers() {
        let steps = steps(&[(1.0, 1, 1.0), (2.0, 0, 1.0), (3.0, 1, 1.0), (5.0, 0, 1.0)]);
        assert_eq!(pseudo_values(&steps, 4.0, Measure::Risk).0, 1.0 - 0.75 * 0.5);
        assert_eq!(pseudo_values(&steps, 4.0, Measure::Rmst).0, 1.0 + 2.0 * 0.75 + 0.375);
    }

    #[test]
    fn a_competing_event_takes_a_person_out_of_risk_for_good() {
        let steps = steps(&[(1.0, 2, 1.0), (2.0, 0, 1.0), (3.0, 1, 1.0), (5.0, 0, 1.0)]);
        assert_eq!(pseudo_values(&steps, 4.0, Measure::Risk).0, 0.75 * 0.5);
    }

    proptest! {
        #[test]
        fn a_pseudo_value_is_the_estimate_plus_its_derivative_in_the_rows_weight(
            drawn in prop::collection::vec((1..7_u8, 0..3_usize), 3..25),
            is_risk in any::<bool>(),
        ) {
            let measure = if is_risk { Measure::Risk } else { Measure::Rmst };
            let mut rows: Vec<_> = drawn.into_iter().map(|(time, ending)| (f64::from(time), ending, 1.0)).collect();
            rows.push((9.0, 0, 1.0));
            let (estimate, curve) = pseudo_values(&steps(&rows), 5.0, measure);
            let (time, ending, _) = rows[0];
            rows[0].2 += 1e-6;
            let slope = (pseudo_values(&steps(&rows), 5.0, measure).0 - estimate) / 1e-6 * rows.len() as f64;
            let reached = curve.times.partition_point(|&step| step <= time);
            let value = if ending == 2 { curve.competing[reached] } else { curve.values[reached][ending] };
            prop_assert!((value - estimate - slope).abs() < 1e-4);
        }
    }
}
