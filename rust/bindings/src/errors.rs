//! Carries the core's errors across to Python, and its requests back.

use calmed_core::Error;
use pyo3::exceptions::{PyException, PyKeyboardInterrupt, PyMemoryError};
use pyo3::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

pyo3::create_exception!(calmed._core, Refusal, PyException, "The core gave no result, for the reason given.");
pyo3::create_exception!(calmed._core, TooManyTerms, Refusal, "The basis would have this many terms.");
pyo3::create_exception!(calmed._core, OutOfMemory, PyMemoryError, "The system has refused some memory.");
pyo3::create_exception!(calmed._core, Unbalanced, Refusal, "The solver could not balance the rows.");

pub fn refusal(error: Error) -> PyErr {
    match error {
        Error::Stopped => PyKeyboardInterrupt::new_err(()),
        Error::TooManyTerms(terms) => TooManyTerms::new_err(terms),
        Error::OutOfMemory(bytes) => OutOfMemory::new_err(format!(
            "The analysis needs a further {} MB, and the system has refused them. Ask for fewer replicates, \
             terms or outcomes at a time, or stream the rows from Parquet.",
            bytes.div_ceil(1_000_000)
        )),
        Error::Unbalanced => Unbalanced::new_err(()),
        Error::Invalid(reason) => invalid(reason),
    }
}

pub fn invalid(reason: impl ToString) -> PyErr {
    Refusal::new_err(reason.to_string())
}

pub fn to_json(value: &impl Serialize) -> PyResult<String> {
    serde_json::to_string(value).map_err(invalid)
}

pub fn from_json<T: DeserializeOwned>(json: &str) -> PyResult<T> {
    serde_json::from_str(json).map_err(invalid)
}

/// The case of an enum that has this name.
pub fn named<T: DeserializeOwned>(name: &str) -> PyResult<T> {
    serde_json::from_value(name.into()).map_err(invalid)
}
