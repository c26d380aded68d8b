//! Reorders columns so that each arm's rows are contiguous: controls first, then the treated.

use rayon::prelude::*;

use super::Summary;
use crate::kernels::prefetch;

const BLOCK: usize = 1 << 12;

/// Which rows are in which arm, in the form that moves a column fastest.
pub struct Partition {
    rows: usize,
    /// For each block of input rows and each arm, the positions within the block.
    blocks: Vec<[Vec<u16>; 2]>,
}

impl Partition {
    /// `arms` holds 0 for a control row and 1 for a treated one. Any other row is left out.
    pub fn new(arms: &[i8]) -> Self {
        let positions = |block: &[i8], arm: i8| {
            let (mut found, mut count) = ([0u16; BLOCK], 0);
            for (position, &value) in block.iter().enumerate() {
                found[count % BLOCK] = position as u16;
                count += usize::from(value == arm);
            }
            found[..count].to_vec()
        };
        let blocks = arms.chunks(BLOCK).map(|block| [0, 1].map(|arm| positions(block, arm)));
        Self { rows: arms.len(), blocks: blocks.collect() }
    }

    /// The length of an input column.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of rows in each arm.
    pub fn counts(&self) -> [usize; 2] {
        [0, 1].map(|arm| self.blocks.iter().map(|block| block[arm].len()).sum())
    }

    /// Whether a column is too short to be worth a second thread.
    pub fn is_small(&self) -> bool {
        self.blocks.len() < 128
    }

    /// Copies `column` to `out` in the new order, and summarises each arm on the way.
    pub fn split<T>(&self, column: &[T], out: &mut [T]) -> [Summary; 2]
    where
        T: Copy + Into<f64> + Send + Sync,
    {
        let counts = self.counts();
        assert_eq!((column.len(), out.len()), (self.rows, counts[0] + counts[1]));
        let mut rest: [&mut [T]; 2] = out.split_at_mut(counts[0]).into();
        let jobs: Vec<_> = (self.blocks.iter().zip(column.chunks(BLOCK)))
            .map(|(positions, values)| {
                let mut take = |arm: usize| rest[arm].split_off_mut(..positions[arm].len());
                (positions, values, [0, 1].map(|arm| take(arm).expect("the counts add up")))
            })
            .collect();
        let run = |(positions, values, out): (&[Vec<u16>; 2], &[T], [&mut [T]; 2])| {
            prefetch(values);
            [0, 1].map(|arm| {
                for (out, &position) in out[arm].iter_mut().zip(&positions[arm]) {
                    *out = values[usize::from(position)];
                }
                Summary::of(out[arm])
            })
        };
        let summaries: Vec<_> = if self.is_small() {
            jobs.into_iter().map(run).collect()
        } else {
            jobs.into_par_iter().map(run).collect()
        };
        [0, 1].map(|arm| summaries.iter().fold(Summary::EMPTY, |all, block| all.merge(block[arm])))
    }
}
