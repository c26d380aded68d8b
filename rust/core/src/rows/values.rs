//! One column of a part of the data.

use std::ops::Range;

use crate::kernels::convert;
use crate::summary::Summary;

/// A column in the type it came in. A categorical column holds the codes of its levels.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub enum Values<'a> {
    F64(&'a [f64]),
    F32(&'a [f32]),
    I32(&'a [i32]),
    I16(&'a [i16]),
    I8(&'a [i8]),
}

macro_rules! with_values {
    ($column:expr, |$values:ident| $body:expr) => {
        match $column {
            Values::F64($values) => $body,
            Values::F32($values) => $body,
            Values::I32($values) => $body,
            Values::I16($values) => $body,
            Values::I8($values) => $body,
        }
    };
}

impl<'a> Values<'a> {
    /// The number of rows.
    #[allow(clippy::len_without_is_empty)]
    pub fn len(self) -> usize {
        with_values!(self, |values| values.len())
    }

    /// Sets `out` to `f` of some rows.
    #[inline]
    pub(crate) fn read<U>(self, rows: &Range<usize>, out: &mut [U], f: impl Fn(bool, f64) -> U) {
        with_values!(self, |values| convert(&values[rows.clone()], out, f))
    }

    /// A copy of some rows.
    pub(crate) fn pick(self, rows: &[usize]) -> Vec<f64> {
        with_values!(self, |values| rows.iter().map(|&row| Into::<f64>::into(values[row])).collect())
    }

    /// The memory of some rows, or of none if they are past the end.
    pub(crate) fn bytes(self, rows: Range<usize>) -> &'a [u8] {
        with_values!(self, |values| pulp::bytemuck::cast_slice(values.get(rows).unwrap_or_default()))
    }

    /// Summarises rows that each stand for their `counts` of people. With `gaps`, it passes over NaN.
    pub fn summary(self, counts: Option<Self>, gaps: bool) -> Summary {
        match counts {
            Some(counts) => Summary::counted(self.numbers(), counts.numbers(), gaps),
            None if gaps => Summary::counted(self.numbers(), std::iter::repeat(1.0), gaps),
            None => with_values!(self, |values| Summary::of(values)),
        }
    }

    /// Each row's value.
    pub fn numbers(self) -> impl Iterator<Item = f64> {
        (0..self.len()).map(move |row| with_values!(self, |values| Into::<f64>::into(values[row])))
    }
}
