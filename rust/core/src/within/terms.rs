//! The terms that make weights balance the units, besides each unit's means of the columns.

use ndarray::Array1;

use super::moments::{FITTED, FREEDOM_FOR_A_REGRESSOR, WithinUnits, products_with_arms};
use super::spreads::{arms, weighted_by_precision};
use crate::basis::{
    Cell, Condition, Design, EVERYONE, FIRST_TERM, INTERCEPT, Name, Term, UnitValues, Variable, unit,
};
use crate::error::Result;
use crate::pass::{Rows, Scope};
use crate::plan::{Basis, Plan};
use crate::schema::{Role, Schema};

/// A standardised quantity with less variance than this is constant but for rounding.
const CONSTANT: f64 = 1e-12;

/// Declares them in `design`. The rows that `have_mediators` are those that a unit's means are of.
///
/// - The logarithm of the share of a unit's rows that are in each arm. Entropy weights can then be its
///   inverse, which gives every unit the same weight in both arms.
/// - A unit's effect on the treatment, and on each mediator: its mean residual in a regression within units,
///   on the covariates' terms. A unit's plain means also hold what its rows' covariates happened to add.
/// - If a mediator's spread changes with the treatment, up to `room` products with the unit's effect on it.
pub fn unit_terms(
    rows: &dyn Rows,
    schema: &Schema,
    plan: &Plan,
    have_mediators: Vec<Condition>,
    design: &mut Design,
    basis: &Basis,
    room: usize,
) -> Result<Vec<Term>> {
    let Some(column) = schema.units else { return Ok(Vec::new()) };
    let mut first_cells: Vec<_> =
        plan.links.iter().filter(|link| link.parent.is_none()).map(|link| link.cell).collect();
    first_cells.dedup();
    let everyone = design.cells[EVERYONE].clone();
    let fitted = Cell { conditions: have_mediators, ..everyone.clone() };
    let cells =
        [everyone, fitted].into_iter().chain(first_cells.iter().map(|&cell| design.cells[cell].clone()));
    let summed = rows.census(&design.with_cells(cells.collect::<Vec<_>>()), Scope::All)?;
    let regressions = Regressions::new(schema, plan, &summed, basis);
    let within = WithinUnits::new(rows, column, &regressions.design)?;

    let masses = within.masses.column(EVERYONE);
    let standardised = |name: Name, values: Array1<f64>| {
        let centre = values.dot(&masses);
        let variance = (&values - centre).pow2().dot(&masses);
        let values = UnitValues::new(column, &within.codes, values.to_vec());
        let variable = Variable { name, centre, deviation: variance.sqrt(), ..Variable::of_unit(values) };
        // A unit with no row in a cell gives NaN, and no weights could make up for it.
        (variance > CONSTANT).then_some(variable)
    };
    let log_share = |(place, &cell): (usize, &usize)| {
        standardised(Name::LogShare(cell), (&within.masses.column(place) / &masses).ln())
    };
    let shares = (FITTED + 1..).zip(&first_cells).filter_map(log_share);
    let mut terms = design.declare(shares);
    let dose = plan.dose().and_then(|column| design.find(&[Name::Value(column)]));
    let arms = arms(rows, &regressions.design, dose.as_ref().and_then(|dose| design.variable(dose)))?;
    for Effect { response, plain, weighted } in regressions.effects(rows, column, &within, &arms)? {
        let of = &regressions.design.terms[response - INTERCEPT];
        let name = Name::UnitEffect(of.factors()[0]);
        let spreads_differ = weighted.is_some();
        // The first is balanced. A plain one after it is kept for the slopes of `paths`.
        let both = weighted.into_iter().chain([plain]).filter_map(|values| standardised(name, values));
        let Some(effect) = design.declare(both).into_iter().next() else { continue };
        // Each arm balances the effects by itself. A dose whose slope may vary does that through products.
        let is_of_mediator = regressions.mediators.contains(&response);
        let mut partners: Vec<_> =
            dose.iter().filter(|_| is_of_mediator && !regressions.interactions.is_empty()).collect();
        if spreads_differ {
            // The log of the ratio of the arms' densities then holds (mediator − effect − covariates' part)².
            partners.extend([of, &effect].into_iter().chain(regressions.single_covariates()));
            partners.truncate(room);
        }
        terms.push(effect.clone());
        terms.extend(partners.iter().map(|partner| Term::of([partner.factors(), effect.factors()].concat())));
    }
    Ok(terms)
}

