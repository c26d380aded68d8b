//! How many sweeps a chain needs to forget where it was: its *lag*.

use super::chain::{Chain, Study};
use super::data::ColumnRole;
use super::settings::IMPUTE;

/// The standard errors by which a chain's memory must exceed its limit. Derived: of a hundred columns that
/// have forgotten, hardly one seems not to have.
const CLEAR: f64 = 3.0;

/// For each column, the lag of its regression's slopes, which no one row shows.
///
/// A slope of `a` on `b` is fitted partly on draws of `b`, which follow the last slope of `b` on `a`. So a
/// sweep keeps `P(b missing | a seen) · P(a missing | b seen)` of an error. With units, a column also
/// predicts itself, through its mates.
pub fn lags_of_slopes(study: &Study) -> Vec<usize> {
    let Study { data, gaps, .. } = study;
    let rows = data.rows() as f64;
    let is_analysed =
        |&column: &usize| !gaps[column].drawn.is_empty() && data.kinds.roles[column] != ColumnRole::Auxiliary;
    let lacking = |column: usize| {
        let followers = gaps[column].followers.iter().map(|pair| pair.0);
        gaps[column].drawn.iter().copied().chain(followers)
    };
    let counts: Vec<_> = (0..gaps.len()).map(|column| lacking(column).count() as f64).collect();
    let kept_between = |a: usize, b: usize| {
        let both_lacking = lacking(a).filter(|&row| !gaps[b].is_known(row as usize)).count() as f64;
        let both_seen = rows - counts[a] - counts[b] + both_lacking;
        // No sweeps can tell of two columns that are never seen together. The caller is warned of those.
        (both_seen > 0.0)
            .then(|| (1.0 - both_seen / (rows - counts[a])) * (1.0 - both_seen / (rows - counts[b])))
    };
    let lag = |column: usize| {
        let through_mates =
            if study.units().is_some() && !gaps[column].is_fixed { counts[column] / rows } else { 0.0 };
        let others = (0..gaps.len()).filter(is_analysed).filter_map(|other| kept_between(column, other));
        (IMPUTE.memory.ln() / others.fold(through_mates, f64::max).ln()).ceil().max(1.0) as usize
    };
    (0..gaps.len()).map(|column| if is_analysed(&column) { lag(column) } else { 1 }).collect()
}

/// The columns whose gaps are clearly nearer to their `earlier` sources than to those of an `other` chain.
pub fn remembering(study: &Study, chain: &Chain, earlier: &[Vec<u32>], other: &Chain) -> Vec<usize> {
    let remembers = |&column: &usize| {
        let distance = |a: u32, b: u32| match &study.features.columns[column].summary {
            Some(score) if study.data.kinds.levels[column] == 0 => {
                f64::from(score.values[a as usize] - score.values[b as usize]).powi(2)
            }
            _ => f64::from(study.data.columns[column][a as usize] != study.data.columns[column][b as usize]),
        };
        let mut excess = 0.0;
        let mut squares = 0.0;
        for row in study.gaps[column].drawn.iter().map(|&row| row as usize) {
            let now = chain.sources[column][row];
            let apart = (1.0 - IMPUTE.memory) * distance(now, other.sources[column][row]);
            let gap = apart - distance(now, earlier[column][row]);
            excess += gap;
            squares += gap * gap;
        }
        excess > CLEAR * squares.sqrt()
    };
    (0..study.gaps.len()).filter(remembers).collect()
}
