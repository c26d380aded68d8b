//! What no imputation can know: a column that an arm never shows, or two that it never shows together.

use super::data::Incomplete;
use super::gaps::Gaps;
use crate::error::Result;

/// Two columns that no row of an arm has both of. They are the same if no row has the one.
pub struct BlindSpot {
    /// The earlier first.
    pub columns: (usize, usize),
    /// Its code, which is 0 for a dose.
    pub arm: usize,
}

/// A value that is known from the rest of its unit counts as seen.
pub fn blind_spots(data: &Incomplete) -> Result<Vec<BlindSpot>> {
    data.check()?;
    let gaps: &Vec<_> = &(0..data.columns.len()).map(|column| Gaps::of(data, column)).collect();
    let mut members = vec![Vec::new(); data.arm().map_or(1, |arm| data.kinds.levels[arm])];
    for row in (0..data.rows()).filter(|&row| data.arm().is_none_or(|arm| gaps[arm].is_known(row))) {
        members[data.arm().map_or(0, |arm| data.columns[arm][gaps[arm].source(row)] as usize)].push(row);
    }
    let lacking: Vec<_> = (0..gaps.len()).filter(|&column| !gaps[column].drawn.is_empty()).collect();
    let mut found = Vec::new();
    for (arm, rows) in members.iter().enumerate() {
        for (place, &first) in lacking.iter().enumerate() {
            let is_hidden = |&&second: &&usize| {
                !rows.iter().any(|&row| gaps[first].is_known(row) && gaps[second].is_known(row))
            };
            found.extend(
                lacking[place..]
                    .iter()
                    .filter(is_hidden)
                    .map(|&second| BlindSpot { columns: (first, second), arm }),
            );
        }
    }
    Ok(found)
}
