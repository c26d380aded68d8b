//! Learned columns: what boosted trees can predict beyond the basis, of the outcome, the mediators and the
//! treatment.

use std::sync::Arc;

use ndarray::Array1;
use rayon::prelude::*;

use super::binned::{BinnedPilot, Promise, RESPONSES_AT_A_TIME};
use super::direction::{Direction, declare_learned, inputs_of_stage};
use super::relevance::predicts_an_outcome;
use super::settings::SEARCH;
use super::tasks::{Task, TaskRows, Tasks};
use crate::basis::{Design, Function, Input, LinearPredictor, Predictor, Target, Term};
use crate::error::Result;
use crate::kernels::vectorised;
use crate::pass::Rows;
use crate::pass::pilot::{Pilot, people};
use crate::plan::{Grams, Plan};
use crate::schema::Schema;
use crate::summary::Summary;
use crate::trees::{
    BinnedRows, Boosting, CrossFit, Tree, Trial, cross_fit, mostly_repeat, pattern_keys, salt_for_even_folds,
    try_out,
};

pub struct Learning<'a> {
    pilot: &'a Pilot<'a>,
    schema: &'a Schema,
    plan: &'a Plan,
    /// Of the terms that the search chose. Its learner has the inputs' bins.
    grams: Grams,
    /// Each row's sampling weight.
    weights: Array1<f64>,
    /// How many times trees see each row.
    copies: Vec<u32>,
    /// For each input, each row's bin.
    bins: Vec<Vec<u8>>,
    /// The stages that have inputs.
    stages: Vec<usize>,
}

/// A predictor, and the functions of it to balance, each with its centre and scale.
struct Trained {
    predictor: Predictor,
    columns: Vec<(Function, f64, f64)>,
    /// As in [`CrossFit`].
    gain: f64,
}

impl<'a> Learning<'a> {
    pub fn new(
        pilot: &'a Pilot<'a>,
        schema: &'a Schema,
        plan: &'a Plan,
        grams: Grams,
        binned: BinnedPilot,
    ) -> Self {
        let BinnedPilot { weights, copies, binnings, bins } = binned;
        let Grams { mut design, cells } = grams;
        let learner = Arc::make_mut(&mut design.learner);
        learner.salt = pilot.table.clusters.map_or(0, |keys| salt_for_even_folds(keys, SEARCH.folds));
        learner.inputs.iter_mut().zip(binnings).for_each(|(input, binning)| input.binning = binning);
        let mut stages = plan.stages();
        stages.retain(|&stage| inputs_of_stage(learner, schema, stage) > 0);
        Self { pilot, schema, plan, grams: Grams { design, cells }, weights, copies, bins, stages }
    }

    /// What a few trees find, if it is enough that more are worth growing: clear evidence in an outcome, or
    /// slight evidence there and clear evidence in the treatment. One test is clear past `needed`.
    pub fn promise(&self, needed: f64) -> Result<Option<Promise>> {
        let Some(&last) = self.stages.last() else { return Ok(None) };
        let rows = self.binned(last);
        let how = SEARCH.trial;
        let try_all = |tasks: Vec<Task>| {
            self.map_tasks(&tasks, |task, values| {
                Ok(try_out(
                    &rows,
                    self.inputs(task.stage),
                    &values.residuals(),
                    self.pilot.table.clusters,
                    how,
                ))
            })
        };
        let mut trials = try_all(self.tasks().outcomes(|_| true)?)?;
        let is_clear = |trials: &[Trial]| {
            // Bonferroni's correction, as a normal tail falls by about exp(−z²/2).
            let needed = (needed.powi(2) + 2.0 * (trials.len() as f64).ln()).sqrt();
            trials.iter().any(|trial| trial.evidence > needed)
        };
        let is_slight = |trial: &Trial| trial.evidence > SEARCH.slight_gain;
        if !(is_clear(&trials)
            || trials.iter().any(is_slight) && is_clear(&try_all(self.tasks().imbalances()?)?))
        {
            return Ok(None);
        }
        trials.retain(is_slight);
        let untried = |input: &Input| (input.binning.clone(), vec![0.0; input.binning.count()]);
        let mut inputs: Vec<_> = self.grams.design.learner.inputs.iter().map(untried).collect();
        for (input, edge, importance) in
            trials.iter().flat_map(|trial| &trial.trees).flat_map(Tree::importances)
        {
            inputs[input].1[edge] += importance;
        }
        Ok(Some(Promise(inputs)))
    }

