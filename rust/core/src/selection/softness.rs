//! Every setting of soft balance, which `docs/method.md` describes.
//!
//! All are tuned on those designs of `benches/hard_designs.py` that are not held out.

/// The settings in force.
pub const SOFT: SoftSettings = SoftSettings {
    share_of_best: 0.04,
    tolerance: 1.25,
    rows_per_term: 20.0,
    unknown_ratio: 1.0,
    diffuse: 1.0,
    prior_freedom: 3.0,
    levels: 0.08,
    quantities: 0.5,
    rounds: 5,
    levels_for_a_trend: 10,
};

pub struct SoftSettings {
    /// The share of the penalty that would give the least error. That one leaves a bias as large as
    /// the noise it saves, which no interval could then be sure of.
    pub share_of_best: f64,
    /// Weights are not much more variable than others if their squares sum to less than this many times as
    /// much.
    pub tolerance: f64,
    /// The tolerance grows by 1 with this many effective rows for each term. Once noise is small, the
    /// bias of extrapolating is the greater danger, so exact weights always win as the rows grow.
    pub rows_per_term: f64,
    /// The prior of a term that an earlier fit did not have. It is hardly penalised.
    pub unknown_ratio: f64,
    /// The mediators and a dose are what the study is about, and together may explain as much as the noise.
    pub diffuse: f64,
    /// The prior's degrees of freedom: how many coefficients of its kind a unit's own variance is drawn
    /// toward.
    pub prior_freedom: f64,
    /// Before any data, two levels are thought to differ by about 0.4 of the noise's standard deviation.
    pub levels: f64,
    /// And all the quantities together are thought to explain half as much as the noise.
    pub quantities: f64,
    /// The penalties are a small share of the best ones, so they need only be right within a factor of two.
    pub rounds: usize,
    /// A category gets one trend for this many levels. Derived: the usual ten observations for a slope.
    pub levels_for_a_trend: usize,
}
