//! Predictions that stand in a basis as columns of their own.
//!
//! The weights need not balance every term that predicts the outcome, only the fitted function. The
//! bias that is left is then the product of two errors: the outcome's fit and the weights'.

use serde::{Deserialize, Serialize};

use super::variable::{Name, Transform, Variable};
use crate::error::{Error, Result};
use crate::schema::{Kind, Role, Schema};
use crate::trees::{Binning, Tree};

/// A fitted chance is kept within this much of the overall one, in log-odds. Tuned: it is 0.03 to 0.97
/// for even arms, as in double machine learning, and keeps a few rows from ruling the column.
const LOG_ODDS_RANGE: f64 = 3.5;

/// Fitted values are kept within this many standard deviations of their mean. Derived: few normal values lie
/// further out, and those of a skewed covariate would rule every product.
const FITTED_RANGE: f64 = 4.0;

/// A column of the table that predictions are made from.
#[derive(Clone, Deserialize, Serialize)]
pub struct Input {
    /// `None` if a basis is used again on data that lack it.
    pub column: Option<usize>,
    pub binning: Binning,
}

/// What one input adds to a linear predictor.
#[derive(Clone, Deserialize, Serialize)]
pub enum Feature {
    /// A multiple of a function of a number.
    Curve { variable: Variable, slope: f64 },
    /// A multiple of a square, or a higher power, of such a function.
    Power { variable: Variable, power: i32, slope: f64 },
    /// A value for each code of a category.
    Levels(Vec<f64>),
    /// Straight lines between these points, and level beyond them. The first of each pair ascends.
    Interpolated(Vec<(f64, f64)>),
}

#[derive(Clone, Default, Deserialize, Serialize)]
pub struct LinearPredictor {
    pub intercept: f64,
    /// Each with the number of its input.
    pub features: Vec<(usize, Feature)>,
    /// Of the dose, which is no input.
    #[serde(default)]
    pub of_dose: Vec<Feature>,
}

/// What a predictor predicts.
#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
pub enum Target {
    /// The outcome, the dose or the mediator in this column.
    Column(usize),
    /// Whether a mediator (first) has a level (second).
    Level(usize, i32),
    /// The normal score of the mediator in this column.
    NormalScore(usize),
    /// How an outcome (first) differs between an arm (second) and the control.
    Effect(usize, usize),
    /// Whether a row is in this cell.
    Cell(usize),
}

/// A linear predictor, and trees that improve on it.
#[derive(Clone, Deserialize, Serialize)]
pub struct Predictor {
    pub target: Target,
    /// It reads this many of the first inputs.
    pub inputs: usize,
    /// It is empty where only the trees are needed, since the basis spans the rest.
    pub start: LinearPredictor,
    /// For each fold, the trees that were trained on the others. There may be none.
    pub trees: Vec<Vec<Tree>>,
}

/// The function of a prediction that is balanced.
#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
pub enum Function {
    /// What the trees add.
    Trees,
    /// The linear predictor itself.
    Start,
    /// `ln(1 + eᶻ) − share·z` of the log-odds `z`, where `share` is the overall chance.
    ///
    /// With `z` it spans `ln p` and `ln(1 − p)`, so entropy weights can be exactly `1/p` or `1/(1 − p)`.
    /// It is flat at the overall chance, and so is far from collinear with `z`.
    LogChance {
        /// The overall chance.
        share: f64,
    },
    /// How far the prediction is above a knot, or zero.
    Hinge {
        /// In standard deviations of the prediction.
        knot: f64,
    },
    /// The whole prediction, standardised. The basis spans it, so it is only ever a factor of other terms.
    Fitted {
        /// Of the prediction, whose mean is zero.
        deviation: f64,
    },
    /// `1/(1 + e⁻ᶻ)` of the log-odds `z`.
    Chance,
}

impl Function {
    /// Sets `out` to `keep` of its value on each row, given the two parts of the row's prediction.
    #[inline(always)]
    pub fn apply<S: Copy + Into<f64>, T>(
        self,
        fused: bool,
        starts: &[S],
        trees: &[f32],
        out: &mut [T],
        keep: impl Fn(f64) -> T,
    ) {
        let rows = out.iter_mut().zip(starts.iter().zip(trees));
        // A loop that asked for the kind on each row would not be vectorised.
        macro_rules! loop_for_each {
            ($($kind:pat),*) => {
                match self {
                    $(known @ $kind => for (out, (&start, &trees)) in rows {
                        *out = keep(known.at(fused, start.into(), trees.into()));
                    })*
                }
            };
        }
        loop_for_each!(
            Self::Trees,
            Self::Start,
            Self::LogChance { .. },
            Self::Hinge { .. },
            Self::Fitted { .. },
            Self::Chance
        )
    }

    #[inline(always)]
    fn at(self, fused: bool, start: f64, trees: f64) -> f64 {
        use crate::kernels::elementary::{EXACT, exp, ln};
        match self {
            Self::Trees => trees,
            Self::Start => start,
            Self::LogChance { share } => {
                let overall = ln(fused, share / (1.0 - share));
                let log_odds = (start + trees).max(overall - LOG_ODDS_RANGE).min(overall + LOG_ODDS_RANGE);
                ln(fused, 1.0 + exp::<EXACT>(fused, log_odds)) - share * log_odds
            }
            Self::Hinge { knot } => (start + trees - knot).max(0.0),
            Self::Fitted { deviation } => ((start + trees) / deviation).clamp(-FITTED_RANGE, FITTED_RANGE),
            Self::Chance => 1.0 / (1.0 + exp::<EXACT>(fused, -start)),
        }
    }
}

