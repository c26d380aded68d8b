//! Learned columns: what boosted trees can predict of the outcome and the treatment, beyond the basis.

use std::collections::BTreeSet;
use std::sync::Arc;

use ndarray::{Array1, ArrayView1};
use rayon::prelude::*;

use super::direction::{Direction, declare_learned, inputs_of_stage};
use super::responses::Exposure;
use super::settings::SEARCH;
use crate::basis::{
    Design, EVERYONE, Function, INTERCEPT, LinearPredictor, OUTCOME, Predictor, Target, Term, unit,
};
use crate::error::Result;
use crate::memory::ensure;
use crate::pass::pilot::{Pilot, Summand};
use crate::pass::score::Factor;
use crate::pass::{Rows, Scope};
use crate::plan::{Grams, Plan, Regression};
use crate::schema::{Kind, Schema};
use crate::summary::Summary;
use crate::trees::{BinnedRows, Binning, Boosting, Loss, Response, cross_fit};

/// The responses that one pass over the pilot prepares. Derived: it bounds the memory for their values.
const RESPONSES_AT_A_TIME: usize = 8;
/// What training holds of one row, for each input and response. Derived: a bound on its copies.
const BYTES_FOR_A_ROW: usize = 64;
/// A straight line can give an outlier any log-odds. Derived: past these, a chance rounds to 1 in single
/// precision.
const MOST_LOG_ODDS: f64 = 15.0;

/// One thing to predict at one stage.
struct Task {
    stage: usize,
    target: Target,
    /// For each row, its sampling weight times the residual. For a cell, times the log-odds of `direction`.
    weighted: Vec<Summand>,
    /// For each row, its sampling weight if it has the residual. For a cell, if it is in the cell.
    weights: Vec<Summand>,
    direction: Option<Direction>,
}

pub struct Learning<'a> {
    pilot: &'a Pilot<'a>,
    schema: &'a Schema,
    plan: &'a Plan,
    /// Of the terms that the search chose.
    grams: Grams,
    /// Each row's sampling weight.
    weights: Array1<f64>,
    /// Each stage that has inputs, with their bins.
    stages: Vec<(usize, BinnedRows)>,
    /// The most trees of a fold.
    most_trees: usize,
    /// The search's design, with the variables learned so far.
    pub design: Design,
    pub terms: Vec<Term>,
}

impl<'a> Learning<'a> {
    pub fn new(pilot: &'a Pilot<'a>, schema: &'a Schema, plan: &'a Plan, design: &Design) -> Result<Self> {
        ensure(pilot.table.rows() * BYTES_FOR_A_ROW * (design.learner.inputs.len() + RESPONSES_AT_A_TIME))?;
        let mut design = pilot.adapt(design)?;
        let grams = Grams { cells: pilot.rows().grams(&design, Scope::All)?, design: design.clone() };
        let of_everyone = |regressor| vec![(Factor::Base(EVERYONE), unit(regressor, INTERCEPT + 1))];
        let sums =
            pilot.values(&design.with_terms([]), &[], &[of_everyone(INTERCEPT), of_everyone(OUTCOME)])?;
        let learner = Arc::make_mut(&mut design.learner);
        let bin = |input: &mut crate::basis::Input| {
            let column = input.column.expect("the inputs are of these data");
            let fill = grams.design.fill(column).unwrap_or(f64::NAN);
            let filled = |x: f64| if x.is_nan() { fill } else { x };
            let values: Vec<_> = pilot.table.columns[column].numbers().map(filled).collect();
            input.binning = binning(&schema.columns[column].kind, &values, sums.column(0), sums.column(1));
            let mut bins = vec![0; values.len()];
            input.binning.apply(&values, &mut bins);
            bins
        };
        let bins: Vec<_> = learner.inputs.par_iter_mut().map(bin).collect();
        let binned = |stage: usize| {
            let count = inputs_of_stage(learner, schema, stage);
            let bin_counts = learner.inputs[..count].iter().map(|input| input.binning.count()).collect();
            (count > 0).then(|| {
                (stage, BinnedRows::new(&bins[..count], bin_counts, pilot.table.clusters, SEARCH.folds))
            })
        };
        let stages: BTreeSet<_> = plan.links.iter().map(|link| link.stage).collect();
        let stages = stages.into_par_iter().filter_map(binned).collect();
        Ok(Self {
            pilot,
            schema,
            plan,
            grams,
            weights: sums.column(0).to_owned(),
            stages,
            design,
            terms: Vec::new(),
            most_trees: SEARCH.boosting.trees,
        })
    }

