//! Runs a chain for each imputation, from a start that they share.

use rayon::prelude::*;

use super::chain::{Chain, Study};
use super::data::Incomplete;
use super::features::Features;
use super::settings::IMPUTE;
use crate::error::Result;
use crate::memory::ensure;
use crate::monitor::Monitor;
use crate::plan::Model;
use crate::random::{Stream, stream};

/// One imputation. Every value is copied from a row that has it, so a column keeps its type and its range.
pub struct Donors {
    /// For each column and each of its gaps in turn, the row to copy.
    pub rows: Vec<Vec<u32>>,
    /// For each gap in the arms, its code.
    pub arms: Vec<usize>,
}

/// Draws `count` imputations. `curves` is a fit to the same columns, whose terms the regressions then hold.
pub fn impute(
    data: &Incomplete,
    curves: Option<&Model>,
    count: usize,
    seed: u64,
    monitor: &Monitor,
) -> Result<Vec<Donors>> {
    data.check()?;
    let study = Study::new(data, Features::new(data, curves));
    let chains = 1 + count.min(rayon::current_num_threads());
    ensure(chains * data.rows() * size_of::<f32>() * (study.features.width + data.columns.len() + 4))?;
    let mut random = Stream::new(stream(seed, 0));
    let mut start = Chain::start(&study, &mut random);
    for _ in 0..IMPUTE.shared_sweeps {
        start.sweep(&study, &mut random, monitor)?;
    }
    let imputation = |number: usize| {
        let mut random = Stream::new(stream(seed, 1 + number as u64));
        let mut chain = start.clone();
        for _ in 0..IMPUTE.own_sweeps {
            chain.sweep(&study, &mut random, monitor)?;
        }
        monitor.count_replicates(1);
        let rows =
            data.columns.iter().zip(&chain.donors).map(|(values, donors)| in_gaps(values, donors)).collect();
        Ok(Donors { rows, arms: in_gaps(data.arms, &chain.arms) })
    };
    (0..count).into_par_iter().map(imputation).collect()
}

fn in_gaps<T: Copy>(values: &[f64], each: &[T]) -> Vec<T> {
    values.iter().zip(each).filter(|(value, _)| value.is_nan()).map(|(_, &one)| one).collect()
}