    /// The design with the learned columns, if some trees clearly gain.
    pub fn learn(mut self) -> Result<Option<Design>> {
        self.share_folds();
        let stages: Vec<_> = self.stages.par_iter().map(|&stage| self.binned(stage)).collect();
        let tasks = self.tasks();
        // Products that the search fitted to a corner leave ripples, which trees are slow to undo.
        // The three kinds are trained side by side, since some folds stop long before others.
        let kinds = [
            (tasks.outcomes(Term::is_pure)?, self.contrasts()),
            (tasks.exposures()?, Vec::new()),
            (tasks.mediators()?, Vec::new()),
        ];
        let trained = kinds.par_iter().map(|(tasks, contrasts)| self.train_all(&stages, tasks, contrasts));
        let mut trained = trained.collect::<Result<Vec<_>>>()?.into_iter();
        let [outcomes, exposures, mediators] = std::array::from_fn(|_| trained.next().unwrap_or_default());
        let is_clear = |trained: &[Trained]| trained.iter().any(|one| one.gain > SEARCH.held_out_gain);
        let has_outcome = is_clear(&outcomes);
        if !(has_outcome || is_clear(&exposures)) {
            return Ok(None);
        }
        let without = self.declared(self.grams.design.clone(), outcomes.into_iter().chain(mediators));
        let with = self.declared(without.clone(), exposures);
        // A pilot that is only a part of the rows cannot see all that would bias the whole.
        let is_whole = self.pilot.table.rows() as u64 == self.schema.rows;
        if is_whole && !predicts_an_outcome(self.pilot, self.plan, &with, without.width())? {
            return Ok(has_outcome.then_some(without));
        }
        Ok(Some(with))
    }

    /// The log-odds of each direction's cell, with trees if they clearly gain, and a design that has their
    /// inputs.
    pub fn chances(self, directions: Vec<Direction>) -> Result<(Design, Vec<Predictor>)> {
        let rows = self.binned(0);
        let tasks: Vec<_> = directions.into_iter().map(|direction| self.tasks().along(direction)).collect();
        let predictors = self.map_tasks(&tasks, |task, values| {
            let direction = task.direction.as_ref().expect("it was made from one");
            let fit =
                cross_fit(&rows, &values.membership(), &[], SEARCH.chances, self.pilot.monitor())?.remove(0);
            let trees = if fit.gain > SEARCH.held_out_gain { fit.trees } else { Vec::new() };
            Ok(Predictor { trees, ..direction.predictor(&self.grams.design, self.schema, 0.0, 1.0) })
        })?;
        Ok((self.grams.design, predictors))
    }

    fn declared(&self, mut design: Design, trained: impl IntoIterator<Item = Trained>) -> Design {
        for Trained { predictor, columns, .. } in trained {
            let terms = declare_learned(&mut design, self.schema, predictor, &columns);
            design = design.extended(&terms);
        }
        design
    }

    /// Gives a row the same fold at every stage, as the second-order correction assumes. The covariates alone
    /// cannot deal the rows into folds if they have only a few patterns.
    fn share_folds(&mut self) {
        let covariates = self.inputs(0);
        if covariates > 0 && !mostly_repeat(&self.patterns(covariates), &people(&self.copies)) {
            Arc::make_mut(&mut self.grams.design.learner).folding_inputs = Some(covariates);
        }
    }

    fn patterns(&self, inputs: usize) -> Vec<u64> {
        let mut keys = vec![0; self.copies.len()];
        pattern_keys(&self.bins[..inputs], &mut keys);
        keys
    }

