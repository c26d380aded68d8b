//! Sums of terms by a slot that each row has, in single precision.

use super::dispatch::arch;

/// The terms that a row adds to its slot in one step. Derived: they fill an AVX2 register.
pub const SCATTERED: usize = 8;

/// Some terms on as many rows, or the other way round.
type Square = [[f32; SCATTERED]; SCATTERED];

/// One slot's sums, aligned for the reason that [`Lanes`](super::Lanes) gives.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub struct SingleLanes(pub [f32; SCATTERED]);

/// Adds each row's `weight` times its `terms` to the sums of its slot. The rows are a whole number of panels.
pub fn scatter_single(terms: [&[f32]; SCATTERED], weight: &[f32], slots: &[u16], sums: &mut [SingleLanes]) {
    match arch() {
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V3(simd) => with_shuffles(simd, terms, weight, slots, sums),
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V4(simd) => with_shuffles(*simd, terms, weight, slots, sums),
        _ => scatter(terms, weight, slots, sums, transposed),
    }
}

#[cfg(target_arch = "x86_64")]
fn with_shuffles(
    simd: pulp::x86::V3,
    terms: [&[f32]; SCATTERED],
    weight: &[f32],
    slots: &[u16],
    sums: &mut [SingleLanes],
) {
    simd.vectorize(super::dispatch::once(
        #[inline(always)]
        move || {
            scatter(
                terms,
                weight,
                slots,
                sums,
                #[inline(always)]
                |square| super::x86::transposed(simd, square),
            )
        },
    ))
}

fn transposed(square: Square) -> Square {
    std::array::from_fn(|row| square.map(|line| line[row]))
}

#[inline(always)]
fn scatter(
    terms: [&[f32]; SCATTERED],
    weight: &[f32],
    slots: &[u16],
    sums: &mut [SingleLanes],
    transposed: impl Fn(Square) -> Square,
) {
    let weight = weight.as_chunks::<SCATTERED>().0;
    let slots = &slots.as_chunks::<SCATTERED>().0[..weight.len()];
    let terms = terms.map(|term| &term.as_chunks::<SCATTERED>().0[..weight.len()]);
    for some in 0..weight.len() {
        let mut square = Square::default();
        for term in 0..SCATTERED {
            for row in 0..SCATTERED {
                square[term][row] = terms[term][some][row] * weight[some][row];
            }
        }
        for (added, slot) in transposed(square).into_iter().zip(slots[some]) {
            let SingleLanes(sums) = &mut sums[usize::from(slot)];
            *sums = std::array::from_fn(|term| sums[term] + added[term]);
        }
    }
}
