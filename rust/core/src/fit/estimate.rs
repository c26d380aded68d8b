//! A fit, from the choice of terms to the covariance of the means.

use super::ladder::Ladder;
use super::request::{BasisChoice, Request};
use super::survival::{FollowUp, pseudo_outcome};
use crate::basis::{self, Cell, Design, EVERYONE, Name, OUTCOME, Size, Staged, Term, Transform, Variable};
use crate::error::{Error, Result};
use crate::inference::{Diagnostics, Failure, Overlap, Spread};
use crate::pass::{Rows, Scope};
use crate::plan::{Basis, Grams, Model};
use crate::schema::Schema;
use crate::selection::{self, Found};
use crate::solver::Attempt;
use crate::summary::Summary;

/// What is found of one outcome.
pub struct Estimate {
    /// What the follow-up analyses start from. It reads the outcome where the first one is in the table.
    pub model: Model,
    /// NaN where no weights exist.
    pub means: Vec<f64>,
    /// The covariance of the means.
    pub spread: Spread,
    /// The standard deviation of the outcome.
    pub deviation: f64,
    /// The share of its residual variance that the later half of a long search took away.
    pub late_gain: f64,
    /// If the outcome is a censored time.
    pub follow_up: Option<FollowUp>,
}

/// The result of [`fit`].
pub struct Fit {
    /// One for each outcome.
    pub estimates: Vec<Estimate>,
    /// For each link, unless no weights exist.
    pub diagnostics: Vec<Option<Diagnostics>>,
    /// For each link.
    pub overlaps: Vec<Overlap>,
    /// Why some links have no weights. Those that build on them are not listed.
    pub failures: Vec<Failure>,
    /// Terms that the automatic basis chose and then gave up, for want of weights to balance them.
    pub abandoned: Vec<Vec<Name>>,
}

/// Estimates the means of a plan. Links that it shares with an `earlier` model start from that one's solution.
pub fn fit(rows: &dyn Rows, schema: &Schema, request: &Request, earlier: Option<&Model>) -> Result<Fit> {
    schema.check()?;
    request.plan.check(&request.cells, schema.sections.len(), schema.last_stage())?;
    let inherited = earlier.filter(|_| matches!(request.basis, BasisChoice::Inherited));
    if request.distances.is_empty() || matches!(request.basis, BasisChoice::Inherited) != inherited.is_some()
    {
        return Err(Error::Invalid(
            "the request lacks a distance, or the model that it inherits from".into(),
        ));
    }
    let cells = sized(schema, &request.cells);
    let outcome = |outcome: &crate::schema::Outcome| match (inherited, outcome.censoring) {
        (Some(model), _) => Ok((model.design().variables[OUTCOME].clone(), None)),
        (_, Some(censoring)) => pseudo_outcome(rows, schema, &cells[EVERYONE], outcome.column, censoring)
            .map(|(y, found)| (y, Some(found))),
        _ => Ok((Variable::outcome(schema, outcome), None)),
    };
    let (outcomes, follow_ups): (Vec<_>, Vec<_>) =
        schema.outcomes.iter().map(outcome).collect::<Result<_>>()?;
    let mut design = Design::new(basis::variables(schema, outcomes[0].clone()), cells);
    if design.cells.iter().any(|cell| !cell.conditions.is_empty()) {
        design = rows.census(&design, Scope::All)?;
    }
    let further = design.declare(outcomes[1..].iter().cloned());
    let Choice { design, mut added, basis, grams } =
        Choice::new(rows, schema, request, design, &further, inherited)?;

    let is_soft = request.may_soften || request.penalties.is_some();
    let (overlaps, mut failures) =
        Overlap::judge(rows, schema, &request.plan, &design, grams.as_ref().filter(|_| is_soft))?;
    let fixed = inherited.map_or(0, |model| model.plan.links.len());
    failures.retain(|failure| failure.link >= fixed);
    let is_barred = |link: usize| {
        failures.iter().any(|failure| failure.link == link)
            || inherited.is_some_and(|model| matches!(model.coefficients.get(link), Some(None)))
    };
    let barred: Vec<_> = (0..request.plan.links.len()).map(is_barred).collect();
    let ladder = Ladder { rows, schema, request, grams: grams.as_ref(), barred: &barred, earlier, fixed };
    let climb = |basis: Basis| {
        let (plan, variance, strata, clusters) =
            (request.plan.clone(), request.variance, schema.strata.clone(), schema.clusters);
        let prior = inherited.and_then(|model| model.prior.clone());
        let model = Model {
            basis,
            plan,
            views: Vec::new(),
            weightings: Vec::new(),
            coefficients: Vec::new(),
            prior,
            variance,
            strata,
            clusters,
        };
        ladder.climb(&model.unsolved(request.distances[0]))
    };
    let (mut attempt, noises) = climb(basis)?;
    let late_gains = grams
        .as_ref()
        .map(|grams| selection::late_gains(&request.plan, grams, &added, rows.monitor()))
        .transpose()?
        .unwrap_or_default();
    let mut abandoned = Vec::new();
    if !added.is_empty() && attempt.model.solved().count() < barred.iter().filter(|&&is| !is).count() {
        let on =
            |added: &[Term]| Ok(climb(basis_of(rows, schema, &design, with_linear(&design, added)?)?)?.0);
        attempt = retreat(attempt, &mut added, on, |given_up| abandoned.push(design.names(given_up)))?;
    }

    // The solver's last step is taken on trust. The pass for the variance also checks the balance.
    for retry in [Some(false), Some(true), None] {
        let mut solution = attempt.solution();
        solution.add_outcomes(rows, &outcomes[1..])?;
        let (spreads, diagnostics, is_balanced) = solution.assess(rows, &attempt.system, &noises)?;
        if is_balanced {
            failures.extend(attempt.model.explain(rows, &attempt.system)?);
            failures.sort_by_key(|failure| failure.link);
            let estimate = |(index, (spread, follow_up)): (usize, (Spread, _))| {
                let (line, outcome) = &solution.outcomes[index];
                let mean = |link: usize| {
                    solution.optima[link].as_ref().map_or(f64::NAN, |at| outcome.restore(at.moments[*line]))
                };
                let means = request.plan.means.iter().map(|wanted| mean(wanted.link)).collect();
                let model = for_outcome(&solution.model, outcome, noises.get(index).copied());
                let late_gain = late_gains.get(index).copied().unwrap_or(0.0);
                Estimate { model, means, spread, late_gain, deviation: outcome.deviation, follow_up }
            };
            let estimates = spreads.into_iter().zip(follow_ups).enumerate().map(estimate).collect();
            return Ok(Fit { estimates, diagnostics, overlaps, failures, abandoned });
        }
        if let Some(is_cold) = retry {
            attempt = attempt.polish(rows, &barred, is_cold)?;
        }
    }
    Err(Error::Unbalanced)
}

