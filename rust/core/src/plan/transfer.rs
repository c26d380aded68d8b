//! What a second parent adds to a target.
//!
//! Write a term as `f(X) g(L) h(M)`, where the second parent supplies `L` and the first one `M`. A term
//! with only one of `g` and `h` takes its mean from that one's parent. For a term with both, let `G`
//! and `H` be their regressions on the covariates' basis, each in its parent's cell. The target is
//!
//! `E[f G H] + E₂[f H (g − G)] + E₁[f G (h − H)]`
//!
//! over the population and the two parents' weighted rows. An error in `G` or `H` cancels to first
//! order, so they are fitted once and held fixed. Every target is then linear in its parents' moments.

use serde::{Deserialize, Serialize};

use super::basis::Basis;
use super::grams::{Grams, Regression};
use super::links::{Link, Plan, SecondParent};
use super::view::View;
use crate::basis::{Change, Design, FIRST_TERM, INTERCEPT, Term, Variable};
use crate::error::Result;
use crate::pass::{Rows, Scope};

/// A multiple of one regressor's mean in some weighted rows, which is added to the target of a term.
#[derive(Clone, Deserialize, Serialize)]
pub struct Transfer {
    /// The term's regressor, before any whitening.
    pub to: usize,
    /// A link, or else the population.
    pub source: Option<usize>,
    /// A regressor that no whitening touches.
    pub from: usize,
    pub times: f64,
}

/// Which parent a term's mean comes from.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    First,
    Second,
    Both,
}

/// A term as `f g h`.
struct Factors {
    background: Term,
    own: Term,
    drawn: Term,
}

impl SecondParent {
    fn factors(&self, design: &Design, term: &Term) -> Factors {
        let varies_with = |factor: usize, columns: &[usize]| {
            let variable = &design.variables[factor];
            let view = variable.learned().map_or(&[][..], |(_, view)| view);
            let is_held = |column: usize| view.iter().any(|change| change.column() == column);
            design.columns(variable).any(|column| columns.contains(&column) && !is_held(column))
        };
        let (drawn, rest): (Vec<_>, Vec<_>) =
            term.factors().iter().partition(|&&factor| varies_with(factor, &self.drawn));
        let (own, background): (Vec<_>, Vec<_>) =
            rest.iter().partition(|&&factor| varies_with(factor, &self.columns));
        Factors { background: Term::of(background), own: Term::of(own), drawn: Term::of(drawn) }
    }
}

impl Plan {
    pub(crate) fn origin(&self, link: usize, design: &Design, term: &Term) -> Origin {
        let Some(second) = &self.links[link].second else { return Origin::First };
        let Factors { own, drawn, .. } = second.factors(design, term);
        let has_dose = self.dose().is_some_and(|dose| design.uses(term, dose));
        match (own.degree() > 0, drawn.degree() > 0) {
            (true, true) => Origin::Both,
            (true, false) => Origin::Second,
            (false, false) if has_dose => Origin::Second,
            (false, _) => Origin::First,
        }
    }
}

/// Writes the transfers of a plan's links, and adds the regressors that they read to a basis's design.
pub(super) struct Builder<'a> {
    plan: &'a Plan,
    basis: &'a mut Basis,
    /// Of the covariates' basis, and then of each `g` and `h`. There are none unless a term has both.
    grams: Option<Grams>,
    /// The regressions so far: of which term in which cell, and the variable of the fitted values.
    fitted: Vec<(Term, usize, Term)>,
}

impl<'a> Builder<'a> {
    pub fn new(rows: &dyn Rows, plan: &'a Plan, basis: &'a mut Basis) -> Result<Self> {
        let design = &basis.design;
        let mut responses = Vec::new();
        for link in &plan.links {
            let Some(second) = &link.second else { continue };
            for term in &design.terms[..basis.widths[link.stage] - INTERCEPT] {
                let Factors { own, drawn, .. } = second.factors(design, term);
                if own.degree() > 0 && drawn.degree() > 0 {
                    responses.extend([own, drawn]);
                }
            }
        }
        responses.sort();
        responses.dedup();
        let mut grams = None;
        if !responses.is_empty() {
            let covariates = &design.terms[1..basis.widths[0] - INTERCEPT];
            let design = design.with_terms(covariates.iter().chain(&responses));
            grams = Some(Grams { cells: rows.grams(&design, Scope::All)?, design });
        }
        Ok(Self { plan, basis, grams, fitted: Vec::new() })
    }

