//! The functions of a row that the imputation's regressions are made of.

use std::cmp::Reverse;
use std::ops::Range;

use super::data::Incomplete;
use super::settings::IMPUTE;
use crate::basis::{FIRST_TERM, Name, Transform, Variable};
use crate::plan::Model;
use crate::summary::Summary;

/// A product of variables, each with the column that it reads.
pub type Feature = Vec<(usize, Variable)>;

pub fn evaluate(feature: &Feature, value: impl Fn(usize) -> f64) -> f64 {
    feature.iter().map(|(column, variable)| variable.at(value(*column))).product()
}

/// They are numbered as a design's regressors are, so the first is unused and the second is the intercept.
pub struct Features {
    pub all: Vec<Feature>,
    /// For each column: itself standardised, or the indicators of its levels.
    pub linear: Vec<Range<usize>>,
    /// For each column, the features that read it.
    pub reading: Vec<Vec<usize>>,
    /// Features whose mean over the rest of a row's cluster is a feature too. Those follow `all`, and the
    /// share of the cluster that is not in the first arm comes last.
    pub averaged: Vec<usize>,
    pub width: usize,
}

impl Features {
    /// `curves` is a fit to the same columns, whose terms are added.
    pub fn new(data: &Incomplete, curves: Option<&Model>) -> Self {
        let mut all = vec![Feature::new(); FIRST_TERM];
        let mut linear = Vec::new();
        let mut averaged = Vec::new();
        for (column, (values, &levels)) in data.columns.iter().zip(&data.layout.levels).enumerate() {
            let first = all.len();
            all.extend(
                variables(column, values, levels).into_iter().map(|variable| vec![(column, variable)]),
            );
            linear.push(first..all.len());
            if data.clusters.is_some() && data.cluster_level(values).is_none() {
                averaged.extend(first..all.len());
            }
        }
        all.extend(curves.map(|model| terms_beyond_linear(model, &data.layout.places)).unwrap_or_default());
        let reads = |column: usize| {
            (0..all.len()).filter(|&index| all[index].iter().any(|factor| factor.0 == column)).collect()
        };
        let reading = (0..data.columns.len()).map(reads).collect();
        let width = all.len() + averaged.len() + usize::from(data.clusters.is_some());
        Self { all, linear, reading, averaged, width }
    }

    /// The intercept, the clusters' means, and the features whose columns are all allowed.
    pub fn of_columns(&self, is_allowed: impl Fn(usize) -> bool) -> Vec<usize> {
        let is_wanted = |&index: &usize| {
            self.all.get(index).is_none_or(|feature| feature.iter().all(|factor| is_allowed(factor.0)))
        };
        (1..self.width).filter(is_wanted).collect()
    }
}

fn variables(column: usize, values: &[f64], levels: usize) -> Vec<Variable> {
    let seen: Vec<_> = values.iter().copied().filter(|x| !x.is_nan()).collect();
    if levels == 0 {
        let summary = Summary::of(&seen);
        let plain =
            Variable::new(Name::Value(column), Transform::Identity, summary.mean, summary.deviation(), 0);
        return if summary.is_constant() { Vec::new() } else { vec![plain] };
    }
    let mut counts = vec![0_usize; levels];
    seen.iter().for_each(|&code| counts[code as usize] += 1);
    let mut codes: Vec<_> = (0..levels).filter(|&code| counts[code] > 0).collect();
    codes.sort_by_key(|&code| Reverse(counts[code]));
    let indicator = |&code: &usize| {
        let share = counts[code] as f64 / seen.len() as f64;
        let code = code as i32;
        Variable::new(
            Name::Level(column, code),
            Transform::Indicator { code },
            share,
            (share * (1.0 - share)).sqrt(),
            0,
        )
    };
    codes[1..].iter().take(IMPUTE.most_levels).map(indicator).collect()
}

/// Learned columns are left out, as each candidate would have to go down their trees.
fn terms_beyond_linear(model: &Model, places: &[Option<usize>]) -> Vec<Feature> {
    let design = model.design();
    let factor = |&index: &usize| {
        let variable = &design.variables[index];
        Some(((*places.get(variable.column()?)?)?, variable.clone()))
    };
    let terms =
        model.basis.staged().into_iter().map(|staged| staged.term).filter(|term| !design.is_plain(term));
    terms.filter_map(|term| term.factors().iter().map(factor).collect()).collect()
}
