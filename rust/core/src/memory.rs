//! Asks for large amounts of memory in a way that can be refused.
//!
//! Rust ends the process when an ordinary allocation fails, and would take the caller's Python with it.

use crate::error::{Error, Result};

/// Less than this is never asked for ahead. Derived: the interpreter could not go on without it either.
const SMALL_BYTES: usize = 1 << 20;

/// Makes room for `more` values.
pub fn reserve<T>(values: &mut Vec<T>, more: usize) -> Result<()> {
    let bytes = values.len().saturating_add(more).saturating_mul(size_of::<T>());
    values.try_reserve(more).map_err(|_| Error::OutOfMemory(bytes as u64))
}

/// Checks that the system would give this much, before work that allocates it in many pieces.
///
/// The memory is never touched, so this costs two system calls.
pub fn ensure(bytes: usize) -> Result<()> {
    let mut trial = Vec::<u8>::new();
    if bytes >= SMALL_BYTES {
        reserve(&mut trial, bytes)?;
    }
    // The compiler may otherwise drop an allocation that nothing uses.
    std::hint::black_box(&trial);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_than_any_machine_has_is_an_error_and_not_an_abort() {
        assert!(matches!(ensure(1 << 60), Err(Error::OutOfMemory(bytes)) if bytes == 1 << 60));
        assert!(reserve(&mut vec![0.0], usize::MAX).is_err());
        assert!(ensure(SMALL_BYTES).is_ok());
    }
}
