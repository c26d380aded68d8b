//! Vector kernels, dispatched at run time on the instruction set.
//!
//! Matrix kernels use explicit vectors. Element-wise kernels are branch-free loops that the
//! compiler vectorises once for each instruction set.

mod cross;
pub mod elementary;
#[allow(unsafe_code)]
mod product;
mod reduce;
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86;

use std::sync::OnceLock;

use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, Axis, s};
use pulp::Arch;

pub use cross::{BAND, cross, gram};
pub use product::{Mode, product};
pub use reduce::{dot, extremes, sum_of};
#[cfg(target_arch = "x86_64")]
pub use x86::prefetch;

#[cfg(not(target_arch = "x86_64"))]
pub fn prefetch<T>(_: &[T]) {}

/// The long side of every kernel operand is a multiple of this, so no kernel has a ragged end.
pub const PANEL: usize = 32;

/// Evaluates an expression with the chosen instruction set enabled.
///
/// The first argument names a `bool` that says whether fused multiply-add is cheap. Closures in the
/// expression must capture by value, or each store forces a reload and the loop stays scalar.
macro_rules! vectorised {
    (|$fused:pat_param| $body:expr) => {
        match $crate::kernels::arch() {
            pulp::Arch::Scalar => {
                let $fused = false;
                $body
            }
            arch => arch.dispatch($crate::kernels::once(
                #[inline(always)]
                move || {
                    let $fused = true;
                    $body
                },
            )),
        }
    };
}
pub(crate) use vectorised;

/// Makes a closure `FnOnce` alone. Any other is called through a shim that lacks the instruction set.
#[inline(always)]
pub fn once<T, F: FnOnce() -> T>(closure: F) -> F {
    closure
}

/// The instruction sets of this machine, best first.
fn available() -> Vec<(&'static str, Arch)> {
    let mut sets = Vec::new();
    #[cfg(target_arch = "x86_64")]
    {
        sets.extend(pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))));
        sets.extend(pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))));
    }
    #[cfg(target_arch = "aarch64")]
    sets.extend(pulp::aarch64::Neon::try_new().map(|simd| ("neon", Arch::Neon(simd))));
    sets.push(("scalar", Arch::Scalar));
    sets
}

fn chosen() -> (&'static str, Arch) {
    static CHOSEN: OnceLock<(&str, Arch)> = OnceLock::new();
    *CHOSEN.get_or_init(|| {
        let sets = available();
        let wanted = std::env::var("CALMED_SIMD").unwrap_or_default();
        *sets.iter().find(|set| set.0 == wanted).unwrap_or(&sets[0])
    })
}

/// The instruction set in use: the best one, unless `CALMED_SIMD` names another of this machine.
pub fn instruction_set() -> &'static str {
    chosen().0
}

pub(crate) fn arch() -> Arch {
    #[cfg(test)]
    if let Some(arch) = tests::FORCED.get() {
        return arch;
    }
    chosen().1
}

/// A zero matrix whose rows start on cache lines and lie `columns + gap` apart.
///
/// A gap keeps rows of a power-of-two length out of each other's cache sets.
pub fn aligned(rows: usize, columns: usize, gap: usize) -> Array2<f64> {
    let size = rows * (columns + gap);
    let buffer = Array1::<f64>::zeros(size + 8);
    let start = buffer.as_ptr().align_offset(64).min(8);
    buffer
        .slice_move(s![start..start + size])
        .into_shape_with_order((rows, columns + gap))
        .expect("the slice has the size of the shape")
        .slice_move(s![.., ..columns])
}

/// The top left corner of a matrix, at a fraction of the cost of `slice`.
#[inline(always)]
pub fn corner(matrix: ArrayView2<'_, f64>, rows: usize, columns: usize) -> ArrayView2<'_, f64> {
    matrix.split_at(Axis(0), rows).0.split_at(Axis(1), columns).0
}

/// The top left corner of a matrix, to write to.
#[inline(always)]
pub fn corner_mut(matrix: ArrayViewMut2<'_, f64>, rows: usize, columns: usize) -> ArrayViewMut2<'_, f64> {
    matrix.split_at(Axis(0), rows).0.split_at(Axis(1), columns).0
}

/// One row of a matrix whose rows are contiguous.
#[inline(always)]
pub fn line(matrix: ArrayView2<'_, f64>, row: usize) -> &[f64] {
    let row = matrix.index_axis_move(Axis(0), row);
    row.to_slice().expect("rows are contiguous")
}

/// One row of a matrix whose rows are contiguous, to write to.
#[inline(always)]
pub fn line_mut(matrix: ArrayViewMut2<'_, f64>, row: usize) -> &mut [f64] {
    let row = matrix.index_axis_move(Axis(0), row);
    row.into_slice().expect("rows are contiguous")
}

/// Sets `out[i] = f(out[i], a[i], b[i])`.
#[inline]
pub fn update(out: &mut [f64], a: &[f64], b: &[f64], f: impl Fn(f64, f64, f64) -> f64) {
    vectorised!(|_| for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
        *out = f(*out, *a, *b);
    })
}

#[cfg(test)]
pub(crate) mod tests;
