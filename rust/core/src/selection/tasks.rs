//! The regressions that trees are asked to improve on.

use std::collections::BTreeSet;

use ndarray::{Array1, ArrayView1};

use super::direction::Direction;
use super::responses::Exposure;
use crate::basis::{EVERYONE, INTERCEPT, Name, OUTCOME, Target, Term, Variable, unit};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::pass::pilot::Summand;
use crate::pass::score::Factor;
use crate::plan::{Grams, Plan, Regression};
use crate::schema::{Role, Schema};
use crate::trees::{Loss, Response};

/// A straight line can give an outlier any log-odds. Derived: past these, a chance rounds to 1 in single
/// precision.
const MOST_LOG_ODDS: f64 = 15.0;

/// One thing to predict at one stage.
pub struct Task {
    pub stage: usize,
    pub target: Target,
    /// For each row, its sampling weight times the residual. For a cell, times the log-odds of `direction`.
    pub weighted: Vec<Summand>,
    /// For each row, its sampling weight if it has the residual. For a cell, if it is in the cell.
    pub weights: Vec<Summand>,
    pub direction: Option<Direction>,
}

/// Makes the tasks of a plan.
pub struct Tasks<'a> {
    pub schema: &'a Schema,
    pub plan: &'a Plan,
    /// Of the terms that the search chose.
    pub grams: &'a Grams,
    /// The stages that have inputs.
    pub stages: &'a [usize],
    pub monitor: &'a Monitor,
}

impl Tasks<'_> {
    /// What some terms of the basis leave of each outcome, at each stage.
    pub fn outcomes(&self, is_given: impl Fn(&Term) -> bool) -> Result<Vec<Task>> {
        let mut tasks = Vec::new();
        for &stage in self.stages {
            tasks.extend(self.in_arms(stage, &self.grams.outcomes(), &is_given)?);
        }
        Ok(tasks)
    }

    /// What the stage before each mediator leaves of it: of its normal score, or else of its asinh, if it has one.
    ///
    /// The weights that move a mediator from one arm to another depend on how far it is from this prediction.
    pub fn mediators(&self) -> Result<Vec<Task>> {
        let design = &self.grams.design;
        let has_asinh = |column| design.terms.iter().any(|term| design.names(term) == [Name::Asinh(column)]);
        let has_score =
            |column| design.learner.predictors.iter().any(|one| one.target == Target::NormalScore(column));
        let is_wanted = |variable: &Variable| match variable.name {
            Name::Learned(learned) => {
                matches!(design.learner.predictor_of(learned).target, Target::NormalScore(_))
            }
            Name::Value(column) | Name::Asinh(column) if has_score(column) => false,
            _ if self.schema.role(variable.column()) != Some(Role::Mediator) => false,
            Name::Value(column) => !has_asinh(column),
            Name::Asinh(_) => true,
            Name::Level(..) => !variable.coded,
            _ => false,
        };
        let mut tasks = Vec::new();
        for pair in self.stages.windows(2) {
            let is_new = |variable: &Variable| pair[0] < variable.stage && variable.stage <= pair[1];
            let wanted = design.regressors().filter(|(_, term)| {
                design.variable(term).is_some_and(|variable| is_new(variable) && is_wanted(variable))
            });
            tasks.extend(self.in_arms(
                pair[0],
                &wanted.map(|(regressor, _)| regressor).collect::<Vec<_>>(),
                |_| true,
            )?);
        }
        Ok(tasks)
    }

    /// The chance of being in each cell, and the mean dose.
    pub fn exposures(&self) -> Result<Vec<Task>> {
        let mut tasks = Vec::new();
        for exposure in Exposure::all(self.plan, self.grams) {
            for &stage in self.stages {
                tasks.push(match exposure {
                    Exposure::Cell(cell) => self.of_cell(stage, cell)?,
                    Exposure::Dose(..) => self.of_exposure(stage, exposure)?,
                });
            }
        }
        Ok(tasks)
    }

    /// What the first stage's basis leaves of each cell's indicator, and of the dose.
    pub fn imbalances(&self) -> Result<Vec<Task>> {
        let exposures = Exposure::all(self.plan, self.grams).into_iter();
        exposures.map(|exposure| self.of_exposure(self.stages[0], exposure)).collect()
    }

    fn of_exposure(&self, stage: usize, exposure: Exposure) -> Result<Task> {
        let mut regressors = self.grams.regressors(stage);
        regressors.retain(|&regressor| exposure.admits(self.grams, regressor));
        let regression = self.regression(EVERYONE, &regressors)?;
        let one = || unit(INTERCEPT, self.grams.design.width());
        Ok(match exposure {
            Exposure::Dose(regressor, _) => self.of_residual(stage, regressor, &[(EVERYONE, regression)]),
            Exposure::Cell(cell) => {
                let fitted = regression.fit(exposure.sums(self.grams).0.view());
                Task {
                    stage,
                    target: Target::Cell(cell),
                    weighted: vec![self.within(cell, one()), self.within(EVERYONE, -fitted)],
                    weights: vec![self.within(EVERYONE, one())],
                    direction: None,
                }
            }
        })
    }

    /// Each of `responses` is fitted in each arm on the terms that are given, and its residuals are pooled.
    fn in_arms(
        &self,
        stage: usize,
        responses: &[usize],
        is_given: impl Fn(&Term) -> bool,
    ) -> Result<Vec<Task>> {
        let cells: BTreeSet<_> = self.plan.means.iter().map(|mean| self.plan.links[mean.link].cell).collect();
        let mut regressors = self.grams.regressors(stage);
        regressors.retain(|&regressor| is_given(self.grams.term(regressor)));
        let fit = |cell: usize| Ok((cell, self.regression(cell, &regressors)?));
        let fits = cells.into_iter().map(fit).collect::<Result<Vec<_>>>()?;
        Ok(responses.iter().map(|&regressor| self.of_residual(stage, regressor, &fits)).collect())
    }

    fn regression(&self, cell: usize, regressors: &[usize]) -> Result<Regression> {
        Regression::new(&self.grams.cells[cell], regressors, self.monitor)
    }

    /// `combination` on the rows of a cell, times sampling weights that sum to 1 over everyone.
    fn within(&self, cell: usize, combination: Array1<f64>) -> Summand {
        let cells = &self.grams.design.cells;
        (Factor::Base(cell), combination * (cells[cell].size.mass / cells[EVERYONE].size.mass))
    }

    fn of_residual(&self, stage: usize, regressor: usize, fits: &[(usize, Regression)]) -> Task {
        let design = &self.grams.design;
        let residual = |(cell, regression): &(usize, Regression)| {
            let fitted = regression.fit(self.grams.cells[*cell].row(regressor));
            self.within(*cell, unit(regressor, design.width()) - fitted)
        };
        let name = match regressor {
            OUTCOME => design.variables[OUTCOME].name,
            _ => design.names(self.grams.term(regressor))[0],
        };
        let target = match name {
            Name::Level(column, code) => Target::Level(column, code),
            Name::Learned(learned) => design.learner.predictor_of(learned).target,
            _ => Target::Column(name.column().expect("a response is made from a column")),
        };
        let weight = |&(cell, _): &(usize, Regression)| self.within(cell, unit(INTERCEPT, INTERCEPT + 1));
        Task {
            stage,
            target,
            weighted: fits.iter().map(residual).collect(),
            weights: fits.iter().map(weight).collect(),
            direction: None,
        }
    }

    fn of_cell(&self, stage: usize, cell: usize) -> Result<Task> {
        Ok(self.along(Direction::new(self.grams, cell, stage, self.plan, self.monitor)?))
    }

    /// The chance of being in a direction's cell, beyond its straight line.
    pub fn along(&self, direction: Direction) -> Task {
        Task {
            stage: direction.stage,
            target: Target::Cell(direction.cell),
            weighted: vec![self.within(EVERYONE, direction.log_odds.clone())],
            weights: vec![self.within(direction.cell, unit(INTERCEPT, INTERCEPT + 1))],
            direction: Some(direction),
        }
    }
}

