//! Whether a cell has rows like those it must stand for.
//!
//! Soft balance always has a solution, so it cannot tell a study that lacks a few rare levels from
//! one whose arms never meet. That is judged here, from the rows alone, before any link is solved.

mod heap;
mod judge;
mod levels;
mod like_rows;
mod ranges;
mod separation;
mod settings;
mod verdict;

pub use heap::Heap;
pub use verdict::Overlap;

#[cfg(test)]
mod tests;
