//! The terms in a dose that enter with no test.
//!
//! Two arms get a fit each, so a dose gets its square and its products with the other columns: a test could
//! miss them while they still bias an effect. But a shift may take a term far from where it is seen, as
//! from a dose of zero to one that few have. Such a term would leave the intervals of little use, so it
//! must pass the search's test like any other.

use ndarray::Array1;

use super::knots::{DIGITS, rounded_knot};
use super::settings::{SEARCH, untested_room};
use crate::basis::{Change, Design, EVERYONE, INTERCEPT, NEVER, Name, Term, Variable};
use crate::error::Result;
use crate::overlap::Heap;
use crate::pass::{Rows, Scope};
use crate::plan::{Grams, Plan, Regression, View};
use crate::schema::{Role, Schema};

/// What balancing some terms costs.
struct Costs {
    grams: Grams,
    /// How far the shift moves the mean of each regressor.
    moves: Array1<f64>,
}

impl Costs {
    fn new(rows: &dyn Rows, design: Design, shift: Change) -> Result<Self> {
        let width = design.width();
        let mut shown = design.clone();
        let view = View::new(&mut shown, width, &[shift]);
        let grams = Grams { cells: rows.grams(&shown, Scope::All)?, design: shown };
        let means = grams.cells[EVERYONE].row(INTERCEPT);
        let moved = |regressor| view.seen(regressor).map_or(0.0, |seen| means[seen] - means[regressor]);
        Ok(Self { moves: Array1::from_shape_fn(means.len(), moved), grams })
    }

    /// The variance of the quadratic weights that make the shift, `dᵀ G⁻¹ d`. An effect's is in proportion.
    fn variance(&self, rows: &dyn Rows, regressors: &[usize]) -> Result<f64> {
        let regression = Regression::new(&self.grams.cells[EVERYONE], regressors, rows.monitor())?;
        Ok(regression.fit(self.moves.view()).dot(&self.moves))
    }
}

/// The shift, and the dose's linear term.
fn dose_of(plan: &Plan, design: &Design) -> Option<(Change, Term)> {
    let shift = plan.shift()?;
    Some((shift, design.find(&[Name::Value(shift.column())])?))
}

fn products<'a>(design: &Design, dose: &Term, partners: impl Iterator<Item = &'a Term>) -> Vec<Term> {
    let products = partners.filter_map(|term| term.times(dose.factors()[0], &design.variables));
    let new = products.filter(|term| !design.terms.contains(term));
    new.take(untested_room(design.cells[EVERYONE].size.effective)).collect()
}

/// Those of `terms`, taken in turn, that together multiply the variance by no more than is allowed.
fn affordable(rows: &dyn Rows, design: &Design, shift: Change, terms: &[Term]) -> Result<Vec<Term>> {
    let costs = Costs::new(rows, design.extended(terms), shift)?;
    let mut kept = costs.grams.regressors(NEVER - 1);
    kept.retain(|&regressor| regressor < design.width());
    let most = SEARCH.dose_cost * costs.variance(rows, &kept)?;
    let mut admitted = Vec::new();
    for (regressor, term) in (design.width()..).zip(terms) {
        kept.push(regressor);
        if costs.variance(rows, &kept)? <= most {
            admitted.push(term.clone());
        } else {
            kept.pop();
        }
    }
    Ok(admitted)
}

/// Whether the covariates' products are untested too.
fn multiplies_covariates(schema: &Schema) -> bool {
    let covariates = schema.columns.iter().filter(|column| column.role == Some(Role::Covariate));
    covariates.count() <= SEARCH.covariates_times_dose
}

/// The terms to add to `start`, which holds no curve in the dose.
pub fn before_search(rows: &dyn Rows, schema: &Schema, plan: &Plan, start: &Design) -> Result<Vec<Term>> {
    let Some((shift, plain)) = dose_of(plan, start) else { return Ok(Vec::new()) };
    let with_role = |role: Role| -> Vec<Term> {
        let has_it = |one: &Variable| !one.coded && schema.role(one.column()) == Some(role);
        start.terms.iter().filter(|term| start.variable(term).is_some_and(has_it)).cloned().collect()
    };
    let covariates = if multiplies_covariates(schema) { with_role(Role::Covariate) } else { Vec::new() };
    let with_products = |dose: Term| {
        let partners = [with_role(Role::Mediator), vec![dose.clone()], covariates.clone()].concat();
        products(start, &dose, partners.iter())
    };
    if let Some(asinh) = start.find(&[Name::Asinh(shift.column())]) {
        let admitted =
            affordable(rows, start, shift, &[vec![asinh.clone()], with_products(asinh.clone())].concat())?;
        if admitted.contains(&asinh) {
            return Ok(admitted);
        }
    }
    affordable(rows, start, shift, &with_products(plain))
}

/// `design`, with a step on each side of the dose that a heap is moved to, if the rows between them are enough.
///
/// The true weights pile up on those rows. A polynomial that imitates the pile swings over all the other doses,
/// and so turns any error of the outcome's fit there into a bias. The steps must follow the searches, since no
/// weights can balance their products: shifted back, those rows lie on both sides of the heap.
pub fn with_steps_for_heap(
    rows: &dyn Rows,
    schema: &Schema,
    plan: &Plan,
    all_rows: f64,
    mut design: Design,
) -> Result<Design> {
    let Some((Change::Shift(column, shift), plain)) = dose_of(plan, &design) else { return Ok(design) };
    let is_ample = |heap: &Heap| heap.share_at_new_dose * all_rows >= SEARCH.rows_for_a_heap;
    let Some(heap) = Heap::find(rows, schema, plan, &design)?.filter(is_ample) else { return Ok(design) };
    let dose = design.variables[plain.factors()[0]].clone();
    let step = |side: f64| {
        let knot = heap.dose + shift * (1.0 + side * SEARCH.heap_window);
        dose.knotted(Name::Step(column, rounded_knot(knot, shift.abs() * DIGITS)?))
    };
    let steps = design.declare([-1.0, 1.0].into_iter().filter_map(step));
    Ok(design.extended(&steps))
}

/// The dose's products with the terms that the search found, which are those of `found` from `first` on.
pub fn after_search(
    rows: &dyn Rows,
    schema: &Schema,
    plan: &Plan,
    found: &Design,
    first: usize,
) -> Result<Vec<Term>> {
    let Some((shift, plain)) = dose_of(plan, found).filter(|_| multiplies_covariates(schema)) else {
        return Ok(Vec::new());
    };
    let dose = found
        .find(&[Name::Asinh(shift.column())])
        .filter(|asinh| found.terms.contains(asinh))
        .unwrap_or(plain);
    let is_partner = |term: &&Term| {
        !found.uses(term, shift.column()) && found.names(term).iter().all(|name| name.column().is_some())
    };
    let terms = products(found, &dose, found.terms[first..].iter().filter(is_partner));
    if terms.is_empty() { Ok(terms) } else { affordable(rows, found, shift, &terms) }
}

/// Whether a step is in the dose, and so few rows would cross it that it would only hide the jump.
///
/// A smooth curve then does better: the effect of a small shift on a jump is a matter of the density there.
pub fn is_seldom_crossed(plan: &Plan, design: &Design, knot: &Variable, rows: f64) -> bool {
    let Some((Change::Shift(column, shift), plain)) = dose_of(plan, design) else { return false };
    let deviation = design.variables[plain.factors()[0]].deviation;
    matches!(knot.name, Name::Step(own, _) if own == column)
        && rows * shift.abs() / deviation < SEARCH.rows_across_a_step
}