/// A task's sums on the rows of the pilot.
#[derive(Clone, Copy)]
pub struct TaskRows<'a> {
    pub weighted: ArrayView1<'a, f64>,
    pub weights: ArrayView1<'a, f64>,
    /// Each row's sampling weight.
    pub everyone: ArrayView1<'a, f64>,
    /// How many times trees see each row.
    pub copies: &'a [u32],
}

impl TaskRows<'_> {
    /// Shares each row's weight among its copies, so that they average 1.
    fn of_copies(&self, weights: ArrayView1<f64>) -> Vec<f32> {
        let rows = weights.iter().zip(self.copies);
        let copies: f64 = rows.clone().filter(|(weight, _)| **weight > 0.0).map(|(_, &n)| f64::from(n)).sum();
        let scale = copies / weights.sum();
        rows.map(|(weight, &copies)| (weight * scale / f64::from(copies)) as f32).collect()
    }

    pub fn residuals(&self) -> Response {
        let residual =
            |(weighted, &weight): (&f64, &f64)| if weight > 0.0 { (weighted / weight) as f32 } else { 0.0 };
        Response {
            loss: Loss::Squares,
            values: self.weighted.iter().zip(self.weights).map(residual).collect(),
            weights: self.of_copies(self.weights),
            start: vec![0.0; self.copies.len()],
        }
    }

    /// The indicator of a cell.
    pub fn membership(&self) -> Response {
        let log_odds = |(weighted, weight): (&f64, &f64)| {
            (weighted / weight).clamp(-MOST_LOG_ODDS, MOST_LOG_ODDS) as f32
        };
        Response {
            loss: Loss::Logistic,
            values: self.weights.iter().map(|&weight| f32::from(weight > 0.0)).collect(),
            weights: self.of_copies(self.everyone),
            start: self.weighted.iter().zip(self.everyone).map(log_odds).collect(),
        }
    }
}
