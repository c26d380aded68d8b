//! Every setting of the imputation, which `docs/method.md` describes.

/// The settings in force.
pub const IMPUTE: ImputeSettings = ImputeSettings {
    shared_sweeps: 10,
    own_sweeps: 5,
    candidates: 8,
    donors: 2048,
    near_share: 0.01,
    least_near: 3,
    most_levels: 30,
    least_chance: 0.05,
};

pub struct ImputeSettings {
    /// The sweeps from a random start, which all the imputations share. Derived: the usual ten.
    pub shared_sweeps: usize,
    /// Those of each imputation. Derived: with half the information missing, they leave 3% of where it began.
    pub own_sweeps: usize,
    /// For each gap in a sweep, besides its present value. Tuned for speed: more only mix sooner.
    pub candidates: usize,
    /// The most rows of an arm that are matched to. Tuned for speed, since they are drawn afresh in each
    /// sweep.
    pub donors: usize,
    /// The share of them to either side of a gap's prediction that may give it a value.
    /// Derived: their predictions differ by about a fortieth of the spread of all.
    pub near_share: f64,
    /// The fewest to either side. Derived: about the usual five in all.
    pub least_near: usize,
    /// A category's rarer levels have no indicator of their own. Derived: it bounds the cost of a sweep.
    pub most_levels: usize,
    /// A straight line can predict a negative chance, so a level has at least this much of its share.
    /// Derived: any small number keeps the level possible.
    pub least_chance: f64,
}
