//! Vector kernels, dispatched at run time on the instruction set.
//!
//! Matrix kernels use explicit vectors. Element-wise kernels are branch-free loops that the
//! compiler vectorises once for each instruction set.

mod ahead;
mod cross;
mod dispatch;
pub mod elementary;
mod matrix;
#[allow(unsafe_code)]
mod product;
mod real;
mod reduce;
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86;

pub use ahead::Ahead;
pub use cross::{BAND, cross, gram};
pub(crate) use dispatch::{arch, vectorised};
pub use dispatch::{instruction_set, once};
pub use matrix::{PANEL, aligned, convert, corner, corner_mut, line, line_mut, symmetric, update};
pub use product::{Mode, product};
pub use real::Real;
pub use reduce::{describe, dot, extremes, least_where, sum_of};
#[cfg(target_arch = "x86_64")]
pub use x86::prefetch;

#[cfg(not(target_arch = "x86_64"))]
pub fn prefetch<T>(_: &[T]) {}

#[cfg(test)]
pub(crate) mod tests;
