//! Finds the neighbourhoods of many rows.

use crate::kernels::{DESCENDING, Descent};

/// A whole number that is in the same order as a value. It is compared in half the instructions.
pub type Rank = u32;

pub fn rank(value: f32) -> Rank {
    // Adding zero makes −0 equal to 0. Negative values run backward in their bits.
    let bits = (value + 0.0).to_bits();
    bits ^ ((bits as i32 >> 31) as u32 | 1 << 31)
}

/// The inputs of some rows.
pub struct Ranked {
    /// For each few rows in turn, each input's values.
    ranks: Vec<[Rank; DESCENDING]>,
    inputs: usize,
    rows: usize,
}

impl Ranked {
    /// `read` puts an input's value on each row in its second argument.
    pub fn new(inputs: usize, rows: usize, read: impl Fn(usize, &mut [f32])) -> Self {
        let mut values = vec![[0.0; DESCENDING]; rows.div_ceil(DESCENDING)];
        let mut ranks = vec![[0; DESCENDING]; values.len() * inputs];
        for input in 0..inputs {
            read(input, &mut values.as_flattened_mut()[..rows]);
            ranks.chunks_exact_mut(inputs).zip(&values).for_each(|(out, own)| out[input] = own.map(rank));
        }
        Self { ranks, inputs, rows }
    }
}

/// A division, node by node.
pub struct Locator {
    pub(super) descent: Descent,
    /// Of the nodes that are neighbourhoods.
    pub(super) numbers: Vec<u16>,
}

impl Locator {
    /// Each row's neighbourhood.
    pub fn locate(&self, rows: &Ranked) -> Vec<u16> {
        let of_some = |own| self.descent.leaves(own).map(|leaf| self.numbers[leaf]);
        let mut found =
            rows.ranks.chunks_exact(rows.inputs).map(of_some).collect::<Vec<_>>().into_flattened();
        found.truncate(rows.rows);
        found
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn ranks_are_in_the_order_of_the_values(a: f32, b: f32) {
            prop_assert_eq!(Some(rank(a).cmp(&rank(b))), a.partial_cmp(&b));
            prop_assert_eq!(rank(-0.0), rank(0.0));
        }
    }
}
