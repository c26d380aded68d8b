//! Rows in memory, and the tiles of regressors that are made from them.

mod combinations;
mod layout;
mod learned;
mod moments;
mod predict;
mod read;
mod slots;
mod split;
mod table;
mod tile;
mod values;

pub(crate) use combinations::{Combinations, Squares};
pub(crate) use layout::{Layout, Program};
pub use learned::{LearnedColumns, LearnedValues};
pub(crate) use moments::{FEW_SLOTS, GramSum, MomentSum};
pub(crate) use predict::Predictions;
pub use split::Partition;
pub(crate) use table::TILE;
pub use table::{OwnedTable, Table, is_tall, sample_stride};
pub(crate) use tile::{Block, Tile, Tiles};
pub use values::Values;
