//! Finds each gap a donor: among those in its cell of a k-d tree, by importance sampling.
//!
//! A donor's prediction is not quite the gap's own. Taking one at random would lose what differs within the
//! cell, and so weaken every relation. So with residual `r`, and a prediction that falls short by `δ`, a donor
//! has the weight `exp(δr − δ²/2)`: the normal density of its value for the gap, over that for itself. There
//! is such a factor for each variate, once those are uncorrelated in the cell.
//!
//! Where gaps outnumber donors, as in a tail that is mostly missing, that would make heaps of a few values. If
//! the values are continuous, a gap there takes the one that is nearest to its own prediction plus `r`.

use std::cell::LazyCell;
use std::collections::HashMap;

use crate::kernels::partition;
use std::ops::Range;

use super::local_variates::LocalVariates;
use super::settings::IMPUTE;
use crate::random::Stream;

/// No cell has fewer donors. Derived: it is the usual number in predictive mean matching.
const FEWEST: usize = 5;
/// Values that are nearer than this, in deviations of their noise, are one. Derived from single precision.
const TIED: f32 = 1e-4;
/// The noise that the donors' weights make up for, in deviations. Derived: 78% of them stay effective.
const TILTED: f32 = 0.5;

enum Node {
    /// The donors above the threshold are in the node after `lower`.
    Split {
        coordinate: usize,
        threshold: f32,
        lower: usize,
    },
    Cell(Range<usize>),
}

pub struct Donors<'a> {
    /// The first are predictions, and have residuals.
    coordinates: &'a [Vec<f32>],
    residuals: &'a [Vec<f32>],
    weights: &'a [f32],
    /// The donors, cell after cell.
    order: Vec<u32>,
    nodes: Vec<Node>,
    /// The most that are weighed for one gap.
    size: usize,
}

impl<'a> Donors<'a> {
    pub fn new(coordinates: &'a [Vec<f32>], residuals: &'a [Vec<f32>], weights: &'a [f32]) -> Self {
        let size = 2 * IMPUTE.donors_for_a_variate * residuals.len().max(1);
        let order = (0..weights.len() as u32).collect();
        let nodes = vec![Node::Cell(0..weights.len())];
        let mut donors = Self { coordinates, residuals, weights, order, nodes, size };
        let mut next = 0;
        while let Some(Node::Cell(cell)) = donors.nodes.get(next) {
            let cell = cell.clone();
            if let Some((coordinate, threshold, middle)) = donors.split(&cell) {
                donors.nodes[next] = Node::Split { coordinate, threshold, lower: donors.nodes.len() };
                donors.nodes.extend([Node::Cell(cell.start..middle), Node::Cell(middle..cell.end)]);
            }
            next += 1;
        }
        donors
    }

    /// Parts a large cell on its widest coordinate that can be parted, and says where the upper part starts.
    fn split(&mut self, cell: &Range<usize>) -> Option<(usize, f32, usize)> {
        let members = self.order.get_mut(cell.clone()).filter(|members| members.len() > self.size)?;
        let mut spreads: Vec<_> =
            self.coordinates.iter().map(|values| spread(values, members)).enumerate().collect();
        spreads.sort_by(|a, b| b.1.squares.total_cmp(&a.1.squares));
        for (coordinate, Spread { mean, .. }) in spreads.into_iter().filter(|one| one.1.squares > 0.0) {
            let values = &self.coordinates[coordinate];
            let is_even = |lower: usize, all: usize| lower.min(all - lower) >= FEWEST;
            let lower = partition(members, |member| values[member as usize] <= mean);
            if is_even(lower, members.len()) {
                return Some((coordinate, mean, cell.start + lower));
            }
            // An outlier has drawn the mean away from the others.
            let by_value = |a: &u32, b: &u32| values[*a as usize].total_cmp(&values[*b as usize]);
            let median = values[*members.select_nth_unstable_by(members.len() / 2, by_value).1 as usize];
            for threshold in [median, median.next_down()] {
                let lower = partition(members, |member| values[member as usize] <= threshold);
                if is_even(lower, members.len()) {
                    return Some((coordinate, threshold, cell.start + lower));
                }
            }
        }
        None
    }

    /// The places of the donors in a point's cell.
    fn cell(&self, point: impl Fn(usize) -> f32) -> Range<usize> {
        let mut node = 0;
        loop {
            match &self.nodes[node] {
                Node::Cell(cell) => return cell.clone(),
                Node::Split { coordinate, threshold, lower } => {
                    node = lower + usize::from(point(*coordinate) > *threshold)
                }
            }
        }
    }

