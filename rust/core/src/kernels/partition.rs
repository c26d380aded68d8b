//! Splits a slice in place.

/// Puts first the items that are `is_first`, and counts them.
#[inline]
pub fn partition<T: Copy>(items: &mut [T], is_first: impl Fn(T) -> bool) -> usize {
    let mut count = 0;
    for place in 0..items.len() {
        let moves = is_first(items[place]);
        // Swapping either way saves a branch that could not be predicted.
        items.swap(count, place);
        count += usize::from(moves);
    }
    count
}
