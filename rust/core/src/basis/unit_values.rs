//! A number for each unit of a study that compares units with themselves.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::packed::Packed;

#[derive(Clone, Deserialize, Serialize)]
pub struct UnitValues {
    /// The column of the units' codes.
    pub column: usize,
    /// The code of each value, ascending. It is empty if they run from 0 with no gap.
    codes: Arc<Packed<u32>>,
    values: Arc<Packed<f64>>,
}

impl UnitValues {
    /// `codes` must ascend.
    pub fn new(column: usize, codes: &[u32], values: Vec<f64>) -> Self {
        let has_gaps = codes.last().is_some_and(|&last| last as usize >= codes.len());
        let codes = if has_gaps { codes.to_vec() } else { Vec::new() };
        Self { column, codes: Arc::new(Packed(codes)), values: Arc::new(Packed(values)) }
    }

    pub fn at(&self, code: f64) -> f64 {
        let code = code as u32;
        let place =
            if self.codes.is_empty() { Some(code as usize) } else { self.codes.binary_search(&code).ok() };
        place.and_then(|place| self.values.get(place)).copied().unwrap_or(0.0)
    }
}
