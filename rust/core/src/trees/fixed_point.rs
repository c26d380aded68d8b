//! The loss's derivatives as whole numbers, as histograms sum them.
//!
//! Rows in turn often add to the same bin, and each must wait for the last. A sum of whole numbers is ready in
//! half the time, and does not depend on the order of the rows.

use std::ops::Range;

use crate::kernels::elementary::ROUND;
use crate::kernels::vectorised;

/// Minus the loss's first derivative in the prediction, and its second: of a row, or summed over some.
pub type Derivatives = [f32; 2];

/// The same in [`Units`]: the first in the high half, and the second, which is never negative, in the low.
/// One addition then adds both.
pub type Counted = i64;

/// What the sizes of all the rows' derivatives add up to. Derived: with their rounding, no sum leaves its half.
const TOTAL: f64 = (1 << 30) as f64;

/// The partial sums of a total, which the two derivatives take in turn. Derived: they fill two of the widest vector.
const LANES: usize = 16;

/// What a count of 1 stands for, in each derivative.
#[derive(Clone, Copy, Default)]
pub struct Units([f32; 2]);

impl Units {
    /// The finest in which these rows can be summed.
    pub fn of(rows: &[Range<usize>], derivatives: &[Derivatives]) -> Self {
        let of_ranges = rows.iter().map(|range| sizes(&derivatives[range.clone()]));
        let totals = of_ranges.fold([0.0; 2], |totals, sizes| [totals[0] + sizes[0], totals[1] + sizes[1]]);
        Self(totals.map(|total| ((total / TOTAL) as f32).max(f32::MIN_POSITIVE)))
    }

    /// Rounds each of `derivatives` into `out`.
    pub fn count(self, derivatives: &[Derivatives], out: &mut [Counted]) {
        let scales = self.0.map(|unit| f64::from(unit).recip());
        vectorised!(|_| for (out, &[first, second]) in out.iter_mut().zip(derivatives) {
            let first = (f64::from(first) * scales[0] + ROUND).to_bits();
            let second = (f64::from(second) * scales[1] + ROUND).to_bits();
            *out = (first << u32::BITS | u64::from(second as u32)) as Counted;
        })
    }

    #[inline(always)]
    pub fn restore(self, counted: Counted) -> Derivatives {
        [(counted >> u32::BITS) as i32 as f32 * self.0[0], counted as i32 as f32 * self.0[1]]
    }
}

/// The sum of the absolute values of each derivative.
fn sizes(derivatives: &[Derivatives]) -> [f64; 2] {
    let (chunks, rest) = derivatives.as_flattened().as_chunks::<LANES>();
    let mut sums = vectorised!(|_| {
        let mut sums = [0.0; LANES];
        for chunk in chunks {
            for lane in 0..LANES {
                sums[lane] += f64::from(chunk[lane].abs());
            }
        }
        sums
    });
    sums.iter_mut().zip(rest).for_each(|(sum, x)| *sum += f64::from(x.abs()));
    [0, 1].map(|which| sums[which..].iter().step_by(2).sum())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn counts_add_up_as_the_derivatives_do(rows in prop::collection::vec([-1e6..1e6_f32, 0.0..1e-3_f32], 1..500)) {
            let units = Units::of(std::slice::from_ref(&(0..rows.len())), &rows);
            let mut counts = vec![0; rows.len()];
            units.count(&rows, &mut counts);
            let found = units.restore(counts.iter().sum());
            for which in 0..2 {
                let values = rows.iter().map(|row| f64::from(row[which]));
                let size: f64 = values.clone().map(f64::abs).sum();
                prop_assert!((f64::from(found[which]) - values.sum::<f64>()).abs() <= 1e-6 * size);
            }
        }
    }
}
