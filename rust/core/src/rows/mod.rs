//! Rows in memory, and the tiles of lines that are made from them.

mod forms;
mod layout;
mod moments;
mod split;
mod table;
mod tile;

pub(crate) use forms::{Forms, Squares};
pub(crate) use layout::{Layout, Program};
pub(crate) use moments::{GramSum, MomentSum};
pub use split::Partition;
pub use table::{Table, Values, sample_stride};
pub(crate) use tile::{Block, TILE, Tile, Tiles};
