//! Elementary functions without branches or tables, for use inside vectorised loops.

use std::hash::{BuildHasherDefault, Hasher};

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use super::dispatch::vectorised;

/// `LN_2` with its low bits cleared, so that a multiple of it by an exponent is exact.
const LN_2_HIGH: f64 = f64::from_bits(LN_2.to_bits() & !0xffff_ffff);
/// The rest of ln 2, including the part that `LN_2` rounds away.
const LN_2_LOW: f64 = (LN_2 - LN_2_HIGH) + 2.319_046_813_846_299_6e-17;
/// Adding this rounds to an integer and leaves it in the low bits.
pub const ROUND: f64 = 1.5 * (1u64 << 52) as f64;

/// The degree at which [`exp`] is good to the last bits.
pub const EXACT: usize = 13;
/// The degree at which [`exp`] is good to 3e-10, which is ample for a bootstrap replicate.
pub const QUICK: usize = 8;

const INVERSE_FACTORIALS: [f64; EXACT + 1] = {
    let mut table = [1.0; EXACT + 1];
    let mut k = 1;
    while k <= EXACT {
        table[k] = table[k - 1] / k as f64;
        k += 1;
    }
    table
};

/// The quintic with the least relative error from `eˣ` within ±ln 2 / 2, which is 1e-7.
const MINIMAX: [f32; 6] = [1.0, 0.999_999_7, 0.499_991_48, 0.166_676_39, 0.041_898_16, 0.008_290_272];

/// The series of `ln((1 + r)/(1 − r))` in `r²`, after its first term.
const ODD_INVERSES: [f64; 10] = [
    2.0 / 3.0,
    2.0 / 5.0,
    2.0 / 7.0,
    2.0 / 9.0,
    2.0 / 11.0,
    2.0 / 13.0,
    2.0 / 15.0,
    2.0 / 17.0,
    2.0 / 19.0,
    2.0 / 21.0,
];

#[inline(always)]
fn mul_add(fused: bool, a: f64, b: f64, c: f64) -> f64 {
    if fused { a.mul_add(b, c) } else { a * b + c }
}

/// `Σ coefficients[k]·xᵏ`, as four chains in `x⁴`. One chain would wait on each multiply-add in turn.
#[inline(always)]
fn polynomial(fused: bool, x: f64, coefficients: &[f64]) -> f64 {
    let square = x * x;
    let mut chains = [0.0; 4];
    for k in (0..coefficients.len()).rev() {
        let is_first = k + 4 >= coefficients.len();
        chains[k % 4] = if is_first {
            coefficients[k]
        } else {
            mul_add(fused, chains[k % 4], square * square, coefficients[k])
        };
    }
    mul_add(fused, mul_add(fused, chains[3], x, chains[2]), square, mul_add(fused, chains[1], x, chains[0]))
}

/// `eˣ`, with `x` held within ±300 so that sums of results neither overflow nor go subnormal.
#[inline(always)]
pub fn exp<const DEGREE: usize>(fused: bool, x: f64) -> f64 {
    let (power_of_two, rest) = reduced::<DEGREE>(fused, x);
    exp_of_rest::<DEGREE>(fused, rest) * power_of_two
}

/// The first half of [`exp`]: a power of two, and the small `rest` whose exponential it multiplies.
#[inline(always)]
pub fn reduced<const DEGREE: usize>(fused: bool, x: f64) -> (f64, f64) {
    let x = x.clamp(-300.0, 300.0);
    let shifted = mul_add(fused, x, LOG2_E, ROUND);
    let power = shifted - ROUND;
    let rest = if DEGREE == EXACT {
        mul_add(fused, power, -LN_2_LOW, mul_add(fused, power, -LN_2_HIGH, x))
    } else {
        mul_add(fused, power, -LN_2, x)
    };
    (f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52), rest)
}

/// The second half of [`exp`].
#[inline(always)]
pub fn exp_of_rest<const DEGREE: usize>(fused: bool, rest: f64) -> f64 {
    mul_add(fused, polynomial(fused, rest, &INVERSE_FACTORIALS[1..=DEGREE]), rest, 1.0)
}

