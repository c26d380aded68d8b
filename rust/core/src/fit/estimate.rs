//! A fit, from the choice of terms to the covariance of the means.

use super::choice::Choice;
use super::fallback::Fallbacks;
use super::leavers::telling_gap;
use super::outcomes::{Outcomes, Solved, alone, places_alone};
use super::request::{BasisChoice, Request};
use super::units::choose;
use super::weighing::{Weighed, weigh};
use crate::basis::{self, Cell, Design, Name, OUTCOME, Size, Term, Variable};
use crate::error::{Error, Result};
use crate::inference::{Assessment, Bias, Diagnostics, Failure, Nearby, Spread, partitions};
use crate::overlap::Overlap;
use crate::pass::pilot::{Pilot, PilotRows};
use crate::pass::{Rows, Scope};
use crate::plan::{Basis, Model, Solution};
use crate::schema::Schema;
use crate::selection::Dependence;
use crate::solver::{Attempt, Start};
use crate::summary::Summary;
use crate::survival::FollowUp;
use crate::within::FirstStep;

/// What is found of one outcome.
pub struct Estimate {
    /// What the follow-up analyses start from. It reads the outcome where the first one is in the table.
    pub model: Model,
    /// NaN where no weights exist.
    pub means: Vec<f64>,
    /// The covariance of the means.
    pub spread: Spread,
    /// For each contrast of the request, a bound on its skewness, or zero.
    pub lyapunov_ratios: Vec<f64>,
    /// The standard deviation of the outcome.
    pub deviation: f64,
    /// What the automatic basis leaves, if it found the linear terms not to be enough.
    pub bias: Option<Bias>,
    /// If the outcome is a censored time.
    pub follow_up: Option<FollowUp>,
    /// If some rows lack mediators: the one whose lack most clearly goes with the outcome.
    pub telling_gap: Option<Dependence>,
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
    /// Whether the second-order correction was given up for the same reason.
    pub lacks_correction: bool,
}

/// Estimates the means of a plan. Links that it shares with an `earlier` model start from that one's
/// solution.
pub fn fit(rows: &dyn Rows, schema: &Schema, request: &Request, earlier: Option<&Model>) -> Result<Fit> {
    let inherited = check(schema, request, earlier)?;
    let (outcomes, design, further) = outcomes_and_design(rows, schema, request, inherited)?;
    let (choice, first_step) = choose(rows, schema, request, design, &further, inherited)?;
    let further = Further { terms: &further, denominators: &outcomes.denominators };
    let mut found = fit_on(rows, schema, request, choice, first_step.as_ref(), further, earlier)?;
    for (estimate, follow_up) in found.estimates.iter_mut().zip(outcomes.follow_ups) {
        estimate.follow_up = follow_up;
    }
    found.estimates[0].telling_gap = telling_gap(rows, schema, &found.estimates[0].model)?;
    Ok(found)
}

/// The basis that a fit of `request` would start from, which an imputation holds. No weights are sought.
pub fn basis_for(rows: &dyn Rows, schema: &Schema, request: &Request) -> Result<Basis> {
    check(schema, request, None)?;
    let (_, design, further) = outcomes_and_design(rows, schema, request, None)?;
    Ok(Choice::new(rows, schema, request, design, &further, None)?.basis)
}

/// The outcomes of a request, or else those of the model that it inherits from, and their [`design_of`].
fn outcomes_and_design(
    rows: &dyn Rows,
    schema: &Schema,
    request: &Request,
    inherited: Option<&Model>,
) -> Result<(Outcomes, Design, Vec<Term>)> {
    let cells = sized(schema, &request.cells);
    let mut outcomes = match inherited {
        Some(model) => Outcomes::of_model(model),
        None => Outcomes::new(rows, schema, &cells)?,
    };
    if request.serves_quantiles {
        outcomes.add_tails(rows, schema, &cells)?;
    }
    let (design, further) = design_of(rows, schema, cells, &outcomes.variables)?;
    Ok((outcomes, design, further))
}

