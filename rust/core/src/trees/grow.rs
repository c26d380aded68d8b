//! Grows one tree, best split first, from histograms of the loss's derivatives (Ke et al., 2017).

use std::ops::Range;

use super::fixed_point::{Counted, Derivatives, Units};
use super::inputs::BinnedRows;
use super::members::Members;
use super::split::{Candidate, Histogram, PADDED_BINS, Splitter};
use super::tree::{self, Branch, StripBins, Tree};
use crate::kernels::sum_of;

/// The rows that measure the noise. Derived: it is then right to within a few percent.
const ROWS_FOR_THE_NOISE: usize = 4096;

/// The inputs that are summed in one sweep of a leaf. Derived: their bins fill half of a first-level cache.
const INPUTS_TOGETHER: usize = 8;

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

#[derive(Default)]
struct Leaf {
    rows: Members,
    histogram: Histogram,
    total: Counted,
    best: Candidate,
}

/// The room that the trees for one fold are grown in.
pub struct Grower<'a> {
    by_row: &'a [u8],
    /// The same bins, with those of one input together for a strip of rows.
    by_strip: &'a [StripBins],
    /// The bins that `by_row` has for each row.
    stride: usize,
    /// Of the inputs that may be split.
    bin_counts: &'a [usize],
    shape: Shape,
    splitter: Splitter<'a>,
    /// The derivatives of each row that the tree is grown on.
    counted: Vec<Counted>,
    /// Room for the numbers of one leaf's rows.
    listed: Vec<u32>,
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
            counted: vec![0; rows.strips.rows.len()],
            listed: Vec::new(),
            spare: Vec::new(),
        }
    }

    /// The tree that best follows the `derivatives` of some `rows`.
    pub fn grow(&mut self, rows: &[Range<usize>], derivatives: &[Derivatives]) -> Tree {
        self.splitter.head_start = self.shape.head_start * noise(rows, derivatives);
        let units = Units::of(rows, derivatives);
        self.splitter.units = units;
        for range in rows {
            units.count(&derivatives[range.clone()], &mut self.counted[range.clone()]);
        }
        let mut count = 0;
        self.listed.resize(self.listed.len().max(rows.iter().map(Range::len).sum()), 0);
        for range in rows {
            self.listed[count..]
                .iter_mut()
                .zip(range.start as u32..range.end as u32)
                .for_each(|(out, row)| *out = row);
            count += range.len();
        }
        let histogram = self.histogram(count);
        let mut leaves = vec![self.leaf(Members::of(rows), histogram)];
        let mut branches = Vec::new();
        while leaves.len() < self.shape.leaves {
            let gain = |&leaf: &usize| leaves[leaf].best.gain;
            let best =
                (0..leaves.len()).filter(|leaf| gain(leaf) > 0.0).max_by(|a, b| gain(a).total_cmp(&gain(b)));
            let Some(best) = best else { break };
            let Candidate { input, bin, is_level, .. } = leaves[best].best;
            self.splitter.record(leaves[best].best);
            branches.push(Branch { leaf: best, input, bin, is_level });
            let is_last = leaves.len() + 1 == self.shape.leaves;
            let upper = self.split(&mut leaves[best], is_last);
            leaves.push(upper);
        }
        let finish = |leaf: &Leaf| {
            let [first, second] = units.restore(leaf.total);
            tree::Leaf {
                value: self.shape.step * first / (second + self.shape.least_curvature),
                weight: second,
            }
        };
        let tree = Tree::new(&leaves.iter().map(finish).collect::<Vec<_>>(), &branches);
        self.spare
            .extend(leaves.into_iter().map(|leaf| leaf.histogram).filter(|histogram| !histogram.is_empty()));
        tree
    }

    /// Leaves the lower part in `leaf`, and returns the upper.
    fn split(&mut self, leaf: &mut Leaf, is_last: bool) -> Leaf {
        let Candidate { input, bin, is_level, .. } = leaf.best;
        let bins = &leaf.histogram[input][..self.bin_counts[input]];
        let moved = if is_level { bins[usize::from(bin)] } else { bins[usize::from(bin) + 1..].iter().sum() };
        let totals = [leaf.total - moved, moved];
        // Parts that will not be split again need only their totals.
        if is_last || !totals.iter().any(|&total| self.splitter.can_split(total)) {
            leaf.total = totals[0];
            leaf.best = Candidate::default();
            return Leaf { total: totals[1], ..Leaf::default() };
        }
        let mut lower_rows = std::mem::take(&mut leaf.rows);
        let upper_rows = lower_rows.split_off(&self.by_strip[input..], self.stride, bin, is_level);
        // Only the smaller part is summed. The other's histogram is what that leaves of the parent's.
        let is_lower_smaller = lower_rows.count() < upper_rows.count();
        let count = if is_lower_smaller { &lower_rows } else { &upper_rows }.listed(&mut self.listed).len();
        let smaller = self.histogram(count);
        let mut larger = std::mem::take(&mut leaf.histogram);
        for ((whole, part), &count) in larger.iter_mut().zip(&smaller).zip(self.bin_counts) {
            whole[..count].iter_mut().zip(part).for_each(|(whole, part)| *whole -= part);
        }
        let [lower, upper] = if is_lower_smaller { [smaller, larger] } else { [larger, smaller] };
        *leaf = self.leaf(lower_rows, lower);
        self.leaf(upper_rows, upper)
    }

    /// Of the first `count` rows that are listed.
    fn histogram(&mut self, count: usize) -> Histogram {
        let inputs = self.bin_counts.len();
        let mut histogram = self.spare.pop().unwrap_or_else(|| vec![[0; PADDED_BINS]; inputs]);
        histogram.iter_mut().zip(self.bin_counts).for_each(|(bins, &count)| bins[..count].fill(0));
        let rows = &self.listed[..count];
        for (first, some) in (0..).step_by(INPUTS_TOGETHER).zip(histogram.chunks_mut(INPUTS_TOGETHER)) {
            let add = match some.len() {
                1 => add_rows::<1>,
                2 => add_rows::<2>,
                3 => add_rows::<3>,
                4 => add_rows::<4>,
                5 => add_rows::<5>,
                6 => add_rows::<6>,
                7 => add_rows::<7>,
                _ => add_rows::<INPUTS_TOGETHER>,
            };
            add(some, rows, &self.counted, &self.by_row[first..], self.stride);
        }
        histogram
    }

    fn leaf(&self, rows: Members, histogram: Histogram) -> Leaf {
        let total = histogram[0][..self.bin_counts[0]].iter().sum();
        let best = self.splitter.best(&histogram, total);
        Leaf { rows, histogram, total, best }
    }
}

/// Adds some rows to the histograms of `N` inputs. With a fixed number, the inner loop is unrolled.
fn add_rows<const N: usize>(
    histograms: &mut [[Counted; PADDED_BINS]],
    rows: &[u32],
    counted: &[Counted],
    by_row: &[u8],
    stride: usize,
) {
    let histograms = &mut histograms[..N];
    for row in rows.iter().map(|&row| row as usize) {
        let own = counted[row];
        for (bins, &bin) in histograms.iter_mut().zip(&by_row[row * stride..][..N]) {
            bins[usize::from(bin)] += own;
        }
    }
}

/// What a split that is fixed beforehand gains on average, if the derivatives are pure noise.
fn noise(rows: &[Range<usize>], derivatives: &[Derivatives]) -> f32 {
    let mut wanted = ROWS_FOR_THE_NOISE;
    let mut squares = 0.0;
    let mut curvature = 0.0;
    for range in rows {
        let some = &derivatives[range.start..range.end.min(range.start + wanted)];
        wanted -= some.len();
        squares += sum_of(some, some, |[first, _], _| (first * first).into());
        curvature += sum_of(some, some, |[_, second], _| second.into());
    }
    (squares / curvature.max(f32::MIN_POSITIVE.into())) as f32
}