    /// Whether a few trees show a gain on some outcome, so that a larger pilot is worth drawing.
    pub fn shows_promise(mut self) -> Result<bool> {
        self.most_trees = SEARCH.trial_trees;
        self.learn_outcomes()?;
        Ok(!self.terms.is_empty())
    }

    /// Learns what the basis leaves of each outcome. It is fitted in each arm, and the residuals are pooled.
    pub fn learn_outcomes(&mut self) -> Result<()> {
        let cells: BTreeSet<_> = self.plan.means.iter().map(|mean| self.plan.links[mean.link].cell).collect();
        let mut tasks = Vec::new();
        for &(stage, _) in &self.stages {
            let fit = |&cell: &usize| Ok((cell, self.regression(cell, &self.grams.regressors(stage))?));
            let fits = cells.iter().map(fit).collect::<Result<Vec<_>>>()?;
            tasks.extend(
                self.grams
                    .outcomes()
                    .into_iter()
                    .map(|regressor| self.residual_task(stage, regressor, &fits)),
            );
        }
        self.learn(&tasks)
    }

    /// Learns the chance of being in each cell, and the mean dose.
    pub fn learn_exposures(&mut self) -> Result<()> {
        let mut tasks = Vec::new();
        for exposure in Exposure::all(self.plan, &self.grams) {
            for &(stage, _) in &self.stages {
                tasks.push(match exposure {
                    Exposure::Cell(cell) => self.cell_task(stage, cell)?,
                    Exposure::Dose(regressor, _) => {
                        let mut regressors = self.grams.regressors(stage);
                        regressors.retain(|&regressor| exposure.admits(&self.grams, regressor));
                        self.residual_task(
                            stage,
                            regressor,
                            &[(EVERYONE, self.regression(EVERYONE, &regressors)?)],
                        )
                    }
                });
            }
        }
        self.learn(&tasks)
    }

    fn regression(&self, cell: usize, regressors: &[usize]) -> Result<Regression> {
        Regression::new(&self.grams.cells[cell], regressors, self.pilot.monitor())
    }

    /// `combination` on the rows of a cell, times sampling weights that sum to 1 over everyone.
    fn within(&self, cell: usize, combination: Array1<f64>) -> Summand {
        let cells = &self.grams.design.cells;
        (Factor::Base(cell), combination * (cells[cell].size.mass / cells[EVERYONE].size.mass))
    }

    fn residual_task(&self, stage: usize, regressor: usize, fits: &[(usize, Regression)]) -> Task {
        let design = &self.grams.design;
        let residual = |(cell, regression): &(usize, Regression)| {
            self.within(
                *cell,
                unit(regressor, design.width()) - regression.fit(self.grams.cells[*cell].row(regressor)),
            )
        };
        let name = if regressor == OUTCOME {
            design.variables[OUTCOME].name
        } else {
            design.names(self.grams.term(regressor))[0]
        };
        Task {
            stage,
            target: Target::Column(name.column().expect("an outcome or a dose is a column")),
            weighted: fits.iter().map(residual).collect(),
            weights: fits
                .iter()
                .map(|&(cell, _)| self.within(cell, unit(INTERCEPT, INTERCEPT + 1)))
                .collect(),
            direction: None,
        }
    }

    fn cell_task(&self, stage: usize, cell: usize) -> Result<Task> {
        let direction = Direction::new(&self.grams, cell, stage, self.plan, self.pilot.monitor())?;
        Ok(Task {
            stage,
            target: Target::Cell(cell),
            weighted: vec![self.within(EVERYONE, direction.log_odds.clone())],
            weights: vec![self.within(cell, unit(INTERCEPT, INTERCEPT + 1))],
            direction: Some(direction),
        })
    }

    fn learn(&mut self, tasks: &[Task]) -> Result<()> {
        let trees = (SEARCH.all_trees / tasks.len().max(1)).min(self.most_trees);
        let how = Boosting { trees, ..SEARCH.boosting };
        for tasks in tasks.chunks(RESPONSES_AT_A_TIME) {
            let sums: Vec<_> =
                tasks.iter().flat_map(|task| [task.weighted.clone(), task.weights.clone()]).collect();
            let values = self.pilot.values(&self.grams.design, &[], &sums)?;
            let train = |(index, task): (usize, &Task)| {
                self.train(task, values.column(2 * index), values.column(2 * index + 1), how)
            };
            let trained = tasks.par_iter().enumerate().map(train).collect::<Result<Vec<_>>>()?;
            for Trained { predictor, columns } in trained.into_iter().flatten() {
                self.terms.extend(declare_learned(&mut self.design, self.schema, predictor, &columns));
            }
        }
        Ok(())
    }

