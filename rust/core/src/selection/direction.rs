//! The straight line that best parts a cell from the other rows, and hinges along it.
//!
//! Where the arms barely overlap, the weights reach along that line past most of an arm's rows. A
//! bend there biases an effect, though too few rows show it for a test to find it.

use std::collections::BTreeMap;
use std::sync::Arc;

use ndarray::Array1;

use super::logistic::RidgeLogistic;
use super::responses::Exposure;
use super::settings::SEARCH;
use crate::basis::{
    Design, EVERYONE, Feature, Function, INTERCEPT, Input, Learned, Learner, LinearPredictor, NEVER, Name,
    Predictor, Target, Term, Variable,
};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::pass::Rows;
use crate::plan::{Grams, Plan, Regression};
use crate::schema::{Kind, Schema};
use crate::trees::Binning;

/// Newton steps from zero. Derived: they do not overshoot from there, and only the direction matters.
const LOGISTIC_STEPS: usize = 5;

/// A learner with no predictors yet. Its inputs are the covariates and mediators, but not a dose:
/// trees are flat between their splits, so they would show a small shift nothing but noise.
pub fn empty_learner(schema: &Schema, plan: &Plan, design: &Design) -> Learner {
    let plain = design.variables.iter().filter(|variable| variable.is_plain() && variable.stage != NEVER);
    let mut columns: Vec<_> =
        plain.filter_map(|variable| Some((variable.stage, variable.column()?))).collect();
    columns.retain(|&(_, column)| Some(column) != plan.dose());
    columns.sort_unstable();
    columns.dedup();
    let input = |(_, column): (usize, usize)| {
        let binning = match schema.columns[column].kind {
            Kind::Numeric(_) => Binning::Edges(Vec::new()),
            Kind::Categorical(_) => Binning::Levels { bins: Vec::new(), unseen: 0 },
        };
        Input { column: Some(column), binning }
    };
    Learner {
        inputs: columns.into_iter().map(input).collect(),
        dose: plan.dose(),
        folds_by_cluster: schema.clusters > 0,
        ..Learner::default()
    }
}

/// How many of a learner's inputs `stage` may read.
pub fn inputs_of_stage(learner: &Learner, schema: &Schema, stage: usize) -> usize {
    let columns = learner.inputs.iter().filter_map(|input| input.column);
    columns.take_while(|&column| schema.columns[column].stage <= Some(stage)).count()
}

/// The log-odds of being in a cell, as a straight line in the terms of degree one.
pub struct Direction {
    pub cell: usize,
    pub stage: usize,
    /// The intercept, and those terms.
    regressors: Vec<usize>,
    pub log_odds: Array1<f64>,
    /// The square of Mahalanobis's distance between the cell and the rest, less what chance gives.
    pub squared_distance: f64,
}

impl Direction {
    /// Fisher's discriminant, which needs no pass. It is the least-squares fit of the cell's indicator,
    /// less its mean, over the residual variance. For normal terms those are the true log-odds.
    pub fn new(grams: &Grams, cell: usize, stage: usize, plan: &Plan, monitor: &Monitor) -> Result<Self> {
        let design = &grams.design;
        let is_input =
            |variable: &Variable| variable.column().is_some_and(|column| Some(column) != plan.dose());
        let mut regressors = grams.regressors(stage);
        regressors.retain(|&regressor| {
            regressor == INTERCEPT || design.variable(grams.term(regressor)).is_some_and(is_input)
        });
        let regression = Regression::new(&grams.cells[EVERYONE], &regressors, monitor)?;
        let (products, share) = Exposure::Cell(cell).sums(grams);
        let mut log_odds = regression.fit(products.view());
        let rows = design.cells[EVERYONE].size.effective;
        let freedom = (rows - regression.kept().len() as f64).max(1.0);
        let variance = share * (1.0 - share);
        let residual =
            ((share - log_odds.dot(&products)) * (rows - 1.0) / freedom).max(f64::EPSILON).min(variance);
        let squared_distance = 1.0 / residual - 1.0 / variance;
        log_odds[INTERCEPT] -= share;
        log_odds /= residual;
        log_odds[INTERCEPT] += (share / (1.0 - share)).ln() + (share - 0.5) * squared_distance;
        Ok(Self { cell, stage, regressors, log_odds, squared_distance })
    }

    /// Fits it again by ridge logistic regression, which skewed or discrete terms do not mislead.
    fn refit(&mut self, rows: &dyn Rows, grams: &Grams) -> Result<()> {
        let mut fit = RidgeLogistic::of_cell(grams, self.cell, &self.regressors);
        for _ in 0..LOGISTIC_STEPS {
            fit.step(rows)?;
        }
        self.adopt(&fit);
        Ok(())
    }

