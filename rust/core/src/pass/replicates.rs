//! The moments of many bootstrap replicates in one sweep.
//!
//! Replicates lie along the vector lanes, a panel at a time. For a strip of rows the work is two
//! matrix products around the weight function: terms × coefficients, then termsᵀ × weights. The
//! strip's multipliers and weights stay in the first-level cache throughout.

use ndarray::{Array1, Array2, Axis, concatenate, s};
use serde::{Deserialize, Serialize};

use super::Sums;
use super::dual::Weights;
use crate::bootstrap::Draw;
use crate::kernels::{Mode, PANEL, aligned, corner, corner_mut, line, line_mut, product, vectorised};
use crate::rows::{TILE, Tiles};
use crate::{Distance, Result};

const STRIP: usize = 48;

/// The coefficients of one calibration.
#[derive(Clone, Deserialize, Serialize)]
pub enum Coefficients {
    /// The same for every replicate. Empty for the sampling weights themselves.
    Shared(Array1<f64>),
    /// A column for each replicate.
    Separate(Array2<f64>),
}

/// Gives a table of moments for each calibration, with a column for each replicate.
#[derive(Clone, Deserialize, Serialize)]
pub struct Replicates {
    pub distance: Distance,
    pub draw: Draw,
    pub replicates: Vec<u64>,
    /// Each with the number of lines that its moments cover.
    pub calibrations: Vec<(Coefficients, usize)>,
}

/// One calibration's operands for one panel of replicates.
struct Slot {
    coefficients: Array2<f64>,
    moments: Array2<f64>,
}

impl Replicates {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let mut panels: Vec<_> =
            (0..self.replicates.len()).step_by(PANEL).map(|start| self.panel(start)).collect();
        let (mut multipliers, mut weights) = (aligned(STRIP, PANEL, 0), aligned(STRIP, PANEL, 0));
        let mut shared: Vec<_> = self.calibrations.iter().map(|_| Weights::new()).collect();
        while let Some(tile) = tiles.next()? {
            let units = self.draw.units(&tile);
            let ones = &[1.0; TILE][..tile.weight.len()];
            for ((coefficients, _), at) in self.calibrations.iter().zip(&mut shared) {
                if let Coefficients::Shared(coefficients) = coefficients {
                    at.evaluate(self.distance, coefficients, &tile, ones);
                }
            }
            for (replicates, slots) in &mut panels {
                for start in (0..tile.rows).step_by(STRIP) {
                    let strip = start..tile.rows.min(start + STRIP);
                    let mut weights = corner_mut(weights.view_mut(), strip.len(), PANEL);
 let terms = tile.terms.split_at(Axis(1), start).1;
                    let drawn = &mut multipliers.as_slice_mut().expect("no gap")[..strip.len() * PANEL];
                    self.draw.fill_panel(
                        &units[strip.clone()],
                        &tile.weight[strip.clone()],
                        replicates,
                        drawn,
                    );
                    for (slot, at) in slots.iter_mut().zip(&shared) {
                        if slot.coefficients.is_empty() {
                            scale_rows(
                                weights.as_slice_mut().expect("no gap"),
                                drawn,
                                &at.weight()[strip.clone()],
                            );
                        } else {
                            let terms = corner(terms, slot.coefficients.nrows(), strip.len());
                            product(terms.t(), slot.coefficients.view(), weights.view_mut(), Mode::Set);
                            self.distance.weigh(weights.as_slice_mut().expect("no gap"), drawn);
                        }
                        let terms = corner(terms, slot.moments.nrows(), strip.len());
                        product(terms, weights.view(), slot.moments.view_mut(), Mode::Add);
                    }
                }
            }
        }
        let table = |i: usize| {
            let parts: Vec<_> = panels.iter().map(|(_, slots)| slots[i].moments.view()).collect();
            let padded = concatenate(Axis(1), &parts).expect("panels are alike");
            padded.slice(s![.., ..self.replicates.len()]).as_standard_layout().into_owned()
        };
        Ok(Sums::of((0..self.calibrations.len()).map(table).collect()))
    }

    /// A short last panel repeats its last replicate.
    fn panel(&self, start: usize) -> ([u64; PANEL], Vec<Slot>) {
        let columns: [usize; PANEL] =
            std::array::from_fn(|lane| (start + lane).min(self.replicates.len() - 1));
        let slot = |(coefficients, reach): &(Coefficients, usize)| {
            let mut slot = Slot { coefficients: aligned(0, PANEL, 0), moments: aligned(*reach, PANEL, 0) };
            if let Coefficients::Separate(all) = coefficients {
                slot.coefficients = aligned(all.nrows(), PANEL, 0);
                for term in 0..all.nrows() {
                    let (from, to) = (line(all.view(), term), line_mut(slot.coefficients.view_mut(), term));
                    to.copy_from_slice(&columns.map(|column| from[column]));
                }
            }
            slot
        };
        (columns.map(|column| self.replicates[column]), self.calibrations.iter().map(slot).collect())
    }
}

fn scale_rows(out: &mut [f64], multipliers: &[f64], scales: &[f64]) {
    let rows = out.as_chunks_mut::<PANEL>().0.iter_mut().zip(multipliers.as_chunks::<PANEL>().0);
    vectorised!(|_| for ((out, &multipliers), &scale) in rows.zip(scales) {
        for lane in 0..PANEL {
            out[lane] = multipliers[lane] * scale;
        }
    })
}

/// Records one replicate's multiplier for each row.
#[derive(Clone, Deserialize, Serialize)]
pub struct Multipliers {
    pub draw: Draw,
    pub replicate: u64,
}

impl Multipliers {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let (mut sums, mut drawn) = (Sums::default(), [0.0; TILE]);
        while let Some(tile) = tiles.next()? {
            self.draw.fill_rows(&self.draw.units(&tile), self.replicate, &mut drawn);
            sums.records.extend(&drawn[..tile.rows]);
        }
        Ok(sums)
    }
}