    /// `None` unless held-out rows show a gain.
    fn train(
        &self,
        task: &Task,
        weighted: ArrayView1<f64>,
        weights: ArrayView1<f64>,
        how: Boosting,
    ) -> Result<Option<Trained>> {
        let rows =
            &self.stages.iter().find(|(stage, _)| *stage == task.stage).expect("a task's stage has inputs").1;
        let mut functions = vec![Function::Trees];
        let (response, mut predictor) = match &task.direction {
            None => {
                let response = residual_response(weighted, weights);
                let inputs = rows.bin_counts.len();
                (
                    response,
                    Predictor {
                        target: task.target,
                        inputs,
                        start: LinearPredictor::default(),
                        trees: Vec::new(),
                    },
                )
            }
            Some(direction) => {
                let response = cell_response(weighted, weights, self.weights.view());
                functions.push(Function::LogChance { share: weights.sum() });
                (response, direction.predictor(&self.grams.design, self.schema, 0.0, 1.0))
            }
        };
        let mut fit = cross_fit(rows, &response, how, self.pilot.monitor())?;
        if fit.gain > SEARCH.held_out_gain {
            predictor.trees = fit.trees;
        } else if task.direction.as_ref().is_some_and(|direction| self.is_clear(direction)) {
            functions.remove(0);
            fit.predictions.copy_from_slice(&response.start);
        } else {
            return Ok(None);
        }
        let scaled = |function: Function| {
            let value =
                |(&start, &whole): (&f32, &f32)| function.at(false, start.into(), (whole - start).into());
            let values: Vec<_> = response.start.iter().zip(&fit.predictions).map(value).collect();
            let summary = Summary::of(&values);
            (!summary.is_constant()).then(|| (function, summary.mean, summary.deviation()))
        };
        Ok(Some(Trained { predictor, columns: functions.into_iter().filter_map(scaled).collect() }))
    }

    /// Whether a cell is so far from the rest that `ln p` is visibly bent along the direction.
    fn is_clear(&self, direction: &Direction) -> bool {
        // The square of a normal variable has a partial correlation of about d²/8 with the weights' error.
        let rows = self.grams.design.cells[EVERYONE].size.effective;
        (direction.squared_distance / 8.0).powi(2) * rows > 1.0
    }
}

/// A predictor, and the functions of it to balance, each with its centre and scale.
struct Trained {
    predictor: Predictor,
    columns: Vec<(Function, f64, f64)>,
}

/// `weighted_outcomes` are the centred outcomes times `weights`.
fn binning(
    kind: &Kind,
    values: &[f64],
    weights: ArrayView1<f64>,
    weighted_outcomes: ArrayView1<f64>,
) -> Binning {
    let Kind::Categorical(levels) = kind else {
        let stride = values.len().div_ceil(SEARCH.pilot.least_rows as usize);
        return Binning::of_numbers(values.iter().copied().step_by(stride).collect());
    };
    let mut sums = vec![[0.0, f64::MIN_POSITIVE]; levels.len()];
    for ((&code, outcome), weight) in values.iter().zip(weighted_outcomes).zip(weights) {
        sums[code as usize][0] += outcome;
        sums[code as usize][1] += weight;
    }
    Binning::of_levels(&sums.iter().map(|[outcomes, weights]| outcomes / weights).collect::<Vec<_>>())
}

fn averaging_one(weights: ArrayView1<f64>) -> Vec<f32> {
    let scale = weights.iter().filter(|&&weight| weight > 0.0).count() as f64 / weights.sum();
    weights.iter().map(|weight| (weight * scale) as f32).collect()
}

fn residual_response(weighted: ArrayView1<f64>, weights: ArrayView1<f64>) -> Response {
    let residual =
        |(weighted, &weight): (&f64, &f64)| if weight > 0.0 { (weighted / weight) as f32 } else { 0.0 };
    let values = weighted.iter().zip(weights).map(residual).collect();
    Response { loss: Loss::Squares, values, weights: averaging_one(weights), start: vec![0.0; weights.len()] }
}

/// The indicator of a cell, in which `inside` is positive.
fn cell_response(
    weighted_log_odds: ArrayView1<f64>,
    inside: ArrayView1<f64>,
    weights: ArrayView1<f64>,
) -> Response {
    let values = inside.iter().map(|&weight| f32::from(weight > 0.0)).collect();
    let start =
        |(weighted, weight): (&f64, &f64)| (weighted / weight).clamp(-MOST_LOG_ODDS, MOST_LOG_ODDS) as f32;
    let start = weighted_log_odds.iter().zip(weights).map(start).collect();
    Response { loss: Loss::Logistic, values, weights: averaging_one(weights), start }
}
