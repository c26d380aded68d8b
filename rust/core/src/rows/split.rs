//! Reorders columns so that each section's rows are contiguous.

use std::sync::Mutex;

use crate::kernels::{prefetch_at, vectorised};
use crate::summary::Summary;

/// A block of doubles this long fits the first-level cache, so its gather does not miss.
const BLOCK: usize = 1 << 12;
/// With fewer blocks than this, waking a second thread costs more than it saves.
const SHARED_FROM: usize = 32;
/// A thread takes this many blocks at a time, so that most of what it fetches ahead is its own.
const TURN: usize = 8;
/// A cache line of doubles.
const RUN: usize = 8;
/// Output that is fetched this many values ahead arrives before it is written.
const LEAD: usize = 256;

/// The positions within a block of input rows, section after section, and where each section ends.
struct Order {
    positions: Vec<u16>,
    ends: Vec<usize>,
}

impl Order {
    #[inline(always)]
    fn new(block: &[i8], sections: usize) -> Self {
        let mut positions = Vec::with_capacity(block.len());
        let mut ends = Vec::new();
        for section in 0..sections as i8 {
            for (first, rows) in (0u16..).step_by(u64::BITS as usize).zip(block.chunks(u64::BITS as usize)) {
                let mut members = rows
                    .iter()
                    .enumerate()
                    .fold(0u64, |bits, (bit, &own)| bits | u64::from(own == section) << bit);
                positions.extend((0..members.count_ones()).map(|_| {
                    let position = first + members.trailing_zeros() as u16;
                    members &= members - 1;
                    position
                }));
            }
            ends.push(positions.len());
        }
        Self { positions, ends }
    }

    fn of(&self, section: usize) -> &[u16] {
        &self.positions[section.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[section]]
    }
}

/// Which rows are in which section, in the form that moves a column fastest.
pub struct Partition {
    rows: usize,
    sizes: Vec<usize>,
    blocks: Vec<Order>,
}

impl Partition {
    /// `of_row` holds each row's section. A row with any other value is left out.
    pub fn new(of_row: &[i8], sections: usize) -> Self {
        let blocks: Vec<_> =
            of_row.chunks(BLOCK).map(|block| vectorised!(|_| Order::new(block, sections))).collect();
        let size = |section| blocks.iter().map(|block| block.of(section).len()).sum();
        Self { rows: of_row.len(), sizes: (0..sections).map(size).collect(), blocks }
    }

    /// The length of an input column.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of rows in each section.
    pub fn sizes(&self) -> &[usize] {
        &self.sizes
    }

    /// Whether a column is too short to be worth a second thread.
    pub fn is_small(&self) -> bool {
        self.blocks.len() < SHARED_FROM
    }

    /// Copies `column` to `out` in the new order, and summarises each section on the way.
    ///
    /// `share` must call its argument, on as many threads at once as it likes.
    pub fn split<T>(
        &self,
        column: &[T],
        mut out: &mut [T],
        share: impl FnOnce(&(dyn Fn() + Sync)),
    ) -> Vec<Summary>
    where
        T: Copy + Into<f64> + Send + Sync,
    {
        let sizes = &self.sizes;
        let sections = self.sizes.len();
        assert_eq!((column.len(), out.len()), (self.rows, sizes.iter().sum()));
        let mut rest: Vec<_> =
            sizes.iter().map(|&size| out.split_off_mut(..size).expect("the sizes add up")).collect();
        let mut jobs = Vec::with_capacity(self.blocks.len() * sections);
        for (order, first) in self.blocks.iter().zip((0..).step_by(BLOCK)) {
            let mut done = 0;
            for (section, rest) in rest.iter_mut().enumerate() {
                let positions = order.of(section);
                let out = rest.split_off_mut(..positions.len()).expect("the sizes add up");
                jobs.push((&column[first..], positions, out, done, Summary::EMPTY));
                done += positions.len();
            }
        }
        let turns = Mutex::new(jobs.chunks_mut(TURN * sections.max(1)));
        let next = || turns.lock().ok()?.next();
        share(&|| {
            for (values, positions, out, done, summary) in std::iter::from_fn(next).flatten() {
                gather(values, positions, out, *done);
                *summary = Summary::of(out);
            }
        });
        let merged = |section: usize| {
            let own = jobs.iter().skip(section).step_by(sections);
            own.fold(Summary::EMPTY, |all, &(.., summary)| all.merge(summary))
        };
        (0..sections).map(merged).collect()
    }
}

/// Picks from the first block of `values`, of which `done` are already out, and fetches as much of the next.
fn gather<T: Copy>(values: &[T], positions: &[u16], out: &mut [T], done: usize) {
    let mut picked = 0;
    if let Some(block) = values.first_chunk::<BLOCK>() {
        let next = values.as_ptr().wrapping_add(BLOCK + done);
        let places = out.as_ptr().wrapping_add(LEAD);
        for (to, from) in out.as_chunks_mut::<RUN>().0.iter_mut().zip(positions.as_chunks::<RUN>().0) {
            prefetch_at(next.wrapping_add(picked));
            prefetch_at(places.wrapping_add(picked));
            // A position is within its block, and the remainder says so without a check.
            *to = from.map(|position| block[usize::from(position) % BLOCK]);
            picked += RUN;
        }
    }
    for (to, &position) in out.iter_mut().zip(positions).skip(picked) {
        *to = values[usize::from(position)];
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 16, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_split_is_a_stable_sort(of_row in prop::collection::vec(-1..3i8, 0..3 * TURN * BLOCK)) {
            let column: Vec<f64> = (0..of_row.len()).map(|row| row as f64).collect();
            let of = |section| column.iter().copied().filter(|&row| of_row[row as usize] == section).collect();
            let want: Vec<Vec<f64>> = (0..3).map(of).collect();
            let mut out = want.concat();
            out.fill(f64::NAN);
            let summaries = Partition::new(&of_row, 3).split(&column, &mut out, |work| {
                rayon::join(work, work);
            });
            prop_assert!(out == want.concat());
            for (summary, own) in summaries.iter().zip(&want) {
                prop_assert_eq!(summary.count, own.len() as f64);
                prop_assert!((summary.mean * summary.count - own.iter().sum::<f64>()).abs() < 1e-3);
            }
        }
    }
}
