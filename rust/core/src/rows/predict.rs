//! Evaluates the learned columns of a design on the rows of a tile.

use std::ops::Range;

use super::cache::TreeSums;
use super::table::{TILE, Table};
use crate::basis::{Change, Design, Feature, Function, Learner, LinearPredictor, Predictor, Variable};
use crate::kernels::{update, vectorised};
use crate::trees::{Strips, fold_of, pattern_keys};

/// One predictor, on rows as a view shows them.
struct Prediction<'a> {
    predictor: usize,
    view: &'a [Change],
    start: [f64; TILE],
    trees: [f32; TILE],
}

/// The predictions that some variables need. Those with one view share its bins.
pub struct Predictions<'a> {
    learner: &'a Learner,
    /// For each input, what stands for a gap.
    fills: Vec<Option<f64>>,
    /// Of the rows as they are, with no view.
    tree_sums: &'a TreeSums,
    /// By view, and then by the number of inputs.
    all: Vec<Prediction<'a>>,
    values: Vec<[f64; TILE]>,
    bins: Vec<[u8; TILE]>,
    /// Of the inputs in `bins`.
    folds: Vec<Strips>,
}

impl<'a> Predictions<'a> {
    pub fn new(
        design: &'a Design,
        tree_sums: &'a TreeSums,
        variables: impl Iterator<Item = &'a Variable>,
    ) -> Self {
        let learner = &*design.learner;
        let mut all = Vec::<Prediction>::new();
        for (learned, view) in variables.filter_map(Variable::learned) {
            let predictor = learner.columns[learned].predictor;
            if !all.iter().any(|known| known.predictor == predictor && known.view == view) {
                all.push(Prediction { predictor, view, start: [0.0; TILE], trees: [0.0; TILE] });
            }
        }
        let views: Vec<_> = all.iter().map(|prediction| prediction.view).collect();
        all.sort_by_key(|one| {
            (views.iter().position(|&view| view == one.view), learner.predictors[one.predictor].inputs)
        });
        let inputs = learner.inputs.iter().filter(|_| !all.is_empty());
        let fills = inputs.map(|input| design.fill(input.column?)).collect();
        Self { learner, fills, tree_sums, all, values: Vec::new(), bins: Vec::new(), folds: Vec::new() }
    }

    /// Makes every prediction for the `rows` of one tile.
    pub fn make(&mut self, table: &Table, tile: usize, rows: &Range<usize>) {
        let mut all = std::mem::take(&mut self.all);
        for of_one_view in all.chunk_by_mut(|a, b| a.view == b.view) {
            self.values.clear();
            self.bins.clear();
            for prediction in of_one_view {
                let predictor = &self.learner.predictors[prediction.predictor];
                self.read_inputs(predictor.inputs, prediction.view, table, rows);
                evaluate(&predictor.start, &self.values, &mut prediction.start[..rows.len()]);
                if predictor.trees.is_empty() {
                    continue;
                }
                let kept = &self.tree_sums[tile * self.learner.predictors.len() + prediction.predictor];
                let mut predict = || self.sum_trees(predictor, table, rows);
                let out = &mut prediction.trees[..rows.len()];
                match prediction.view {
                    [] => out.copy_from_slice(kept.get_or_init(predict)),
                    _ => out.copy_from_slice(&predict()),
                }
            }
        }
        self.all = all;
    }

    fn sum_trees(&mut self, predictor: &Predictor, table: &Table, rows: &Range<usize>) -> Box<[f32]> {
        if self.bins.len() < predictor.inputs {
            self.fill_folds(predictor.trees.len(), table, rows);
        }
        let mut sums = vec![0.0; rows.len()];
        for (fold, trees) in self.folds.iter().zip(&predictor.trees) {
            fold.predict(trees, &mut sums);
        }
        sums.into()
    }

    fn read_inputs(&mut self, count: usize, view: &[Change], table: &Table, rows: &Range<usize>) {
        for input in &self.learner.inputs[self.values.len()..count] {
            let column = input.column.expect("a learned variable has all its inputs");
            let mut values = [0.0; TILE];
            table.columns[column].read(rows, &mut values, |_, x| x);
            if let Some(fill) = self.fills[self.values.len()] {
                values.iter_mut().filter(|x| x.is_nan()).for_each(|x| *x = fill);
            }
            for change in view.iter().filter(|change| change.column() == column) {
                values.iter_mut().for_each(|x| *x = change.apply(*x));
            }
            self.values.push(values);
        }
    }

    /// Bins the inputs that have been read, and sorts the rows into their folds.
    fn fill_folds(&mut self, folds: usize, table: &Table, rows: &Range<usize>) {
        for (input, values) in self.learner.inputs.iter().zip(&self.values).skip(self.bins.len()) {
            let mut bins = [0; TILE];
            input.binning.apply(&values[..rows.len()], &mut bins);
            self.bins.push(bins);
        }
        let mut keys = [0; TILE];
        let keys = &mut keys[..rows.len()];
        match table.clusters.filter(|_| self.learner.folds_by_cluster) {
            Some(clusters) => keys.copy_from_slice(&clusters[rows.clone()]),
            None => pattern_keys(&self.bins, keys),
        }
        self.folds.resize(folds, Strips::default());
        self.folds.iter_mut().for_each(|fold| fold.rows.clear());
        for (row, key) in (0..).zip(keys) {
            self.folds[fold_of(*key, folds)].rows.push(row);
        }
        self.folds.iter_mut().for_each(|fold| fold.fill(&self.bins));
    }

    /// Puts one learned column, as `view` shows it and before it is standardised, in `out`.
    pub fn read(&self, learned: usize, view: &[Change], out: &mut [f64]) {
        let column = self.learner.columns[learned];
        let is_its_own = |one: &&Prediction| one.predictor == column.predictor && one.view == view;
        let prediction = self.all.iter().find(is_its_own).expect("it was listed");
        let parts = out.iter_mut().zip(&prediction.start).zip(&prediction.trees);
        let function: Function = column.function;
        vectorised!(|fused| for ((out, &start), &trees) in parts {
            *out = function.at(fused, start, trees.into());
        })
    }
}

fn evaluate(linear: &LinearPredictor, inputs: &[[f64; TILE]], out: &mut [f64]) {
    out.fill(linear.intercept);
    let mut scratch = [0.0; TILE];
    for (input, feature) in &linear.features {
        let values = &inputs[*input][..out.len()];
        match feature {
            &Feature::Curve { ref variable, slope } => {
                variable.transform.apply(values, variable.centre, variable.deviation, &mut scratch);
                update(out, &scratch, &scratch, move |sum, x, _| sum + slope * x);
            }
            Feature::Levels(effects) => {
                for (sum, &code) in out.iter_mut().zip(values) {
                    *sum += effects.get(code as i32 as usize).unwrap_or(&0.0);
                }
            }
        }
    }
}
