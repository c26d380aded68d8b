//! The functions of a row that the imputation's regressions are made of.

use std::cmp::Reverse;
use std::sync::Arc;

use super::data::Incomplete;
use super::gaps::Gaps;
use super::settings::IMPUTE;
use crate::basis::Name;
use crate::plan::Basis;
use crate::selection::{NEARLY_NORMAL, normal_scores};
use crate::summary::Summary;

/// The terms that the analysis would balance, which the regressions hold.
pub struct Curves {
    /// Chosen on these columns.
    pub basis: Basis,
    /// For each of its columns, the place of that among the columns to impute.
    pub places: Vec<Option<usize>>,
}

/// A standardised function of one column. Every value is some row's, so it is known beforehand.
#[derive(Clone)]
pub struct Factor {
    pub column: usize,
    /// On each row that has the column.
    pub values: Arc<[f32]>,
}

impl Factor {
    /// `None` if it is constant. `values` are NaN in the gaps.
    fn new(column: usize, values: impl Iterator<Item = f64> + Clone) -> Option<Self> {
        let summary = Summary::of(&values.clone().filter(|x| !x.is_nan()).collect::<Vec<_>>());
        let standardised = |x: f64| ((x - summary.mean) / summary.deviation()) as f32;
        (!summary.is_constant()).then(|| Self { column, values: values.map(standardised).collect() })
    }

    fn numbers(&self) -> impl Iterator<Item = f64> + Clone {
        self.values.iter().map(|&x| x.into())
    }
}

/// One learned column of one fit.
pub struct Learned {
    pub fit: usize,
    pub number: usize,
    /// The columns that it reads, each with its share of the trees' importance.
    pub inputs: Vec<(usize, f64)>,
    /// Its variance, which is a share of that of what it predicts.
    pub variance: f64,
}

impl Learned {
    /// The share of the trees' importance that some columns have.
    pub fn share_of(&self, columns: &[usize]) -> f64 {
        self.inputs.iter().filter(|input| columns.contains(&input.0)).map(|input| input.1).sum()
    }
}

pub enum Feature {
    /// With no factor it is the intercept.
    Product(Vec<Factor>),
    Learned(Learned),
    /// A factor's sum over the rest of the row's unit, over the unit's size. It stands for what they share.
    Mates(Factor),
}

impl Feature {
    /// Whether it changes with the row's own value of a column.
    pub fn reads(&self, column: usize) -> bool {
        match self {
            Self::Product(factors) => factors.iter().any(|factor| factor.column == column),
            Self::Learned(learned) => learned.inputs.iter().any(|input| input.0 == column),
            Self::Mates(_) => false,
        }
    }
}

/// What stands for one column.
#[derive(Default)]
pub struct OfColumn {
    /// What is predicted when it is drawn. The first is the column itself, or its commonest level.
    pub responses: Vec<Factor>,
    /// One number with short tails, for its products with others.
    pub summary: Option<Factor>,
    /// The factors by which the analysis multiplies it.
    pub partners: Vec<Factor>,
}

/// Numbered as a design's regressors are, so the first is unused and the second is the intercept. The levels
/// of the categories are not among them, since a regression reads those as codes.
pub struct Features {
    pub all: Vec<Feature>,
    pub columns: Vec<OfColumn>,
}

impl Features {
    pub fn new(data: &Incomplete, gaps: &[Gaps], curves: &[Curves]) -> Self {
        let blank = || Feature::Product(Vec::new());
        let mut features = Self { all: vec![blank(), blank()], columns: Vec::new() };
        for (column, own) in gaps.iter().enumerate() {
            let shared = match data.kinds.levels[column] {
                0 => features.add_quantity(data, column),
                _ => features.add_category(data, column),
            };
            if !data.clusters.is_empty() && !own.is_fixed {
                features.all.extend(shared.into_iter().map(Feature::Mates));
            }
        }
        for column in (0..gaps.len()).filter(|&column| !gaps[column].drawn.is_empty()) {
            features.add_level_means(data, gaps, column);
        }
        let mut known = Vec::new();
        for (number, fit) in curves.iter().enumerate() {
            features.add_curves(data, number, fit, &mut known);
        }
        features
    }

    /// Returns the factors whose means over a unit matter.
    fn add_quantity(&mut self, data: &Incomplete, column: usize) -> Vec<Factor> {
        let values = data.columns[column];
        let plain = Factor::new(column, values.iter().copied());
        let score = Factor::new(column, normal_scores(values).into_iter());
        let mut own = OfColumn { summary: score.clone(), ..OfColumn::default() };
        if let (Some(plain), Some(score)) = (&plain, score) {
            let products = plain.numbers().zip(score.numbers()).map(|(a, b)| a * b);
            let correlation = Summary::of(&products.filter(|x| !x.is_nan()).collect::<Vec<_>>()).mean;
            own.responses.push(plain.clone());
            self.all.push(Feature::Product(vec![plain.clone()]));
            if correlation < NEARLY_NORMAL {
                own.responses.push(score.clone());
                self.all.extend(data.is_later(column).then(|| Feature::Product(vec![score.clone()])));
            }
            // The square is what an outcome tells of a column that has a U-shaped effect, or of its spread.
            own.responses.extend(Factor::new(column, score.numbers().map(|x| x * x)));
        }
        self.columns.push(own);
        plain.into_iter().collect()
    }

