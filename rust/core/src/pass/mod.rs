//! A pass sends a small request to every block of rows, and gets back sums that add.

mod ask;
pub(crate) mod by_unit;
pub(crate) mod cluster_leverage;
pub(crate) mod describe;
pub(crate) mod dual;
mod gather;
pub(crate) mod glm;
pub(crate) mod histogram;
pub(crate) mod influential;
pub(crate) mod pilot;
pub(crate) mod replicates;
pub(crate) mod sample;
pub(crate) mod score;
pub(crate) mod search;
mod second_order;
mod source;
mod sums;
mod weights;
mod work;

pub use source::{Memory, Rows, Scope};
pub use sums::{ClusterSums, Sums};
pub use work::Pass;
pub(crate) use work::Work;
