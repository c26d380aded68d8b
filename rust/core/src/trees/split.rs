//! Finds the best split of a leaf, from histograms of the loss's derivatives.

use super::binning::MAX_BINS;
use super::fixed_point::{Counted, Units};
use crate::kernels::vectorised;

/// A cache line more than the bins need. With a stride that is a power of two, the first bins of all the inputs
/// would compete for the same few lines, and those are all that a yes/no column has.
pub const PADDED_BINS: usize = MAX_BINS + 64 / size_of::<Counted>();

/// For each input and bin.
pub type Histogram = Vec<[Counted; PADDED_BINS]>;

/// The splits whose gains are found together. Derived: they fill the widest vector.
const LANES: usize = 16;

#[derive(Clone, Copy, Default)]
pub struct Candidate {
    /// The fall in the loss, which is `G²/H` of each side less that of both.
    pub gain: f32,
    pub input: usize,
    pub bin: u8,
    pub is_level: bool,
}

/// Chooses splits, and leans toward the places that have served before.
///
/// A small leaf cannot tell just where a jump lies, but the large ones before it could. A split that is a
/// little off would leave a thin slab of rows with a large error, which no later tree could pick out.
pub struct Splitter<'a> {
    bin_counts: &'a [usize],
    are_categories: &'a [bool],
    /// The least sum of second derivatives on a side. As much is added to each.
    least: f32,
    /// For each input and edge, the gains of its splits so far.
    gains: Vec<[f32; MAX_BINS]>,
    most_gain: f32,
    /// What the edge that has gained most gets as a head start. The others get it in proportion.
    pub head_start: f32,
    /// Of the tree that is being grown.
    pub units: Units,
}

impl<'a> Splitter<'a> {
    pub fn new(bin_counts: &'a [usize], are_categories: &'a [bool], least: f32) -> Self {
        let gains = vec![[0.0; MAX_BINS]; bin_counts.len()];
        Self {
            bin_counts,
            are_categories,
            least,
            gains,
            most_gain: 1.0,
            head_start: 0.0,
            units: Units::default(),
        }
    }

    /// Notes that a split was made.
    pub fn record(&mut self, split: Candidate) {
        if !self.are_categories[split.input] {
            let gain = &mut self.gains[split.input][usize::from(split.bin)];
            *gain += split.gain;
            self.most_gain = self.most_gain.max(*gain);
        }
    }

    /// Whether a leaf with this total has enough for two sides.
    pub fn can_split(&self, total: Counted) -> bool {
        self.units.restore(total)[1] >= 2.0 * self.least
    }

    /// Its gain is zero if there is none.
    pub fn best(&self, histogram: &Histogram, total: Counted) -> Candidate {
        let mut best = Candidate::default();
        if !self.can_split(total) {
            return best;
        }
        let mut to_beat = 0.0;
        let mut sides = [0; MAX_BINS];
        let mut merits = [0.0; MAX_BINS];
        for (input, (bins, &count)) in histogram.iter().zip(self.bin_counts).enumerate() {
            for &is_level in &[false, true][..=usize::from(self.are_categories[input] && count > 3)] {
                let mut side = 0;
                for (out, &sums) in sides.iter_mut().zip(&bins[..count]) {
                    side = if is_level { sums } else { side + sums };
                    *out = side;
                }
                let length = count.next_multiple_of(LANES);
                sides[count - usize::from(!is_level)..length].fill(0);
                let merit = self.merits(input, &sides, total, &mut merits[..length]);
                if merit > to_beat {
                    let bin = merits.iter().position(|&other| other == merit).expect("one has the most");
                    to_beat = merit;
                    best = Candidate {
                        gain: merit - self.start_of(input, bin),
                        input,
                        bin: bin as u8,
                        is_level,
                    };
                }
            }
        }
        best
    }

    #[inline(always)]
    fn start_of(&self, input: usize, edge: usize) -> f32 {
        self.gains[input][edge] * (self.head_start / self.most_gain)
    }

    /// Sets `out` to each split's gain with its head start, and returns the most. `sides` holds the sums
    /// on one side of each.
    fn merits(&self, input: usize, sides: &[Counted], total: Counted, out: &mut [f32]) -> f32 {
        let Self { least, units, .. } = *self;
        let total = units.restore(total);
        let fall = move |first: f32, second: f32| first * first / (second + least);
        let unsplit = fall(total[0], total[1]);
        let scale = self.head_start / self.most_gain;
        let splits = sides.iter().zip(&self.gains[input]);
        vectorised!(|_| {
            let mut most = 0;
            for (out, (&side, &earlier)) in out.iter_mut().zip(splits) {
                let [first, second] = units.restore(side);
                let rest = total[1] - second;
                let merit = fall(first, second) + fall(total[0] - first, rest) - unsplit + earlier * scale;
                *out = if (second >= least) & (rest >= least) & (merit > 0.0) { merit } else { 0.0 };
                // Positive numbers are in the order of their bits, whose maximum vectorises.
                most = out.to_bits().max(most);
            }
            f32::from_bits(most)
        })
    }
}
