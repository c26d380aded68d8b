//! Divides the rows into small sets that are alike, by halving them again and again: a k-d tree.

use serde::{Deserialize, Serialize};

use super::locator::{Locator, Rank, rank};
use crate::kernels::elementary::mix;
use crate::kernels::{Descent, Step};
use crate::packed::Packed;

/// The rows of a set whose median splits it. Derived: the halves then differ by about a quarter, which
/// also makes one division differ from the next.
const ROWS_FOR_A_MEDIAN: usize = 15;
/// The inputs that are drawn, in search of one that varies, before each is tried in turn.
const DRAWS: u64 = 4;

/// A set of rows. Those above the threshold go to the node after `next`, and the rest to `next` itself.
#[derive(Clone, Copy)]
struct Node {
    threshold: f32,
    input: u16,
    next: u16,
}

impl Node {
    /// A neighbourhood, at `place` among the nodes. No row leaves it, since none is above a threshold that is NaN.
    /// The spare bits of that hold its `number`.
    fn leaf(place: usize, number: u16) -> Self {
        Self {
            threshold: f32::from_bits(f32::NAN.to_bits() | u32::from(number)),
            input: 0,
            next: place as u16,
        }
    }

    /// Of a neighbourhood.
    fn number(self) -> u16 {
        self.threshold.to_bits() as u16
    }

    fn packed(self) -> u64 {
        u64::from(self.threshold.to_bits()) | u64::from(self.input) << 32 | u64::from(self.next) << 48
    }

    fn unpacked(bits: u64) -> Self {
        Self { threshold: f32::from_bits(bits as u32), input: (bits >> 32) as u16, next: (bits >> 48) as u16 }
    }
}

/// One division of all the space into neighbourhoods.
#[derive(Clone, Deserialize, Hash, Serialize)]
pub struct Neighbourhoods {
    /// Level by level.
    nodes: Packed<u64>,
}

/// The rows that a division is made on.
#[derive(Clone, Copy)]
pub struct Points<'a> {
    /// Each input's value on each row.
    pub inputs: &'a [Vec<f32>],
    /// A row for each person, in an order that does not depend on how the rows came.
    pub people: &'a [u32],
    /// The inputs' chances of being split, summed up to each.
    pub chances: &'a [f64],
}

impl Neighbourhoods {
    /// About `count` of them, and never more than `most`. The number of a node must fit in two bytes.
    pub fn new(points: Points, count: usize, most: u16, seed: u64) -> Self {
        // The sets end between a half and the whole of this size, so they average about 0.7 of it.
        let largest = (std::f64::consts::SQRT_2 * points.people.len() as f64 / count as f64) as usize;
        let mut order = points.people.to_vec();
        let mut moved = vec![0; order.len()];
        let mut sets = Vec::from_iter(std::iter::once(0..order.len()));
        let mut nodes = Vec::new();
        let mut leaves = 0;
        while let Some(set) = sets.get(nodes.len()).cloned() {
            let people = &mut order[set.clone()];
            let may_split =
                people.len() > largest.max(1) && sets.len() + 2 < 2 * usize::from(most.min(u16::MAX / 2));
            let draw = mix(mix(seed).wrapping_add(nodes.len() as u64));
            let Some((input, threshold)) = may_split.then(|| choose_split(points, people, draw)).flatten()
            else {
                nodes.push(Node::leaf(nodes.len(), leaves));
                leaves += 1;
                continue;
            };
            let middle = set.start + partition(people, &points.inputs[input], threshold, &mut moved);
            nodes.push(Node { threshold, input: input as u16, next: sets.len() as u16 });
            sets.extend([set.start..middle, middle..set.end]);
        }
        Self { nodes: Packed(nodes.into_iter().map(Node::packed).collect()) }
    }

    pub fn count(&self) -> usize {
        self.nodes.len().div_ceil(2)
    }