    /// Likewise, but the data choose the ridge, so that the chances themselves can be read.
    pub fn refit_with_own_ridge(&mut self, rows: &dyn Rows, grams: &Grams) -> Result<()> {
        let mut fit = RidgeLogistic::of_cell(grams, self.cell, &self.regressors);
        fit.converge(rows)?;
        self.adopt(&fit);
        Ok(())
    }

    fn adopt(&mut self, fit: &RidgeLogistic) {
        for (&regressor, &slope) in self.regressors.iter().zip(fit.log_odds.iter().skip(INTERCEPT)) {
            self.log_odds[regressor] = slope;
        }
    }

    /// The log-odds with mean 0 and variance 1, as a predictor.
    fn score(&self, grams: &Grams, schema: &Schema) -> Predictor {
        let products = grams.cells[EVERYONE].dot(&self.log_odds);
        let mean = products[INTERCEPT];
        let deviation = (products.dot(&self.log_odds) - mean * mean).max(f64::EPSILON).sqrt();
        self.predictor(&grams.design, schema, -mean / deviation, 1.0 / deviation)
    }

    /// The predictor `intercept + slope · log_odds`, with no trees.
    pub fn predictor(&self, design: &Design, schema: &Schema, intercept: f64, slope: f64) -> Predictor {
        let mut coefficients = &self.log_odds * slope;
        coefficients[INTERCEPT] += intercept;
        let start = linear_predictor(
            design,
            self.regressors
                .iter()
                .map(|&regressor| (&design.terms[regressor - INTERCEPT], coefficients[regressor])),
        );
        let inputs = inputs_of_stage(&design.learner, schema, self.stage);
        Predictor { target: Target::Cell(self.cell), inputs, start, trees: Vec::new() }
    }
}

/// A sum of multiples of the intercept and of powers of single inputs or of the dose, as a learner keeps it.
pub fn linear_predictor<'a>(
    design: &Design,
    terms: impl Iterator<Item = (&'a Term, f64)>,
) -> LinearPredictor {
    let mut sum = LinearPredictor::default();
    let mut categories = BTreeMap::<usize, Vec<f64>>::new();
    for (term, slope) in terms {
        let Some(variable) = term.factors().first().map(|&first| &design.variables[first]) else {
            sum.intercept += slope;
            continue;
        };
        let mut inputs = design.learner.inputs.iter();
        let input = inputs.position(|input| input.column == variable.column());
        if let Name::Level(_, code) = variable.name {
            let [absent, present] =
                [0.0, 1.0].map(|x| if variable.coded { x } else { variable.standardise(x) });
            let effects = categories.entry(input.expect("a category is an input")).or_default();
            effects.resize(effects.len().max(code as usize + 1), 0.0);
            effects[code as usize] = slope * (present - absent);
            sum.intercept += slope * absent;
        } else {
            let variable = variable.clone();
            let feature = match term.degree() {
                1 => Feature::Curve { variable, slope },
                power => Feature::Power { variable, power: power as i32, slope },
            };
            match input {
                Some(input) => sum.features.push((input, feature)),
                None => sum.of_dose.push(feature),
            }
        }
    }
    sum.features.extend(categories.into_iter().map(|(input, effects)| (input, Feature::Levels(effects))));
    sum
}

/// Adds a predictor to `design`, with a variable for each of `columns`: a function of it, a centre and a
/// scale.
pub fn declare_learned(
    design: &mut Design,
    schema: &Schema,
    predictor: Predictor,
    columns: &[(Function, f64, f64)],
) -> Vec<Term> {
    let learner = Arc::make_mut(&mut design.learner);
    let first = learner.columns.len();
    for &(function, centre, deviation) in columns {
        learner.columns.push(Learned { predictor: learner.predictors.len(), function, centre, deviation });
    }
    learner.predictors.push(predictor);
    let variables: Vec<_> =
        (first..learner.columns.len()).filter_map(|learned| learner.variable(learned, schema)).collect();
    design.declare(variables)
}

/// Declares hinges along the direction in the covariates that parts a cell from the rest, if one is far.
pub fn hinges_where_arms_differ(
    schema: &Schema,
    plan: &Plan,
    grams: &mut Grams,
    rows: &dyn Rows,
) -> Result<Vec<Term>> {
    let mut far = Vec::new();
    for exposure in Exposure::all(plan, grams) {
        let Exposure::Cell(cell) = exposure else { continue };
        let direction = Direction::new(grams, cell, 0, plan, rows.monitor())?;
        far.extend((direction.squared_distance > SEARCH.far_apart.powi(2)).then_some(direction));
    }
    let Some(mut farthest) = far.into_iter().max_by(|a, b| a.squared_distance.total_cmp(&b.squared_distance))
    else {
        return Ok(Vec::new());
    };
    farthest.refit(rows, grams)?;
    let predictor = farthest.score(grams, schema);
    let hinges = SEARCH.hinges.map(|knot| (Function::Hinge { knot }, 0.0, 1.0));
    Ok(declare_learned(&mut grams.design, schema, predictor, &hinges))
}
