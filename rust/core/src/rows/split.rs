//! Reorders columns so that each section's rows are contiguous.

use rayon::prelude::*;

use crate::kernels::{prefetch, vectorised};
use crate::summary::Summary;

/// A block of doubles this long fits the first-level cache, so its gather does not miss.
const BLOCK: usize = 1 << 12;
/// With fewer blocks than this, waking a second thread costs more than it saves.
const SHARED_FROM: usize = 32;

/// The positions within a block of input rows, section after section, and where each section ends.
struct Order {
    positions: Vec<u16>,
    ends: Vec<usize>,
}

impl Order {
    #[inline(always)]
    fn new(block: &[i8], sections: usize) -> Self {
        let (mut positions, mut ends) = (Vec::with_capacity(block.len()), Vec::new());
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
    sections: usize,
    blocks: Vec<Order>,
}

impl Partition {
    /// `of_row` holds each row's section. A row with any other value is left out.
    pub fn new(of_row: &[i8], sections: usize) -> Self {
        let blocks = of_row.chunks(BLOCK).map(|block| vectorised!(|_| Order::new(block, sections)));
        Self { rows: of_row.len(), sections, blocks: blocks.collect() }
    }

    /// The length of an input column.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of rows in each section.
    pub fn sizes(&self) -> Vec<usize> {
        (0..self.sections)
            .map(|section| self.blocks.iter().map(|block| block.of(section).len()).sum())
            .collect()
    }

    /// Whether a column is too short to be worth a second thread.
    pub fn is_small(&self) -> bool {
        self.blocks.len() < SHARED_FROM
    }

    /// Copies `column` to `out` in the new order, and summarises each section on the way.
    pub fn split<T>(&self, column: &[T], mut out: &mut [T], is_shared: bool) -> Vec<Summary>
    where
        T: Copy + Into<f64> + Send + Sync,
    {
        let sizes = self.sizes();
        assert_eq!((column.len(), out.len()), (self.rows, sizes.iter().sum()));
        let mut rest: Vec<_> =
            sizes.iter().map(|&size| out.split_off_mut(..size).expect("the sizes add up")).collect();
        let jobs: Vec<_> = (self.blocks.iter().zip(column.chunks(BLOCK)))
            .map(|(order, values)| {
                let take = |(section, rest): (usize, &mut _)| take(rest, order.of(section).len());
                (order, values, rest.iter_mut().enumerate().map(take).collect::<Vec<_>>())
            })
            .collect();
        let run = |(order, values, out): (&Order, &[T], Vec<&mut [T]>)| -> Vec<Summary> {
            prefetch(values);
            let copy = |(section, out): (usize, &mut [T])| {
                let pairs = out.iter_mut().zip(order.of(section));
                match values.first_chunk::<BLOCK>() {
                    // A position is within its block, and the remainder says so without a check.
                    Some(block) => {
                        pairs.for_each(|(to, &position)| *to = block[usize::from(position) % BLOCK])
                    }
                    None => pairs.for_each(|(to, &position)| *to = values[usize::from(position)]),
                }
                Summary::of(out)
            };
            out.into_iter().enumerate().map(copy).collect()
        };
        let summaries: Vec<_> = if is_shared {
            jobs.into_par_iter().map(run).collect()
        } else {
            jobs.into_iter().map(run).collect()
        };
        let merged =
            |section: usize| summaries.iter().fold(Summary::EMPTY, |all, block| all.merge(block[section]));
        (0..self.sections).map(merged).collect()
    }
}

fn take<'a, T>(rest: &mut &'a mut [T], count: usize) -> &'a mut [T] {
    rest.split_off_mut(..count).expect("the sizes add up")
}
