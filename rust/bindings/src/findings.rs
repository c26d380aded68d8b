//! What a fit found out about its links. Saved results hold it as JSON.

use calmed_core::Name;
use pyo3::prelude::*;
use serde::{Deserialize, Serialize};

use crate::errors::{from_json, to_json};

/// JSON has no NaN or infinity, and writes both as null.
#[derive(Clone, Copy, Deserialize, IntoPyObject, IntoPyObjectRef, Serialize)]
#[serde(from = "Option<f64>")]
pub struct Number(f64);

impl From<Option<f64>> for Number {
    fn from(value: Option<f64>) -> Self {
        Self(value.unwrap_or(f64::NAN))
    }
}

/// A variable: a column, one of its levels, or a function of it.
#[pyclass(frozen, module = "calmed._core")]
#[derive(Clone, Deserialize, Serialize)]
pub struct Factor(Name);

pub fn factors(term: Vec<Name>) -> Vec<Factor> {
    term.into_iter().map(Factor).collect()
}

#[pymethods]
impl Factor {
    #[getter]
    fn kind(&self) -> &'static str {
        match self.0 {
            Name::Value(_) => "Value",
            Name::Level(..) => "Level",
            Name::Asinh(_) => "Asinh",
            Name::Log(_) => "Log",
            Name::Step(..) => "Step",
            Name::Hinge(..) => "Hinge",
            Name::Learned(_) => "Learned",
        }
    }

    /// It is `None` for a learned column.
    #[getter]
    fn column(&self) -> Option<usize> {
        self.0.column()
    }

    /// The code of a level, the place of a knot, or the number of a learned column.
    #[getter]
    fn at(&self) -> f64 {
        match self.0 {
            Name::Level(_, code) => code.into(),
            Name::Step(_, knot) | Name::Hinge(_, knot) => knot,
            Name::Learned(number) => number as f64,
            _ => 0.0,
        }
    }
}

/// Each has the fields of its namesake in the core, which says what they mean.
macro_rules! classes {
    ($($name:ident { $($field:ident: $kind:ty),* $(,)? })*) => {$(
        #[pyclass(frozen, get_all, module = "calmed._core")]
        #[derive(Clone, Deserialize, Serialize)]
        pub struct $name { $(pub $field: $kind),* }
    )*};
}

classes! {
    Freedom { share: Number, df: Number }
    Diagnostics {
        iterations: usize,
        n_terms: usize,
        people: Number,
        max_imbalance: Number,
        ess: Number,
        max_weight: Number,
        min_weight: Number,
        n_negative: u64,
        negative_mass: Number,
        n_full_leverage: u64,
        freedom: Option<Freedom>,
    }
    Culprit { term: Vec<Factor>, target: Number, low: Number, high: Number, gap: Number, outside: Option<f64> }
    Failure { link: usize, proven: bool, alone: bool, culprits: Vec<Culprit> }
    Overlap { worst: Option<Culprit>, by_chance: bool, separation: Option<f64> }
    Bias { means: Vec<Number>, covariance: Vec<Vec<Number>>, is_suspected: bool }
    Weighting { distance: f64, softness: f64 }
    Dependence { term: Vec<Factor>, p_value: Number }
    FollowUp { events: Vec<f64>, censored: Vec<f64>, dependence: Option<Dependence> }
    Findings {
        diagnostics: Vec<Option<Diagnostics>>,
        overlaps: Vec<Overlap>,
        weightings: Vec<Weighting>,
        failures: Vec<Failure>,
        deviation: f64,
        bias: Option<Bias>,
        follow_up: Option<FollowUp>,
    }
}

#[pymethods]
impl Findings {
    #[staticmethod]
    fn from_json(json: &str) -> PyResult<Self> {
        from_json(json)
    }

    fn to_json(&self) -> PyResult<String> {
        to_json(self)
    }
}

/// One of the core's values as its namesake here.
pub fn mirror<T: serde::de::DeserializeOwned>(value: &impl Serialize) -> PyResult<T> {
    from_json(&to_json(value)?)
}
