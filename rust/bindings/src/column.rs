//! A NumPy array of any type that the core reads.

use calmed_core::Values;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

#[derive(FromPyObject)]
pub enum Column<'py> {
    F64(PyReadonlyArray1<'py, f64>),
    F32(PyReadonlyArray1<'py, f32>),
    I32(PyReadonlyArray1<'py, i32>),
    I16(PyReadonlyArray1<'py, i16>),
    I8(PyReadonlyArray1<'py, i8>),
}

impl Column<'_> {
    pub fn values(&self) -> PyResult<Values<'_>> {
        Ok(match self {
            Self::F64(array) => Values::F64(array.as_slice()?),
            Self::F32(array) => Values::F32(array.as_slice()?),
            Self::I32(array) => Values::I32(array.as_slice()?),
            Self::I16(array) => Values::I16(array.as_slice()?),
            Self::I8(array) => Values::I8(array.as_slice()?),
        })
    }
}
