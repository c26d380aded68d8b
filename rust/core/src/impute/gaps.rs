//! Which gaps of a column must be drawn, and which are known from the rest of their unit.

use std::collections::HashMap;

use super::data::{ColumnRole, Incomplete};
use super::settings::IMPUTE;

/// The source of a value that no row supplies.
const UNKNOWN: u32 = u32::MAX;

/// The gaps of one column.
pub struct Gaps {
    /// For each row, the row that has its value. It is empty if the column has no gaps.
    pub sources: Vec<u32>,
    /// The rows whose value is drawn, in ascending order.
    pub drawn: Vec<u32>,
    /// Rows that take the value which is drawn for another of their unit, each with that other.
    pub followers: Vec<(u32, u32)>,
    /// Whether all the rows of a unit have one value.
    pub is_fixed: bool,
}

impl Gaps {
    pub fn of(data: &Incomplete, column: usize) -> Self {
        let values = data.columns[column];
        let fixed = data.clusters.iter().find_map(|&units| Some((units, fixed_for(data, column, units)?)));
        let mut gaps =
            Self { sources: Vec::new(), drawn: Vec::new(), followers: Vec::new(), is_fixed: fixed.is_some() };
        let lacking: Vec<_> = (0..values.len() as u32).filter(|&row| values[row as usize].is_nan()).collect();
        if !lacking.is_empty() {
            gaps.sources = (0..values.len() as u32).collect();
        }
        lacking.iter().for_each(|&row| gaps.sources[row as usize] = UNKNOWN);
        let Some((units, mut leaders)) = fixed else { return Self { drawn: lacking, ..gaps } };
        for row in lacking {
            let leader = *leaders[units[row as usize] as usize].get_or_insert(row);
            if !values[leader as usize].is_nan() {
                gaps.sources[row as usize] = leader;
            } else if leader == row {
                gaps.drawn.push(row);
            } else {
                gaps.followers.push((row, leader));
            }
        }
        gaps
    }

    pub fn is_known(&self, row: usize) -> bool {
        self.sources.get(row) != Some(&UNKNOWN)
    }

    /// The row that has the value of a row which is known.
    pub fn source(&self, row: usize) -> usize {
        self.sources.get(row).map_or(row, |&source| source as usize)
    }
}

/// For each unit, a row that has the column's value, if no unit has two values and that is not by chance.
fn fixed_for(data: &Incomplete, column: usize, units: &[u32]) -> Option<Vec<Option<u32>>> {
    let values = data.columns[column];
    let mut first_seen = vec![None; values.len()];
    let mut sizes = vec![0.0; values.len()];
    let mut counts = HashMap::<u64, f64>::new();
    let mut has_pair = false;
    for (row, (&unit, &value)) in (0..).zip(units.iter().zip(values)) {
        sizes[unit as usize] += 1.0;
        if value.is_nan() {
            continue;
        }
        let first: u32 = *first_seen[unit as usize].get_or_insert(row);
        if values[first as usize] != value {
            return None;
        }
        has_pair |= first != row;
        *counts.entry((value + 0.0).to_bits()).or_default() += 1.0;
    }
    // A mediator or an outcome that was measured once in each unit may well differ on its other rows.
    let is_measured_later = matches!(data.kinds.roles[column], ColumnRole::Mediator | ColumnRole::Outcome);
    let seen: f64 = counts.values().sum();
    let chance_of_differing = 1.0 - counts.values().map(|count| count * count).sum::<f64>() / (seen * seen);
    let pairs: f64 = sizes.iter().map(|size| size * (size - 1.0) / 2.0).sum();
    // Were the rows independent, the pairs that are seen and differ would be about Poisson with this mean.
    let expected = pairs * (seen / values.len() as f64).powi(2) * chance_of_differing;
    ((has_pair || !is_measured_later) && (-expected).exp() < IMPUTE.by_chance).then_some(first_seen)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::impute::data::ColumnKinds;

    fn gaps_of(values: &[f64], role: ColumnRole) -> Gaps {
        let units: Vec<_> = (0..values.len() as u32).map(|row| row / 4).collect();
        let kinds = ColumnKinds { levels: vec![0], roles: vec![role] };
        Gaps::of(&Incomplete { columns: vec![values], clusters: vec![&units], kinds }, 0)
    }

    #[test]
    fn a_value_on_each_units_first_row_is_fixed_if_it_is_a_covariate() {
        let mut values: Vec<_> =
            (0..200).map(|row| if row % 4 == 0 { f64::from(row) } else { f64::NAN }).collect();
        values[8] = f64::NAN;
        let baseline = gaps_of(&values, ColumnRole::Covariate);
        assert_eq!((baseline.source(7), baseline.drawn), (4, vec![8]));
        assert_eq!(baseline.followers, [(9, 8), (10, 8), (11, 8)]);
        assert!(!gaps_of(&values, ColumnRole::Mediator).is_fixed);
    }

    #[test]
    fn a_few_rows_that_agree_by_chance_are_not_fixed() {
        let nan = f64::NAN;
        assert!(!gaps_of(&[1.0, 1.0, nan, nan, 0.0, nan, nan, nan], ColumnRole::Covariate).is_fixed);
    }
}
