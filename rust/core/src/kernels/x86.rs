//! Instructions that pulp's portable interface lacks.

use std::arch::x86_64::*;

use pulp::Simd;

/// Asks for `values` to be brought near, since a tile reads more columns than the hardware tracks.
#[inline(always)]
pub fn prefetch<T>(values: &[T]) {
    for value in values.iter().step_by(64 / size_of::<T>()) {
        // SAFETY: a prefetch is a hint that cannot fault, and every x86-64 has it.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(value).cast()) };
    }
}

/// The sum of the eight lanes of each vector.
#[inline(always)]
pub fn sum_four<S: Simd>(_: S, vectors: [S::f64s; 4]) -> [f64; 4] {
    assert_eq!(std::any::TypeId::of::<S>(), std::any::TypeId::of::<pulp::x86::V4>());
    let [a, b, c, d]: [__m512d; 4] = pulp::bytemuck::cast(vectors);
    // SAFETY: a value of the type `V4` exists only on a processor that has AVX-512.
    pulp::bytemuck::cast(unsafe {
        let ab = _mm512_add_pd(_mm512_unpacklo_pd(a, b), _mm512_unpackhi_pd(a, b));
        let cd = _mm512_add_pd(_mm512_unpacklo_pd(c, d), _mm512_unpackhi_pd(c, d));
        let pairs = _mm512_add_pd(_mm512_shuffle_f64x2::<0x44>(ab, cd), _mm512_shuffle_f64x2::<0xee>(ab, cd));
        let halves = _mm512_shuffle_f64x2::<0xd8>(pairs, pairs);
        _mm256_add_pd(_mm512_castpd512_pd256(halves), _mm512_extractf64x4_pd::<1>(halves))
    })
}
