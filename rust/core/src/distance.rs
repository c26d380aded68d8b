//! The Cressie–Read distances, as functions of the linear index `z = c·b`.

use serde::{Deserialize, Serialize};

use crate::kernels::elementary::{EXACT, QUICK, exp, exp_of_rest, exp_single, ln, reduced};
use crate::kernels::{Real, vectorised};

/// The Cressie–Read parameter θ: 0 is entropy, −1 empirical likelihood and 1 quadratic.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
pub struct Distance(pub f64);

/// `ρ(z)`, the weight `ρ'(z)` and the curvature `−ρ''(z)`.
type Derivatives = (f64, f64, f64);

/// Below this curvature the weight of a negative θ falls to zero along its tangent.
///
/// A target on the hull's boundary needs zero weights. A power-law tail reaches them only after
/// its curvature is lost to rounding.
const TAIL_CURVATURE: f64 = 1e-9;

/// Expands `$body` once for each form of ρ, so that each gets its own vector loop.
///
/// In `$body`, `rho!(z)` gives the [`Derivatives`] at `z`. The first rule picks the formula for θ, and the
/// second defines `rho!` as that formula. It is a macro because a closure would be compiled without the
/// instruction set of the loop.
macro_rules! with_rho {
    ($theta:expr, $degree:expr, |$rho:ident| $body:expr) => {{
        let theta: f64 = $theta;
        let tail = TAIL_CURVATURE.powf(theta / (1.0 - theta));
        if theta == 0.0 {
            with_rho!(@ $rho, $body, |fused, z| entropy::<{ $degree }>(fused, z))
        } else if theta == 1.0 {
            with_rho!(@ $rho, $body, |_fused, z| (z - 0.5 * z * z, 1.0 - z, 1.0))
        } else if theta == -1.0 {
            with_rho!(@ $rho, $body, |fused, z| likelihood(fused, z, tail))
        } else if theta < 0.0 {
            with_rho!(@ $rho, $body, |fused, z| negative_power(fused, z, theta, tail))
        } else {
            with_rho!(@ $rho, $body, |fused, z| positive_power(fused, z, theta))
        }
    }};
    (@ $rho:ident, $body:expr, |$fused:ident, $z:ident| $formula:expr) => {
        vectorised!(|$fused| {
            macro_rules! $rho {
                ($index:expr) => {{
                    let $z: f64 = $index;
                    $formula
                }};
            }
            $body
        })
    };
}

impl Distance {
    /// Exponential tilting.
    pub const ENTROPY: Self = Self(0.0);
    /// Continuous updating, whose weights are linear in the terms.
    pub const QUADRATIC: Self = Self(1.0);

    /// Whether weights can be negative, and so reach targets outside the convex hull.
    pub(crate) fn is_signed(self) -> bool {
        self == Self::QUADRATIC
    }

    /// Whether the curvature changes no faster than the weight does. Otherwise it can have a pole, near
    /// which a step that hardly moves the moments remakes the Gram matrix.
    pub(crate) fn is_tame(self) -> bool {
        self == Self::ENTROPY || self == Self::QUADRATIC
    }

    /// Replaces `z` by `s·ρ(z)`, and fills in `s·ρ'(z)` and `−s·ρ''(z)`. NaN marks a `z` out of range.
    pub(crate) fn evaluate(self, z: &mut [f64], s: &[f64], weight: &mut [f64], curvature: &mut [f64]) {
        if self == Self::ENTROPY {
            return evaluate_entropy(z, s, weight, curvature);
        }
        with_rho!(self.0, EXACT, |rho| {
            for (((z, &s), w), h) in z.iter_mut().zip(s).zip(&mut *weight).zip(&mut *curvature) {
                let at = rho!(if s > 0.0 { *z } else { 0.0 });
                (*z, *w, *h) = (s * at.0, s * at.1, s * at.2);
            }
        })
    }

    /// Replaces `z` by `s·ρ'(z)`, to the accuracy that a bootstrap replicate needs.
    pub(crate) fn weigh<T: Real>(self, z: &mut [T], s: &[T]) {
        if T::IS_SINGLE && self == Self::ENTROPY {
            return vectorised!(|fused| for (z, &s) in z.iter_mut().zip(s) {
                *z = s * T::from_f32(exp_single(fused, -z.to_f32()));
            });
        }
        with_rho!(self.0, QUICK, |rho| for (z, &s) in z.iter_mut().zip(s) {
            *z = s * T::from_f64(rho!(if s > T::default() { (*z).into() } else { 0.0 }).1);
        })
    }
}

