//! The rows of a pilot, as trees will see them.

use ndarray::Array1;
use rayon::prelude::*;

use super::settings::SEARCH;
use crate::basis::{Design, EVERYONE, INTERCEPT, Input, unit};
use crate::error::Result;
use crate::memory::ensure;
use crate::pass::pilot::Pilot;
use crate::pass::score::Factor;
use crate::schema::{Kind, Schema};
use crate::trees::{Binning, MAX_BINS};

/// The responses that one pass over the pilot prepares. Derived: it bounds the memory for their values.
pub const RESPONSES_AT_A_TIME: usize = 8;
/// What training holds of one person, for each input and response. Derived: a bound on its copies.
const BYTES_FOR_A_PERSON: usize = 64;

/// For each input: its bins in a trial that found something, and how much was explained at each edge.
pub struct Promise(pub Vec<(Binning, Vec<f64>)>);

pub struct BinnedPilot {
    /// Each row's sampling weight.
    pub weights: Array1<f64>,
    /// How many times trees see each row.
    pub copies: Vec<u32>,
    /// For each input, how it is binned, and each row's bin.
    pub binnings: Vec<Binning>,
    pub bins: Vec<Vec<u8>>,
}

impl BinnedPilot {
    /// It does not depend on the terms of `design`. `size` is the most people that the trees may see, where
    /// the rows count them. The bins are finer where a trial has shown `promise`.
    pub fn new(
        pilot: &Pilot,
        schema: &Schema,
        design: &Design,
        size: f64,
        promise: Option<&Promise>,
    ) -> Result<Self> {
        let copies = pilot.copies(size);
        let people = copies.iter().sum::<u32>() as usize;
        ensure(people * BYTES_FOR_A_PERSON * (design.learner.inputs.len() + RESPONSES_AT_A_TIME))?;
        let of_everyone = vec![(Factor::Base(EVERYONE), unit(INTERCEPT, INTERCEPT + 1))];
        let weights = pilot.values(&design.with_terms([]), &[], &[of_everyone])?.remove(0);
        let (in_trial, after) = SEARCH.rows_for_edges;
        // Every row is read where that keeps their order from mattering.
        let is_whole = copies.len() as u64 == schema.rows && copies.len() as f64 <= SEARCH.pilot.least_rows;
        let stride = if is_whole { 1 } else { copies.len().div_ceil(promise.map_or(in_trial, |_| after)) };
        let bin = |(number, (input, fill)): (usize, (&Input, Option<f64>))| {
            let column = input.column.expect("the inputs are of these data");
            let values = pilot.filled(column, fill);
            let tried = promise.map(|promise| &promise.0[number]);
            let binning = binning(&schema.columns[column].kind, &values, people, stride, tried);
            let mut bins = vec![0; values.len()];
            binning.apply(&values, &mut bins);
            (binning, bins)
        };
        let (binnings, bins) =
            design.learner.inputs.par_iter().zip(design.input_fills()).enumerate().map(bin).unzip();
        Ok(Self { weights, copies, binnings, bins })
    }
}

fn binning(
    kind: &Kind,
    values: &[f64],
    people: usize,
    stride: usize,
    tried: Option<&(Binning, Vec<f64>)>,
) -> Binning {
    match kind {
        Kind::Categorical(levels) => {
            let share_in_pilot = people as f64 / levels.iter().sum::<u64>() as f64;
            Binning::of_levels(levels, (SEARCH.rows_to_fill_a_leaf() / share_in_pilot) as u64)
        }
        Kind::Numeric(_) => {
            let focus = tried.map(|(binning, importances)| binning.focus(importances));
            let weight_of = |value| focus.as_ref().map_or(1.0, |focus| focus(value));
            let bins = if tried.is_some() { MAX_BINS } else { people.div_ceil(SEARCH.rows_in_a_trial_bin) };
            Binning::of_numbers(values.iter().copied().step_by(stride).collect(), bins, weight_of)
        }
    }
}
