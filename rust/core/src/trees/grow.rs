//! Grows one tree, best split first, from histograms of the loss's derivatives (Ke et al., 2017).

use std::ops::Range;

use super::binning::MAX_BINS;
use super::tree::{self, Branch, Tree};

/// Minus the loss's first derivative in the prediction, and its second: of a row, or summed over some.
pub type Derivatives = [f32; 2];

/// For each input and bin.
type Histogram = Vec<[Derivatives; MAX_BINS]>;

/// The shape of a tree.
#[derive(Clone, Copy)]
pub struct Shape {
    pub leaves: usize,
    /// The least sum of second derivatives in a leaf. As much is added to shrink the leaf's value.
    pub least_curvature: f32,
    /// The share of each leaf's Newton step that is taken.
    pub step: f32,
}

#[derive(Clone, Copy, Default)]
struct Candidate {
    gain: f32,
    input: usize,
    bin: u8,
}

struct Leaf {
    /// Where its rows lie in the grower's order.
    rows: Range<usize>,
    histogram: Histogram,
    total: Derivatives,
    best: Candidate,
}

/// The room that the trees for one fold are grown in.
pub struct Grower<'a> {
    by_row: &'a [u8],
    bin_counts: &'a [usize],
    shape: Shape,
    /// The rows of each leaf lie together.
    order: Vec<u32>,
    moved: Vec<u32>,
    spare: Vec<Histogram>,
}

impl<'a> Grower<'a> {
    pub fn new(by_row: &'a [u8], bin_counts: &'a [usize], shape: Shape) -> Self {
        Self { by_row, bin_counts, shape, order: Vec::new(), moved: Vec::new(), spare: Vec::new() }
    }

    /// The tree that best follows the `derivatives` of some `rows`.
    pub fn grow(&mut self, rows: &[Range<usize>], derivatives: &[Derivatives]) -> Tree {
        self.order.clear();
        rows.iter().for_each(|range| self.order.extend(range.start as u32..range.end as u32));
        self.moved.resize(self.order.len(), 0);
        let all = 0..self.order.len();
        let histogram = self.histogram(all.clone(), derivatives);
        let mut leaves = vec![self.leaf(all, histogram)];
        let mut branches = Vec::new();
        while leaves.len() < self.shape.leaves {
            let gain = |&leaf: &usize| leaves[leaf].best.gain;
            let best =
                (0..leaves.len()).filter(|leaf| gain(leaf) > 0.0).max_by(|a, b| gain(a).total_cmp(&gain(b)));
            let Some(best) = best else { break };
            let Candidate { input, bin, .. } = leaves[best].best;
            branches.push(Branch { leaf: best, input, bin });
            let upper = self.split(&mut leaves[best], derivatives);
            leaves.push(upper);
        }
        let finish = |&Leaf { total: [first, second], .. }: &Leaf| tree::Leaf {
            value: self.shape.step * first / (second + self.shape.least_curvature),
            weight: second,
        };
        let tree = Tree::new(&leaves.iter().map(finish).collect::<Vec<_>>(), &branches);
        self.spare.extend(leaves.into_iter().map(|leaf| leaf.histogram));
        tree
    }

    /// Leaves the lower part in `leaf`, and returns the upper.
    fn split(&mut self, leaf: &mut Leaf, derivatives: &[Derivatives]) -> Leaf {
        let middle = self.partition(leaf.rows.clone(), leaf.best);
        let lower_rows = leaf.rows.start..middle;
        let upper_rows = middle..leaf.rows.end;
        // Only the smaller part is summed. The other's histogram is what that leaves of the parent's.
        let is_lower_smaller = lower_rows.len() < upper_rows.len();
        let smaller_rows = if is_lower_smaller { &lower_rows } else { &upper_rows };
        let smaller = self.histogram(smaller_rows.clone(), derivatives);
        let mut larger = std::mem::take(&mut leaf.histogram);
        for ((whole, part), &count) in larger.iter_mut().zip(&smaller).zip(self.bin_counts) {
            let pairs = whole[..count].as_flattened_mut().iter_mut().zip(part.as_flattened());
            pairs.for_each(|(whole, part)| *whole -= part);
        }
        let [lower, upper] = if is_lower_smaller { [smaller, larger] } else { [larger, smaller] };
        *leaf = self.leaf(lower_rows, lower);
        self.leaf(upper_rows, upper)
    }

    /// Moves the rows above the split to the end of `rows`, and says where they start.
    fn partition(&mut self, rows: Range<usize>, split: Candidate) -> usize {
        let inputs = self.bin_counts.len();
        let order = &mut self.order[rows.clone()];
        let mut lower = 0;
        let mut upper = 0;
        for place in 0..order.len() {
            let row = order[place];
            let is_upper = self.by_row[row as usize * inputs + split.input] > split.bin;
            // Writing to both sides saves a branch that could not be predicted.
            order[lower] = row;
            self.moved[upper] = row;
            lower += usize::from(!is_upper);
            upper += usize::from(is_upper);
        }
        order[lower..].copy_from_slice(&self.moved[..upper]);
        rows.start + lower
    }

    fn histogram(&mut self, rows: Range<usize>, derivatives: &[Derivatives]) -> Histogram {
        let inputs = self.bin_counts.len();
        let mut histogram = self.spare.pop().unwrap_or_else(|| vec![[[0.0; 2]; MAX_BINS]; inputs]);
        histogram.iter_mut().zip(self.bin_counts).for_each(|(bins, &count)| bins[..count].fill([0.0; 2]));
        for row in self.order[rows].iter().map(|&row| row as usize) {
            let [first, second] = derivatives[row];
            for (bins, &bin) in histogram.iter_mut().zip(&self.by_row[row * inputs..][..inputs]) {
                let sums = &mut bins[usize::from(bin)];
                *sums = [sums[0] + first, sums[1] + second];
            }
        }
        histogram
    }

    /// Finds the split with the greatest fall in the loss, which is `G²/H` of each side less that of both.
    fn leaf(&self, rows: Range<usize>, histogram: Histogram) -> Leaf {
        let least = self.shape.least_curvature;
        let add = |sums: Derivatives, bin: &Derivatives| [sums[0] + bin[0], sums[1] + bin[1]];
        let fall = |[first, second]: Derivatives| first * first / (second + least);
        let total = histogram[0][..self.bin_counts[0]].iter().fold([0.0; 2], add);
        let mut best = Candidate::default();
        let unsplit = fall(total);
        let mut to_beat = unsplit;
        for (input, (bins, &count)) in histogram.iter().zip(self.bin_counts).enumerate() {
            let mut lower = [0.0; 2];
            for (bin, sums) in bins[..count - 1].iter().enumerate() {
                lower = add(lower, sums);
                let upper = [total[0] - lower[0], total[1] - lower[1]];
                if upper[1] < least {
                    break;
                }
                // The two falls over one denominator, so that only a better split needs a division.
                let numerator =
                    lower[0] * lower[0] * (upper[1] + least) + upper[0] * upper[0] * (lower[1] + least);
                let denominator = (lower[1] + least) * (upper[1] + least);
                if numerator > to_beat * denominator && lower[1] >= least {
                    to_beat = numerator / denominator;
                    best = Candidate { gain: to_beat - unsplit, input, bin: bin as u8 };
                }
            }
        }
        Leaf { rows, histogram, total, best }
    }
}
