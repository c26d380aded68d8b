//! The bounds past which a cell does not overlap its target. `docs/troubleshooting.md` lists them.
//!
//! All are tuned on those designs of `benches/hard_designs.py` that are not held out.

/// The settings in force.
pub const OVERLAP: OverlapSettings = OverlapSettings {
    margin: 0.1,
    slight: 0.05,
    apart: 0.9,
    no_chance: 1e-4,
    large_group_of_covariate: 0.1,
    large_group_of_mediator: 0.02,
    most_levels: 0.6,
    large_heap: 0.2,
    heap_ratio: 4.0,
    separate: 6.0,
    far: 3.0,
    least_freedom: 10.0,
};

pub struct OverlapSettings {
    /// A value within this many standard deviations of a cell's range is no real extrapolation.
    pub margin: f64,
    /// A smaller share outside a range is not worth a pass to measure.
    pub slight: f64,
    /// With this share outside its range, a cell does not meet its target. Arms two standard
    /// deviations apart stay below it, even at 50 rows each.
    pub apart: f64,
    /// A level that a cell lacks with less than this chance is not missing by chance.
    pub no_chance: f64,
    /// The share of such levels that is too large to guess at.
    pub large_group_of_covariate: f64,
    pub large_group_of_mediator: f64,
    /// The share of lacking levels that is too large even if each alone may be chance.
    pub most_levels: f64,
    /// A heap at one dose matters if it is this share of the rows,
    pub large_heap: f64,
    /// and this many times those at the dose that it is moved to. Tuned on the grid.
    pub heap_ratio: f64,
    /// Normal arms this many standard deviations apart share a thousandth of their rows.
    pub separate: f64,
    /// From here, the search ends once exact weights are worth under one row. Nearer arms may owe that to one
    /// term, which soft balance would mend. Tuned on ACIC 2018.
    pub far: f64,
    /// With fewer degrees of freedom, any two groups can look separate. A residual needs as many rows for
    /// each term.
    pub least_freedom: f64,
}
