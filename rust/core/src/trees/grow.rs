//! Grows one tree, best split first, from histograms of the loss's derivatives (Ke et al., 2017).

use std::ops::Range;

use super::inputs::BinnedRows;
use super::split::{Candidate, Derivatives, Histogram, PADDED_BINS, Splitter};
use super::tree::{self, Branch, Moved, STRIP, Tree};

/// The rows that measure the noise. Derived: it is then right to within a few percent.
const ROWS_FOR_THE_NOISE: usize = 4096;

/// The shape of a tree.
#[derive(Clone, Copy)]
pub struct Shape {
    pub leaves: usize,
    /// The least sum of second derivatives in a leaf. As much is added to shrink the leaf's value.
    pub least_curvature: f32,
    /// The share of each leaf's Newton step that is taken.
    pub step: f32,
    /// The [`Splitter`]'s head start, in gains that a fixed split has from noise.
    pub head_start: f32,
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
    /// The same bins, with those of one input together for a strip of rows.
    by_strip: &'a [[u8; STRIP]],
    /// The bins that `by_row` has for each row.
    stride: usize,
    /// Of the inputs that may be split.
    bin_counts: &'a [usize],
    shape: Shape,
    splitter: Splitter<'a>,
    /// The rows of each leaf lie together.
    order: Vec<u32>,
    moved: Vec<u32>,
    spare: Vec<Histogram>,
}

impl<'a> Grower<'a> {
    /// Its trees read the first `inputs` of `rows`.
    pub fn new(rows: &'a BinnedRows, inputs: usize, shape: Shape) -> Self {
        let bin_counts = &rows.bin_counts[..inputs];
        Self {
            by_row: &rows.by_row,
            by_strip: &rows.strips.bins,
            stride: rows.bin_counts.len(),
            bin_counts,
            shape,
            splitter: Splitter::new(bin_counts, &rows.are_categories, shape.least_curvature),
            order: Vec::new(),
            moved: Vec::new(),
            spare: Vec::new(),
        }
    }

    /// The tree that best follows the `derivatives` of some `rows`.
    pub fn grow(&mut self, rows: &[Range<usize>], derivatives: &[Derivatives]) -> Tree {
        self.order.clear();
        rows.iter().for_each(|range| self.order.extend(range.start as u32..range.end as u32));
        self.moved.resize(self.order.len(), 0);
        self.splitter.head_start = self.shape.head_start * self.noise(derivatives);
        let all = 0..self.order.len();
        let histogram = self.histogram(all.clone(), derivatives);
        let mut leaves = vec![self.leaf(all, histogram)];
        let mut branches = Vec::new();
        while leaves.len() < self.shape.leaves {
            let gain = |&leaf: &usize| leaves[leaf].best.gain;
            let best =
                (0..leaves.len()).filter(|leaf| gain(leaf) > 0.0).max_by(|a, b| gain(a).total_cmp(&gain(b)));
            let Some(best) = best else { break };
            let Candidate { input, bin, is_level, .. } = leaves[best].best;
            self.splitter.record(leaves[best].best);
            branches.push(Branch { leaf: best, input, bin, is_level });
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

    /// What a split that is fixed beforehand gains on average, if the derivatives are pure noise.
    fn noise(&self, derivatives: &[Derivatives]) -> f32 {
        let some = self.order.iter().take(ROWS_FOR_THE_NOISE).map(|&row| derivatives[row as usize]);
        let sums = some.fold([0.0; 2], |sums, [first, second]| [sums[0] + first * first, sums[1] + second]);
        sums[0] / sums[1].max(f32::MIN_POSITIVE)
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
        let order = &mut self.order[rows.clone()];
        let moved = Moved::new(split.bin, split.is_level);
        let bins = &self.by_strip[split.input..];
        let stride = self.stride;
        let uppers = &mut self.moved[..order.len()];
        let mut upper = 0;
        for place in 0..order.len() {
            let row = order[place];
            let is_upper = moved.holds(bins[row as usize / STRIP * stride][row as usize % STRIP]);
            // Writing to both sides saves a branch that could not be predicted.
            order[place - upper] = row;
            uppers[upper] = row;
            upper += usize::from(is_upper);
        }
        let lower = order.len() - upper;
        order[lower..].copy_from_slice(&uppers[..upper]);
        rows.start + lower
    }

    fn histogram(&mut self, rows: Range<usize>, derivatives: &[Derivatives]) -> Histogram {
        let inputs = self.bin_counts.len();
        let mut histogram = self.spare.pop().unwrap_or_else(|| vec![[[0.0; 2]; PADDED_BINS]; inputs]);
        histogram.iter_mut().zip(self.bin_counts).for_each(|(bins, &count)| bins[..count].fill([0.0; 2]));
        for row in self.order[rows].iter().map(|&row| row as usize) {
            let [first, second] = derivatives[row];
            for (bins, &bin) in histogram.iter_mut().zip(&self.by_row[row * self.stride..][..inputs]) {
                let sums = &mut bins[usize::from(bin)];
                *sums = [sums[0] + first, sums[1] + second];
            }
        }
        histogram
    }

    fn leaf(&self, rows: Range<usize>, histogram: Histogram) -> Leaf {
        let add = |sums: Derivatives, bin: &Derivatives| [sums[0] + bin[0], sums[1] + bin[1]];
        let total = histogram[0][..self.bin_counts[0]].iter().fold([0.0; 2], add);
        let best = self.splitter.best(&histogram, total);
        Leaf { rows, histogram, total, best }
    }
}
