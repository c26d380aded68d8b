//! The second-order correction, which takes out most of the bias that learning leaves.
//!
//! A link's bias is `Σ (weights − true weights) · (what the basis misses of its regression)`. Among rows
//! that are alike, true weights would add up to the population's. So each weight is multiplied by
//! `1 − h`, where `h` is the excess of its neighbours' weights, and the link is calibrated again. To first
//! order that subtracts the second-order influence function of Robins, Li, Tchetgen and van der Vaart
//! (2008), for every outcome at once. Nobody is their own neighbour, or in a
//! neighbour's cluster.
//!
//! Neighbours are not quite alike, so one round finds only a part of the excess. The next finds as large a
//! part of the rest, in other neighbourhoods.

use std::sync::Arc;

use ndarray::Array1;
use serde::{Deserialize, Serialize};

use crate::distance::Distance;
use crate::packed::Packed;
use crate::trees::{Binning, Neighbourhoods};

/// A covariate, as neighbourhoods read it.
#[derive(Clone, Deserialize, Serialize)]
pub struct Coordinate {
    pub column: usize,
    /// What stands for a gap.
    pub fill: Option<f64>,
    pub scale: Scale,
}

/// How a column's values become numbers that single precision can tell apart.
#[derive(Clone, Deserialize, Serialize)]
pub enum Scale {
    Standardised { centre: f64, deviation: f64 },
    Binned(Binning),
}

/// Several divisions of the rows, whose neighbourhoods are pooled.
#[derive(Deserialize, Serialize)]
pub struct Divisions {
    /// The key under which a part of the data holds its rows' slots.
    pub key: u64,
    pub coordinates: Vec<Coordinate>,
    pub each: Vec<Neighbourhoods>,
    /// A neighbourhood has a slot for each fold of the trees. The weights of rows in other folds have been
    /// shaped by a row's own outcome, through the trees, and would hand it back.
    pub folds: usize,
    /// Whether each fold's slot is two, with each cluster in one. A row's neighbours are in the other.
    pub by_cluster: bool,
}

impl Divisions {
    /// The slots of one neighbourhood.
    pub fn slots_of_one(&self) -> usize {
        self.folds << usize::from(self.by_cluster)
    }

    /// Where each one's slots start, among those of all. The last is their number.
    pub fn starts(&self) -> Vec<usize> {
        let mut starts = vec![0];
        for division in &self.each {
            starts.push(starts[starts.len() - 1] + division.count() * self.slots_of_one());
        }
        starts
    }
}

/// A sum of weights in each slot, in the first two bytes of a single-precision number.
///
/// That rounds by a part in 500, which is far below the noise in the sum.
#[derive(Default, Deserialize, Serialize)]
pub struct SlotSums(Packed<u16>);

impl SlotSums {
    pub fn of(sums: impl IntoIterator<Item = f64>) -> Self {
        let rounded =
            |sum: f64| ((sum as f32).to_bits().wrapping_add(1 << (u16::BITS - 1)) >> u16::BITS) as u16;
        Self(Packed(sums.into_iter().map(rounded).collect()))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn get(&self, slot: usize) -> f32 {
        f32::from_bits(u32::from(self.0[slot]) << u16::BITS)
    }
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Round {
    pub divisions: Arc<Divisions>,
    /// Of the population's sampling weights. Empty while the round is being summed.
    pub population: Arc<SlotSums>,
}

/// What is needed to correct one link.
#[derive(Clone, Deserialize, Serialize)]
pub struct CorrectedLink {
    /// The key under which a part of the data holds its rows' factors.
    pub key: u64,
    pub cell: usize,
    /// Of the cell's sampling weights in all the data, which a subsample's design does not know.
    pub mass: f64,
    pub distance: Distance,
    /// Of the weights before the correction.
    pub coefficients: Array1<f64>,
    /// What is added to the neighbours' share of the population, so that a few cannot rule a factor.
    pub ridge: f64,
    /// For each round that has been summed: its weights less the population's.
    pub excesses: Vec<Arc<SlotSums>>,
}

#[derive(Clone, Default, Deserialize, Serialize)]
pub struct SecondOrder {
    /// The population's cell, and the mass of its sampling weights.
    pub population: (usize, f64),
    pub rounds: Vec<Round>,
    /// For each link of the plan, if it is corrected.
    pub links: Vec<Option<CorrectedLink>>,
}

impl SecondOrder {
    /// The link's number, if it is corrected.
    pub fn of(&self, link: usize) -> Option<usize> {
        self.links.get(link)?.as_ref().map(|_| link)
    }

    /// With only the links that are `kept`.
    pub fn select(&self, kept: &[usize]) -> Self {
        Self {
            links: kept.iter().filter_map(|&link| self.links.get(link).cloned()).collect(),
            ..self.clone()
        }
    }
}
