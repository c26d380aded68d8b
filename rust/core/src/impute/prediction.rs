//! What the rest of a row predicts of a step's columns.
//!
//! The first regression is on every feature and level. But the law of a cause given its effects bends and
//! interacts even where the analysis's own regressions do not, as with a yes/no outcome. So a second one
//! takes what is left on the products of the first's prediction, the later columns, and the columns by which
//! the analysis multiplies these.

use ndarray::{Array1, Array2, Axis};

use super::chain::{Chain, Study};
use super::features::{Factor, Feature, Features, Learned};
use super::ridge::{Predictors, Ridge, add_multiple, moments, times};
use super::settings::IMPUTE;
use super::steps::Step;
use super::variates::Variates;
use crate::basis::INTERCEPT;
use crate::error::Result;
use crate::monitor::Monitor;
use crate::summary::Summary;

/// The first prediction enters products within this many standard deviations, so that no row rules them.
const MOST_DEVIATIONS: f32 = 3.0;

/// What one step reads.
pub struct Inputs<'a> {
    study: &'a Study<'a>,
    pub step: &'a Step,
    /// The features that predict, from the intercept.
    pub features: Vec<usize>,
    categories: Vec<usize>,
    later: Vec<&'a Factor>,
    partners: Vec<&'a Factor>,
    /// The learned column that leans most on the step's own. It is predicted too.
    learned: Option<usize>,
    /// The other columns that any such column leans on, each with a scale. A donor should be near in these, or
    /// the trees would make something else of its values.
    nearby: Vec<(&'a Factor, f32)>,
}

impl<'a> Inputs<'a> {
    pub fn new(study: &'a Study<'a>, step: &'a Step) -> Self {
        let Study { data, features, .. } = study;
        let unknown = || step.columns.iter().chain(&step.ignored);
        let is_given =
            |&column: &usize| Some(column) != data.arm() && unknown().all(|&other| other != column);
        let given = || (0..data.columns.len()).filter(is_given);
        let summary = |column: usize| features.columns[column].summary.as_ref();
        let later = given().rev().filter(|&column| data.is_later(column) || step.tied.contains(&column));
        let partners = step.columns.iter().flat_map(|&column| &features.columns[column].partners);
        let leaning = leaning_on(features, step);
        let scaled = |column: usize| {
            let share = leaning.iter().map(|(_, learned)| learned.share_of(&[column])).fold(0.0, f64::max);
            let scale = (IMPUTE.nearby_scale * share.sqrt()) as f32;
            Some((summary(column).filter(|_| share > IMPUTE.important)?, scale))
        };
        let predicts = |&index: &usize| !unknown().any(|&column| features.all[index].reads(column));
        Self {
            study,
            step,
            features: (INTERCEPT..features.all.len()).filter(predicts).collect(),
            categories: given().filter(|&column| data.kinds.levels[column] > 0).collect(),
            later: later.filter_map(summary).take(IMPUTE.summaries.0).collect(),
            partners: partners.filter(|factor| is_given(&factor.column)).take(IMPUTE.summaries.1).collect(),
            nearby: given().filter_map(scaled).collect(),
            learned: explaining_most(&leaning, step),
        }
    }

    /// The coefficients of its first regression.
    pub fn width(&self) -> usize {
        self.features.len()
            + self.categories.iter().map(|&column| self.study.data.kinds.levels[column]).sum::<usize>()
    }

    /// The coordinates besides the predictions on which donors are matched.
    pub fn nearby(&self, chain: &Chain, rows: &[u32]) -> Vec<Vec<f32>> {
        let scaled = |&(factor, scale): &(&Factor, f32)| {
            chain.factor(factor, rows).iter().map(|x| x * scale).collect()
        };
        self.nearby.iter().map(scaled).collect()
    }

    fn responses(&self, chain: &Chain, rows: &[u32]) -> Vec<Vec<f32>> {
        let own = self.step.columns.iter().flat_map(|&column| &self.study.features.columns[column].responses);
        let learned = self.learned.iter().map(|&feature| chain.feature(feature, rows));
        own.map(|factor| chain.factor(factor, rows)).chain(learned).collect()
    }

    fn first(&self, chain: &Chain, rows: &[u32]) -> Predictors {
        let dense = self.features.iter().map(|&feature| chain.feature(feature, rows)).collect();
        let mut predictors = Predictors { dense, codes: Vec::new(), levels: 0 };
        for &column in &self.categories {
            let place =
                |&row: &u32| predictors.levels as u32 + chain.value(self.study, column, row as usize) as u32;
            predictors.codes.push(rows.iter().map(place).collect());
            predictors.levels += self.study.data.kinds.levels[column];
        }
        predictors
    }

    /// The intercept, each of `index`, the later columns and the partners, and all their products but those
    /// of two partners.
    fn second(&self, chain: &Chain, rows: &[u32], index: Vec<f32>) -> Predictors {
        let mut main = vec![vec![1.0; rows.len()], index];
        main.extend(self.later.iter().map(|factor| chain.factor(factor, rows)));
        let mut dense = Vec::new();
        for (place, first) in main.iter().enumerate() {
            dense.extend(main[place..].iter().map(|second| times(first, second)));
        }
        for partner in &self.partners {
            let partner = chain.factor(partner, rows);
            dense.extend(main.iter().map(|other| times(&partner, other)));
        }
        Predictors { dense, codes: Vec::new(), levels: 0 }
    }
}