    /// They correct the target that the first parent would give by itself, through `view`.
    pub fn transfers(&mut self, index: usize, view: &View) -> Result<Vec<Transfer>> {
        let plan = self.plan;
        let link = &plan.links[index];
        let Some(second) = &link.second else { return Ok(Vec::new()) };
        let mut transfers = Vec::new();
        for to in FIRST_TERM..self.basis.widths[link.stage] {
            let term = self.basis.design.terms[to - INTERCEPT].clone();
            let parts = match plan.origin(index, &self.basis.design, &term) {
                Origin::First => continue,
                Origin::Second => vec![(second.link, term.clone(), 1.0)],
                Origin::Both => self.of_independent_draws(link, second, &term)?,
            };
            let from = view.seen(to).unwrap_or_else(|| self.basis.design.unwhitened(&term));
            transfers.push(Transfer { to, source: link.parent, from, times: -1.0 });
            for (source, term, times) in parts {
                transfers.push(Transfer { to, source, from: self.basis.design.unwhitened(&term), times });
            }
        }
        Ok(transfers)
    }

    /// The five means in the formula above, each with its source and its sign.
    ///
    /// With a dose, `f` and `G` belong to the second parent's world and `H` to the first one's, so each
    /// source's rows see the other world's factors through the shift between the two.
    fn of_independent_draws(
        &mut self,
        link: &Link,
        second: &SecondParent,
        term: &Term,
    ) -> Result<Vec<(Option<usize>, Term, f64)>> {
        let plan = self.plan;
        let Factors { background, own, drawn } = second.factors(&self.basis.design, term);
        let cell = |source: Option<usize>| source.map_or(plan.population, |link| plan.links[link].cell);
        let view = |source: Option<usize>| source.map_or(&[][..], |link| &plan.links[link].view);
        let f_own = product(&background, &own);
        let f_fitted_own = product(&background, &self.fit(&own, cell(second.link))?);
        let fitted_drawn = self.fit(&drawn, cell(link.parent))?;
        let back: Vec<_> = link.view.iter().map(|change| change.reversed()).collect();

        let in_population = product(
            &self.seen(&f_fitted_own, view(second.link)),
            &self.seen(&fitted_drawn, view(link.parent)),
        );
        let drawn_for_second = self.seen(&fitted_drawn, &back);
        let own_for_first = self.seen(&f_fitted_own, &link.view);
        Ok(vec![
            (None, in_population, 1.0),
            (second.link, product(&f_own, &drawn_for_second), 1.0),
            (second.link, product(&f_fitted_own, &drawn_for_second), -1.0),
            (link.parent, product(&own_for_first, &drawn), 1.0),
            (link.parent, product(&own_for_first, &fitted_drawn), -1.0),
        ])
    }

    fn seen(&mut self, term: &Term, changes: &[Change]) -> Term {
        View::of_terms(&mut self.basis.design, std::slice::from_ref(term), changes).remove(0)
    }

    /// The least-squares fit of a term on the covariates' basis, within a cell.
    fn fit(&mut self, response: &Term, cell: usize) -> Result<Term> {
        if let Some(known) = self.fitted.iter().find(|known| (&known.0, known.1) == (response, cell)) {
            return Ok(known.2.clone());
        }
        let grams = self.grams.as_ref().expect("it was found that a term has both factors");
        let (regressor, _) =
            grams.design.regressors().find(|(_, term)| *term == response).expect("it was listed");
        let covariates: Vec<_> = (INTERCEPT..self.basis.widths[0]).collect();
        let gram = &grams.cells[cell];
        let mut slopes = Regression::new(gram, &covariates, &Default::default())?.fit(gram.row(regressor));
        // A coded level is a bare indicator by itself, but is standardised as a factor.
        if let Some(level) = grams.design.variable(response).filter(|level| level.coded) {
            slopes[INTERCEPT] -= level.centre;
            slopes /= level.deviation;
        }
        let fitted = self.basis.design.declare([Variable::sum(grams.design.products(&slopes))]).remove(0);
        self.fitted.push((response.clone(), cell, fitted.clone()));
        Ok(fitted)
    }
}

fn product(a: &Term, b: &Term) -> Term {
    Term::of(a.factors().iter().chain(b.factors()).copied())
}