/// Each half of the exponential has its own loop. The whole is too long for the processor to overlap one row
/// with the next, and takes half as long again.
fn evaluate_entropy(z: &mut [f64], s: &[f64], weight: &mut [f64], curvature: &mut [f64]) {
    vectorised!(|fused| {
        for ((z, &s), w) in z.iter_mut().zip(s).zip(&mut *weight) {
            let (power_of_two, rest) = reduced::<EXACT>(fused, if s > 0.0 { -*z } else { 0.0 });
            *w = s * power_of_two;
            *z = rest;
        }
        for ((z, w), h) in z.iter_mut().zip(weight).zip(curvature) {
            *w *= exp_of_rest::<EXACT>(fused, *z);
            *z = -*w;
            *h = *w;
        }
    })
}

#[inline(always)]
fn entropy<const DEGREE: usize>(fused: bool, z: f64) -> Derivatives {
    let w = exp::<DEGREE>(fused, -z);
    (-w, w, w)
}

#[inline(always)]
fn likelihood(fused: bool, z: f64, tail: f64) -> Derivatives {
    let base = (1.0 + z).min(tail);
    let w = if base > 0.0 { 1.0 / base } else { f64::NAN };
    along_tangent((ln(fused, base), w, w * w), z - (tail - 1.0), base)
}

#[inline(always)]
fn negative_power(fused: bool, z: f64, theta: f64, tail: f64) -> Derivatives {
    let start = (1.0 - tail) / theta;
    let (base, at) = power(fused, z.min(start), theta);
    let w = if base > 0.0 { at.1 } else { f64::NAN };
    along_tangent((at.0, w, at.2), z - start, base)
}

/// Past `θz = 1` the weight stays at zero, as in the primal problem with non-negative weights.
#[inline(always)]
fn positive_power(fused: bool, z: f64, theta: f64) -> Derivatives {
    let (base, at) = power(fused, z, theta);
    if base > 0.0 { at } else { (0.0, 0.0, 0.0) }
}

#[inline(always)]
fn power(fused: bool, z: f64, theta: f64) -> (f64, Derivatives) {
    let base = 1.0 - theta * z;
    let inverse = 1.0 / base;
    // The second term restores what `base` rounded away, which matters for θ near zero.
    let log = ln(fused, base) + (-theta * z - (base - 1.0)) * inverse;
    let w = exp::<EXACT>(fused, log * (1.0 / theta));
    (base, (w * base * (-1.0 / (theta + 1.0)), w, w * inverse))
}

/// Continues ρ' linearly for `excess`, until it reaches zero after `length`.
#[inline(always)]
fn along_tangent((rho, w, h): Derivatives, excess: f64, length: f64) -> Derivatives {
    let t = excess.max(0.0).min(length.abs());
    let live = excess < length.abs();
    let value = rho + t * (w - 0.5 * h * t);
    if live { (value, w - h * t, h) } else { (value, 0.0, 0.0) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::tests::on_every_instruction_set;

    fn at(theta: f64, z: f64) -> Derivatives {
        let mut z = [z];
        let mut w = [0.0];
        let mut h = [0.0];
        Distance(theta).evaluate(&mut z, &[1.0], &mut w, &mut h);
        (z[0], w[0], h[0])
    }

    #[test]
    fn weights_have_the_closed_form_and_are_derivatives() {
        on_every_instruction_set(|| {
            for theta in [-2.0, -1.0, -0.5, -1e-9, 0.0, 1e-9, 0.5, 1.0, 2.0] {
                for z in [-0.4_f64, -0.1, 0.0, 0.3, 0.45] {
                    let below = at(theta, z - 1e-6);
                    let here = at(theta, z);
                    let above = at(theta, z + 1e-6);
                    let log = if theta == 0.0 { -z } else { (-theta * z).ln_1p() / theta };
                    assert!((here.1 - log.exp()).abs() < 1e-14, "θ {theta}, z {z}");
                    assert!(((above.0 - below.0) / 2e-6 - here.1).abs() < 1e-8);
                    assert!(((below.1 - above.1) / 2e-6 - here.2).abs() < 1e-8);
                }
            }
        });
    }

    #[test]
    fn weights_reach_zero_and_leave_the_range_as_nan() {
        for theta in [-2.0, -1.0, -0.5] {
            assert_eq!(at(theta, 1e8).1, 0.0);
            assert!(at(theta, -3.0).1.is_nan());
        }
        assert_eq!(at(0.5, 2.5), (0.0, 0.0, 0.0));
    }
}
