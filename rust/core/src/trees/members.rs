//! Which of a tree's rows are in one leaf.
//!
//! A split compares a whole strip of bins at once, and keeps a bit for each row. That is several times as quick
//! as moving the rows' numbers from one list to another, though it visits every strip.

use std::ops::Range;

use super::tree::{STRIP, StripBins, signed};
use crate::kernels::{WORD, list_bits, list_many_bits, prefetch_at, vectorised, word_of};

const WORDS: usize = STRIP / WORD;
/// One input's strips lie too far apart for the processor to fetch them by itself. Derived: the work on this
/// many outlasts a read from the last cache.
const STRIPS_AHEAD: usize = 8;
/// With more rows than this to a word, it is quicker to list them a byte at a time. Derived: more and more words
/// would then take a second round of [`list_bits`], which is a mispredicted branch.
const FEW_TO_A_WORD: usize = 3;

#[derive(Default)]
pub struct Members {
    /// The strips that the tree is grown on, each with a bit for each of its rows.
    strips: Vec<(u32, [u64; WORDS])>,
    count: usize,
}

impl Members {
    pub fn of(rows: &[Range<usize>]) -> Self {
        let mut strips = Vec::new();
        for range in rows.iter().filter(|range| !range.is_empty()) {
            for strip in range.start / STRIP..range.end.div_ceil(STRIP) {
                let word = |word: usize| {
                    let first = strip * STRIP + word * WORD;
                    below(range.end.saturating_sub(first)) & !below(range.start.saturating_sub(first))
                };
                strips.push((strip as u32, std::array::from_fn(word)));
            }
        }
        Self { strips, count: rows.iter().map(Range::len).sum() }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Takes out the rows above `bin`, or those at it if it `is_level`. The bins of strip `k` are `bins[k *
    /// stride]`.
    pub fn split_off(&mut self, bins: &[StripBins], stride: usize, bin: u8, is_level: bool) -> Self {
        let bin = signed(bin);
        match is_level {
            true => self.take(bins, stride, move |own| own == bin),
            false => self.take(bins, stride, move |own| own > bin),
        }
    }

    fn take(&mut self, bins: &[StripBins], stride: usize, is_moved: impl Fn(i8) -> bool) -> Self {
        let mut moved = Vec::with_capacity(self.strips.len());
        let out = &mut moved;
        let strips = &mut self.strips[..];
        let count = vectorised!(|_| {
            let mut count = 0;
            for (strip, lower) in strips {
                if let Some(StripBins(later)) = bins.get((*strip as usize + STRIPS_AHEAD) * stride) {
                    later.iter().step_by(WORD).for_each(|line| prefetch_at(line));
                }
                let bins = bins[*strip as usize * stride].0.as_chunks::<WORD>().0;
                let mut upper = [0; WORDS];
                for word in 0..WORDS {
                    let mut flags = [0; WORD];
                    for row in 0..WORD {
                        flags[row] = -i8::from(is_moved(bins[word][row]));
                    }
                    upper[word] = lower[word] & word_of(&flags);
                    lower[word] ^= upper[word];
                    count += upper[word].count_ones() as usize;
                }
                out.push((*strip, upper));
            }
            count
        });
        self.count -= count;
        Self { strips: moved, count }
    }

    /// Their numbers, which are put in `room`.
    pub fn listed<'a>(&self, room: &'a mut Vec<u32>) -> &'a [u32] {
        room.resize(room.len().max(self.count + WORD), 0);
        let out = &mut room[..];
        let are_many = self.count > FEW_TO_A_WORD * WORDS * self.strips.len();
        vectorised!(|_| {
            let mut listed = 0;
            for &(strip, words) in &self.strips {
                for (first, word) in (strip * STRIP as u32..).step_by(WORD).zip(words) {
                    let out = out[listed..].first_chunk_mut().expect("there is a word to spare");
                    listed +=
                        if are_many { list_many_bits(word, first, out) } else { list_bits(word, first, out) };
                }
            }
        });
        &room[..self.count]
    }
}

/// The word whose first `count` bits are set.
fn below(count: usize) -> u64 {
    if count >= WORD { u64::MAX } else { (1 << count) - 1 }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_split_parts_the_rows_by_their_bins(
            bins in prop::collection::vec(any::<u8>(), 4 * STRIP),
            mut ends in prop::array::uniform4(0..=4 * STRIP),
            bin in 0..u8::MAX,
            is_level: bool,
        ) {
            ends.sort_unstable();
            let rows = [ends[0]..ends[1], ends[2]..ends[3]];
            let mut lower = Members::of(&rows);
            let in_strips: Vec<_> = bins.as_chunks().0.iter().map(|strip| StripBins(strip.map(signed))).collect();
            let upper = lower.split_off(&in_strips, 1, bin, is_level);
            let moves = |&row: &u32| if is_level { bins[row as usize] == bin } else { bins[row as usize] > bin };
            let (moved, stayed): (Vec<_>, Vec<_>) = rows.into_iter().flatten().map(|row| row as u32).partition(moves);
            let mut room = Vec::new();
            prop_assert_eq!(upper.listed(&mut room), moved);
            prop_assert_eq!(lower.listed(&mut room), stayed);
        }
    }
}
