//! A pass sends a small request to every block of rows, and gets back sums that add.

pub(crate) mod describe;
pub(crate) mod dual;
pub(crate) mod replicates;
pub(crate) mod score;
pub(crate) mod search;
mod sums;

use serde::{Deserialize, Serialize};

pub(crate) use sums::symmetric;
pub use sums::{ClusterSums, Sums};

use crate::Result;
use crate::basis::Design;
use crate::rows::Tiles;

/// A request for sums over rows. It can be serialised and run elsewhere.
#[derive(Deserialize, Serialize)]
pub struct Pass {
    pub(crate) design: Design,
    /// For the control arm and the treated arm.
    pub(crate) work: [Work; 2],
}

/// What to sum over one arm.
#[derive(Clone, Deserialize, Serialize)]
pub(crate) enum Work {
    Duals(dual::Duals),
    Scores(score::Scores),
    Replicates(replicates::Replicates),
    Multipliers(replicates::Multipliers),
    Extent,
    Shapes(describe::Shapes),
    Screen(search::Screen),
    Evidence(search::Evidence),
}

impl Work {
    pub fn is_idle(&self) -> bool {
        matches!(self, Self::Duals(duals) if duals.queries.is_empty())
    }

    pub fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        match self {
            _ if self.is_idle() => Ok(Sums::default()),
            Self::Duals(work) => work.sum(tiles),
            Self::Scores(work) => work.sum(tiles),
            Self::Replicates(work) => work.sum(tiles),
            Self::Multipliers(work) => work.sum(tiles),
            Self::Extent => describe::extent(tiles),
            Self::Shapes(work) => work.sum(tiles),
            Self::Screen(work) => work.sum(tiles),
            Self::Evidence(work) => work.sum(tiles),
        }
    }
}
