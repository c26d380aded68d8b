//! Makes the learned columns of a design that a part of the data does not hold yet.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::learned::LearnedValues;
use super::table::{TILE, Table};
use super::values::Values;
use crate::basis::{Change, Design, Feature, LearnedView, Learner, LinearPredictor, Predictor};
use crate::error::Result;
use crate::kernels::{update, vectorised};
use crate::memory::ensure;
use crate::monitor::Monitor;
use crate::trees::{Strips, fold_of, pattern_keys};

/// The rows that are predicted together. Derived: each fold's last strip is then a small part of its
/// rows, and their inputs stay in the second-level cache.
const BATCH: usize = 4096;

/// The learned columns that one pass reads, before they are standardised.
#[derive(Default)]
pub struct Predictions<'a>(Vec<(LearnedView<'a>, Arc<LearnedValues>)>);

impl<'a> Predictions<'a> {
    /// Takes them from `table`, which first gets any that it lacks.
    pub fn new(
        table: &Table,
        design: &Design,
        wanted: &[LearnedView<'a>],
        monitor: &Monitor,
    ) -> Result<Self> {
        let mut found = Vec::new();
        let mut lacking = Vec::new();
        for &column in wanted {
            match table.learned.get(design.key_of(column)) {
                Some(values) => found.push((column, values)),
                None => lacking.push(column),
            }
        }
        // Columns with one view share its bins, and those of one predictor share its trees.
        let learner = &design.learner;
        lacking.sort_by_key(|&(learned, view)| {
            let predictor = learner.columns[learned].predictor;
            (wanted.iter().position(|other| other.1 == view), learner.predictors[predictor].inputs, predictor)
        });
        for of_one_view in lacking.chunk_by(|a, b| a.1 == b.1) {
            for (&column, values) in of_one_view.iter().zip(predict(table, design, of_one_view, monitor)?) {
                let values = Arc::new(values);
                table.learned.add(design.key_of(column), values.clone());
                found.push((column, values));
            }
        }
        Ok(Self(found))
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn values(&self, column: LearnedView) -> Values<'_> {
        self.0.iter().find(|(known, _)| *known == column).expect("it was listed").1.values()
    }
}

/// One column's room for a batch of rows.
enum Room<'a> {
    Single(&'a mut [f32]),
    Double(&'a mut [f64]),
}

/// Makes some columns, which all have one view.
fn predict(
    table: &Table,
    design: &Design,
    columns: &[LearnedView],
    monitor: &Monitor,
) -> Result<Vec<LearnedValues>> {
    let learner = &*design.learner;
    let rows = table.rows();
    ensure(rows * columns.len() * size_of::<f64>())?;
    let blank = |&(learned, _): &LearnedView| match learner.predictor_of(learned).trees.is_empty() {
        true => LearnedValues::Double(vec![0.0; rows]),
        false => LearnedValues::Single(vec![0.0; rows]),
    };
    let mut made: Vec<_> = columns.iter().map(blank).collect();
    let mut batches: Vec<Vec<Room>> = (0..rows.div_ceil(BATCH)).map(|_| Vec::new()).collect();
    for column in &mut made {
        let rooms: Vec<_> = match column {
            LearnedValues::Single(values) => values.chunks_mut(BATCH).map(Room::Single).collect(),
            LearnedValues::Double(values) => values.chunks_mut(BATCH).map(Room::Double).collect(),
            LearnedValues::Slots(_) => unreachable!("predictions are numbers"),
        };
        batches.iter_mut().zip(rooms).for_each(|(batch, room)| batch.push(room));
    }
    let fills = design.input_fills();
    batches.into_par_iter().enumerate().try_for_each(|(number, rooms)| {
        monitor.check()?;
        let rows = number * BATCH..rows.min((number + 1) * BATCH);
        let inputs = Inputs { table, learner, fills: &fills, view: columns[0].1, rows };
        Batch::new(inputs).fill(columns, rooms);
        Ok(())
    })?;
    Ok(made)
}

/// Where the inputs of some rows come from.
struct Inputs<'a> {
    table: &'a Table<'a>,
    learner: &'a Learner,
    /// For each input, what stands for a gap.
    fills: &'a [Option<f64>],
    view: &'a [Change],
    rows: Range<usize>,
}

impl Inputs<'_> {
    fn read(&self, input: usize) -> Vec<f64> {
        self.seen(self.learner.inputs[input].column, self.fills[input])
    }

    /// A column as the view shows it.
    fn seen(&self, column: Option<usize>, fill: Option<f64>) -> Vec<f64> {
        let column = column.expect("a learned variable has all its columns");
        let mut values = vec![0.0; self.rows.len()];
        self.table.columns[column].read(&self.rows, &mut values, |_, x| x);
        if let Some(fill) = fill {
            values.iter_mut().filter(|x| x.is_nan()).for_each(|x| *x = fill);
        }
        for change in self.view.iter().filter(|change| change.column() == column) {
            values.iter_mut().for_each(|x| *x = change.apply(*x));
        }
        values
    }
}

