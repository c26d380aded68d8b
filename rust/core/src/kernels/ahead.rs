//! Fetches the next rows while these ones are worked on.

use std::cell::Cell;

#[cfg(target_arch = "x86_64")]
pub use super::x86::prefetch_at;

#[cfg(not(target_arch = "x86_64"))]
pub fn prefetch_at<T>(_: *const T) {}

/// Memory that will be wanted soon. A burst of prefetches stalls the processor once its queue is
/// full, so the kernels ask for a little of it between their blocks of arithmetic.
#[derive(Default)]
pub struct Ahead<'a> {
    stretches: Vec<&'a [u8]>,
    /// The stretch to go on with, and the byte within it.
    place: Cell<(usize, usize)>,
    /// The bytes to ask for at each step.
    dose: usize,
    steps: Cell<usize>,
}

const CACHE_LINE: usize = 64;

impl<'a> Ahead<'a> {
    /// Spreads `stretches` over as many steps as the last ones were given.
    pub fn renew(&mut self, stretches: impl Iterator<Item = &'a [u8]>) {
        self.stretches.clear();
        self.stretches.extend(stretches.filter(|stretch| !stretch.is_empty()));
        let bytes = self.stretches.iter().map(|stretch| stretch.len()).sum::<usize>();
        let steps = self.steps.take();
        self.dose = bytes.div_ceil(steps.max(1)).next_multiple_of(CACHE_LINE);
        self.place.set((0, 0));
        if steps == 0 {
            self.fetch();
        }
    }

    #[inline(always)]
    pub fn step(&self) {
        self.steps.set(self.steps.get() + 1);
        self.fetch();
    }

    #[inline(always)]
    fn fetch(&self) {
        let (mut stretch, mut byte) = self.place.get();
        let mut dose = self.dose;
        while dose > 0
            && let Some(bytes) = self.stretches.get(stretch)
        {
            let count = dose.min(bytes.len() - byte);
            bytes[byte..byte + count].iter().step_by(CACHE_LINE).for_each(|first| prefetch_at(first));
            dose -= count;
            (stretch, byte) =
                if byte + count == bytes.len() { (stretch + 1, 0) } else { (stretch, byte + count) };
        }
        self.place.set((stretch, byte));
    }
}