/// The learned columns that lean on a step's own, each after its number.
fn leaning_on<'a>(features: &'a Features, step: &Step) -> Vec<(usize, &'a Learned)> {
    let leaning = |(index, feature): (usize, &'a Feature)| {
        let Feature::Learned(learned) = feature else { return None };
        (learned.share_of(&step.columns) > IMPUTE.important).then_some((index, learned))
    };
    features.all.iter().enumerate().filter_map(leaning).collect()
}

/// The number of the one that explains most by a step's columns.
///
/// What it owes to other columns also tilts the choice of a donor. Several would compound that, and draw the gaps
/// toward extreme values.
fn explaining_most(leaning: &[(usize, &Learned)], step: &Step) -> Option<usize> {
    let explained = |learned: &Learned| learned.variance * learned.share_of(&step.columns);
    leaning.iter().max_by(|a, b| explained(a.1).total_cmp(&explained(b.1))).map(|&(index, _)| index)
}

/// The leading variate of the first regression, standardised.
struct Index {
    variates: Variates,
    summary: Summary,
}

impl Index {
    fn of(&self, predictions: &[Vec<f32>]) -> Vec<f32> {
        let Some(values) =
            self.variates.of(predictions).into_iter().next().filter(|_| !self.summary.is_constant())
        else {
            return vec![0.0; predictions[0].len()];
        };
        let centre = self.summary.mean as f32;
        let scale = self.summary.deviation().recip() as f32;
        values.iter().map(|x| ((x - centre) * scale).clamp(-MOST_DEVIATIONS, MOST_DEVIATIONS)).collect()
    }
}

/// One step's two regressions, in one arm.
pub struct Prediction {
    first: Vec<Array1<f64>>,
    index: Index,
    second: Vec<Array1<f64>>,
    pub variates: Variates,
    /// The share of the noise that the regressions follow, and that the donors' residuals therefore lack.
    pub leverage: f64,
    /// Whether every regression was solved.
    pub is_solved: bool,
}

/// The variates of the rows that a prediction was fitted on.
pub struct Fitted {
    pub predictions: Vec<Vec<f32>>,
    pub residuals: Vec<Vec<f32>>,
}

impl Prediction {
    /// `of_features` has about the moments of all the features. `None` if the step's columns are constant.
    pub fn fit(
        inputs: &Inputs,
        chain: &Chain,
        rows: &[u32],
        weights: &[f32],
        of_features: &Array2<f64>,
        monitor: &Monitor,
    ) -> Result<Option<(Self, Fitted)>> {
        let responses = inputs.responses(chain, rows);
        if responses.is_empty() {
            return Ok(None);
        }
        let mut residuals = responses.clone();
        let mut leverage = 0.0;
        let mut is_solved = true;
        // The fits are summed just as those of the gaps will be. A response less its residual would differ from
        // that in its last bits, by the response's own size, and so would sort donors that are alike by value.
        let mut predictions = vec![vec![0.0; rows.len()]; responses.len()];
        let mut regress = |predictors: &Predictors, moments: &Array2<f64>, parts: [&mut [Vec<f32>]; 2]| {
            let ridge = Ridge::new(predictors, weights, moments, monitor)?;
            leverage += ridge.leverage() * (1.0 - leverage);
            let take_out = |(predictions, residuals): (&mut Vec<f32>, &mut Vec<f32>)| {
                let (coefficients, is_found) = ridge.fit(residuals);
                is_solved &= is_found;
                let fitted = predictors.predict(&coefficients);
                add_multiple(predictions, 1.0, &fitted);
                add_multiple(residuals, -1.0, &fitted);
                coefficients
            };
            let [predictions, residuals] = parts;
            Ok(predictions.iter_mut().zip(residuals).map(take_out).collect::<Vec<_>>())
        };
        let near = of_features.select(Axis(0), &inputs.features).select(Axis(1), &inputs.features);
        let first = regress(&inputs.first(chain, rows), &near, [&mut predictions, &mut residuals])?;
        let variates = Variates::new(&responses, &residuals, weights, 1.0);
        let summary = variates.of(&predictions).first().map_or(Summary::EMPTY, |values| Summary::of(values));
        let index = Index { variates, summary };

        let products = inputs.second(chain, rows, index.of(&predictions));
        let second =
            regress(&products, &moments(&products.dense, weights), [&mut predictions, &mut residuals])?;
        let variates = Variates::new(&responses, &residuals, weights, leverage);
        let fitted = Fitted { predictions: variates.of(&predictions), residuals: variates.of(&residuals) };
        Ok(Some((Self { first, index, second, variates, leverage, is_solved }, fitted)))
    }

    /// Each variate's prediction on some rows.
    pub fn of(&self, inputs: &Inputs, chain: &Chain, rows: &[u32]) -> Vec<Vec<f32>> {
        let first = inputs.first(chain, rows);
        let mut predictions: Vec<_> =
            self.first.iter().map(|coefficients| first.predict(coefficients)).collect();
        let second = inputs.second(chain, rows, self.index.of(&predictions));
        for (values, coefficients) in predictions.iter_mut().zip(&self.second) {
            add_multiple(values, 1.0, &second.predict(coefficients));
        }
        self.variates.of(&predictions)
    }
}
