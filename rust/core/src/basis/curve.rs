//! Looks up what stands for a censored time.

use serde::{Deserialize, Serialize};

/// A row's value in one section, as a step function of its time.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Curve {
    /// The steps, ascending.
    pub times: Vec<f64>,
    /// For a row that has reached 0, 1, … steps: its value if censored, and if it had the event.
    pub values: Vec<[f64; 2]>,
}

/// A function of a row's time and event.
#[derive(Clone, Deserialize, Serialize)]
pub struct Pseudo {
    /// The column of events.
    pub event: usize,
    pub horizon: f64,
    /// Times are rounded up to multiples of this, unless it is zero.
    pub grain: f64,
    /// For each section.
    pub curves: Vec<Curve>,
}

impl Pseudo {
    /// A time as the curves know it, and the greatest number past the horizon.
    pub fn rounded(&self, time: f64) -> f64 {
        match time > self.horizon {
            true => f64::MAX,
            false if self.grain > 0.0 => ((time / self.grain).ceil() * self.grain).min(self.horizon),
            false => time + 0.0,
        }
    }

    pub fn value(&self, section: usize, time: f64, event: f64) -> f64 {
        let curve = &self.curves[section];
        let time = self.rounded(time);
        curve.values[curve.times.partition_point(|&step| step <= time)][usize::from(event != 0.0)]
    }
}
