//! The outcome's distribution under one mean's weights, from its sums between some edges.

use ndarray::ArrayView1;

use crate::basis::Design;
use crate::error::Result;
use crate::pass::Rows;
use crate::pass::pilot::PilotRows;
use crate::schema::Schema;

/// The rows that place the edges. Derived: they are six for each edge.
const ROWS_FOR_EDGES: f64 = 1e5;
/// Derived: a straight line between two edges then errs by a fiftieth of a median's standard error.
const MOST_EDGES: usize = 16_384;
/// Fewer people with one value are no heap, but a chance tie or a heavy row.
const FEWEST_IN_A_HEAP: f64 = 5.0;

/// The first outcome in a sample of the rows, ascending. It is the same from every source.
pub(crate) fn sorted_sample(rows: &dyn Rows, schema: &Schema, design: &Design) -> Result<Vec<f64>> {
    let column = schema.outcomes[0].column;
    let sample = PilotRows::draw(rows, schema, design, ROWS_FOR_EDGES)?;
    let mut values = sample.visit(rows, |pilot| Ok(pilot.filled(column, None)))?;
    values.retain(|value| !value.is_nan());
    values.sort_unstable_by(f64::total_cmp);
    Ok(values)
}

/// Every value of a `sample`, or else some that lie closer in the tails, and the ends of the range.
pub(super) fn edges(sample: &[f64], (least, greatest): (f64, f64)) -> Vec<f64> {
    let mut edges = sample.to_vec();
    edges.dedup();
    if edges.len() > MOST_EDGES {
        // On the arcsine scale, a share has the same standard error everywhere.
        let share =
            |edge: usize| (std::f64::consts::FRAC_PI_2 * edge as f64 / MOST_EDGES as f64).sin().powi(2);
        edges = (0..MOST_EDGES).map(|edge| sample[(share(edge) * sample.len() as f64) as usize]).collect();
    }
    edges.insert(0, least);
    edges.push(greatest);
    edges.dedup();
    edges
}

/// A distribution function. It jumps at each edge, and is straight between two.
pub(super) struct Distribution<'a> {
    edges: &'a [f64],
    /// For each edge, the share below it, and then the share up to it. Negative weights cannot make it fall.
    shares: Vec<f64>,
    /// The people in each of those steps.
    people: ArrayView1<'a, f64>,
}

impl<'a> Distribution<'a> {
    /// From two columns of a [`Histogram`](crate::pass::histogram::Histogram).
    pub fn new(edges: &'a [f64], weights: ArrayView1<f64>, people: ArrayView1<'a, f64>) -> Self {
        let total = weights.sum();
        let add = |(sum, highest): &mut (f64, f64), weight: &f64| {
            *sum += weight;
            *highest = highest.max(*sum / total);
            Some(*highest)
        };
        Self { edges, shares: weights.iter().scan((0.0, 0.0), add).collect(), people }
    }

    /// The step in which the distribution reaches `level`. Rounding must not carry it past one that ends there.
    fn step(&self, level: f64) -> usize {
        let level = (level - f64::EPSILON.sqrt()).clamp(f64::MIN_POSITIVE, 1.0 - f64::EPSILON.sqrt());
        self.shares.partition_point(|&share| share < level)
    }

    fn before(&self, step: usize) -> f64 {
        step.checked_sub(1).map_or(0.0, |earlier| self.shares[earlier])
    }

    /// The least value that has a share `level` at or below it.
    pub fn quantile(&self, level: f64) -> f64 {
        let step = self.step(level);
        let edge = self.edges[step / 2];
        if step % 2 == 1 || step == 0 {
            return edge;
        }
        let short = (self.shares[step] - level) / (self.shares[step] - self.before(step));
        edge - short.clamp(0.0, 1.0) * (edge - self.edges[step / 2 - 1])
    }

    /// The cut whose share at or below it is nearest to `level`. In a heap, that may be just short of it.
    pub fn cut(&self, level: f64) -> f64 {
        let step = self.step(level);
        let is_nearer_the_start = level - self.before(step) < self.shares[step] - level;
        let quantile = self.quantile(level);
        let has_values_below = self.before(step) > 0.0;
        let is_last = self.step(1.0) == step;
        match step % 2 == 1 && has_values_below && (is_nearer_the_start || is_last) {
            true => quantile.next_down(),
            false => quantile,
        }
    }

    /// The share of the largest heap between two levels.
    pub fn largest_heap(&self, low: f64, high: f64) -> f64 {
        let is_heap = |&step: &usize| step % 2 == 1 && self.people[step] >= FEWEST_IN_A_HEAP;
        let heaps = (self.step(low)..=self.step(high)).filter(is_heap);
        heaps.map(|step| self.shares[step] - self.before(step)).fold(0.0, f64::max)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn it_is_straight_between_edges_and_jumps_at_a_heap() {
        // Half are at zero, and the rest are spread evenly up to 10.
        let weights = array![0.0, 0.5, 0.5, 0.0];
        let people = &weights * 100.0;
        let found = Distribution::new(&[0.0, 10.0], weights.view(), people.view());
        assert_eq!([0.2, 0.5, 0.75].map(|level| found.quantile(level)), [0.0, 0.0, 5.0]);
        assert_eq!([found.largest_heap(0.4, 0.6), found.largest_heap(0.6, 0.9)], [0.5, 0.0]);
    }

    #[test]
    fn a_heap_at_the_top_is_cut_from_below() {
        let weights = array![0.0, 0.0, 0.6, 0.4];
        let found = Distribution::new(&[0.0, 10.0], weights.view(), weights.view());
        assert!(found.quantile(0.95) == 10.0 && found.cut(0.95) < 10.0);
    }

    #[test]
    fn a_few_values_are_all_edges() {
        assert_eq!(edges(&[1.0, 1.0, 2.0, 5.0], (0.0, 5.0)), [0.0, 1.0, 2.0, 5.0]);
    }
}
