//! The reference distributions of intervals and tests. Infinite degrees of freedom are allowed.

use std::f64::consts::SQRT_2;

use statrs::function::{
    beta::{checked_beta_reg, ln_beta},
    erf,
    gamma::checked_gamma_ur,
};

/// The level at which merged levels, or the arms' spreads within units, are taken to differ. Derived: a
/// difference that is missed at this level biases an effect by under `10/√n` standard errors.
pub(crate) const FALSE_ALARM: f64 = 0.002;

/// Beyond this the beta function loses digits, and an expansion about the normal has them all.
const MANY: f64 = 1e5;

/// Derived: the error after a step is about its square, and the tests need under ten steps.
const LAST_STEP: f64 = 1e-8;
const MOST_STEPS: usize = 50;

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
    // Fisher's expansion, and then Newton's steps on the logarithms, in which a tail is nearly straight.
    let mut t = normal + normal * (normal * normal + 1.0) / (4.0 * df);
    for _ in 0..MOST_STEPS {
        let beyond = t_tail(t, df);
        let step = (beyond / tail).ln() * beyond / (t * t_density(t, df));
        t *= step.exp();
        if step.is_nan() || step.abs() < LAST_STEP {
            break;
        }
    }
    t
}

fn t_density(t: f64, df: f64) -> f64 {
    let at_zero = if df > MANY { std::f64::consts::TAU.ln() } else { df.ln() + 2.0 * ln_beta(0.5, 0.5 * df) };
    (-0.5 * (at_zero + (df + 1.0) * (t * t / df).ln_1p())).exp()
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn critical_values_are_those_of_the_tables() {
        for (df, known) in [(1.0, 12.706_204_736), (2.0, 4.302_652_730), (30.0, 2.042_272_456)] {
            assert!((t_critical(0.025, df) - known).abs() < 1e-8);
        }
    }

    proptest! {
        #[test]
        fn a_critical_value_has_its_tail(log_tail in -30.0..-0.7_f64, log_df in -2.0..20.0_f64) {
            let [tail, df] = [log_tail.exp(), log_df.exp()];
            prop_assert!((t_tail(t_critical(tail, df), df) / tail - 1.0).abs() < 1e-7);
        }
    }
}