/// The cells, with the sizes of their sections.
fn sized(schema: &Schema, cells: &[Cell]) -> Vec<Cell> {
    let weights = |cell: &Cell| {
        cell.sections.iter().fold(Summary::EMPTY, |all, &section| all.merge(schema.sections[section]))
    };
    cells.iter().map(|cell| Cell { size: Size::of(weights(cell)), ..cell.clone() }).collect()
}

/// The basis that was asked for.
struct Choice {
    /// With the variables of its terms.
    design: Design,
    /// The terms that the search added.
    added: Vec<Term>,
    basis: Basis,
    grams: Option<Grams>,
}

impl Choice {
    fn new(
        rows: &dyn Rows,
        schema: &Schema,
        request: &Request,
        mut design: Design,
        further: &[Term],
        inherited: Option<&Model>,
    ) -> Result<Self> {
        let basis = match (&request.basis, inherited) {
            (BasisChoice::Polynomial { degree, interactions }, _) => {
                basis_of(rows, schema, &design, basis::polynomial(&design, *degree, *interactions)?)?
            }
            (BasisChoice::Named { covariates, joint }, _) => {
                let names: Vec<_> = covariates.iter().chain(joint).flatten().copied().collect();
                design = selection::with_named(rows, schema, &design, &names)?;
                basis_of(rows, schema, &design, basis::by_name(&design, covariates, joint)?)?
            }
            (_, Some(model)) => {
                let basis =
                    Basis { design: model.basis.balanced().with_cells(design.cells), ..model.basis.clone() };
                design = basis.design.with_terms([]);
                basis
            }
            (_, None) => {
                let Found { grams, added } =
                    selection::search(rows, schema, &request.plan, &design, further)?;
                let design = grams.design.with_terms([]);
                let basis = basis_of(rows, schema, &design, with_linear(&design, &added)?)?;
                return Ok(Self { design, added, basis, grams: Some(grams) });
            }
        };
        let mut grams = None;
        if request.may_soften || request.penalties.is_some() {
            let design = design.with_terms(basis.staged().iter().map(|staged| &staged.term).chain(further));
            grams = Some(Grams { cells: rows.grams(&design, Scope::All)?, design });
        }
        Ok(Self { design, added: Vec::new(), basis, grams })
    }
}

fn with_linear(design: &Design, added: &[Term]) -> Result<Vec<Staged>> {
    Ok(basis::linear(design)?
        .into_iter()
        .chain(added.iter().map(|term| Staged::earliest(term.clone(), design)))
        .collect())
}

fn basis_of(rows: &dyn Rows, schema: &Schema, design: &Design, terms: Vec<Staged>) -> Result<Basis> {
    Basis::new(rows, design, terms, schema.last_stage(), schema.rows)
}

/// Gives up added terms until the weights solve all the links that they solve on the linear ones.
fn retreat(
    mut attempt: Attempt,
    added: &mut Vec<Term>,
    on: impl Fn(&[Term]) -> Result<Attempt>,
    mut give_up: impl FnMut(&Term),
) -> Result<Attempt> {
    // No basis that holds the linear one can solve more than it does.
    let floor = on(&[])?;
    while floor.model.solved().any(|(link, _)| attempt.model.coefficients[link].is_none()) {
        selection::step_back(added).iter().for_each(&mut give_up);
        if added.is_empty() {
            return Ok(floor);
        }
        attempt = on(added)?;
    }
    Ok(attempt)
}

/// The model with `outcome` in the first one's place, and with no trace of the others.
fn for_outcome(model: &Model, outcome: &Variable, noise: Option<f64>) -> Model {
    let (mut model, first) = (model.clone(), model.design().variables[OUTCOME].clone());
    let blank = Variable::new(first.name, Transform::Identity, 0.0, 1.0, first.stage);
    let mut variables: Vec<_> = model
        .design()
        .variables
        .iter()
        .map(|other| if other.stage == first.stage { blank.clone() } else { other.clone() })
        .collect();
    variables[OUTCOME] = Variable { name: first.name, ..outcome.clone() };
    model.basis.design.variables = variables.into();
    model.prior.iter_mut().zip(noise).for_each(|(prior, noise)| prior.noise = noise);
    model
}
