//! Vector kernels, dispatched at run time on the instruction set.
//!
//! Matrix kernels use explicit vectors. Element-wise kernels are branch-free loops that the
//! compiler vectorises once for each instruction set.

mod ahead;
mod bits;
mod cross;
#[allow(unsafe_code)]
mod descend;
mod dispatch;
pub mod elementary;
#[allow(unsafe_code)]
mod large;
mod matrix;
mod partition;
#[allow(unsafe_code)]
mod product;
mod real;
mod reduce;
mod scatter;
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86;

pub use ahead::{Ahead, prefetch_at};
pub use bits::{WORD, list_bits, list_many_bits, word_of};
pub use cross::{BAND, cross, gram};
pub use descend::{DESCENDING, Descent, Step};
pub(crate) use dispatch::{arch, at_most_avx2, vectorised};
pub use dispatch::{has_avx512, instruction_set, once};
pub use large::{MANY_REGRESSORS, add_lower, as_faer, as_faer_mut, gram_in_blocks, lower_product_in_blocks};
pub use matrix::{
    Lanes, PANEL, aligned, block, convert, corner, corner_mut, panels, panels_mut, row_of, row_of_mut,
    symmetric, update,
};
pub use partition::partition;
pub use product::{Mode, product};
pub use real::Real;
pub use reduce::{describe, dot, extremes, least_where, sum_of};
pub use scatter::{SCATTERED, SingleLanes, scatter_single};

#[cfg(test)]
pub(crate) mod tests;
