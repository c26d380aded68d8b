//! What a fit found out about its links. Saved results hold it as JSON.

use calmed_core::{Distance, Name};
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
            Name::Fitted => "Fitted",
            Name::Section(_) => "Section",
            Name::LogShare(_) => "LogShare",
            Name::UnitEffect(_) => "UnitEffect",
        }
    }

    /// It is `None` for a learned column, and for what is made of the units.
    #[getter]
    fn column(&self) -> Option<usize> {
        self.0.column()
    }

    /// The code of a level, the place of a knot, or the number of a learned column, a cell or a term.
    #[getter]
    fn at(&self) -> f64 {
        match self.0 {
            Name::Level(_, code) => code.into(),
            Name::Step(_, knot) | Name::Hinge(_, knot) => knot,
            Name::Learned(number) | Name::LogShare(number) | Name::UnitEffect(number) => number as f64,
            _ => 0.0,
        }
    }
}

/// One of the core's values as Python gets it. `From` cannot do this for `Vec` and `Option`.
pub trait FromCore<T> {
    fn from_core(value: T) -> Self;
}

macro_rules! as_they_are {
    ($($kind:ty),*) => {$(
        impl FromCore<$kind> for $kind {
            fn from_core(value: $kind) -> Self {
                value
            }
        }
    )*};
}

as_they_are!(bool, usize, u64, f64);

impl FromCore<f64> for Number {
    fn from_core(value: f64) -> Self {
        Self(value)
    }
}

impl FromCore<Distance> for f64 {
    fn from_core(distance: Distance) -> Self {
        distance.0
    }
}

impl FromCore<Name> for Factor {
    fn from_core(name: Name) -> Self {
        Self(name)
    }
}

impl<T, U: FromCore<T>> FromCore<Option<T>> for Option<U> {
    fn from_core(value: Option<T>) -> Self {
        value.map(U::from_core)
    }
}

impl<T, U: FromCore<T>> FromCore<Vec<T>> for Vec<U> {
    fn from_core(values: Vec<T>) -> Self {
        values.into_iter().map(U::from_core).collect()
    }
}

/// Each has the fields of its namesake in the core, which says what they mean.
macro_rules! classes {
    ($($name:ident { $($(#[$note:meta])* $field:ident: $kind:ty),* $(,)? })*) => {$(
        #[pyclass(frozen, get_all, module = "calmed._core")]
        #[derive(Clone, Deserialize, Serialize)]
        pub struct $name { $($(#[$note])* pub $field: $kind),* }

        impl FromCore<calmed_core::$name> for $name {
            fn from_core(value: calmed_core::$name) -> Self {
                Self { $($field: FromCore::from_core(value.$field)),* }
            }
        }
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
    Overlap { worst: Option<Culprit>, by_chance: bool, #[serde(default)] among_like_rows: bool, separation: Option<f64>, heap: Option<Heap> }
    Heap { dose: f64, share: f64, share_at_new_dose: f64 }
    Bias { means: Vec<Number>, covariance: Vec<Vec<Number>>, #[serde(default)] is_rugged: bool }
    Weighting { distance: f64, softness: f64 }
    Dependence { term: Vec<Factor>, p_value: Number }
    FollowUp {
        events: Vec<f64>,
        #[serde(default)] competing: Vec<f64>,
        censored: Vec<f64>,
        #[serde(default)] unfollowed: Vec<f64>,
        dependence: Option<Dependence>,
        #[serde(default)] is_corrected: bool,
    }
}

#[pyclass(frozen, get_all, module = "calmed._core")]
#[derive(Clone, Deserialize, Serialize)]
pub struct Findings {
    pub diagnostics: Vec<Option<Diagnostics>>,
    pub overlaps: Vec<Overlap>,
    pub weightings: Vec<Weighting>,
    pub failures: Vec<Failure>,
    pub deviation: f64,
    pub bias: Option<Bias>,
    /// What the second-order correction added to each mean. Empty if there was none.
    #[serde(default)]
    pub corrections: Vec<Number>,
    #[serde(default)]
    pub lacks_correction: bool,
    pub follow_up: Option<FollowUp>,
    pub telling_gap: Option<Dependence>,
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
