//! What the analyses return.

use calmed_core::{Estimate, Fit};
use numpy::ndarray::Axis;
use pyo3::prelude::*;

use crate::errors::to_json;
use crate::findings::{Diagnostics, Factor, Failure, Findings, FromCore, factors};
use crate::learner::Learner;
use crate::plan::Plan;
use crate::typed::{Matrix, Vector, array};

macro_rules! classes {
    ($($name:ident { $($field:ident: $kind:ty),* $(,)? })*) => {$(
        #[pyclass(frozen, get_all, module = "calmed._core")]
        pub struct $name { $(pub $field: $kind),* }
    )*};
}

classes! {
    Answer {
        model: String,
        means: Vector,
        covariance: Matrix,
        cluster_keys: Vector<u64>,
        cluster_sums: Matrix,
        stratum_sums: Matrix,
        lyapunov_ratios: Vec<f64>,
        findings: Findings,
        terms: Vec<Term>,
        abandoned: Vec<Vec<Factor>>,
        learner: Option<Learner>,
        passes: u64,
    }
    Reassessment { covariance: Matrix, diagnostics: Vec<Option<Diagnostics>> }
    Balance { link: usize, term: Vec<Factor>, before: f64, after: f64, in_basis: bool }
    Sandwich { left: Matrix, middle: Matrix, links: Vec<usize>, sizes: Vec<usize> }
    Sensitivity { residual_squares: Vec<f64>, weight_squares: Vec<f64>, covariance: Matrix }
    Legs { means: Vec<f64>, covariance: Matrix, diagnostics: Vec<Option<Diagnostics>> }
    Moderation { centre: f64, deviation: f64, knots: Vec<f64>, coefficients: Vec<f64>, covariance: Matrix }
    Deviations { logarithms: Vec<f64>, covariance: Matrix }
    Quantiles {
        values: Vec<f64>,
        cuts: Vec<f64>,
        shares: Vec<f64>,
        covariance: Matrix,
        corrections: Vec<f64>,
        sparsities: Vec<f64>,
        are_heaped: Vec<bool>,
        nearby: Matrix,
    }
    Shares { of_outcome: Vec<f64>, of_weights: Vec<f64> }
}

/// A term of the basis, with its prior's variance if the balance is soft.
#[pyclass(frozen, get_all, module = "calmed._core")]
#[derive(Clone)]
pub struct Term {
    stage: usize,
    factors: Vec<Factor>,
    ratio: Option<f64>,
}

impl Legs {
    pub fn new(
        py: Python<'_>,
        calmed_core::Legs { means, covariance, diagnostics }: calmed_core::Legs,
    ) -> Self {
        Self { means, covariance: array(py, covariance), diagnostics: FromCore::from_core(diagnostics) }
    }
}

impl Answer {
    /// For each outcome in turn, one for each question of the plan.
    pub fn all(py: Python<'_>, fit: &Fit, plan: &Plan, passes: u64) -> PyResult<Vec<Self>> {
        let pairs = fit
            .estimates
            .iter()
            .flat_map(|estimate| plan.selections.iter().map(move |means| (estimate, means)));
        pairs.map(|(estimate, means)| Self::new(py, fit, estimate, means, passes)).collect()
    }

    /// Of some of one outcome's means, with the links that they need numbered afresh.
    fn new(py: Python<'_>, fit: &Fit, estimate: &Estimate, means: &[usize], passes: u64) -> PyResult<Self> {
        let (model, links) = estimate.model.select(means);
        let spread = &estimate.spread;
        let renumbered = |failure: &calmed_core::Failure| {
            let link = links.iter().position(|&link| link == failure.link)?;
            Some(Failure { link, ..Failure::from_core(failure.clone()) })
        };
        let corrections = means.iter().filter(|_| model.is_corrected()).map(|&mean| spread.corrections[mean]);
        let findings = Findings {
            diagnostics: links
                .iter()
                .map(|&link| FromCore::from_core(fit.diagnostics[link].clone()))
                .collect(),
            overlaps: links.iter().map(|&link| FromCore::from_core(fit.overlaps[link].clone())).collect(),
            weightings: FromCore::from_core(model.weightings().to_vec()),
            failures: fit.failures.iter().filter_map(renumbered).collect(),
            deviation: estimate.deviation,
            bias: FromCore::from_core(estimate.bias.as_ref().map(|bias| bias.select(means))),
            corrections: FromCore::from_core(corrections.collect::<Vec<_>>()),
            lacks_correction: fit.lacks_correction,
            follow_up: FromCore::from_core(estimate.follow_up.clone()),
            telling_gap: FromCore::from_core(estimate.telling_gap.clone()),
        };
        let term = |(index, (stage, names))| Term {
            stage,
            factors: factors(names),
            ratio: model.ratios().map(|ratios| ratios[index]),
        };
        Ok(Self {
            model: to_json(&model)?,
            means: array(py, means.iter().map(|&mean| estimate.means[mean]).collect()),
            covariance: array(py, spread.covariance.select(Axis(0), means).select(Axis(1), means)),
            cluster_keys: array(py, spread.keys.clone().into()),
            cluster_sums: array(py, spread.clusters.select(Axis(1), means)),
            stratum_sums: array(py, spread.strata.select(Axis(1), means)),
            lyapunov_ratios: estimate.lyapunov_ratios.clone(),
            findings,
            terms: model.terms().into_iter().enumerate().map(term).collect(),
            abandoned: fit.abandoned.iter().cloned().map(factors).collect(),
            learner: Learner::of(&model)?,
            passes,
        })
    }
}