/// The variables of a fit, and the term of each outcome after the first.
pub(super) fn design_of(
    rows: &dyn Rows,
    schema: &Schema,
    cells: Vec<Cell>,
    outcomes: &[Variable],
) -> Result<(Design, Vec<Term>)> {
    let mut design = Design::new(basis::variables(schema, outcomes[0].clone()), cells);
    if design.cells.iter().any(|cell| !cell.conditions.is_empty()) {
        design = rows.census(&design, Scope::All)?;
    }
    let further = design.declare(outcomes[1..].iter().cloned());
    Ok((design, further))
}

/// What a fit takes the means of, besides its first outcome.
#[derive(Clone, Copy)]
pub(super) struct Further<'a> {
    pub terms: &'a [Term],
    /// As in [`Outcomes`].
    pub denominators: &'a [Option<usize>],
}

/// Solves a request on the basis that was chosen for it.
pub(super) fn fit_on(
    rows: &dyn Rows,
    schema: &Schema,
    request: &Request,
    choice: Choice,
    first_step: Option<&FirstStep>,
    Further { terms: further, denominators }: Further,
    earlier: Option<&Model>,
) -> Result<Fit> {
    let inherited = earlier.filter(|_| matches!(request.basis, BasisChoice::Inherited(_)));
    let variables = [OUTCOME].into_iter().chain(further.iter().map(|term| term.factors()[0]));
    let outcomes: Vec<_> = variables.map(|variable| choice.design.variables[variable].clone()).collect();
    let is_soft = request.may_soften || request.penalties.is_some();
    let grams = is_soft.then(|| choice.grams(rows, further)).transpose()?;

    let chosen = choice.design.with_terms(choice.basis.staged().iter().map(|staged| &staged.term));
    let (overlaps, mut failures) = Overlap::judge(rows, schema, &request.plan, &chosen, grams.as_ref())?;
    let keeps_links = matches!(&request.basis, BasisChoice::Inherited(wanted) if wanted.keeps_links);
    let kept = inherited.filter(|_| keeps_links);
    let fixed = kept.map_or(0, |model| model.plan.links.len());
    failures.retain(|failure| failure.link >= fixed);
    let barred = barred_links(request, &failures, kept);
    let is_provisional = choice.basis.design.learner.wants_correction;
    let fallbacks = Fallbacks {
        rows,
        schema,
        request,
        grams: grams.as_ref(),
        barred: &barred,
        earlier,
        fixed,
        is_provisional,
    };
    let partition = |pilot: &Pilot| Ok(partitions(pilot, &choice.basis, &request.plan));
    let (weighed, partitions) = rows.beside(
        || weigh(fallbacks, &choice, inherited),
        || choice.pilot.as_ref().map(|pilot| pilot.visit(rows, partition)),
    );
    let Weighed { attempt, noises, abandoned, lacks_correction } = weighed?;
    let partitions = partitions.transpose()?;
    let solution_of = |attempt: &Attempt| {
        let mut solution = attempt.solution();
        solution.add_outcomes(rows, &outcomes[1..])?;
        solution.denominators = denominators.to_vec();
        if let Some(step) = first_step {
            solution.unit_effects = step.influence(rows, &solution.model)?;
        }
        Ok(solution)
    };
    let pilot = choice.pilot.as_ref().zip(partitions.as_deref());
    let Assessed { attempt, solution, assessment, biases } =
        assess(rows, attempt, &barred, solution_of, &noises, pilot)?;
    failures.extend(attempt.model.explain(rows, &attempt.system)?);
    failures.sort_by_key(|failure| failure.link);
    // A long tail skews an effect on the mean, and not one on a quantile.
    let contrasts = if request.serves_quantiles { &[] } else { &request.contrasts[..] };
    let lyapunov_ratios = solution.lyapunov_ratios(rows, schema, contrasts)?;
    let mut estimates = Vec::new();
    for (index, spread) in assessment.spreads.into_iter().enumerate() {
        let outcome = &outcomes[index];
        let solved =
            |at: usize| Solved { variable: &outcomes[at], unit_effects: solution.unit_effects.get(at) };
        let mut model = alone(
            &solution.model,
            &places_alone(schema, index),
            solved(index),
            denominators[index].map(solved),
        );
        model.prior.iter_mut().zip(noises.get(index)).for_each(|(prior, &noise)| prior.noise = noise);
        estimates.push(Estimate {
            model,
            means: solution.means(index),
            spread,
            lyapunov_ratios: lyapunov_ratios[index].clone(),
            deviation: outcome.deviation,
            bias: biases.as_ref().map(|biases| biases[index].clone()),
            follow_up: None,
            telling_gap: None,
        });
    }
    let abandoned = abandoned.iter().map(|term| choice.design.names(term)).collect();
    Ok(Fit {
        estimates,
        diagnostics: assessment.diagnostics,
        overlaps,
        failures,
        abandoned,
        lacks_correction,
    })
}