    /// A donor for each of `count` gaps, which have these coordinates, and these `noises` in their predictions.
    ///
    /// A little noise moves no gap from its cell. Where many donors are nearly alike, it would send every gap to
    /// the few at their edge.
    pub fn draw(
        &self,
        coordinates: &[Vec<f32>],
        noises: &[Vec<f32>],
        count: usize,
        random: &mut Stream,
    ) -> Vec<usize> {
        let noise = |coordinate: usize, gap: usize| noises.get(coordinate).map_or(0.0, |noises| noises[gap]);
        let place = |coordinate: usize, gap: usize| {
            let noise = noise(coordinate, gap);
            coordinates[coordinate][gap] + (noise - noise.clamp(-TILTED, TILTED))
        };
        let cells: Vec<_> = (0..count).map(|gap| self.cell(|coordinate| place(coordinate, gap))).collect();
        let mut gaps = HashMap::<_, usize>::new();
        cells.iter().for_each(|cell| *gaps.entry(cell).or_default() += 1);
        gaps.retain(|cell, gaps| *gaps > cell.len() && self.can_shift(&self.order[(*cell).clone()]));
        let values = LazyCell::new(|| self.values());
        let by_value = LazyCell::new(|| Donors::new(&values, self.residuals, self.weights));

        let mut local = HashMap::new();

        let mut point = Vec::new();
        let mut candidates = Vec::new();
        let mut chances = Vec::new();
        let mut drawn = Vec::with_capacity(count);
        for (gap, places) in cells.iter().enumerate() {
            point.clear();
            point.extend(coordinates.iter().enumerate().map(|(at, values)| values[gap] + noise(at, gap)));
            let cell = &self.order[places.clone()];
            candidates.clear();
            match cell.len() > self.size {
                true => candidates.extend((0..self.size).map(|_| random.below(cell.len()))),
                false => candidates.extend(0..cell.len()),
            }
            chances.clear();
            chances.extend(candidates.iter().map(|&member| f64::from(self.weights[cell[member] as usize])));
            if gaps.contains_key(places) {
                let donor = cell[candidates[random.choose(&chances)]] as usize;
                point.iter_mut().zip(self.residuals).for_each(|(own, residuals)| *own += residuals[donor]);
                drawn.push(by_value.nearest(&point));
            } else {
                let of_cell = || LocalVariates::new(self.coordinates, self.residuals, cell);
                local.entry(places).or_insert_with(of_cell).tilt(&mut point, &candidates, &mut chances);
                drawn.push(cell[candidates[random.choose(&chances)]] as usize);
            }
        }
        drawn
    }

    /// Whether some donors' values are continuous, and are all that must be matched. In more dimensions the
    /// nearest value would be too far.
    fn can_shift(&self, donors: &[u32]) -> bool {
        let ([predictions], [residuals]) = (self.coordinates, self.residuals) else { return false };
        let value = |&donor: &u32| predictions[donor as usize] + residuals[donor as usize];
        let mut values: Vec<_> = donors.iter().take(self.size).map(value).collect();
        values.sort_by(f32::total_cmp);
        values.windows(2).all(|pair| pair[1] - pair[0] > TIED)
    }

    /// Each variate's values.
    fn values(&self) -> Vec<Vec<f32>> {
        let sums = |(predictions, residuals): (&Vec<f32>, &Vec<f32>)| {
            predictions.iter().zip(residuals).map(|(a, b)| a + b).collect()
        };
        self.coordinates.iter().zip(self.residuals).map(sums).collect()
    }

    /// The nearest donor in a point's cell.
    fn nearest(&self, point: &[f32]) -> usize {
        let distance = |donor: usize| -> f32 {
            self.coordinates.iter().zip(point).map(|(values, own)| (values[donor] - own).powi(2)).sum()
        };
        let donors = self.order[self.cell(|coordinate| point[coordinate])]
            .iter()
            .take(self.size)
            .map(|&donor| donor as usize);
        donors.min_by(|&a, &b| distance(a).total_cmp(&distance(b))).expect("no cell is empty")
    }
}

struct Spread {
    mean: f32,
    squares: f64,
}

fn spread(values: &[f32], members: &[u32]) -> Spread {
    let origin = values[members[0] as usize];
    let mut sum = 0.0;
    let mut squares = 0.0;
    for &member in members {
        let departure = f64::from(values[member as usize] - origin);
        sum += departure;
        squares += departure * departure;
    }
    let shift = sum / members.len() as f64;
    Spread { mean: origin + shift as f32, squares: squares - shift * sum }
}

#[cfg(test)]
mod tests {
    use rand_distr::{Distribution, StandardNormal};

    use super::*;

    #[test]
    fn gaps_keep_the_whole_slope_though_their_cells_are_wide() {
        let mut random = Stream::new(1);
        let mut normals = |columns: usize, scale: f32| -> Vec<Vec<f32>> {
            let mut draw = |_| scale * Distribution::<f32>::sample(&StandardNormal, &mut random);
            (0..columns).map(|_| (0..20_000).map(&mut draw).collect()).collect()
        };
        let [predictions, residuals, wanted] = [0.5, 1.0, 0.5].map(|scale| normals(6, scale));
        let weights = vec![1.0; 20_000];
        let drawn = Donors::new(&predictions, &residuals, &weights).draw(&wanted, &[], 20_000, &mut random);
        let product =
            |(gap, &donor): (usize, &usize)| wanted[0][gap] * (predictions[0][donor] + residuals[0][donor]);
        let slope = drawn.iter().enumerate().map(product).sum::<f32>() / (20_000.0 * 0.25);
        assert!((slope - 1.0).abs() < 0.05, "{slope}");
    }
}
