//! Carries the core's errors and messages across to Python.

use calmed_core::Error;
use pyo3::exceptions::{PyException, PyKeyboardInterrupt};
use pyo3::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

pyo3::create_exception!(
    calmed._core,
    Refusal,
    PyException,
    "The core gave no result. The arguments are a kind and its details."
);

pub fn refusal(error: Error) -> PyErr {
    match error {
        Error::Stopped => PyKeyboardInterrupt::new_err(()),
        Error::TooManyTerms(terms) => Refusal::new_err(("terms", terms.to_string())),
        Error::NoWeights(failures) => {
            to_json(&failures).map_or_else(|error| error, |json| Refusal::new_err(("weights", json)))
        }
        Error::Invalid(reason) => invalid(reason),
    }
}

pub fn invalid(reason: impl ToString) -> PyErr {
    Refusal::new_err(("invalid", reason.to_string()))
}

pub fn to_json(value: &impl Serialize) -> PyResult<String> {
    serde_json::to_string(value).map_err(invalid)
}

pub fn from_json<T: DeserializeOwned>(json: &str) -> PyResult<T> {
    serde_json::from_str(json).map_err(invalid)
}