    fn add_category(&mut self, data: &Incomplete, column: usize) -> Vec<Factor> {
        let values = data.columns[column];
        let mut counts = vec![0; data.kinds.levels[column]];
        values.iter().filter(|x| !x.is_nan()).for_each(|&code| counts[code as usize] += 1);
        let mut codes: Vec<_> = (0..counts.len()).collect();
        codes.sort_by_key(|&code| Reverse(counts[code]));
        let indicator = |&code: &usize| {
            let is_it = move |&x: &f64| if x.is_nan() { x } else { f64::from(x == code as f64) };
            Factor::new(column, values.iter().map(is_it))
        };
        let count = IMPUTE.levels_in_full.min(codes.len() - 1);
        let responses: Vec<_> = codes[..count].iter().filter_map(indicator).collect();
        let shared = if counts.len() <= IMPUTE.levels_in_full { responses.clone() } else { Vec::new() };
        self.columns.push(OfColumn { summary: responses.first().cloned(), responses, partners: Vec::new() });
        shared
    }

    /// A category with too many levels to predict each is matched on its levels' means of the other columns.
    fn add_level_means(&mut self, data: &Incomplete, gaps: &[Gaps], column: usize) {
        let levels = data.kinds.levels[column];
        let codes = data.columns[column];
        let of_other = |other: &Factor| {
            let mut sums = vec![[0.0; 2]; levels];
            for row in
                (0..data.rows()).filter(|&row| !codes[row].is_nan() && gaps[other.column].is_known(row))
            {
                let [count, sum] = &mut sums[codes[row] as usize];
                *count += 1.0;
                *sum += f64::from(other.values[gaps[other.column].source(row)]);
            }
            let mean = |[count, sum]: [f64; 2]| sum / (count + 1.0);
            Factor::new(
                column,
                codes.iter().map(|&code| if code.is_nan() { code } else { mean(sums[code as usize]) }),
            )
        };
        if levels > IMPUTE.levels_in_full {
            let others = self.columns.iter().filter_map(|own| own.summary.as_ref());
            let means: Vec<_> = others.filter(|other| other.column != column).filter_map(of_other).collect();
            self.columns[column].responses.extend(means);
        }
    }

    /// `known` holds the names of the terms that an earlier fit has added.
    fn add_curves(&mut self, data: &Incomplete, number: usize, fit: &Curves, known: &mut Vec<Vec<Name>>) {
        let design = &fit.basis.design;
        let factor = |&index: &usize| {
            let variable = &design.variables[index];
            let column = (*fit.places.get(variable.column()?)?)?;
            Factor::new(
                column,
                data.columns[column].iter().map(|&x| if x.is_nan() { x } else { variable.at(x) }),
            )
        };
        for term in fit.basis.staged().into_iter().map(|staged| staged.term) {
            let names = design.names(&term);
            if let [Name::Learned(learned)] = names[..] {
                self.all.extend(learned_feature(fit, number, learned));
            } else if !design.is_plain(&term) && !known.contains(&names) {
                known.push(names);
                if let Some(factors) = term.factors().iter().map(factor).collect() {
                    self.add_product(factors);
                }
            }
        }
    }

    fn add_product(&mut self, factors: Vec<Factor>) {
        let column = factors[0].column;
        if factors.iter().all(|factor| factor.column == column) {
            let product = |row: usize| factors.iter().map(|factor| f64::from(factor.values[row])).product();
            self.columns[column]
                .responses
                .extend(Factor::new(column, (0..factors[0].values.len()).map(product)));
        }
        for own in &factors {
            let partners = &mut self.columns[own.column].partners;
            for other in factors.iter().filter(|other| other.column != own.column) {
                let is_it = |known: &Factor| {
                    known.numbers().zip(other.numbers()).all(|(a, b)| a.total_cmp(&b).is_eq())
                };
                if !partners.iter().any(is_it) {
                    partners.push(other.clone());
                }
            }
        }
        self.all.push(Feature::Product(factors));
    }
}

fn learned_feature(curves: &Curves, fit: usize, number: usize) -> Option<Feature> {
    let learner = &curves.basis.design.learner;
    let predictor = learner.predictor_of(number);
    // A sweep follows the changes of a prediction's inputs, and a dose is none of them.
    if !predictor.start.of_dose.is_empty() {
        return None;
    }
    let mut importances = vec![0.0; predictor.inputs];
    for (input, _, importance) in predictor.trees.iter().flatten().flat_map(|tree| tree.importances()) {
        importances[input] += importance;
    }
    let total = importances.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    let inputs = learner.inputs_of(number).iter().zip(importances);
    let placed =
        inputs.map(|(input, importance)| Some(((*curves.places.get(input.column?)?)?, importance / total)));
    let variance = learner.columns[number].deviation.powi(2);
    Some(Feature::Learned(Learned { fit, number, inputs: placed.collect::<Option<_>>()?, variance }))
}