    /// The form in which it finds rows.
    pub fn locator(&self) -> Locator {
        let nodes = self.nodes.iter().copied().map(Node::unpacked);
        let step = |Node { threshold, input, next }| Step {
            threshold: if threshold.is_nan() { Rank::MAX } else { rank(threshold) },
            input,
            next,
        };
        Locator {
            descent: Descent::new(nodes.clone().map(step).collect()),
            numbers: nodes.map(Node::number).collect(),
        }
    }
}

/// A random input that varies among `people`, and about its median there.
fn choose_split(points: Points, people: &[u32], draw: u64) -> Option<(usize, f32)> {
    let chances = points.chances;
    let drawn = (0..DRAWS).map(|attempt| {
        let uniform = mix(draw.wrapping_add(attempt)) as f64 / u64::MAX as f64;
        chances.partition_point(|&sum| sum < uniform * chances[chances.len() - 1]).min(chances.len() - 1)
    });
    let in_turn = (0..chances.len()).map(|input| (input + (draw >> 32) as usize) % chances.len());
    let size = people.len().min(ROWS_FOR_A_MEDIAN);
    let offset = draw as usize % people.len();
    drawn.chain(in_turn).find_map(|input| {
        let value =
            |place: usize| points.inputs[input][people[(offset + place * people.len()) / size] as usize];
        let mut sample = [0.0; ROWS_FOR_A_MEDIAN];
        sample[..size].iter_mut().enumerate().for_each(|(place, out)| *out = value(place));
        Some((input, gap_nearest_the_middle(&mut sample[..size])?))
    })
}

/// Halfway between two unequal values that are neighbours in rank, if there are such.
fn gap_nearest_the_middle(values: &mut [f32]) -> Option<f32> {
    values.sort_unstable_by(f32::total_cmp);
    let gaps = (1..values.len()).filter(|&above| values[above - 1] < values[above]);
    let above = gaps.min_by_key(|&above| (2 * above).abs_diff(values.len()))?;
    let middle = values[above - 1].midpoint(values[above]);
    Some(if middle < values[above] { middle } else { values[above - 1] })
}

/// Moves the people above `threshold` to the end, in the order that they had, and says where they start.
fn partition(people: &mut [u32], values: &[f32], threshold: f32, moved: &mut [u32]) -> usize {
    let mut lower = 0;
    let mut upper = 0;
    for place in 0..people.len() {
        let row = people[place];
        let is_upper = values[row as usize] > threshold;
        // Writing to both sides saves a branch that could not be predicted.
        people[lower] = row;
        moved[upper] = row;
        lower += usize::from(!is_upper);
        upper += usize::from(is_upper);
    }
    people[lower..].copy_from_slice(&moved[..upper]);
    lower
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::Ranked;
    use super::*;

    proptest! {
        #[test]
        fn a_row_is_found_where_a_walk_from_the_root_ends(
            rows in prop::collection::vec([-3..3_i8, -99..99_i8], 1..300),
            count in 1..100_usize,
        ) {
            let inputs = [0, 1].map(|input| rows.iter().map(|row| f32::from(row[input])).collect::<Vec<_>>());
            let people: Vec<_> = (0..rows.len() as u32).step_by(2).collect();
            let points = Points { inputs: &inputs, people: &people, chances: &[1.0, 2.0] };
            let division = Neighbourhoods::new(points, count, u16::MAX, 0);
            let walk = |row: usize| {
                let mut node = Node::unpacked(division.nodes[0]);
                while !node.threshold.is_nan() {
                    let is_above = inputs[usize::from(node.input)][row] > node.threshold;
                    node = Node::unpacked(division.nodes[usize::from(node.next) + usize::from(is_above)]);
                }
                node.number()
            };
            let ranked = Ranked::new(2, rows.len(), |input, out| out.copy_from_slice(&inputs[input]));
            prop_assert_eq!(division.locator().locate(&ranked), (0..rows.len()).map(walk).collect::<Vec<_>>());
        }
    }
}
