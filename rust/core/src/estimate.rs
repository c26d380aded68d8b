//! A fit, from the choice of terms to the covariance of the means.

use serde::Deserialize;

use crate::basis::{self, Basis, Design, INTERCEPT, Staged};
use crate::inference::{Diagnostics, Failure, Spread};
use crate::model::{Optimum, Solution};
use crate::pass::dual::{Duals, Query};
use crate::rows::{Rows, Scope, sample_stride};
use crate::solver::{Calibration, Passes, Precision, System};
use crate::{Distance, Error, Model, Name, Population, Result, Schema, Variance, selection};

/// Which terms to balance.
#[derive(Clone, Deserialize)]
pub enum BasisChoice {
    /// Those that the data call for.
    Automatic,
    /// All up to a degree.
    #[allow(missing_docs)]
    Polynomial { degree: usize, interactions: bool },
    /// The linear terms, and these products of variables with their divisors.
    #[allow(missing_docs)]
    Named { covariates: Vec<Vec<Name>>, joint: Vec<Vec<Name>> },
}

/// The choices that define an estimator.
#[derive(Clone, Deserialize)]
#[allow(missing_docs)]
pub struct Options {
    pub basis: BasisChoice,
    pub distance: Distance,
    pub population: Population,
    pub variance: Variance,
}

/// The result of [`fit`]. Its lists have an entry for each calibration.
pub struct Fit {
    /// What the follow-up analyses start from.
    pub model: Model,
    /// NaN where no weights exist.
    pub means: Vec<f64>,
    /// The covariance of the means.
    pub spread: Spread,
    /// `None` where no weights exist.
    pub diagnostics: Vec<Option<Diagnostics>>,
    /// Why some cross-world means are missing.
    pub failures: Vec<Failure>,
    /// Terms that the automatic basis chose and then gave up, for want of weights to balance them.
    pub abandoned: Vec<Vec<Name>>,
}

/// Estimates the potential-outcome means.
pub fn fit(rows: &dyn Rows, schema: &Schema, options: &Options) -> Result<Fit> {
    schema.check()?;
    let estimator = Estimator {
        rows,
        last_stage: schema.last_stage(),
        has_sample: sample_stride(schema.rows()) > 1,
        distance: options.distance,
        population: options.population,
        variance: options.variance,
    };
    let design = Design::new(basis::variables(schema), schema.masses());
    let (mut attempt, abandoned) = match &options.basis {
        BasisChoice::Automatic => selection::automatic(&estimator, schema, &design)?,
        BasisChoice::Polynomial { degree, interactions } => {
            (estimator.calibrate(&design, basis::polynomial(&design, *degree, *interactions)?)?, Vec::new())
        }
        BasisChoice::Named { covariates, joint } => {
            let names: Vec<_> = covariates.iter().chain(joint).flatten().copied().collect();
            let design = selection::with_transforms(rows, schema, &design, &names)?;
            (estimator.calibrate(&design, basis::by_name(&design, covariates, joint)?)?, Vec::new())
        }
    };
    // The solver's last step is taken on trust. The pass for the variance also checks the balance.
    for _ in 0..2 {
        let failures = attempt.model.explain(rows, &attempt.system)?;
        if !attempt.has_decomposition() {
            return Err(Error::NoWeights(failures));
        }
        let solution = attempt.solution(rows)?;
        let (spread, diagnostics) = solution.assess(rows, &attempt.system)?;
        if diagnostics.iter().flatten().all(Diagnostics::is_balanced) {
            let mean = |optimum: &Option<Optimum>| {
                optimum.as_ref().map_or(f64::NAN, |at| solution.model.restore(at.mean()))
            };
            let means = solution.optima.iter().map(mean).collect();
            return Ok(Fit { model: solution.model, means, spread, diagnostics, failures, abandoned });
        }
        let start = System::cold(&attempt.model);
        attempt =
            estimator.solve(attempt.model, start, None, Precision { decrement: 0.0, reuse_gram: false })?;
    }
    Err(Error::NoWeights(Vec::new()))
}