/// One learned column, which [`Name::Learned`] numbers.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Learned {
    pub predictor: usize,
    pub function: Function,
    pub centre: f64,
    pub deviation: f64,
}

/// Where an input of an earlier fit is in the present data.
#[derive(Clone, Deserialize)]
pub struct Placement {
    /// Its column, if the data have it.
    pub column: Option<usize>,
    /// For each present level of a category, the code that it had then.
    pub codes: Vec<Option<usize>>,
}

/// All that a fit learned from the rows. `result.basis` keeps it as JSON.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Learner {
    /// The covariates come first, and then the mediators in their order.
    pub(crate) inputs: Vec<Input>,
    /// The column of the dose, if there is one.
    #[serde(default)]
    pub(crate) dose: Option<usize>,
    /// Whether a row's fold is its cluster's.
    pub(crate) folds_by_cluster: bool,
    /// If not, it follows from the bins of this many first inputs, or else of all that a predictor reads.
    #[serde(default)]
    pub(crate) folding_inputs: Option<usize>,
    /// What is added to a cluster's key to find its fold.
    #[serde(default)]
    pub(crate) salt: u64,
    /// Whether a fit on these columns gets the second-order correction. Those of release 0.3 did not.
    #[serde(default)]
    pub(crate) wants_correction: bool,
    pub(crate) predictors: Vec<Predictor>,
    pub(crate) columns: Vec<Learned>,
}

/// A learned column, as a caller needs it described.
pub struct Description {
    /// What it predicts.
    pub target: Target,
    /// The function of the prediction that it is.
    pub function: Function,
    /// It reads this many of the first of [`Learner::input_columns`].
    pub inputs: usize,
}

impl Learner {
    /// The table's column of each input.
    pub fn input_columns(&self) -> Vec<Option<usize>> {
        self.inputs.iter().map(|input| input.column).collect()
    }

    /// Of each learned column.
    pub fn descriptions(&self) -> Vec<Description> {
        let describe = |learned: &Learned| {
            let Predictor { target, inputs, .. } = self.predictors[learned.predictor];
            Description { target, function: learned.function, inputs }
        };
        self.columns.iter().map(describe).collect()
    }

    pub(crate) fn has_trees(&self) -> bool {
        self.predictors.iter().any(|predictor| !predictor.trees.is_empty())
    }

    /// The key that gives the fold of each of some rows, from that of its cluster.
    pub(crate) fn fold_keys(&self, clusters: &[u64]) -> Vec<u64> {
        clusters.iter().map(|key| key.wrapping_add(self.salt)).collect()
    }

    pub(crate) fn predictor_of(&self, learned: usize) -> &Predictor {
        &self.predictors[self.columns[learned].predictor]
    }

    /// The inputs of one learned column.
    pub(crate) fn inputs_of(&self, learned: usize) -> &[Input] {
        &self.inputs[..self.predictor_of(learned).inputs]
    }

    /// The table's columns that one learned column reads. `None` stands for one that the data lack.
    pub(crate) fn columns_of(&self, learned: usize) -> impl Iterator<Item = Option<usize>> {
        let reads_dose = !self.predictor_of(learned).start.of_dose.is_empty();
        self.inputs_of(learned).iter().map(|input| input.column).chain(reads_dose.then_some(self.dose))
    }

    /// The variable of one learned column, unless the data lack a column that it reads.
    pub(crate) fn variable(&self, learned: usize, schema: &Schema) -> Option<Variable> {
        let Learned { centre, deviation, .. } = *self.columns.get(learned)?;
        let stages = self.columns_of(learned).map(|column| schema.columns[column?].stage);
        let stage = stages.collect::<Option<Vec<_>>>()?.into_iter().max()?;
        let transform = Transform::Learned { view: Vec::new() };
        Some(Variable::new(Name::Learned(learned), transform, centre, deviation, stage))
    }

    /// The same predictions, for data whose columns and levels are numbered otherwise.
    pub(crate) fn placed(&self, placements: &[Placement], schema: &Schema) -> Result<Self> {
        let fits = |(input, placement): (&Input, &Placement)| match placement
            .column
            .map(|at| schema.columns.get(at))
        {
            Some(Some(column)) => {
                matches!(column.kind, Kind::Numeric(_)) == matches!(input.binning, Binning::Edges(_))
            }
            Some(None) => false,
            None => true,
        };
        if placements.len() != self.inputs.len() || !self.inputs.iter().zip(placements).all(fits) {
            return Err(Error::Invalid("the learned columns do not match the data".into()));
        }
        let mut placed = self.clone();
        placed.dose = schema.columns.iter().position(|column| column.role == Some(Role::Dose));
        for (input, placement) in placed.inputs.iter_mut().zip(placements) {
            input.column = placement.column;
            if let Binning::Levels { bins, unseen } = &mut input.binning {
                *bins = placement.recoded(bins, *unseen);
            }
        }
        for (input, feature) in
            placed.predictors.iter_mut().flat_map(|predictor| &mut predictor.start.features)
        {
            if let Feature::Levels(effects) = feature {
                *effects = placements[*input].recoded(effects, 0.0);
            }
        }
        Ok(placed)
    }
}

impl Placement {
    fn recoded<T: Copy>(&self, earlier: &[T], unseen: T) -> Vec<T> {
        let value = |code: &Option<usize>| code.and_then(|code| earlier.get(code).copied()).unwrap_or(unseen);
        self.codes.iter().map(value).collect()
    }
}
