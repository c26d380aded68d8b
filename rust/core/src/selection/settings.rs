//! Every setting of the automatic basis. `docs/method.md` describes the steps that they belong to.
//!
//! A *derived* value follows from an argument that its comment gives. A *tuned* one was chosen by
//! measurement: on the designs of `benches/accuracy.py`, or the tuning tables of `benches/real_tables.py`.
//! The *grown* tables are some of those, drawn again to any size as in `benches/grown.py`.

use crate::trees::Boosting;

/// The settings in force.
pub const SEARCH: SearchSettings = SearchSettings {
    pilot: PilotSize {
        least_rows: 1e5,
        rows_per_root: 100.0,
        most_values: 8e6,
        times_for_trees: 4.0,
        fewest_rows: 8000.0,
    },
    rounds: 4,
    degree: 4,
    terms: (20.0, 100.0),
    terms_work: 5e5,
    rows_per_term: 8.0,
    shortlist: (8.0, 40.0),
    shortlist_work: 2500.0,
    rows_for_a_variance: 25_000.0,
    wild: 900.0,
    rare_level: 1.0 / 32.0,
    knot_cost: 8.0,
    understatement: 1.5,
    several_tests: 1.3,
    clear_imbalance: 0.7,
    suggestive: 2.0,
    harmful_bias: 0.2,
    negligible_bias: 0.05,
    sharpens: 0.001,
    stretch: 5.0,
    dose_cost: 4.0,
    rows_across_a_step: 50.0,
    heap_window: 0.9,
    rows_for_a_heap: 1000.0,
    covariates_times_dose: 12,
    events_for_a_slope: 20.0,
    far_apart: 1.25,
    hinges: [-0.8, 0.0, 0.8],
    folds: 2,
    held_out_gain: 2.0,
    slight_gain: 1.0,
    relevant: 3.0,
    brief_trial: (16_000.0, 1.0 / 64.0),
    rows_for_edges: (2048, 32_768),
    rows_in_a_trial_bin: 4,
    trial: Boosting {
        trees: 12,
        leaves: 16,
        step: 0.5,
        leaf_rows: 20.0,
        head_start: 0.0,
        share_of_rows: 1.0,
        patience: (4, 4),
    },
    all_trees: 1600,
    neighbours: Neighbours { rounds: 2, divisions: 4, effective_rows: 8.0, most: 30_000.0, ridge: 2.0 },
    boosting: Boosting {
        trees: 150,
        leaves: 32,
        step: 0.18,
        leaf_rows: 30.0,
        head_start: 6.0,
        share_of_rows: 0.7,
        patience: (5, 15),
    },
    chances: Boosting {
        trees: 150,
        leaves: 6,
        step: 0.4,
        leaf_rows: 10.0,
        head_start: 6.0,
        share_of_rows: 1.0,
        patience: (5, 15),
    },
};

