//! How much evidence a term needs. Evidence is a squared score statistic, `z²`.
//!
//! With `r` rows in the pilot and `n` in all, a term whose evidence is `z²ᵧ` for the outcome and `z²ₜ`
//! for the treatment has partial correlations of about `z/√r` with each. Leaving it out then biases an
//! effect by about `√n · zᵧ zₜ / r` standard errors (Cinelli and Hazlett, 2020).

use super::settings::SEARCH;
use crate::basis::{Design, Term};

#[derive(Clone, Copy)]
pub struct Threshold {
    /// For a term on which the arms do not differ.
    usual: f64,
    /// The effective rows of the pilot.
    rows: f64,
    /// The effective rows of all the data, over those of the pilot.
    scale_up: f64,
}

impl Threshold {
    /// The usual threshold is the larger of Schwarz's `ln r` and Bonferroni's `2 ln candidates`.
    pub fn new(rows: f64, all_rows: f64, candidates: usize) -> Self {
        let usual = SEARCH.several_tests * rows.ln().max(2.0 * (candidates as f64).ln());
        Self { usual, rows, scale_up: (all_rows / rows).max(1.0) }
    }

    pub fn rows(self) -> f64 {
        self.rows
    }

    /// The evidence for the outcome at which a term with this `imbalance` causes `bias`.
    fn for_bias(self, bias: f64, imbalance: f64) -> f64 {
        bias * bias * self.rows / (self.scale_up * imbalance)
    }

    /// The evidence below which a term would change no effect and no standard error, however real it is.
    pub fn for_relevance(self, imbalance: f64) -> f64 {
        (self.rows * SEARCH.sharpens).min(self.for_bias(SEARCH.negligible_bias, imbalance))
    }

    /// The threshold for a term with this much evidence that the arms differ on it.
    ///
    /// Where they clearly do, it can do harm while its effect on the outcome is too weak to be sure of.
    pub fn for_imbalance(self, imbalance: f64) -> f64 {
        if imbalance <= SEARCH.clear_imbalance * self.usual {
            return self.usual;
        }
        let least = SEARCH.suggestive / self.scale_up;
        self.for_bias(SEARCH.harmful_bias, imbalance).max(least).min(self.usual)
    }
}

/// Whether `term` biases nothing unless the arms differ on it. A dose is shifted to where no arm shows.
pub fn may_be_idle(design: &Design, term: &Term, dose: Option<usize>) -> bool {
    dose.is_none_or(|column| !design.uses(term, column))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_term_on_which_the_arms_are_alike_needs_schwarzs_evidence() {
        let threshold = Threshold::new(1000.0, 1000.0, 10);
        assert_eq!(threshold.for_imbalance(1.0), SEARCH.several_tests * 1000_f64.ln());
    }

    #[test]
    fn a_term_on_which_they_differ_needs_the_evidence_of_a_harmful_bias() {
        let rows = 1e5;
        let all_rows = 4e5;
        let imbalance = 100.0;
        let evidence = Threshold::new(rows, all_rows, 10).for_imbalance(imbalance);
        let bias = (all_rows * evidence * imbalance).sqrt() / rows;
        assert!((bias - SEARCH.harmful_bias).abs() < 1e-12);
    }

    #[test]
    fn in_a_large_pilot_a_significant_term_can_be_irrelevant() {
        let threshold = Threshold::new(1e5, 1e5, 10);
        assert!(threshold.for_relevance(1.0) > threshold.for_imbalance(1.0));
    }
}
