//! Arrays and tuples that tell their types to the generated stub. NumPy's crate gives none.

use numpy::ndarray::{self, Dimension, Ix1, Ix2};
use numpy::{Element, IntoPyArray, PyArray};
use pyo3::inspect::PyStaticExpr;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use pyo3::{type_hint_identifier, type_hint_subscript};

pub trait Scalar: Element {
    const NAME: &str;
}

impl Scalar for f64 {
    const NAME: &str = "float64";
}

impl Scalar for u64 {
    const NAME: &str = "uint64";
}

impl Scalar for u32 {
    const NAME: &str = "uint32";
}

pub struct Array<T, D>(Py<PyArray<T, D>>);
pub type Vector<T = f64> = Array<T, Ix1>;
pub type Matrix = Array<f64, Ix2>;

pub fn array<T: Scalar, D: Dimension>(py: Python<'_>, values: ndarray::Array<T, D>) -> Array<T, D> {
    Array(values.into_pyarray(py).unbind())
}

impl<'py, T: Scalar, D> IntoPyObject<'py> for &Array<T, D> {
    type Target = PyArray<T, D>;
    type Output = Bound<'py, Self::Target>;
    type Error = PyErr;
    const OUTPUT_TYPE: PyStaticExpr = type_hint_subscript!(
        type_hint_identifier!("numpy.typing", "NDArray"),
        type_hint_identifier!("numpy", T::NAME)
    );

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        Ok(self.0.bind(py).clone())
    }
}

impl<'py, T: Scalar, D> IntoPyObject<'py> for Array<T, D> {
    type Target = PyArray<T, D>;
    type Output = Bound<'py, Self::Target>;
    type Error = PyErr;
    const OUTPUT_TYPE: PyStaticExpr = <&Self>::OUTPUT_TYPE;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        Ok(self.0.into_bound(py))
    }
}

/// Python gets it as a tuple, which it can hash and cannot change.
#[derive(Clone, Default, FromPyObject, PartialEq)]
pub struct Tuple<T>(pub Vec<T>);

impl<'py, T: Clone + IntoPyObject<'py>> IntoPyObject<'py> for &Tuple<T> {
    type Target = PyTuple;
    type Output = Bound<'py, PyTuple>;
    type Error = PyErr;
    const OUTPUT_TYPE: PyStaticExpr = type_hint_subscript!(
        type_hint_identifier!("builtins", "tuple"),
        T::OUTPUT_TYPE,
        PyStaticExpr::Constant { value: pyo3::inspect::PyStaticConstant::Ellipsis }
    );

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        PyTuple::new(py, self.0.iter().cloned())
    }
}
