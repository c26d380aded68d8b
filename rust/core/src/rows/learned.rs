//! The learned columns of one part of the data. Each is made once, and then read like any other column.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Serialize};

use super::values::Values;
use crate::error::Result;
use crate::packed;

/// The columns that a part keeps besides those in use, the least lately used going first. Derived: it
/// is room for a fit's and a follow-up's, and bounds the memory. One that is gone is only made again.
const SPARE_COLUMNS: usize = 32;

/// A value for each row of a part.
#[derive(Deserialize, Serialize)]
pub enum LearnedValues {
    /// What trees predict, which has no more digits than this.
    Single(#[serde(with = "packed::values")] Vec<f32>),
    /// A function of a straight line. Rounding would hide that other terms can span it exactly.
    Double(#[serde(with = "packed::values")] Vec<f64>),
    /// For each row in turn, its slot in each of some divisions into neighbourhoods.
    Slots(#[serde(with = "packed::values")] Vec<u16>),
}

impl LearnedValues {
    pub(crate) fn values(&self) -> Values<'_> {
        match self {
            Self::Single(values) => Values::F32(values),
            Self::Double(values) => Values::F64(values),
            Self::Slots(slots) => Values::I16(pulp::bytemuck::cast_slice(slots)),
        }
    }

    pub(crate) fn slots(&self) -> &[u16] {
        if let Self::Slots(slots) = self { slots } else { &[] }
    }
}

/// A column under its key, which is a digest of all that its values depend on besides the rows.
pub type Keyed = (u64, Arc<LearnedValues>);

/// The columns made so far. A clone shares them.
#[derive(Clone, Default)]
pub struct LearnedColumns(Arc<Mutex<Vec<Keyed>>>);

impl LearnedColumns {
    /// Starts with columns that were made before, of the same rows.
    pub fn of(columns: Vec<Keyed>) -> Self {
        Self(Arc::new(Mutex::new(columns)))
    }

    /// Every column.
    pub fn all(&self) -> Vec<Keyed> {
        self.lock().clone()
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Keyed>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn get(&self, key: u64) -> Option<Arc<LearnedValues>> {
        let mut columns = self.lock();
        let place = columns.iter().position(|(known, _)| *known == key)?;
        columns[place..].rotate_left(1);
        columns.last().map(|(_, values)| values.clone())
    }

    pub(crate) fn get_or_make(
        &self,
        key: u64,
        make: impl FnOnce() -> Result<LearnedValues>,
    ) -> Result<Arc<LearnedValues>> {
        if let Some(known) = self.get(key) {
            return Ok(known);
        }
        let made = Arc::new(make()?);
        self.add(key, made.clone());
        Ok(made)
    }

    pub(crate) fn add(&self, key: u64, values: Arc<LearnedValues>) {
        let mut columns = self.lock();
        columns.retain(|(known, _)| *known != key);
        columns.push((key, values));
    }

    /// Lets go of the oldest columns, beyond those that a pass has just used and the spare ones.
    pub(crate) fn trim(&self, in_use: usize) {
        let mut columns = self.lock();
        let surplus = columns.len().saturating_sub(in_use + SPARE_COLUMNS);
        columns.drain(..surplus);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_column_that_goes_is_the_one_least_lately_used() {
        let columns = LearnedColumns::default();
        let insert = |key| columns.add(key, Arc::new(LearnedValues::Single(Vec::new())));
        (0..SPARE_COLUMNS as u64).for_each(insert);
        assert!(columns.get(0).is_some());
        insert(1000);
        columns.trim(0);
        assert!(columns.get(0).is_some() && columns.get(1).is_none() && columns.get(2).is_some());
    }
}