pub struct SearchSettings {
    pub pilot: PilotSize,
    /// Each takes at most three passes over the pilot. Tuned on the designs: more change no error.
    pub rounds: usize,
    /// The highest degree of a term. Tuned on the designs.
    pub degree: usize,
    /// The fewest and the most terms that the search may add. Tuned on the real tables and on ACIC 2016.
    pub terms: (f64, f64),
    /// Between those it is this over the people: the more there are, the more of the work trees can do.
    /// Tuned on the same.
    pub terms_work: f64,
    /// The search adds at most one term for this many rows of the smallest cell. Tuned on the designs.
    pub rows_per_term: f64,
    /// The fewest and the most powers, other products, and knots, that get an exact test in a round. Tuned on the
    /// designs.
    pub shortlist: (f64, f64),
    /// Between those it is this over `√rows`, as the tests cost the rows times its square. Tuned for speed.
    pub shortlist_work: f64,
    /// The screen's variances only rank the products, so they read about this many rows. Tuned for speed.
    pub rows_for_a_variance: f64,
    /// A skewed column enters no product in which its farthest value, in standard deviations and at least
    /// squared, would pass this. Tuned on the real tables and on ACIC 2016.
    pub wild: f64,
    /// A level of a large category with a smaller share enters no product. Tuned for speed.
    pub rare_level: f64,
    /// The evidence that choosing the best place for a knot finds in pure noise. Tuned on linear studies.
    pub knot_cost: f64,
    /// A term's divisors explain more of it as its degree rises, so the screen understates it by about
    /// this factor for each degree past the second and each repeated variable. Tuned on ACIC 2016.
    pub understatement: f64,
    /// Raises the usual threshold, for the several tests that each candidate gets. Tuned on the designs.
    pub several_tests: f64,
    /// The share of it at which the arms clearly differ on a term, as that is one test. Tuned on ACIC 2016.
    pub clear_imbalance: f64,
    /// The least evidence that ever admits a term. Derived: it is Akaike's threshold.
    pub suggestive: f64,
    /// The bias, in standard errors, that is worth a term. Derived: a 95% interval then covers 94.5%.
    pub harmful_bias: f64,
    /// A bias that is worth none. Derived: a 95% interval then covers 94.97%.
    pub negligible_bias: f64,
    /// A term that takes this share of the residual variance is worth having for that alone. Tuned on the
    /// designs.
    pub sharpens: f64,
    /// A term whose mean square over everyone is this many times that in a cell is ruled by a few rows
    /// that the cell lacks, and needs more evidence. Tuned on mediators that the treatment widens.
    pub stretch: f64,
    /// A dose's untested terms may multiply an effect's variance by this. Derived: it doubles an interval.
    pub dose_cost: f64,
    /// A step in a dose needs the rows times the shift, in standard deviations, to be this. Derived: about
    /// 15 rows then cross it.
    pub rows_across_a_step: f64,
    /// The rows that stand for a shifted heap lie within this share of the shift from its new dose. Derived: it
    /// is nearly the widest window that leaves out the heap itself, and the next whole number of shifts.
    pub heap_window: f64,
    /// They are set apart if this many lie within half a shift. Tuned on the grid's dose that is often zero: with
    /// fewer, intervals grow 3 to 6 times as long, and a warning serves better.
    pub rows_for_a_heap: f64,
    /// With at most this many covariates, their products with a dose need no test. Tuned on the grid.
    pub covariates_times_dose: usize,
    /// A yes/no outcome's fitted chance needs this many of its rarer value for each slope. Derived: the fit then
    /// takes at most a twentieth of an event's own residual.
    pub events_for_a_slope: f64,
    /// Mahalanobis's distance between the arms from which the basis gets hinges. Tuned on the designs with
    /// weak overlap.
    pub far_apart: f64,
    /// Where they are, in standard deviations of the log-odds. Tuned on the same.
    pub hinges: [f64; 3],
    /// Each fold is predicted by trees that were trained on the others. Tuned on the grown tables: with more,
    /// the trees learn better, but each row has fewer neighbours in its own fold.
    pub folds: usize,
    /// Trees enter if they lower the held-out loss by this many standard errors. Derived: the usual one-sided
    /// test.
    pub held_out_gain: f64,
    /// Where other trees clearly gain, this much is enough: a bias is the product of two errors. Tuned on the
    /// grown tables.
    pub slight_gain: f64,
    /// The evidence in an outcome that each of the treatment's learned columns needs, in each arm. Tuned on ACIC
    /// 2016, where Akaike's 2 let in columns that only made the weights uneven.
    pub relevant: f64,
    /// The fewest people that trees are tried on, and their least share of all, where no curve or product
    /// showed in the whole pilot. Tuned: a linear study then takes a tenth longer.
    pub brief_trial: (f64, f64),
    /// Where the search or the trial reads only some rows, the edges of a column's bins come from this many: in
    /// the trial, and after it. Derived: they are 8 for each bin, and for each of the finer bins beside a jump.
    pub rows_for_edges: (usize, usize),
    /// The fewest, on average. Derived: the smallest leaf then spans ten bins, and finer ones would only cost
    /// time.
    pub rows_in_a_trial_bin: usize,
    /// The few trees that must show something on the search's pilot before any more are grown. Tuned for
    /// speed, on linear studies.
    pub trial: Boosting,
    /// The most trees of a fold, over all the outcomes. Derived: it bounds the cost of a pass.
    pub all_trees: usize,
    /// Tuned on the real tables.
    pub boosting: Boosting,
    /// For the chances that are cut. Tuned on corners that are never treated: larger trees follow the noise
    /// elsewhere, and so stop before the corner's chance is near zero.
    pub chances: Boosting,
    pub neighbours: Neighbours,
}

