//! Rows in memory, and the tiles of regressors that are made from them.

mod cache;
mod combinations;
mod layout;
mod moments;
mod predict;
mod read;
mod split;
mod table;
mod tile;

pub use cache::PredictionCache;
pub(crate) use combinations::{Combinations, Squares};
pub(crate) use layout::{Layout, Program};
pub(crate) use moments::{GramSum, MomentSum};
pub use split::Partition;
pub(crate) use table::TILE;
pub use table::{Table, Values, sample_stride};
pub(crate) use tile::{Block, Tile, Tiles};