    fn tasks(&self) -> Tasks<'_> {
        let Self { schema, plan, grams, stages, .. } = self;
        Tasks { schema, plan, grams, stages, monitor: self.pilot.monitor() }
    }

    fn inputs(&self, stage: usize) -> usize {
        inputs_of_stage(&self.grams.design.learner, self.schema, stage)
    }

    fn binned(&self, stage: usize) -> BinnedRows {
        let learner = &self.grams.design.learner;
        let count = self.inputs(stage);
        let binnings: Vec<_> = learner.inputs[..count].iter().map(|input| &input.binning).collect();
        let clusters = self.pilot.table.clusters.map(|keys| learner.fold_keys(keys));
        let groups = clusters.or_else(|| learner.folding_inputs.map(|inputs| self.patterns(inputs)));
        BinnedRows::new(
            &self.bins[..count],
            &binnings,
            &people(&self.copies),
            groups.as_deref(),
            SEARCH.folds,
        )
    }

    /// For each arm but the control: a multiple for each row that sets it against the control, with the two
    /// counting equally.
    fn contrasts(&self) -> Vec<Vec<f32>> {
        let sizes = &self.pilot.table.sizes;
        let masses: Vec<_> =
            self.schema.sections.iter().map(|weights| weights.count * weights.mean).collect();
        let of_arm = |arm: usize| {
            let mean = masses[0].midpoint(masses[arm]);
            let multiple = |section: usize| match section {
                0 => -mean / masses[0],
                _ if section == arm => mean / masses[arm],
                _ => 0.0,
            };
            (0..sizes.len()).flat_map(|section| vec![multiple(section) as f32; sizes[section]]).collect()
        };
        (1..sizes.len()).map(of_arm).collect()
    }

    /// Runs `work` on each task's values.
    fn map_tasks<T: Send>(
        &self,
        tasks: &[Task],
        work: impl Fn(&Task, TaskRows) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let mut all = Vec::new();
        for tasks in tasks.chunks(RESPONSES_AT_A_TIME) {
            let sums: Vec<_> =
                tasks.iter().flat_map(|task| [task.weighted.clone(), task.weights.clone()]).collect();
            let values = self.pilot.values(&self.grams.design, &[], &sums)?;
            let rows = |index: usize| TaskRows {
                weighted: values[2 * index].view(),
                weights: values[2 * index + 1].view(),
                everyone: self.weights.view(),
                copies: &self.copies,
            };
            let found = tasks.par_iter().enumerate().map(|(index, task)| work(task, rows(index)));
            all.extend(found.collect::<Result<Vec<_>>>()?);
        }
        Ok(all)
    }

    /// Keeps those predictors that held-out rows bear out. `stages` has the rows of each stage.
    fn train_all(
        &self,
        stages: &[BinnedRows],
        tasks: &[Task],
        contrasts: &[Vec<f32>],
    ) -> Result<Vec<Trained>> {
        let trees = (SEARCH.all_trees / tasks.len().max(1)).min(SEARCH.boosting.trees);
        let how = Boosting { trees, ..SEARCH.boosting };
        let trained = self.map_tasks(tasks, |task, values| {
            let rows = &stages[self.stages.partition_point(|&stage| stage < task.stage)];
            match &task.direction {
                None => self.of_residuals(rows, task.target, values, contrasts, how),
                Some(direction) => self.of_cell(rows, direction, values, how),
            }
        })?;
        Ok(trained.into_iter().flatten().filter(|trained| !trained.columns.is_empty()).collect())
    }

    fn of_residuals(
        &self,
        rows: &BinnedRows,
        target: Target,
        values: TaskRows,
        contrasts: &[Vec<f32>],
        how: Boosting,
    ) -> Result<Vec<Trained>> {
        let response = values.residuals();
        // A denominator that is also a mediator leaves only rounding, in which trees would find the machine's.
        if response.values.iter().all(|residual| residual * residual < f32::EPSILON) {
            return Ok(Vec::new());
        }
        let fits = cross_fit(rows, &response, contrasts, how, self.pilot.monitor())?;
        let trained = |(arm, fit): (usize, CrossFit)| {
            let target = match target {
                Target::Column(column) if arm > 0 => Target::Effect(column, arm),
                _ => target,
            };
            let columns = scaled(&[Function::Trees], &response.start, &fit.predictions);
            let start = LinearPredictor::default();
            Trained {
                predictor: Predictor { target, inputs: rows.bin_counts.len(), start, trees: fit.trees },
                columns,
                gain: fit.gain,
            }
        };
        Ok(fits
            .into_iter()
            .enumerate()
            .filter(|(_, fit)| fit.gain > SEARCH.slight_gain)
            .map(trained)
            .collect())
    }

    fn of_cell(
        &self,
        rows: &BinnedRows,
        direction: &Direction,
        values: TaskRows,
        how: Boosting,
    ) -> Result<Vec<Trained>> {
        let response = values.membership();
        let fit = cross_fit(rows, &response, &[], how, self.pilot.monitor())?.remove(0);
        if fit.gain <= SEARCH.slight_gain {
            return Ok(Vec::new());
        }
        let log_chance = Function::LogChance { share: values.weights.sum() };
        let columns = scaled(&[Function::Trees, log_chance], &response.start, &fit.predictions);
        let line = direction.predictor(&self.grams.design, self.schema, 0.0, 1.0);
        Ok(vec![Trained { predictor: Predictor { trees: fit.trees, ..line }, columns, gain: fit.gain }])
    }
}

/// Those of `functions` that vary over some predictions, each with its centre and scale.
fn scaled(functions: &[Function], start: &[f32], predictions: &[f32]) -> Vec<(Function, f64, f64)> {
    let trees: &[f32] =
        &predictions.iter().zip(start).map(|(whole, start)| whole - start).collect::<Vec<_>>();
    let scaled = |&function: &Function| {
        let mut values = vec![0.0; start.len()];
        let out = &mut values[..];
        vectorised!(|_| function.apply(false, start, trees, out, |x| x));
        let summary = Summary::of(&values);
        (!summary.is_constant()).then(|| (function, summary.mean, summary.deviation()))
    };
    functions.iter().filter_map(scaled).collect()
}
