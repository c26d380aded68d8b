//! The range, mean and spread of a column.

use serde::{Deserialize, Serialize};

use crate::kernels::describe;

/// Squares about one of this many values lose under four digits.
const BLOCK: usize = 1 << 12;

/// Statistics of some rows of a column. A NaN or an infinity among them spoils the mean.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Summary {
    /// The number of people, who are one to a row unless the rows have counts.
    pub count: f64,
    /// The least value.
    pub min: f64,
    /// The greatest value.
    pub max: f64,
    /// The unweighted mean.
    pub mean: f64,
    /// The sum of squares about the mean.
    pub squares: f64,
}

impl Summary {
    /// The summary of no rows.
    pub const EMPTY: Self =
        Self { count: 0.0, min: f64::INFINITY, max: f64::NEG_INFINITY, mean: 0.0, squares: 0.0 };

    /// Summarises `values`.
    pub fn of<T: Copy + Into<f64>>(values: &[T]) -> Self {
        values.chunks(BLOCK).map(Self::of_block).fold(Self::EMPTY, Self::merge)
    }

    fn of_block<T: Copy + Into<f64>>(values: &[T]) -> Self {
        // Any value lies within √count deviations of the mean, so in a block few digits cancel.
        let count = values.len() as f64;
        let origin = values[0].into();
        let [min, max, sum, squares] = describe(values, origin);
        let mean = origin + sum / count;
        let squares = if min == max { 0.0 } else { squares - sum * (sum / count) };
        Self { count, min, max, mean, squares }
    }

    /// Summarises rows that each stand for `counts` people. With `gaps`, it passes over NaN.
    pub(crate) fn counted(
        values: impl Iterator<Item = f64>,
        counts: impl Iterator<Item = f64>,
        gaps: bool,
    ) -> Self {
        let rows = values.zip(counts).filter(|(x, _)| !(gaps && x.is_nan()));
        rows.fold(Self::EMPTY, |all, (x, count)| {
            all.merge(Self { count, min: x, max: x, mean: x, squares: 0.0 })
        })
    }

    /// The summary of both sets of rows together.
    #[must_use]
    pub fn merge(self, other: Self) -> Self {
        if self.count == 0.0 || other.count == 0.0 {
            return if self.count == 0.0 { other } else { self };
        }
        let count = self.count + other.count;
        let gap = other.mean - self.mean;
        let share = other.count / count;
        Self {
            count,
            min: self.min.min(other.min),
            max: self.max.max(other.max),
            mean: self.mean + gap * share,
            squares: self.squares + other.squares + gap * gap * self.count * share,
        }
    }

    pub(crate) fn deviation(&self) -> f64 {
        (self.squares / self.count).sqrt()
    }

    /// Whether the values differ by no more than rounding.
    pub(crate) fn is_constant(&self) -> bool {
        self.max - self.min <= 4.0 * f64::EPSILON * self.max.abs().max(self.min.abs())
    }

    /// Whether every value is at an end of the range, which alone gives the greatest variance.
    pub fn is_two_valued(&self) -> bool {
        let bound = (self.max - self.mean) * (self.mean - self.min);
        self.squares / self.count >= bound * (1.0 - 1e-12)
    }
}
