//! Finds the neighbourhoods of many rows.

/// The rows that go down a division together. Derived: their nodes stay in registers.
const TOGETHER: usize = 8;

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
    ranks: Vec<[Rank; TOGETHER]>,
    inputs: usize,
    rows: usize,
}

impl Ranked {
    /// `read` puts an input's value on each row in its second argument.
    pub fn new(inputs: usize, rows: usize, read: impl Fn(usize, &mut [f32])) -> Self {
        let mut values = vec![[0.0; TOGETHER]; rows.div_ceil(TOGETHER)];
        let mut ranks = vec![[0; TOGETHER]; values.len() * inputs];
        for input in 0..inputs {
            read(input, &mut values.as_flattened_mut()[..rows]);
            ranks.chunks_exact_mut(inputs).zip(&values).for_each(|(out, own)| out[input] = own.map(rank));
        }
        Self { ranks, inputs, rows }
    }
}

/// Rows above the threshold go to the node after `next`, and the rest to `next` itself. A neighbourhood leads
/// only to itself.
#[derive(Clone, Copy)]
pub struct Step {
    pub threshold: Rank,
    pub input: u16,
    pub next: u16,
}

/// A division, node by node.
pub struct Locator {
    pub(super) steps: Vec<Step>,
    /// Of those that are neighbourhoods.
    pub(super) numbers: Vec<u16>,
}

impl Locator {
    /// Each row's neighbourhood.
    pub fn locate(&self, rows: &Ranked) -> Vec<u16> {
        let starts: Vec<_> = rows.ranks.chunks_exact(rows.inputs).map(|own| self.first_steps(own)).collect();
        let mut places = starts.into_flattened();
        places.truncate(rows.rows);
        let mut moving: Vec<_> = (0..rows.rows as u32).collect();
        while !moving.is_empty() {
            let count = self.step(rows, &mut moving, &mut places);
            moving.truncate(count);
        }
        places.iter_mut().for_each(|place| *place = self.numbers[usize::from(*place)]);
        places
    }

    /// Takes a few rows to the depth that an even tree would have, with no branch. Few stop above that.
    #[inline(never)]
    fn first_steps(&self, inputs: &[[Rank; TOGETHER]]) -> [u16; TOGETHER] {
        let mut places = [0; TOGETHER];
        for _ in 0..self.steps.len().ilog2() {
            for (row, place) in places.iter_mut().enumerate() {
                let Step { threshold, input, next } = &self.steps[*place];
                *place = usize::from(*next) + usize::from(inputs[usize::from(*input)][row] > *threshold);
            }
        }
        places.map(|place| place as u16)
    }

    /// Takes the `moving` rows one step. Those that have further to go are put first, and counted.
    fn step(&self, rows: &Ranked, moving: &mut [u32], places: &mut [u16]) -> usize {
        let mut count = 0;
        for turn in 0..moving.len() {
            let row = moving[turn] as usize;
            let Step { threshold, input, next } = self.steps[usize::from(places[row])];
            let own = rows.ranks[row / TOGETHER * rows.inputs + usize::from(input)][row % TOGETHER];
            places[row] = next + u16::from(own > threshold);
            moving[count] = row as u32;
            count += usize::from(self.steps[usize::from(places[row])].threshold < Rank::MAX);
        }
        count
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
