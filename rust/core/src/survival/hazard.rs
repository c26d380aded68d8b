//! How the hazard of censoring depends on the covariates and the mediators, in each section.
//!
//! It is a Poisson regression whose exposure is the section's own cumulative hazard, so it is near to
//! Cox's model. Only the order of its fitted values is used. Terms enter by their score tests.

use ndarray::{Array1, Array2, Axis};

use crate::basis::{Design, FIRST_TERM, INTERCEPT, Name, Product, Strata, Term, linear, unit};
use crate::distributions::t_tail;
use crate::error::Result;
use crate::pass::glm::Poisson;
use crate::pass::pilot::Pilot;
use crate::pass::score::Factor;
use crate::pass::{Rows, Scope, Work};
use crate::plan::Regression;
use crate::selection::Dependence;

/// The quantiles of a column at which the hazard may bend. Derived: each piece holds a fifth of the rows.
const KNOTS: [f64; 5] = [0.1, 0.3, 0.5, 0.7, 0.9];
/// Hinges and then products are offered up to this many terms. Derived: it bounds the cost of a pass.
const MOST_CANDIDATES: usize = 150;
/// The rows that place the knots. Derived: their quantiles are then within a hundredth.
const ROWS_FOR_KNOTS: usize = 10_000;
/// Newton steps. Derived: the order of the fitted values is settled long before the coefficients are.
const STEPS: usize = 6;
/// The least evidence that admits a term. Derived: with less, noise would sort the rows by their own
/// censoring.
const LEAST_EVIDENCE: f64 = 4.0;
/// The linear terms need no test with this many censored rows for each. Derived: the usual ten for a slope.
const CENSORED_FOR_A_TERM: f64 = 10.0;
/// Derived: a stratum's pseudo-values are off by the inverse of its rows, and by the spread of its hazards.
/// With half the root of the censored rows as their number, both vanish. Past this many, little spread is
/// left.
const MOST_STRATA: f64 = 40.0;
/// A term of which the others leave less than this share is in their span, and two closer fits are one.
const ROUNDING: f64 = 1e-7;

pub struct Hazards<'a> {
    pilot: &'a Pilot<'a>,
    /// Its outcome is the exposure, its first term whether a row was censored, and the rest the candidates.
    design: Design,
    fits: Vec<SectionFit>,
}

struct SectionFit {
    cell: usize,
    rows: f64,
    log_rate: Array1<f64>,
    /// The regressors in the model.
    entered: Vec<usize>,
    score: Array1<f64>,
    information: Array2<f64>,
}

impl SectionFit {
    /// The score statistic `z` of every regressor, given those entered.
    fn statistics(&self, rows: &dyn Rows) -> Result<Array1<f64>> {
        let regression = Regression::new(&self.information, &self.entered, rows.monitor())?;
        let statistic = |regressor: usize| {
            let products = self.information.row(regressor);
            let fit = regression.fit(products);
            let left = products[regressor] - fit.dot(&products);
            let is_open = regressor > FIRST_TERM && left > ROUNDING * products[regressor];
            if is_open {
                (self.score[regressor] - fit.dot(&self.score)) * (self.rows / left).sqrt()
            } else {
                0.0
            }
        };
        Ok(Array1::from_shape_fn(self.score.len(), statistic))
    }

    /// The effective number of censored rows.
    fn censored(&self) -> f64 {
        self.rows * (self.score[INTERCEPT] + self.information[[INTERCEPT, INTERCEPT]])
    }

    fn step(&mut self, rows: &dyn Rows) -> Result<()> {
        let needed = LEAST_EVIDENCE.max((self.score.len() as f64).ln());
        while CENSORED_FOR_A_TERM * (self.entered.len() as f64) < self.censored() {
            let (best, evidence) = strongest(self.statistics(rows)?.pow2());
            if evidence <= needed {
                break;
            }
            self.entered.push(best);
        }
        let step = Regression::new(&self.information, &self.entered, rows.monitor())?.fit(self.score.view());
        // A step that would move the typical log rate by more than 1 overshoots.
        let size = (step.dot(&self.score) / self.information[[INTERCEPT, INTERCEPT]]).sqrt();
        self.log_rate.scaled_add(size.max(1.0).recip(), &step);
        Ok(())
    }
}

fn strongest(evidence: Array1<f64>) -> (usize, f64) {
    evidence.into_iter().enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).expect("there is an intercept")
}

impl<'a> Hazards<'a> {
    /// `design` has the exposure for its outcome, `censored` among its variables, and `cells` for the
    /// sections.
    pub fn new(pilot: &'a Pilot<'a>, design: &Design, censored: &Term, cells: &[usize]) -> Result<Self> {
        let mut design = pilot.adapt(design)?;
        let terms = candidates(pilot, &mut design)?;
        let design = design.with_terms([censored].into_iter().chain(&terms));
        let start = |&cell: &usize| SectionFit {
            cell,
            rows: design.cells[cell].size.effective,
            log_rate: Array1::zeros(design.width()),
            entered: vec![INTERCEPT],
            score: Array1::zeros(0),
            information: Array2::zeros((0, 0)),
        };
        let mut hazards = Self { pilot, fits: cells.iter().map(start).collect(), design };
        hazards.evaluate()?;
        Ok(hazards)
    }

    fn evaluate(&mut self) -> Result<()> {
        let width = self.design.width();
        let sections = self.fits.len();
        let log_rates = self.fits.iter().map(|fit| (fit.cell, fit.log_rate.clone())).collect();
        let mut sums =
            self.pilot.rows().sum(&self.design, Work::Poisson(Poisson { log_rates }), Scope::All)?;
        for (section, fit) in self.fits.iter_mut().enumerate() {
            fit.score = sums.take(section, (1, width)).remove_axis(Axis(0));
            fit.information = sums.take(sections + section, (width, width));
        }
        Ok(())
    }

