//! The reference distributions of intervals and tests. Infinite degrees of freedom are allowed.

use std::f64::consts::SQRT_2;

use statrs::function::{beta::checked_beta_reg, erf, gamma::checked_gamma_ur};

/// Beyond this the beta function loses digits, and an expansion about the normal has them all.
const MANY: f64 = 1e5;

/// The probability that Student's t exceeds `t`.
pub fn t_tail(t: f64, df: f64) -> f64 {
    if df > MANY && t.is_finite() {
        let z = ((df - 0.5) * (t * t / df).ln_1p()).sqrt();
        let z = if df.is_finite() { z.copysign(t) } else { t };
        return 0.5 * erf::erfc(z / SQRT_2);
    }
    let both = f_tail(t * t, 1.0, df);
    if t > 0.0 { 0.5 * both } else { 1.0 - 0.5 * both }
}

/// The value that Student's t exceeds with probability `tail`.
pub fn t_critical(tail: f64, df: f64) -> f64 {
    if !(0.0..=1.0).contains(&tail) || df.is_nan() {
        return f64::NAN;
    }
    let normal = SQRT_2 * erf::erfc_inv(2.0 * tail);
    if df == f64::INFINITY || !normal.is_normal() {
        return normal;
    }
    if tail > 0.5 {
        return -t_critical(1.0 - tail, df);
    }
    let mut low = normal;
    let mut high = 2.0 * normal;
    while t_tail(high, df) > tail && high < 1e150 {
        low = high;
        high *= 2.0;
    }
    for _ in 0..52 {
        let middle = 0.5 * (low + high);
        *(if t_tail(middle, df) > tail { &mut low } else { &mut high }) = middle;
    }
    0.5 * (low + high)
}

/// The probability that Fisher's F exceeds `f`.
pub fn f_tail(f: f64, numerator: f64, denominator: f64) -> f64 {
    if f == 0.0 || f == f64::INFINITY {
        return f64::from(f == 0.0);
    }
    let tail = if denominator > 100.0 * MANY {
        checked_gamma_ur(0.5 * numerator, 0.5 * numerator * f).ok()
    } else {
        checked_beta_reg(0.5 * denominator, 0.5 * numerator, denominator / (denominator + numerator * f)).ok()
    };
    tail.unwrap_or(f64::NAN)
}