/// What is fixed about each unit in a treatment or a mediator.
struct Effect {
    /// That one's regressor.
    response: usize,
    /// Each unit's mean residual.
    plain: Array1<f64>,
    /// The same by precision, if its spread within units changes with the treatment.
    weighted: Option<Array1<f64>>,
}

/// The regressors of a design, by their parts in the two regressions.
struct Regressions {
    design: Design,
    /// The arms' indicators, or the dose.
    treatments: Vec<usize>,
    /// The terms of the covariates alone.
    covariates: Vec<usize>,
    /// The other terms of the first stage.
    interactions: Vec<usize>,
    /// The arms' products with all of those, each beside the regressor that it multiplies.
    by_arm: Vec<(usize, usize)>,
    mediators: Vec<usize>,
}

impl Regressions {
    fn new(schema: &Schema, plan: &Plan, design: &Design, basis: &Basis) -> Self {
        let staged = basis.staged();
        let terms = || staged.iter().map(|one| &one.term);
        let is_mediator = |term: &&Term| {
            let is_one = |one: &Variable| schema.role(one.column()) == Some(Role::Mediator);
            design.variable(term).is_some_and(|one| one.is_plain() && is_one(one))
        };
        let mut first = design.with_terms(terms().filter(|term| design.stage(term) == 0));
        let products = products_with_arms(&mut first);
        let mut own = Self {
            design: first
                .extended(products.iter().map(|product| &product.1).chain(terms().filter(is_mediator))),
            treatments: Vec::new(),
            covariates: Vec::new(),
            interactions: Vec::new(),
            by_arm: Vec::new(),
            mediators: Vec::new(),
        };
        for (regressor, term) in first.regressors().filter(|&(regressor, _)| regressor >= FIRST_TERM) {
            match (plan.dose().is_some_and(|dose| first.uses(term, dose)), first.is_plain(term)) {
                (false, _) => own.covariates.push(regressor),
                (true, true) => own.treatments.push(regressor),
                (true, false) => own.interactions.push(regressor),
            }
        }
        for (regressor, &(parent, _)) in (first.width()..).zip(&products) {
            match parent {
                INTERCEPT => own.treatments.push(regressor),
                _ => own.by_arm.push((regressor, parent)),
            }
        }
        own.mediators.extend(first.width() + products.len()..own.design.width());
        own
    }

    /// The covariates' terms in one variable that is no level of a large category.
    fn single_covariates(&self) -> impl Iterator<Item = &Term> {
        let terms = self.covariates.iter().map(|regressor| &self.design.terms[regressor - INTERCEPT]);
        terms.filter(|term| self.design.variable(term).is_some_and(|one| !one.coded))
    }

    /// Of each treatment, and then of each mediator.
    fn effects(
        &self,
        rows: &dyn Rows,
        column: usize,
        within: &WithinUnits,
        arms: &[Design],
    ) -> Result<Vec<Effect>> {
        let varying = |regressors: &[usize]| -> Vec<_> {
            regressors.iter().copied().filter(|&regressor| within.varies[regressor]).collect()
        };
        let covariates = varying(&self.covariates);
        let mut with_treatments = [covariates.clone(), varying(&self.treatments)].concat();
        let by_arm = self.by_arm.iter().filter(|&&(_, parent)| within.tells_slopes_by_arm(parent));
        let interactions: Vec<_> =
            self.interactions.iter().copied().chain(by_arm.map(|pair| pair.0)).collect();
        let interactions = varying(&interactions);
        if within.freedom >= FREEDOM_FOR_A_REGRESSOR * (with_treatments.len() + interactions.len()) as f64 {
            with_treatments.extend(interactions);
        }
        let of_treatments = within.regression(rows, &covariates)?;
        let mut effects = Vec::new();
        for &response in &self.treatments {
            effects.push(Effect { response, plain: within.fit(&of_treatments, response).1, weighted: None });
        }
        let of_mediators = within.regression(rows, &with_treatments)?;
        for &response in &self.mediators {
            let (slopes, plain) = within.fit(&of_mediators, response);
            let residual = Variable::sum(self.design.products(&(unit(response, slopes.len()) - slopes)));
            // A yes/no mediator's plain sum is sufficient, as in conditional logistic regression.
            let mediator = self.design.variable(&self.design.terms[response - INTERCEPT]);
            let weighted = match mediator.is_some_and(|one| one.two_valued) {
                true => None,
                false => weighted_by_precision(rows, column, arms, &residual)?,
            };
            effects.push(Effect { response, plain, weighted });
        }
        Ok(effects)
    }
}
