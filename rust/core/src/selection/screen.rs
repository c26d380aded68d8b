//! A cheap look at every candidate, which picks those that are worth an exact test.

use ndarray::Array2;

use super::candidates::Candidates;
use super::knots::Bins;
use super::responses::{Exposure, Residual, for_pass};
use super::settings::SEARCH;
use super::threshold::Threshold;
use crate::basis::{Design, EVERYONE, INTERCEPT, NEVER, Term, Variable};
use crate::error::Result;
use crate::pass::search::{BINS, LANES, Residuals, Screen};
use crate::pass::{Rows, Scope, Work};
use crate::plan::{Grams, Plan};
use crate::schema::Schema;

/// What one round of the screen looks at.
pub struct Screening<'a> {
    pub rows: &'a dyn Rows,
    pub schema: &'a Schema,
    pub plan: &'a Plan,
    /// Of the terms chosen so far.
    pub grams: &'a Grams,
    pub residuals: &'a [Residual],
}

/// What is worth an exact test.
pub struct Shortlist {
    pub terms: Vec<Term>,
    /// Steps and hinges, which the design may not hold yet.
    pub knots: Vec<Variable>,
}

/// The sums of one pass of the screen.
#[derive(Default)]
struct Tables {
    products: Vec<Array2<f64>>,
    bins: Vec<Array2<f64>>,
}

impl Screening<'_> {
    pub fn shortlist(&self, candidates: Candidates, bins: &Bins, threshold: Threshold) -> Result<Shortlist> {
        let design = &self.grams.design;
        let size = SEARCH.shortlist_size(self.schema.rows);
        let need_screen = candidates.need_screen(size);
        let exposures = if need_screen { Exposure::all(self.plan, self.grams) } else { Vec::new() };
        let responses = for_pass(self.residuals, &exposures, NEVER - 1, self.grams, self.rows.monitor())?;
        let mut tables = Tables::default();
        if need_screen || !bins.variables.is_empty() {
            tables = self.sum(&responses, need_screen.then_some(&candidates), bins)?;
        }
        let mut proposals = bins.propose(design, self.residuals, &tables.bins);
        proposals.truncate(size);
        if let Some((finer, explained)) = bins.zoom(design, &proposals, self.residuals) {
            let responses = for_pass(&explained, &[], NEVER - 1, self.grams, self.rows.monitor())?;
            finer.refine(&mut proposals, &explained, &self.sum(&responses, None, &finer)?.bins);
        }
        let mut terms = candidates.logarithms.clone();
        terms.extend(candidates.shortlist(
            design,
            self.residuals,
            &tables.products,
            threshold,
            size,
            self.plan.dose(),
        ));
        Ok(Shortlist {
            terms,
            knots: proposals.iter().filter_map(|knot| bins.variable(design, knot)).collect(),
        })
    }

    /// One pass.
    fn sum(&self, responses: &Residuals, products: Option<&Candidates>, bins: &Bins) -> Result<Tables> {
        let mut design = self.grams.design.clone();
        let parents = products.iter().flat_map(|all| &all.parents);
        let parents: Vec<_> = parents.map(|term| dense_regressor(&mut design, term)).collect();
        let variables = bins.terms().iter().map(|term| dense_regressor(&mut design, term)).collect();
        let multipliers = products.map_or(0, |all| all.multipliers.len());
        let product_shape = (parents.len(), multipliers);
        let bin_shape = (bins.ranges.len() * BINS, LANES);
        let rows = design.cells[EVERYONE].size.effective;
        let work = Screen {
            residuals: responses.clone(),
            parents,
            multipliers,
            thinning: (rows.min(SEARCH.pilot.least_rows) / SEARCH.rows_for_a_variance).max(1.0) as usize,
            variables,
            spans: products.map(Candidates::spans).unwrap_or_default(),
            ranges: bins.ranges.clone(),
            binned: bins.groups.clone(),
            scale: rows,
        };
        let mut sums = self.rows.sum(&design, Work::Screen(work), Scope::All)?;
        let first_of_bins = 2 * responses.cells.len();
        Ok(Tables {
            products: (0..first_of_bins).map(|table| sums.take(table, product_shape)).collect(),
            bins: (0..bins.groups.len()).map(|table| sums.take(first_of_bins + table, bin_shape)).collect(),
        })
    }
}

/// Where `design` holds a number for each row of `term`. If it does not yet, the term is added.
fn dense_regressor(design: &mut Design, term: &Term) -> usize {
    let level = design.variable(term).filter(|level| level.coded);
    let indicator = level.map(|level| Variable { coded: false, ..level.clone() });
    let term = indicator.map_or_else(|| term.clone(), |indicator| design.declare([indicator]).remove(0));
    if !design.terms.contains(&term) {
        *design = design.extended([&term]);
    }
    design.regressors().find(|(_, known)| **known == term).map_or(INTERCEPT, |(regressor, _)| regressor)
}
