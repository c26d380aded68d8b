//! Passes and their sums as bytes, for Python to carry between parts of the data.

use calmed_core::ensure_memory;
use postcard::ser_flavors::Size;
use pyo3::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::errors::{invalid, refusal};

/// A vector that grows by doubling holds up to three times its contents while it moves.
const GROWTH: usize = 3;

pub fn pack(value: &impl Serialize) -> PyResult<Vec<u8>> {
    let bytes = postcard::serialize_with_flavor(value, Size::default()).map_err(invalid)?;
    // Python takes a copy.
    ensure_memory(2 * bytes).map_err(refusal)?;
    postcard::to_extend(value, Vec::with_capacity(bytes)).map_err(invalid)
}

pub fn unpack<T: DeserializeOwned>(bytes: &[u8]) -> PyResult<T> {
    ensure_memory(GROWTH * bytes.len()).map_err(refusal)?;
    postcard::from_bytes(bytes).map_err(invalid)
}