/// The neighbourhoods of the second-order correction. All are tuned on the grown tables.
pub struct Neighbours {
    /// Each takes a pass.
    pub rounds: u64,
    /// In each round. More of them lower the noise.
    pub divisions: u64,
    /// In one neighbourhood.
    pub effective_rows: f64,
    /// In one division, which bounds the memory.
    pub most: f64,
    /// The effective rows with no excess that are added to a row's neighbours.
    pub ridge: f64,
}

/// The size of the pilot, which is the sample of rows that the terms are chosen on.
pub struct PilotSize {
    /// Tuned on the real tables: smaller pilots left a bias.
    pub least_rows: f64,
    /// Derived: a bias counts against a standard error, so the pilot must grow as `√rows`.
    pub rows_per_root: f64,
    /// Derived: it bounds the memory.
    pub most_values: f64,
    /// Trees need more rows than a test does. Tuned on the real tables.
    pub times_for_trees: f64,
    /// However wide the table. Derived: it is four rows for each of the most terms.
    pub fewest_rows: f64,
}

/// The most terms that a question may add with no test. Derived: a quarter of what the search may.
pub fn untested_room(effective_rows: f64) -> usize {
    (effective_rows / SEARCH.rows_per_term / 4.0) as usize
}

impl SearchSettings {
    pub fn most_terms(&self, people: f64) -> usize {
        let (fewest, most) = self.terms;
        (self.terms_work / people).clamp(fewest, most) as usize
    }

    pub fn brief_trial(&self, people: f64) -> f64 {
        let (fewest, share) = self.brief_trial;
        fewest.max(share * people)
    }

    /// What a trial on a `share` of the people must show. Evidence grows as the root of their number.
    pub fn evidence_on_part(&self, share: f64) -> f64 {
        self.held_out_gain * share.min(1.0).sqrt()
    }

    /// The rows of a pilot of which one tree sees enough for a leaf.
    pub fn rows_to_fill_a_leaf(&self) -> f64 {
        let training = 1.0 - 1.0 / self.folds as f64;
        f64::from(self.boosting.leaf_rows) / (training * self.boosting.share_of_rows)
    }

    pub fn shortlist_size(&self, rows: u64) -> usize {
        let (fewest, most) = self.shortlist;
        (self.shortlist_work / (rows as f64).sqrt()).clamp(fewest, most) as usize
    }

    /// The rows of a pilot that is `times` the size of the search's.
    pub fn pilot_rows(&self, rows: u64, columns: usize, times: f64) -> f64 {
        let wanted = self.pilot.least_rows.max(self.pilot.rows_per_root * (rows as f64).sqrt());
        let affordable = self.pilot.most_values / columns as f64;
        (times * wanted).min(affordable).max(self.pilot.fewest_rows)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::SEARCH;

    #[test]
    fn one_more_person_never_costs_the_search_two_terms() {
        let loss = |people: u32| SEARCH.most_terms(people.into()) - SEARCH.most_terms((people + 1).into());
        assert_eq!((1..100_000).map(loss).max(), Some(1));
    }

    #[test]
    fn the_pilot_grows_as_the_root_of_the_rows() {
        assert_eq!(SEARCH.pilot_rows(100_000_000, 4, 1.0), 2.0 * SEARCH.pilot_rows(25_000_000, 4, 1.0));
    }

    proptest! {
        #[test]
        fn a_pilot_fits_in_its_memory_unless_it_is_the_smallest(rows in 1..u64::MAX, columns in 1..5000_usize) {
            let pilot = SEARCH.pilot_rows(rows, columns, SEARCH.pilot.times_for_trees);
            prop_assert!(pilot == SEARCH.pilot.fewest_rows || pilot * columns as f64 <= SEARCH.pilot.most_values + 1.0);
        }

        #[test]
        fn more_rows_never_get_more_exact_tests(rows in 1..10_000_000_u64) {
            prop_assert!(SEARCH.shortlist_size(2 * rows) <= SEARCH.shortlist_size(rows));
            prop_assert!(SEARCH.shortlist_size(rows) > 0);
        }
    }
}
