//! Whether a trial step is good enough, and by how much to shorten it if not.

use ndarray::{Array1, s};

use super::problem::Goal;
use crate::basis::INTERCEPT;
use crate::pass::dual::Evaluation;

/// A step this short moves no coefficient.
pub(super) const LEAST_STEP: f64 = 1e-18;
/// Armijo's share of the promised gain that a step must deliver.
const SUFFICIENT_GAIN: f64 = 1e-4;
/// A promised gain below this share of the dual's value is lost in its rounding.
const LOST_GAIN: f64 = 1e-9;
/// Then a step is good unless it ends this steeply downhill, which is nearly twice too far.
const OVERSHOOT: f64 = 0.8;
/// A step is shortened by no more than this, since a parabola fits an exponential badly.
pub(super) const HARDEST_CUT: f64 = 0.1;
/// A step that ends this many times as steep as it began has met the exponential wall of a few rows.
const WALL: f64 = 4.0;
/// The kernels hold an exponent to 300, so past about this the sums understate a weight.
const CLAMPED: f64 = 290.0;

/// The last point that was good enough to move to.
#[derive(Clone)]
pub(super) struct Point {
    pub coefficients: Array1<f64>,
    pub at: Evaluation,
    /// Whether the curvature was taken here.
    pub is_fresh: bool,
    /// The share of the Newton step from here that is being tried.
    pub step: f64,
}

pub(super) fn is_finite(at: &Evaluation) -> bool {
    at.value.is_finite() && at.moments.iter().all(|x| x.is_finite())
}

impl Point {
    /// `None` if `trial` is good enough to move to, or else by how much to shorten the step to it.
    pub fn shortening(&self, trial: &Array1<f64>, at: &Evaluation, goal: &Goal) -> Option<f64> {
        if !is_finite(at) {
            return Some(if self.step > HARDEST_CUT { 0.5 } else { 0.25 });
        }
        let change = trial - &self.coefficients;
        let [before, after] = [&self.coefficients, trial].map(|point| change.dot(&goal.level(point)));
        let slope_at = |at: &Evaluation| change.dot(&at.moments.slice(s![..change.len()]));
        let start = slope_at(&self.at) - before;
        let end = slope_at(at) - after;
        let gain = at.value - self.at.value - 0.5 * (before + after);
        // Near the optimum the gain is lost in rounding, but the slopes are not.
        let is_near = start.abs() <= LOST_GAIN * (1.0 + self.at.value.abs());
        let is_good = end >= 0.0
            || if is_near {
                end >= -OVERSHOOT * start.abs()
            } else {
                gain >= SUFFICIENT_GAIN * start.max(0.0)
            };
        if let Some(share) = wall(at, &change, [start, end], self.at.squares)
            .filter(|_| !is_good && !is_near && goal.is_exponential)
        {
            return Some(share);
        }
        // The peak of the parabola through both values and the first slope.
        let longest = if is_near { 0.5 * OVERSHOOT } else { 0.5 };
        (!is_good).then(|| (0.5 * start / (start - gain)).max(HARDEST_CUT).min(longest))
    }
}

/// The share of a step at which its slope is zero, if that slope ends as one exponential.
///
/// A row with almost no weight is missing from the Gram matrix, so a step can raise its weight
/// without bound. Halving such a step would take many passes to find where that row begins to count.
fn wall(at: &Evaluation, change: &Array1<f64>, [start, end]: [f64; 2], squares: f64) -> Option<f64> {
    let width = change.len();
    let rate = change.dot(&at.gram.as_ref()?.slice(s![..width, ..width]).dot(change)) / (start - end);
    let rate = if rate.is_finite() { rate } else { (start - end) / at.moments[INTERCEPT] };
    let exponent = -at.least_index;
    let share = match exponent > CLAMPED {
        // Several rows may then share the clamp, and their mean rate would stop the step far short of the wall. A
        // step that the kernels can follow shows the steepest row alone.
        true => (1.0 - (exponent + (squares * rate / start).ln()) / rate).max(CLAMPED / exponent),
        false => 1.0 - (1.0 - end / start).ln() / rate,
    };
    Some(share).filter(|share| -end > WALL * start && (LEAST_STEP..1.0).contains(share))
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::samples::one_row;

    #[test]
    fn a_step_into_an_exponential_wall_is_cut_to_where_its_slope_is_zero() {
        // Along the step the slope is 1 − 0.001 exp(12 t), which is zero at t = ln(1000) / 12.
        let mass = 1e-3 * 12_f64.exp() / 12.0;
        let slopes = [1.0 - 1e-3, 1.0 - 12.0 * mass];
        let share = wall(&one_row(mass), &array![0.0, -12.0], slopes, 1.0).unwrap();
        assert!((share - 1000_f64.ln() / 12.0).abs() < 1e-3);
    }

    #[test]
    fn a_mild_overshoot_is_no_wall() {
        assert!(wall(&one_row(1.0), &array![0.0, -1.0], [1.0, -1.0], 1.0).is_none());
    }
}
