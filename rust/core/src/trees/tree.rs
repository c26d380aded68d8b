//! One regression tree, and its prediction for many rows at once.

use std::hash::{Hash, Hasher};
use std::hint::select_unpredictable;

use serde::{Deserialize, Serialize};

use crate::kernels::{WORD, at_most_avx2, vectorised};

/// The rows that go down a tree together. Derived: their bins fill four AVX2 registers.
pub const STRIP: usize = 2 * WORD;

/// One input's bins on a strip of rows. No vector of them straddles two lines of the cache.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct StripBins(pub [i8; STRIP]);

/// The rows of a leaf (first) whose input (second) is above a bin (third) move to a new leaf (fourth).
///
/// With the fifth, those at that very bin move instead, which picks out one level of a category.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Split(pub i8, pub u16, pub u8, pub i8, #[serde(default)] pub u8);

/// A bin as strips hold it, since vectors compare only signed bytes. The order is the same.
pub fn signed(bin: u8) -> i8 {
    i8::MIN.wrapping_add_unsigned(bin)
}

pub fn unsigned(bin: i8) -> u8 {
    bin.abs_diff(i8::MIN)
}

/// A leaf is named by its value, as a whole number of `unit`s, so a row's leaf needs no looking up.
#[derive(Clone, Deserialize, Serialize)]
pub struct Tree {
    /// The leaf that every row starts in.
    root: i8,
    splits: Vec<Split>,
    unit: f32,
}

/// Two trees that were grown apart differ in their unit, so a digest need not read the splits.
impl Hash for Tree {
    fn hash<H: Hasher>(&self, digest: &mut H) {
        (self.root, self.splits.len(), self.unit.to_bits()).hash(digest);
    }
}

/// A leaf as it was grown.
pub struct Leaf {
    pub value: f32,
    pub weight: f32,
}

/// The `k`-th of these moves some rows of a leaf to leaf `k + 1`.
#[derive(Clone, Copy)]
pub struct Branch {
    pub leaf: usize,
    pub input: usize,
    pub bin: u8,
    pub is_level: bool,
}

impl Tree {
    /// Rounds the values so that no two are equal. The heaviest leaves get the nearest free numbers.
    pub fn new(leaves: &[Leaf], branches: &[Branch]) -> Self {
        let largest = leaves.iter().fold(f32::MIN_POSITIVE, |most, leaf| leaf.value.abs().max(most));
        let unit = largest / f32::from(i8::MAX);
        let mut heaviest_first: Vec<_> = (0..leaves.len()).collect();
        heaviest_first.sort_by(|&a, &b| leaves[b].weight.total_cmp(&leaves[a].weight));
        let mut names = vec![0; leaves.len()];
        let mut is_taken = [false; 1 << i8::BITS];
        for leaf in heaviest_first {
            let nearest = (leaves[leaf].value / unit).round() as i32;
            let outward = (0..).flat_map(|distance| [nearest - distance, nearest + distance]);
            let mut free = outward
                .filter_map(|name| i8::try_from(name).ok())
                .filter(|&name| !is_taken[usize::from(name as u8)]);
            names[leaf] = free.next().expect("a tree has fewer leaves than a byte has values");
            is_taken[usize::from(names[leaf] as u8)] = true;
        }
        let split = |(branch, &new): (&Branch, &i8)| {
            Split(names[branch.leaf], branch.input as u16, branch.bin, new, branch.is_level.into())
        };
        Self { root: names[0], splits: branches.iter().zip(&names[1..]).map(split).collect(), unit }
    }

    /// Each split's input and bin, and about how much it explains: its squared jump, over the leaves before it.
    pub fn importances(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        (1_u32..).zip(&self.splits).map(|(leaves, &Split(leaf, input, bin, new_leaf, _))| {
            let jump = f64::from(self.unit) * (f64::from(leaf) - f64::from(new_leaf));
            (input.into(), bin.into(), jump * jump / f64::from(leaves))
        })
    }
}

/// The bytes of an AVX2 register.
const LANES: usize = 32;

/// A split's numbers, each repeated to fill a vector. To repeat them for every strip would cost half as much
/// again as the comparisons do.
#[repr(align(32))]
struct Repeated {
    leaf: [i8; LANES],
    new_leaf: [i8; LANES],
    bin: [i8; LANES],
}

impl Repeated {
    #[inline(always)]
    fn new(&Split(leaf, _, bin, new_leaf, _): &Split) -> Self {
        Self { leaf: [leaf; LANES], new_leaf: [new_leaf; LANES], bin: [signed(bin); LANES] }
    }

    /// Moves the rows of its leaf whose bin `is_moved` by its own.
    #[inline(always)]
    fn apply(
        &self,
        StripBins(bins): &StripBins,
        leaves: &mut [i8; STRIP],
        is_moved: impl Fn(i8, i8) -> bool,
    ) {
        for vector in 0..STRIP / LANES {
            for lane in 0..LANES {
                let row = vector * LANES + lane;
                let moves = (leaves[row] == self.leaf[lane]) & is_moved(bins[row], self.bin[lane]);
                leaves[row] = select_unpredictable(moves, self.new_leaf[lane], leaves[row]);
            }
        }
    }
}

/// Adds the predictions of `trees` to `out`. `bins` holds, for each strip of rows in turn, each input's bins.
///
/// Every row meets every split. That is more comparisons than a walk from the root makes, but they
/// are on bytes and have no branch, so a vector does 32 at a time. Each split waits for the last one's
/// comparisons, and AVX-512 is slow to give those: it took twice as long on Zen 5.
pub fn add_predictions(trees: &[Tree], bins: &[StripBins], out: &mut [[f32; STRIP]]) {
    let inputs = (bins.len() / out.len().max(1)).max(1);
    let mut splits = Vec::new();
    vectorised!(at_most_avx2(), |_| for tree in trees {
        splits.clear();
        for split in &tree.splits {
            splits.push(Repeated::new(split));
        }
        let unit = tree.unit;
        for (strip, out) in bins.chunks_exact(inputs).zip(&mut *out) {
            let mut leaves = [tree.root; STRIP];
            for (split, &Split(_, input, .., is_level)) in splits.iter().zip(&tree.splits) {
                let bins = &strip[usize::from(input)];
                match is_level {
                    0 => split.apply(bins, &mut leaves, |own, bin| own > bin),
                    _ => split.apply(bins, &mut leaves, |own, bin| own == bin),
                }
            }
            for row in 0..STRIP {
                out[row] += unit * f32::from(leaves[row]);
            }
        }
    })
}