/// The inputs of some rows, as far as they have been needed.
struct Batch<'a> {
    inputs: Inputs<'a>,
    values: Vec<Vec<f64>>,
    bins: Vec<Vec<u8>>,
    /// Of the inputs in `bins`.
    folds: Vec<Strips>,
}

impl<'a> Batch<'a> {
    fn new(inputs: Inputs<'a>) -> Self {
        Self { inputs, values: Vec::new(), bins: Vec::new(), folds: Vec::new() }
    }

    /// `columns` must be in the order of their numbers of inputs.
    fn fill(&mut self, columns: &[LearnedView], rooms: Vec<Room>) {
        let learner = self.inputs.learner;
        let mut latest = None;
        let mut start = vec![0.0; self.inputs.rows.len()];
        let mut trees = vec![0.0; start.len()];
        for (&(learned, _), room) in columns.iter().zip(rooms) {
            let column = learner.columns[learned];
            if latest.replace(column.predictor) != Some(column.predictor) {
                let predictor = &learner.predictors[column.predictor];
                self.values
                    .extend((self.values.len()..predictor.inputs).map(|input| self.inputs.read(input)));
                self.evaluate(&predictor.start, &mut start);
                self.sum_trees(predictor, &mut trees);
            }
            let function = column.function;
            let start = &start[..];
            let trees = &trees[..];
            match room {
                Room::Single(out) => {
                    vectorised!(|fused| function.apply(fused, start, trees, out, |x| x as f32))
                }
                Room::Double(out) => vectorised!(|fused| function.apply(fused, start, trees, out, |x| x)),
            }
        }
    }

    fn evaluate(&self, linear: &LinearPredictor, out: &mut [f64]) {
        out.fill(linear.intercept);
        let mut scratch = vec![0.0; out.len()];
        for (input, feature) in &linear.features {
            add_feature(feature, &self.values[*input], &mut scratch, out);
        }
        for feature in &linear.of_dose {
            add_feature(feature, &self.inputs.seen(self.inputs.learner.dose, None), &mut scratch, out);
        }
    }

    fn sum_trees(&mut self, predictor: &Predictor, sums: &mut [f32]) {
        sums.fill(0.0);
        if !predictor.trees.is_empty() && self.bins.len() < predictor.inputs {
            self.fill_folds(predictor.trees.len());
        }
        for (fold, trees) in self.folds.iter().zip(&predictor.trees) {
            fold.predict(trees, sums);
        }
    }

    /// Bins the inputs that have been read, and sorts the rows into their folds.
    fn fill_folds(&mut self, folds: usize) {
        let Inputs { table, learner, ref rows, .. } = self.inputs;
        for (input, values) in learner.inputs.iter().zip(&self.values).skip(self.bins.len()) {
            let mut bins = vec![0; rows.len()];
            input.binning.apply(values, &mut bins);
            self.bins.push(bins);
        }
        let mut keys = vec![0; rows.len()];
        match table.clusters.filter(|_| learner.folds_by_cluster) {
            Some(clusters) => keys = learner.fold_keys(&clusters[rows.clone()]),
            None => pattern_keys(&self.bins[..learner.folding_inputs.unwrap_or(self.bins.len())], &mut keys),
        }
        self.folds = vec![Strips::default(); folds];
        for (row, key) in (0..).zip(keys) {
            self.folds[fold_of(key, folds)].rows.push(row);
        }
        self.folds.iter_mut().for_each(|fold| fold.fill(&self.bins));
    }
}

fn add_feature(feature: &Feature, values: &[f64], scratch: &mut [f64], out: &mut [f64]) {
    match feature {
        &Feature::Curve { ref variable, slope } => {
            variable.transform.apply(values, variable.centre, variable.deviation, scratch);
            update(out, scratch, scratch, move |sum, x, _| sum + slope * x);
        }
        &Feature::Power { ref variable, power, slope } => {
            variable.transform.apply(values, variable.centre, variable.deviation, scratch);
            add_power(scratch, power, slope, out);
        }
        Feature::Interpolated(points) => {
            out.iter_mut().zip(values).for_each(|(sum, &x)| *sum += interpolate(points, x))
        }
        Feature::Levels(effects) => {
            for (sum, &code) in out.iter_mut().zip(values) {
                *sum += effects.get(code as i32 as usize).unwrap_or(&0.0);
            }
        }
    }
}

/// Adds `slope · xᵖ` to `out`, for each `x` of `values`.
///
/// `powi` would be a call for each row, where these products fill the vector lanes.
fn add_power(values: &[f64], power: i32, slope: f64, out: &mut [f64]) {
    let mut powers = [0.0; TILE];
    for (values, out) in values.chunks(TILE).zip(out.chunks_mut(TILE)) {
        update(&mut powers, values, values, |_, x, _| x);
        (1..power).for_each(|_| update(&mut powers, values, values, |so_far, x, _| so_far * x));
        update(out, &powers, &powers, move |sum, x, _| sum + slope * x);
    }
}

fn interpolate(points: &[(f64, f64)], x: f64) -> f64 {
    let above = points.partition_point(|point| point.0 < x).clamp(1, points.len() - 1);
    let [(left, low), (right, high)] = [points[above - 1], points[above]];
    low + (high - low) * ((x - left) / (right - left)).clamp(0.0, 1.0)
}
