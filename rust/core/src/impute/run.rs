//! Runs two chains until they agree, and then a branch of one for each imputation.

use rand_distr::{Distribution, Exp1};
use rayon::prelude::*;

use super::chain::{Chain, Study};
use super::convergence::{lags_of_slopes, remembering};
use super::data::Incomplete;
use super::features::Curves;
use super::prediction::Inputs;
use super::settings::IMPUTE;
use super::steps::steps;
use super::sweep::Sweeper;
use crate::error::Result;
use crate::memory::ensure;
use crate::monitor::Monitor;
use crate::random::{Stream, stream};

/// The chains that are compared.
const CHAINS: usize = 2;
/// What a sweep holds of a row, in copies of its features. Derived: a bound on the regressions' own.
const COPIES: usize = 4;

/// Every value is copied from a row that has it, so a column keeps its type and its range.
pub struct Imputations {
    /// For each imputation, each column and each of its gaps in turn, the row to copy.
    pub donors: Vec<Vec<Vec<u32>>>,
    /// The sweeps before the first imputation.
    pub sweeps: usize,
    /// The columns that had not converged by then.
    pub unsettled: Vec<usize>,
}

/// Draws `count` imputations, in regressions that hold the terms of `curves`.
pub fn impute(
    data: &Incomplete,
    curves: &[Curves],
    count: usize,
    seed: u64,
    monitor: &Monitor,
) -> Result<Imputations> {
    data.check()?;
    let width = data.columns.len() + curves.iter().map(|fit| fit.basis.design.width()).sum::<usize>();
    let at_once = CHAINS + count.min(rayon::current_num_threads());
    ensure(at_once * COPIES * data.rows() * width * size_of::<f32>())?;
    let study = &Study::new(data, curves);
    let steps = steps(data, &study.gaps, &study.features, monitor)?;
    let steps: &Vec<_> = &steps.iter().map(|step| Inputs::new(study, step)).collect();
    let sweeper = |chain, weights, random| Sweeper {
        study,
        steps,
        chain,
        weights,
        random,
        unsolved: Vec::new(),
        monitor,
    };
    let start = |number: usize| {
        let mut random = Stream::new(stream(seed, number as u64));
        Ok(sweeper(Chain::start(study, &mut random, monitor)?, vec![1.0; data.rows()], random))
    };
    let mut chains = (0..CHAINS).map(start).collect::<Result<Vec<_>>>()?;
    let (lag, mut unsettled) = burn_in(study, &mut chains)?;

    let imputation = |number: usize| {
        let mut random = Stream::new(stream(seed, (CHAINS + number) as u64));
        let weights = bootstrap_weights(study, &mut random);
        let mut own = sweeper(chains[number % CHAINS].chain.clone(), weights, random);
        own.sweep(lag)?;
        monitor.count_replicates(1);
        let donors =
            data.columns.iter().zip(&own.chain.sources).map(|(values, sources)| in_gaps(values, sources));
        Ok((donors.collect(), own.unsolved))
    };
    let (donors, unsolved): (_, Vec<_>) =
        (0..count).into_par_iter().map(imputation).collect::<Result<_>>()?;
    unsettled.extend(unsolved.into_iter().flatten());
    unsettled.sort_unstable();
    unsettled.dedup();
    Ok(Imputations { donors, sweeps: 2 * lag, unsettled })
}

/// Sweeps for two lags, and doubles the lag until the first chain is as far from its own past as from the
/// second. Returns the lag, and the columns for which the longest is too short.
fn burn_in(study: &Study, chains: &mut [Sweeper]) -> Result<(usize, Vec<usize>)> {
    let lags = lags_of_slopes(study);
    let mut lag = lags.iter().fold(1, |most, &lag| lag.max(most)).min(IMPUTE.most_lag);
    chains.par_iter_mut().try_for_each(|one| one.sweep(lag))?;
    loop {
        let earlier = chains[0].chain.sources.clone();
        chains.par_iter_mut().try_for_each(|one| one.sweep(lag))?;
        let mut unsettled = remembering(study, &chains[0].chain, &earlier, &chains[1].chain);
        if unsettled.is_empty() || 2 * lag > IMPUTE.most_lag {
            unsettled.extend((0..lags.len()).filter(|&column| lags[column] > lag));
            return Ok((lag, unsettled));
        }
        lag *= 2;
    }
}

/// An Exp(1) weight for each unit, or else for each row (Rubin, 1981).
fn bootstrap_weights(study: &Study, random: &mut Stream) -> Vec<f32> {
    let draw = |_| Distribution::<f32>::sample(&Exp1, random).max(f32::EPSILON);
    let weights: Vec<_> = (0..study.data.rows()).map(draw).collect();
    match study.units() {
        Some(units) => units.iter().map(|&unit| weights[unit as usize]).collect(),
        None => weights,
    }
}

fn in_gaps(values: &[f64], sources: &[u32]) -> Vec<u32> {
    values.iter().zip(sources).filter(|(value, _)| value.is_nan()).map(|(_, &source)| source).collect()
}