    /// The term on which censoring most clearly depends, in one section or in all alike.
    pub fn dependence(&self) -> Result<Option<Dependence>> {
        // A score is far from normal with only a few censored rows.
        let informative = self.fits.iter().filter(|fit| fit.censored() >= CENSORED_FOR_A_TERM);
        let mut tests = informative.map(|fit| fit.statistics(self.pilot)).collect::<Result<Vec<_>>>()?;
        if tests.len() > 1 {
            let sum = tests.iter().fold(Array1::zeros(self.design.width()), |sum, z| sum + z);
            tests.push(sum / (tests.len() as f64).sqrt());
        }
        let count = (tests.len() * (self.design.width() - FIRST_TERM - 1)) as f64;
        let best = tests.iter().map(|z| strongest(z.abs())).max_by(|a, b| a.1.total_cmp(&b.1));
        Ok(best.filter(|&(_, z)| z > 0.0).map(|(regressor, z)| Dependence {
            term: self.design.names(&self.design.terms[regressor - INTERCEPT]),
            p_value: (2.0 * t_tail(z, f64::INFINITY) * count).min(1.0),
        }))
    }

    /// Fits the hazards, and cuts each section into strata of equal size. The data are `scale_up` times the
    /// pilot.
    pub fn strata(mut self, scale_up: f64) -> Result<Vec<Strata<Vec<Product>>>> {
        let plain = self
            .design
            .regressors()
            .filter(|&(regressor, term)| regressor > FIRST_TERM && self.design.is_plain(term));
        let plain: Vec<_> = plain.map(|(regressor, _)| regressor).collect();
        for fit in
            self.fits.iter_mut().filter(|fit| fit.censored() >= CENSORED_FOR_A_TERM * plain.len() as f64)
        {
            fit.entered.extend(&plain);
        }
        for _ in 0..STEPS {
            self.fits.iter_mut().try_for_each(|fit| fit.step(self.pilot))?;
            self.evaluate()?;
        }
        let of_section = |fit: &SectionFit| {
            let sums = [fit.log_rate.clone(), unit(INTERCEPT, INTERCEPT + 1)]
                .map(|one| vec![(Factor::Base(fit.cell), one)]);
            let values = self.pilot.values(&self.design, &[], &sums)?;
            let inside = values[0].iter().zip(&values[1]).filter(|(_, weight)| **weight > 0.0);
            let count = ((scale_up * fit.censored()).sqrt() / 2.0).clamp(2.0, MOST_STRATA);
            let cuts =
                cuts(inside.map(|(weighted, &weight)| (weighted / weight, weight)).collect(), count as usize);
            Ok(Strata { log_hazard: self.design.products(&fit.log_rate), cuts })
        };
        self.fits.iter().map(of_section).collect()
    }
}

/// The linear terms, then hinges, then products of two columns.
fn candidates(pilot: &Pilot, design: &mut Design) -> Result<Vec<Term>> {
    let mut terms: Vec<_> = linear(design)?.into_iter().map(|staged| staged.term).collect();
    let dense = terms.iter().map(|term| term.factors()[0]).filter(|&index| !design.variables[index].coded);
    let dense: Vec<_> = dense.collect();
    let mut hinges = Vec::new();
    for plain in dense.iter().map(|&index| &design.variables[index]).filter(|plain| !plain.two_valued) {
        let column = plain.column().expect("it is plain");
        let stride = pilot.table.rows().div_ceil(ROWS_FOR_KNOTS);
        let mut values: Vec<_> =
            pilot.table.columns[column].numbers().step_by(stride).filter(|x| !x.is_nan()).collect();
        values.sort_by(f64::total_cmp);
        let mut knots: Vec<_> =
            KNOTS.iter().filter_map(|share| values.get((share * values.len() as f64) as usize)).collect();
        knots.dedup();
        hinges.extend(knots.into_iter().filter_map(|&knot| plain.knotted(Name::Hinge(column, knot))));
    }
    let most = dense.len().max(MOST_CANDIDATES) + terms.len() - dense.len();
    terms.extend(design.declare(hinges.into_iter().take(most - terms.len())));
    let pairs = dense.iter().enumerate().flat_map(|(place, &a)| dense[..place].iter().map(move |&b| (a, b)));
    let products = pairs.filter_map(|(a, b)| Term::linear(a).times(b, &design.variables));
    terms.extend(products.take(most - terms.len()).collect::<Vec<_>>());
    Ok(terms)
}

/// Cuts some values, each with a weight, into up to `count` equal parts. A cut lies between two values, so
/// that rounding moves no row across it.
fn cuts(mut values: Vec<(f64, f64)>, count: usize) -> Vec<f64> {
    values.sort_by(|a, b| a.0.total_cmp(&b.0));
    let part = values.iter().map(|value| value.1).sum::<f64>() / count as f64;
    let mut cuts = Vec::new();
    let mut since_last = 0.0;
    for pair in values.windows(2) {
        since_last += pair[0].1;
        if since_last >= part * (1.0 - ROUNDING) && pair[1].0 - pair[0].0 > ROUNDING {
            cuts.push(pair[0].0.midpoint(pair[1].0));
            since_last = 0.0;
        }
    }
    cuts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_never_parts_equal_values() {
        let values = [1.0, 1.0, 1.0, 2.0, 3.0, 4.0].map(|value| (value, 1.0));
        assert_eq!(cuts(values.to_vec(), 3), [1.5, 3.5]);
    }
}