/// Everything about a fit but its terms.
pub(crate) struct Estimator<'a> {
    pub rows: &'a dyn Rows,
    pub last_stage: usize,
    pub has_sample: bool,
    pub distance: Distance,
    pub population: Population,
    pub variance: Variance,
}

/// The calibrations on one basis, each converged or failed.
pub(crate) struct Attempt {
    pub model: Model,
    pub system: System,
}

impl Estimator<'_> {
    pub fn calibrate(&self, design: &Design, terms: Vec<Staged>) -> Result<Attempt> {
        let scope = if self.has_sample { Scope::Sample } else { Scope::All };
        let model = Model {
            basis: Basis::new(self.rows, design, terms, self.last_stage, scope)?,
            distance: self.distance,
            population: self.population,
            variance: self.variance,
            coefficients: vec![None; 2 * (self.last_stage + 1)],
        };
        let Some(sample) = self.sample_design(&model)? else {
            let start = System::cold(&model);
            return self.solve(model, start, None, Precision { decrement: 1e-9, reuse_gram: false });
        };
        let reuse_gram = self.rows.table().is_some() || model.basis.design.width() > 100;
        let start = self.start_from_sample(&model, &sample, reuse_gram)?;
        self.solve(model, start, Some(&sample), Precision { decrement: 2e-6, reuse_gram })
    }

    fn solve(
        &self,
        mut model: Model,
        start: System,
        sample: Option<&Design>,
        precision: Precision,
    ) -> Result<Attempt> {
        let passes =
            Passes { rows: self.rows, model: &model, sample, scope: Scope::All, draw: None, precision };
        let system = passes.solve(vec![start])?.remove(0);
        model.coefficients =
            system.calibrations.iter().map(|done| done.has_converged().then(|| done.trial.clone())).collect();
        Ok(Attempt { model, system })
    }

    /// The design under which each arm's weights sum to 1 in the subsample, if it has both arms.
    fn sample_design(&self, model: &Model) -> Result<Option<Design>> {
        if !self.has_sample {
            return Ok(None);
        }
        let queries = [0, 1].map(|arm| Query::plain(arm, INTERCEPT + 1, false)).into();
        let duals = Duals { distance: self.distance, draw: None, queries };
        let mut design = model.basis.design.clone();
        let arms = duals.evaluate(self.rows, &design.with_terms([]), Scope::Sample)?;
        for (scale, arm) in design.weight_scale.iter_mut().zip(&arms) {
            *scale /= arm.moments[INTERCEPT];
        }
        Ok(design.weight_scale.iter().all(|scale| scale.is_finite()).then_some(design))
    }

    fn start_from_sample(&self, model: &Model, sample: &Design, reuse_gram: bool) -> Result<System> {
        let precision = Precision { decrement: 1e-2, reuse_gram: false };
        let passes = Passes {
            rows: self.rows,
            model,
            sample: Some(sample),
            scope: Scope::Sample,
            draw: None,
            precision,
        };
        let restart = |done: Calibration| {
            if done.has_converged() {
                Calibration::warm(done.trial, done.curvature.filter(|_| reuse_gram))
            } else {
                Calibration::cold(done.trial.len())
            }
        };
        let sampled = passes.solve(vec![System::cold(model)])?.remove(0);
        Ok(System::new(None, sampled.calibrations.into_iter().map(restart).collect()))
    }
}

impl Attempt {
    /// Whether at least one cross-world mean of all the mediators exists.
    pub fn has_decomposition(&self) -> bool {
        self.model.coefficients.iter().rev().take(2).any(Option::is_some)
    }

    pub fn solution(&self, rows: &dyn Rows) -> Result<Solution> {
        let optimum = |done: &Calibration| match (&done.predicted, &done.curvature) {
            (Some(moments), Some((gram, _))) if done.has_converged() => {
                Optimum::new(moments.clone(), gram.clone(), done.trial.len(), rows.monitor()).map(Some)
            }
            _ => Ok(None),
        };
        let optima = self.system.calibrations.iter().map(optimum).collect::<Result<_>>()?;
        Ok(Solution { model: self.model.clone(), optima })
    }
}