/// Refuses a request that does not fit the data. Returns the model whose basis it inherits, if any.
fn check<'a>(schema: &Schema, request: &Request, earlier: Option<&'a Model>) -> Result<Option<&'a Model>> {
    schema.check()?;
    request.plan.check(&request.cells, schema.sections.len(), schema.last_stage())?;
    if request.contrasts.iter().flatten().any(|&(mean, _)| mean >= request.plan.means.len()) {
        return Err(Error::Invalid("a contrast names a mean that the plan does not hold".into()));
    }
    let inherits = matches!(request.basis, BasisChoice::Inherited(_));
    if request.distances.is_empty() || (inherits && earlier.is_none()) {
        return Err(Error::Invalid(
            "the request lacks a distance, or the model that it inherits from".into(),
        ));
    }
    Ok(earlier.filter(|_| inherits))
}

/// The cells, with the sizes of their sections.
pub(super) fn sized(schema: &Schema, cells: &[Cell]) -> Vec<Cell> {
    let weights = |cell: &Cell| {
        cell.sections.iter().fold(Summary::EMPTY, |all, &section| all.merge(schema.sections[section]))
    };
    cells.iter().map(|cell| Cell { size: Size::of(weights(cell)), ..cell.clone() }).collect()
}

/// For each link, whether it is known beforehand to have no weights.
fn barred_links(request: &Request, failures: &[Failure], inherited: Option<&Model>) -> Vec<bool> {
    let is_barred = |link: usize| {
        let failed_before = inherited.is_some_and(|model| matches!(model.coefficients.get(link), Some(None)));
        failed_before || failures.iter().any(|failure| failure.link == link)
    };
    (0..request.plan.links.len()).map(is_barred).collect()
}

/// Weights that are in balance, with their variance and the bias that they leave.
struct Assessed {
    attempt: Attempt,
    solution: Solution,
    assessment: Assessment,
    /// For each outcome, if there is a pilot to find it on.
    biases: Option<Vec<Bias>>,
}

/// The pass for the variance also checks the balance, since the solver's last step is taken on trust.
fn assess(
    rows: &dyn Rows,
    mut attempt: Attempt,
    barred: &[bool],
    solution_of: impl Fn(&Attempt) -> Result<Solution>,
    noises: &[f64],
    pilot: Option<(&PilotRows, &[Vec<Nearby>])>,
) -> Result<Assessed> {
    let mut restarts = [Start::Warm, Start::Cold].into_iter();
    loop {
        let mut solution = solution_of(&attempt)?;
        let biases = |solution: &Solution| {
            let (pilot, partitions) = pilot.filter(|_| attempt.model.solved().next().is_some())?;
            Some(pilot.visit(rows, |pilot| solution.biases(pilot, partitions)))
        };
        let (assessment, biases) = solution.assess_beside(rows, &attempt.system, noises, biases)?;
        if assessment.is_balanced {
            return Ok(Assessed { attempt, solution, assessment, biases: biases.transpose()? });
        }
        attempt = attempt.polish(rows, barred, restarts.next().ok_or(Error::Unbalanced)?)?;
    }
}
