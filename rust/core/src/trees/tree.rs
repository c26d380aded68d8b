//! One regression tree, and its prediction for many rows at once.

use std::hash::{Hash, Hasher};

use serde::{Deserialize, Serialize};

use crate::kernels::vectorised;

/// The rows that go down a tree together. Derived: their bins fill two AVX2 registers.
pub const STRIP: usize = 64;

/// The rows of a leaf (first) whose input (second) is above a bin (third) move to a new leaf (fourth).
#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Split(pub i8, pub u16, pub u8, pub i8);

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
pub struct Branch {
    pub leaf: usize,
    pub input: usize,
    pub bin: u8,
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
        let split =
            |(branch, &new): (&Branch, &i8)| Split(names[branch.leaf], branch.input as u16, branch.bin, new);
        Self { root: names[0], splits: branches.iter().zip(&names[1..]).map(split).collect(), unit }
    }
}

/// Adds the predictions of `trees` to `out`. `bins` holds, for each strip of rows in turn, each input's bins.
///
/// Every row meets every split. That is more comparisons than a walk from the root makes, but they
/// are on bytes and have no branch, so a vector does 32 or 64 at a time.
pub fn add_predictions(trees: &[Tree], bins: &[[u8; STRIP]], out: &mut [[f32; STRIP]]) {
    let inputs = (bins.len() / out.len().max(1)).max(1);
    vectorised!(|_| for (strip, out) in bins.chunks_exact(inputs).zip(out) {
        for tree in trees {
            let mut leaves = [tree.root; STRIP];
            for &Split(leaf, input, bin, new_leaf) in &tree.splits {
                let seen = strip[usize::from(input)];
                for row in 0..STRIP {
                    let moves = (leaves[row] == leaf) & (seen[row] > bin);
                    leaves[row] ^= (leaf ^ new_leaf) & -i8::from(moves);
                }
            }
            let unit = tree.unit;
            for row in 0..STRIP {
                out[row] += unit * f32::from(leaves[row]);
            }
        }
    })
}
