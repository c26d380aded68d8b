//! Instructions that pulp's portable interface lacks.

use std::any::TypeId;
use std::arch::x86_64::*;

use pulp::Simd;
use pulp::bytemuck::cast;
use pulp::x86::{V3, V4};

/// Asks for the cache line at `place` to be brought near. It may be any address.
#[inline(always)]
pub fn prefetch_at<T>(place: *const T) {
    // SAFETY: a prefetch is a hint that cannot fault, and every x86-64 has it.
    unsafe { _mm_prefetch::<_MM_HINT_T1>(place.cast()) };
}

/// The sign of each byte, with the first in the lowest bit.
#[inline(always)]
pub fn sign_bits(bytes: &[i8; 64]) -> u64 {
    let quarters: [__m128i; 4] = cast(*bytes);
    // SAFETY: every x86-64 has SSE2.
    let [a, b, c, d] = quarters.map(|quarter| unsafe { _mm_movemask_epi8(quarter) } as u64);
    a | b << 16 | c << 32 | d << 48
}

/// Interleaves the lines one value at a time, then two, and then four.
#[inline(always)]
pub fn transposed(V3 { avx, .. }: V3, square: [[f32; 8]; 8]) -> [[f32; 8]; 8] {
    let lines: [__m256; 8] = cast(square);
    let mut ones = lines;
    for line in [0, 2, 4, 6] {
        ones[line] = avx._mm256_unpacklo_ps(lines[line], lines[line + 1]);
        ones[line + 1] = avx._mm256_unpackhi_ps(lines[line], lines[line + 1]);
    }
    let mut twos = lines;
    for (line, out) in [(0, 0), (1, 2), (4, 4), (5, 6)] {
        twos[out] = avx._mm256_shuffle_ps::<0x44>(ones[line], ones[line + 2]);
        twos[out + 1] = avx._mm256_shuffle_ps::<0xee>(ones[line], ones[line + 2]);
    }
    let mut fours = lines;
    for line in 0..4 {
        fours[line] = avx._mm256_permute2f128_ps::<0x20>(twos[line], twos[line + 4]);
        fours[line + 4] = avx._mm256_permute2f128_ps::<0x31>(twos[line], twos[line + 4]);
    }
    cast(fours)
}

/// The sum of each vector's lanes, with shuffles that the four share. `None` if there is no such way.
#[inline(always)]
pub fn sum_four_f64<S: Simd>(_: S, vectors: [S::f64s; 4]) -> Option<[f64; 4]> {
    if TypeId::of::<S>() == TypeId::of::<V4>() {
        let [a, b, c, d]: [__m512d; 4] = cast(vectors);
        // SAFETY: a value of the type `V4` exists only on a processor that has AVX-512.
        Some(cast(unsafe {
            let ab = _mm512_add_pd(_mm512_unpacklo_pd(a, b), _mm512_unpackhi_pd(a, b));
            let cd = _mm512_add_pd(_mm512_unpacklo_pd(c, d), _mm512_unpackhi_pd(c, d));
            let pairs =
                _mm512_add_pd(_mm512_shuffle_f64x2::<0x44>(ab, cd), _mm512_shuffle_f64x2::<0xee>(ab, cd));
            let halves = _mm512_shuffle_f64x2::<0xd8>(pairs, pairs);
            _mm256_add_pd(_mm512_castpd512_pd256(halves), _mm512_extractf64x4_pd::<1>(halves))
        }))
    } else if TypeId::of::<S>() == TypeId::of::<V3>() {
        let [a, b, c, d]: [__m256d; 4] = cast(vectors);
        // SAFETY: a value of the type `V3` exists only on a processor that has AVX2.
        Some(cast(unsafe {
            let ab = _mm256_add_pd(_mm256_unpacklo_pd(a, b), _mm256_unpackhi_pd(a, b));
            let cd = _mm256_add_pd(_mm256_unpacklo_pd(c, d), _mm256_unpackhi_pd(c, d));
            _mm256_add_pd(_mm256_blend_pd::<0b1100>(ab, cd), _mm256_permute2f128_pd::<0x21>(ab, cd))
        }))
    } else {
        None
    }
}

/// As [`sum_four_f64`], in single precision.
#[inline(always)]
pub fn sum_four_f32<S: Simd>(_: S, vectors: [S::f32s; 4]) -> Option<[f64; 4]> {
    let halves = if TypeId::of::<S>() == TypeId::of::<V4>() {
        let [a, b, c, d]: [__m512; 4] = cast(vectors);
        // SAFETY: a value of the type `V4` exists only on a processor that has AVX-512.
        unsafe {
            let ab = _mm512_add_ps(_mm512_unpacklo_ps(a, b), _mm512_unpackhi_ps(a, b));
            let cd = _mm512_add_ps(_mm512_unpacklo_ps(c, d), _mm512_unpackhi_ps(c, d));
            let all = _mm512_add_ps(_mm512_shuffle_ps::<0x44>(ab, cd), _mm512_shuffle_ps::<0xee>(ab, cd));
            _mm256_add_ps(_mm512_castps512_ps256(all), _mm512_extractf32x8_ps::<1>(all))
        }
    } else if TypeId::of::<S>() == TypeId::of::<V3>() {
        let [a, b, c, d]: [__m256; 4] = cast(vectors);
        // SAFETY: a value of the type `V3` exists only on a processor that has AVX2.
        unsafe {
            let ab = _mm256_add_ps(_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b));
            let cd = _mm256_add_ps(_mm256_unpacklo_ps(c, d), _mm256_unpackhi_ps(c, d));
            _mm256_add_ps(_mm256_shuffle_ps::<0x44>(ab, cd), _mm256_shuffle_ps::<0xee>(ab, cd))
        }
    } else {
        return None;
    };
    // SAFETY: a processor with either of those types has AVX2.
    Some(cast(unsafe {
        _mm256_cvtps_pd(_mm_add_ps(_mm256_castps256_ps128(halves), _mm256_extractf128_ps::<1>(halves)))
    }))
}
