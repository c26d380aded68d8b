//! Every setting of the imputation, which `docs/method.md` describes.

/// The settings in force.
pub const IMPUTE: ImputeSettings = ImputeSettings {
    memory: 0.05,
    most_lag: 64,
    by_chance: 0.01,
    nested: 0.9,
    tied: 0.7,
    patterns: 8,
    rows_for_each: 30,
    least_sample: 4000,
    level_ridge: 0.05,
    levels_in_full: 32,
    summaries: (4, 12),
    important: 0.1,
    nearby_scale: 8.0,
    most_explained: 0.99,
    variates: 16,
    donors_for_a_variate: 8,
};

pub struct ImputeSettings {
    /// The share of its past that a chain may keep after a *lag* of sweeps. Derived: the burn-in and an
    /// imputation's own sweeps are three lags, which leave a part in 8,000 of the random start.
    pub memory: f64,
    /// Chains that need a longer lag are reported as not converged. Derived: it bounds the time.
    pub most_lag: usize,
    /// A column is fixed for a unit if its rows would agree by chance less often than this. Derived: the usual
    /// strict test.
    pub by_chance: f64,
    /// Two columns are tied if one lacks this share of the other's gaps too, as a sum does of its parts'.
    pub nested: f64,
    /// Or if they have this correlation. Derived: each sweep would then keep half of what they share.
    pub tied: f64,
    /// The patterns of tied gaps that get a step of their own, for each column. Derived: it bounds the time.
    pub patterns: usize,
    /// A step reads this many rows for each gap, and for each coefficient. Derived: the noise of its
    /// regression is then a few percent of the draws' own.
    pub rows_for_each: usize,
    /// But no fewer than this. Tuned: fewer donors are too far apart in the tails.
    pub least_sample: usize,
    /// The rows with no effect that are added to each level. Derived: a level with five rows loses 1% of its
    /// effect, and one with none has none.
    pub level_ridge: f64,
    /// The most levels of a category whose chances are each predicted. A larger one is predicted through its
    /// levels' means too. Derived: it bounds the time. As a predictor, every level always has its own effect.
    pub levels_in_full: usize,
    /// The most later columns, and partners in a product, with which a prediction may interact. Derived: they
    /// bound the time, and the second is the most covariates that a dose is multiplied by untested.
    pub summaries: (usize, usize),
    /// Trees lean on a column that has this share of their splits' importance. Tuned on a chessboard.
    pub important: f64,
    /// How much more closely donors are matched on such columns than on predictions, whose gaps their weights
    /// make up for. Tuned on the same.
    pub nearby_scale: f64,
    /// No variate counts as better predicted than this. Derived: one that is determined then takes about
    /// three splits more than the others, and not all.
    pub most_explained: f64,
    /// The most variates that donors are matched on. Derived: no table has the rows to split on more.
    pub variates: usize,
    /// The donors that are weighed for a gap. Tuned on the large grid: half as many leave a bias.
    pub donors_for_a_variate: usize,
}
