//! Sets of rows, with a bit for each.

/// The rows that one word stands for.
pub const WORD: usize = u64::BITS as usize;
/// The places that [`list_bits`] writes at a time, and so may write past its last. Derived: most words of a small
/// set then take one round, and leave no branch to mispredict.
const LISTED_TOGETHER: usize = 4;
const BYTE: usize = u8::BITS as usize;

/// A bit for each flag, which is -1 if it is set and 0 if not.
#[inline(always)]
pub fn word_of(flags: &[i8; WORD]) -> u64 {
    #[cfg(target_arch = "x86_64")]
    return super::x86::sign_bits(flags);
    #[cfg(not(target_arch = "x86_64"))]
    flags.iter().rev().fold(0, |word, &flag| word << 1 | u64::from(flag < 0))
}

/// Writes `first` plus the place of each set bit to the start of `out`, and says how many there are.
#[inline(always)]
pub fn list_bits(mut word: u64, first: u32, out: &mut [u32; WORD]) -> usize {
    let count = word.count_ones() as usize;
    for some in out.as_chunks_mut::<LISTED_TOGETHER>().0 {
        for out in some {
            *out = first + word.trailing_zeros();
            word &= word.wrapping_sub(1);
        }
        if word == 0 {
            break;
        }
    }
    count
}

/// For each byte, the places of its set bits.
static PLACES: [[u32; BYTE]; 1 << BYTE] = {
    let mut table = [[0; BYTE]; 1 << BYTE];
    let mut byte = 1;
    while byte < table.len() {
        // Those of the byte without its last set bit, and then that one.
        let last = byte.ilog2();
        table[byte] = table[byte ^ 1 << last];
        table[byte][byte.count_ones() as usize - 1] = last;
        byte += 1;
    }
    table
};

/// As [`list_bits`], in the same time however many bits are set.
#[inline(always)]
pub fn list_many_bits(word: u64, first: u32, out: &mut [u32; WORD]) -> usize {
    let mut count = 0;
    for (start, byte) in (0..WORD).step_by(BYTE).zip(word.to_le_bytes()) {
        let places = PLACES[usize::from(byte)];
        let out = &mut out[count..][..BYTE];
        for lane in 0..BYTE {
            out[lane] = first + start as u32 + places[lane];
        }
        count += byte.count_ones() as usize;
    }
    count
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_places_listed_are_those_of_the_flags(word: u64) {
            let flags: [i8; WORD] = std::array::from_fn(|place| -((word >> place & 1) as i8));
            for list in [list_bits, list_many_bits] {
                let mut places = [0; WORD];
                let count = list(word_of(&flags), 100, &mut places);
                let flagged = (100..).zip(flags).filter(|&(_, flag)| flag != 0).map(|(place, _)| place);
                prop_assert_eq!(&places[..count], flagged.collect::<Vec<u32>>());
            }
        }
    }
}
