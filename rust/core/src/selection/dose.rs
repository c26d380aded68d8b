//! The terms in a dose that enter with no test.
//!
//! Two arms get a fit each, so a dose gets its square and its products with the mediators: a test could
//! miss them while they still bias an effect. But a shift may take a term far from where it is seen, as
//! from a dose of zero to one that few have. Such a term would leave the intervals of little use, so it
//! must pass the search's test like any other.

use ndarray::Array1;

use super::settings::{SEARCH, untested_room};
use crate::basis::{Change, Design, EVERYONE, INTERCEPT, Name, Term};
use crate::error::Result;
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

/// The terms to add to `start`, which holds no curve in the dose.
pub fn untested_terms(rows: &dyn Rows, schema: &Schema, plan: &Plan, start: &Design) -> Result<Vec<Term>> {
    let Some((shift, plain)) =
        plan.shift().and_then(|shift| Some((shift, start.find(&[Name::Value(shift.column())])?)))
    else {
        return Ok(Vec::new());
    };
    let is_mediator = |term: &&Term| {
        start
            .variable(term)
            .is_some_and(|one| one.is_plain() && schema.role(one.column()) == Some(Role::Mediator))
    };
    let room = untested_room(start.cells[EVERYONE].size.effective);
    let products = |dose: &Term| -> Vec<Term> {
        let partners = start.terms.iter().filter(is_mediator).chain([dose]);
        partners.filter_map(|term| term.times(dose.factors()[0], &start.variables)).take(room).collect()
    };
    let asinh = start.find(&[Name::Asinh(shift.column())]);
    let of_plain = products(&plain);
    let of_asinh: Vec<_> = asinh.iter().cloned().chain(asinh.iter().flat_map(products)).collect();

    let costs = Costs::new(rows, start.extended(of_asinh.iter().chain(&of_plain)), shift)?;
    let mut kept = Grams { design: start.clone(), cells: Vec::new() }.regressors(schema.last_stage());
    let most = SEARCH.dose_cost * costs.variance(rows, &kept)?;
    let mut admit = |first: usize, terms: &[Term]| -> Result<Vec<Term>> {
        let mut admitted = Vec::new();
        for (regressor, term) in (first..).zip(terms) {
            kept.push(regressor);
            if costs.variance(rows, &kept)? <= most {
                admitted.push(term.clone());
            } else {
                kept.pop();
                // Nothing is built on an asinh that is left out.
                if term.degree() == 1 {
                    break;
                }
            }
        }
        Ok(admitted)
    };
    let admitted = admit(start.width(), &of_asinh)?;
    if admitted.is_empty() { admit(start.width() + of_asinh.len(), &of_plain) } else { Ok(admitted) }
}