/// `eˣ` in single precision, with `x` held within ±40 so that products of results stay normal.
#[inline(always)]
pub fn exp_single(fused: bool, x: f32) -> f32 {
    const ROUND: f32 = 1.5 * (1u32 << 23) as f32;
    let mul_add = |a: f32, b: f32, c: f32| if fused { a.mul_add(b, c) } else { a * b + c };
    let x = x.clamp(-40.0, 40.0);
    let shifted = mul_add(x, std::f32::consts::LOG2_E, ROUND);
    let rest = mul_add(shifted - ROUND, -std::f32::consts::LN_2, x);
    let mut series = MINIMAX[5];
    for k in (0..5).rev() {
        series = mul_add(series, rest, MINIMAX[k]);
    }
    f32::from_bits(series.to_bits().wrapping_add(shifted.to_bits() << 23))
}

/// The natural logarithm of a positive normal number.
#[inline(always)]
pub fn ln(fused: bool, x: f64) -> f64 {
    // x = mantissa · 2^power, with the mantissa within a factor √2 of 1.
    let biased = x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits()) >> 52;
    let mantissa = f64::from_bits(x.to_bits().wrapping_sub(biased.wrapping_sub(1023) << 52));
    let power = f64::from_bits(ROUND.to_bits() + biased) - (ROUND + 1023.0);
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let series = mul_add(fused, polynomial(fused, ratio * ratio, &ODD_INVERSES), ratio * ratio, 2.0);
    mul_add(fused, power, LN_2, series * ratio)
}

/// The natural logarithm in single precision.
///
/// It fuses nothing, so that random draws made with it are the same on every machine.
#[inline(always)]
pub fn ln_single(x: f32) -> f32 {
    let offset = 1f32.to_bits() - std::f32::consts::FRAC_1_SQRT_2.to_bits();
    let power = (x.to_bits().wrapping_add(offset) >> 23) as i32 - 127;
    let mantissa = f32::from_bits(x.to_bits().wrapping_sub((power as u32) << 23));
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let square = ratio * ratio;
    let series = 2.0 + square * (2.0 / 3.0 + square * (2.0 / 5.0 + square * (2.0 / 7.0)));
    power as f32 * std::f32::consts::LN_2 + series * ratio
}

/// Replaces each of `values` by `then` of its inverse hyperbolic sine, to an absolute error near 1e-16.
///
/// The root and the logarithm have a loop each. Together they are too long for the processor to overlap.
pub fn asinh_in_place(values: &mut [f64], then: impl Fn(f64) -> f64) {
    vectorised!(|fused| {
        for x in &mut *values {
            *x = (x.abs() + mul_add(fused, *x, *x, 1.0).sqrt()).copysign(*x);
        }
        for x in values {
            *x = then(ln(fused, x.abs()).copysign(*x));
        }
    })
}

const MIXERS: [u64; 2] = [0xbf58_476d_1ce4_e5b9, 0x94d0_49bb_1331_11eb];

/// SplitMix64's output function (Steele, Lea and Flood, 2014), which spreads any key over 64 bits.
#[inline(always)]
pub fn mix(state: u64) -> u64 {
    let z = (state ^ (state >> 30)).wrapping_mul(MIXERS[0]);
    let z = (z ^ (z >> 27)).wrapping_mul(MIXERS[1]);
    z ^ (z >> 31)
}

/// The leading 31 bits of [`mix`], from the halves of its state. Only AVX-512 multiplies whole states in a vector.
#[inline(always)]
pub fn leading_of_mix(mut high: u32, mut low: u32) -> i32 {
    for (shift, mixer) in [(30, MIXERS[0]), (27, MIXERS[1])] {
        low ^= low >> shift | high << (u32::BITS - shift);
        high ^= high >> shift;
        let carry = ((u64::from(low) * u64::from(mixer as u32)) >> u32::BITS) as u32;
        let crossed =
            high.wrapping_mul(mixer as u32).wrapping_add(low.wrapping_mul((mixer >> u32::BITS) as u32));
        high = crossed.wrapping_add(carry);
        low = low.wrapping_mul(mixer as u32);
    }
    (high >> 1) as i32
}

/// Hashes the keys of a map with [`mix`].
pub type Mixed = BuildHasherDefault<Mixer>;

/// The default hasher would cost more than all else that a row needs.
#[derive(Default)]
pub struct Mixer(u64);

impl Hasher for Mixer {
    fn finish(&self) -> u64 {
        mix(self.0)
    }

    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |state, &byte| state.rotate_left(8) ^ u64::from(byte));
    }

    fn write_u64(&mut self, key: u64) {
        self.0 = key;
    }
}
