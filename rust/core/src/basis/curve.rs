//! Looks up what stands for a censored time.

use serde::{Deserialize, Serialize};

/// A row's value in one group, as a step function of its time.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Curve {
    /// The steps, ascending.
    pub times: Vec<f64>,
    /// For a row that has reached 0, 1, … steps: its value if censored, and if it had the event.
    pub values: Vec<[f64; 2]>,
    /// Its value if it had a competing event. If this is empty, that counts as the event.
    #[serde(default)]
    pub competing: Vec<f64>,
}

/// Sorts the rows of one section by their hazard of being censored.
#[derive(Clone, Deserialize, Serialize)]
pub struct Strata<Sum> {
    pub log_hazard: Sum,
    /// Where each stratum but the first begins, ascending.
    pub cuts: Vec<f64>,
}

/// A function of a row's time and event.
#[derive(Clone, Deserialize, Serialize)]
pub struct PseudoValues<Sum> {
    /// The column of events.
    pub event: usize,
    pub horizon: f64,
    /// Times are rounded up to multiples of this, unless it is zero.
    pub grain: f64,
    /// For each group: each section or level in turn, and within it each stratum.
    pub curves: Vec<Curve>,
    /// The column of the treatment's levels, if these take the place of the sections.
    #[serde(default)]
    pub levels: Option<usize>,
    /// For each section, unless each is one stratum.
    #[serde(default = "Vec::new")]
    pub strata: Vec<Strata<Sum>>,
}

impl<Sum> PseudoValues<Sum> {
    /// A time as the curves know it, and the greatest number past the horizon.
    pub fn rounded(&self, time: f64) -> f64 {
        match time > self.horizon {
            true => f64::MAX,
            false if self.grain > 0.0 => ((time / self.grain).ceil() * self.grain).min(self.horizon),
            false => time + 0.0,
        }
    }

    /// The number of groups that each section or level has room for.
    pub fn most_strata(&self) -> usize {
        self.strata.iter().map(|strata| strata.cuts.len() + 1).max().unwrap_or(1)
    }

    pub fn value(&self, group: usize, time: f64, event: f64) -> f64 {
        let curve = &self.curves[group];
        let time = self.rounded(time);
        let reached = curve.times.partition_point(|&step| step <= time);
        let competing = curve.competing.get(reached).filter(|_| event > 1.0);
        *competing.unwrap_or(&curve.values[reached][usize::from(event != 0.0)])
    }
}
