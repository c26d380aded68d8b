//! Descriptions of terms: their ranges, and the shapes of their distributions.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::Sums;
use crate::Result;
use crate::basis::INTERCEPT;
use crate::kernels::{extremes, line, sum_of};
use crate::rows::Tiles;

/// The table holds each line's `Σ s b²`, and the lows its least value and minus its greatest.
pub(super) fn extent(tiles: &mut Tiles) -> Result<Sums> {
    let width = tiles.width();
    let mut sums = Sums::of(vec![Array2::zeros((1, width))]);
    sums.lows = vec![f64::INFINITY; 2 * width];
    while let Some(tile) = tiles.next()? {
        for (term, lows) in sums.lows.as_chunks_mut::<2>().0.iter_mut().enumerate() {
            let values = line(tile.terms, term);
            sums.tables[0][[0, term]] += sum_of(values, tile.weight, |b, s| s * b * b);
            let (low, high) = extremes(values);
            *lows = [lows[0].min(low), lows[1].min(-high)];
        }
    }
    Ok(sums)
}

/// The number of knots in a histogram.
pub const KNOTS: usize = 513;

/// Unweighted third and fourth moments, and a histogram, of each term after the intercept.
///
/// A value is shared between its two nearest knots, so that the histogram is continuous in the
/// data and rounding cannot move a quantile by a whole bin. The end knots take all beyond them.
#[derive(Clone, Deserialize, Serialize)]
pub struct Shapes {
    pub ranges: Vec<(f64, f64)>,
}

impl Shapes {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let mut moments = Array2::zeros((self.ranges.len(), 2));
        let mut counts = Array2::zeros((self.ranges.len(), KNOTS + 1));
        while let Some(tile) = tiles.next()? {
            for (i, &(low, high)) in self.ranges.iter().enumerate() {
                let values = &line(tile.terms, INTERCEPT + 1 + i)[..tile.rows];
                moments[[i, 0]] += sum_of(values, values, |z, _| z * z * z);
                moments[[i, 1]] += sum_of(values, values, |z, _| (z * z) * (z * z));
                let counts = crate::kernels::line_mut(counts.view_mut(), i);
                let last = (KNOTS - 1) as f64;
                let per_unit = last / (high - low);
                for z in values {
                    let position = ((z - low) * per_unit).clamp(0.0, last);
                    let knot = position as u16;
                    let beyond = position - f64::from(knot);
                    counts[usize::from(knot)] += 1.0 - beyond;
                    counts[usize::from(knot) + 1] += beyond;
                }
            }
        }
        Ok(Sums::of(vec![moments, counts]))
    }
}
