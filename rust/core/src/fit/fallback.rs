//! Chooses how the links find their weights: exactly if that costs little, and softly if not.

use std::collections::HashMap;

use super::request::Request;
use crate::basis::{Design, Term};
use crate::distance::Distance;
use crate::error::Result;
use crate::pass::Rows;
use crate::plan::{Basis, Grams, Model, Prior, Weighting};
use crate::schema::Schema;
use crate::selection::{SOFT, estimate_ratios, level_trends, noises};
use crate::solver::{Attempt, Effort, Patience};

pub struct Fallbacks<'a> {
    pub rows: &'a dyn Rows,
    pub schema: &'a Schema,
    pub request: &'a Request,
    /// There are some if balance may be soft.
    pub grams: Option<&'a Grams>,
    /// The links that no weights are sought for.
    pub barred: &'a [bool],
    /// A model whose solutions are good starts for the links that it shares.
    pub earlier: Option<&'a Model>,
    /// How many of its links keep their weighting.
    pub fixed: usize,
    /// As in [`Effort`].
    pub is_provisional: bool,
}

impl Fallbacks<'_> {
    /// Solves the plan on `basis`, and gives each outcome's noise if any link is soft.
    ///
    /// `patience` is that of the last resort.
    pub fn solve(&self, basis: Basis, patience: Patience) -> Result<(Attempt, Vec<f64>)> {
        let model = &self.unsolved(basis)?;
        let methods = self.methods();
        let mut prior = model.prior.clone();
        let mut noises: Vec<_> = prior.iter().map(|prior| prior.noise).collect();
        let mut try_method = |index: usize| -> Result<Attempt> {
            let (distance, is_soft) = methods[index];
            let patience = if index + 1 < methods.len() { Patience::Brief } else { patience };
            if is_soft && prior.is_none() {
                let (found, each) = self.prior(model)?;
                prior = Some(found);
                noises = each;
            }
            self.attempt(Model { prior: prior.clone(), ..model.clone() }, distance, is_soft, patience)
        };
        let is_enough =
            |attempt: &Attempt| self.is_steady(attempt, |link| Some(model.cell(link).size.effective));
        let mut attempts = vec![try_method(0)?];
        // Quadratic weights take one step, so they go first where they may show the others to be in vain.
        let is_ample =
            |link: usize| model.cell(link).size.effective > SOFT.rows_per_term * model.width(link) as f64;
        let is_telling =
            methods.len() > 2 && !is_enough(&attempts[0]) && (0..self.barred.len()).all(is_ample);
        let mut quadratic = is_telling.then(|| try_method(methods.len() - 1)).transpose()?;
        let is_in_vain = quadratic.as_ref().is_some_and(Attempt::is_useless);
        for index in 1..methods.len() {
            let is_last = index + 1 == methods.len();
            if attempts.last().is_some_and(is_enough) || (is_in_vain && !is_last) {
                continue;
            }
            attempts.push(quadratic.take_if(|_| is_last).map_or_else(|| try_method(index), Ok)?);
        }
        let last = attempts.pop().expect("there is a method");
        let reference = |link: usize| last.system.calibrations[link].effective_rows();
        let steady = attempts.iter().position(|attempt| self.is_steady(attempt, reference));
        Ok((steady.map_or(last, |method| attempts.swap_remove(method)), noises))
    }

    /// Each distance to try, in turn, and whether its balance is soft.
    fn methods(&self) -> Vec<(Distance, bool)> {
        let request = self.request;
        let first = request.distances[0];
        if request.penalties.is_some() {
            return vec![(first, true)];
        }
        // The first distance is tried again only if its balance may then be soft.
        let later = if request.may_soften { &request.distances[..] } else { &request.distances[1..] };
        let later = later.iter().map(|&distance| (distance, request.may_soften));
        std::iter::once((first, false)).chain(later).collect()
    }

    fn unsolved(&self, basis: Basis) -> Result<Model> {
        let inherited = self.earlier.filter(|_| self.fixed > 0);
        let prior = inherited.and_then(|model| {
            let old = &model.basis.balanced().terms;
            Some(model.prior.as_ref()?.moved(old, &basis.design.terms, SOFT.unknown_ratio))
        });
        let model = Model {
            basis,
            plan: self.request.plan.clone(),
            views: Vec::new(),
            transfers: Vec::new(),
            weightings: Vec::new(),
            coefficients: Vec::new(),
            prior,
            variance: self.request.variance,
            inflates_departure: false,
            strata: self.schema.strata.clone(),
            clusters: self.schema.clusters,
            unit_effects: None,
            denominator: None,
            n_measured: 0,
        };
        model.unsolved(self.rows, self.request.distances[0])
    }

    /// Whether an attempt solves every link that `reference` gives effective rows for, and keeps nearly as
    /// many. The ratio of the two is that of the weights' sums of squares.
    fn is_steady(&self, attempt: &Attempt, reference: impl Fn(usize) -> Option<f64>) -> bool {
        let is_sought =
            |&link: &usize| attempt.model.plan.ancestors(link).iter().all(|&link| !self.barred[link]);
        (self.fixed..self.barred.len()).filter(is_sought).all(|link| {
            match (attempt.system.calibrations[link].effective_rows(), reference(link)) {
                (Some(rows), Some(most)) => {
                    most / rows
                        <= SOFT.tolerance + rows / (SOFT.rows_per_term * attempt.model.width(link) as f64)
                }
                (_, most) => most.is_none(),
            }
        })
    }

    fn attempt(
        &self,
        mut model: Model,
        distance: Distance,
        is_soft: bool,
        patience: Patience,
    ) -> Result<Attempt> {
        let given = self
            .request
            .penalties
            .as_ref()
            .map(|given| &given.softness)
            .filter(|given| given.len() == self.barred.len());
        for link in 0..self.barred.len() {
            let usual = SOFT.share_of_best / model.cell(link).size.effective.max(1.0);
            let softness = if is_soft { given.map_or(usual, |given| given[link]) } else { 0.0 };
            let kept = self.earlier.filter(|_| link < self.fixed).map(|earlier| earlier.weightings[link]);
            model.weightings[link] = kept.unwrap_or(Weighting { distance, softness });
            model.coefficients[link] = self
                .earlier
                .filter(|earlier| shares(earlier, &model, link))
                .and_then(|earlier| earlier.coefficients[link].clone());
        }
        if model.weightings.iter().all(|weighting| weighting.softness == 0.0) {
            model.prior = None;
        }
        let effort = Effort { patience, is_provisional: self.is_provisional };
        Attempt::new(self.rows, model, self.barred, self.schema.rows, self.grams, effort)
    }

    /// The prior of soft balance, as the caller's basis remembers it or else by empirical Bayes, and each
    /// outcome's noise.
    fn prior(&self, model: &Model) -> Result<(Prior, Vec<f64>)> {
        let grams = self.grams.expect("soft balance has its Gram matrices");
        let monitor = self.rows.monitor();
        let trends = level_trends(self.schema, &model.plan, grams);
        let known: HashMap<Term, f64> = match &self.request.penalties {
            Some(given) => given
                .ratios
                .iter()
                .filter_map(|(names, ratio)| Some((grams.design.find(names)?, *ratio)))
                .collect(),
            None => estimate_ratios(self.schema, &model.plan, grams, &trends, monitor)?,
        };
        // A result's basis names neither the levels of a merged arm nor what is made of the units, so it could
        // not repeat their ratios.
        let is_named = |term: &Term| {
            self.schema.merged.as_ref().is_none_or(|one| !grams.design.uses(term, one.column))
                && !grams.design.names(term).iter().any(|name| name.is_of_units())
        };
        let ratio =
            |term: &Term| known.get(term).copied().filter(|_| is_named(term)).unwrap_or(SOFT.unknown_ratio);
        let noises = noises(self.schema, &model.plan, grams, &trends, ratio, monitor)?;
        let ratios =
            [SOFT.unknown_ratio].into_iter().chain(model.basis.balanced().terms.iter().map(ratio)).collect();
        Ok((Prior { ratios, noise: noises[0], trends }, noises))
    }
}

/// Whether two models ask the same of a link, in the same regressors.
fn shares(earlier: &Model, model: &Model, link: usize) -> bool {
    let regressors = |model: &Model| {
        let design: &Design = model.design();
        let names = design.terms[..model.width(link) - 1].iter().map(|term| design.names(term));
        (names.collect::<Vec<_>>(), design.whitening.clone())
    };
    let is_of_covariates =
        model.plan.links[link].stage == 0 || earlier.plan.links.len() < model.plan.links.len();
    earlier.plan.links.get(link) == Some(&model.plan.links[link])
        && is_of_covariates
        && earlier.weightings[link] == model.weightings[link]
        && regressors(earlier) == regressors(model)
}
