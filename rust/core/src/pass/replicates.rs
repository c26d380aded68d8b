//! The moments of many bootstrap replicates in one sweep.
//!
//! Replicates lie along the vector lanes, a panel at a time. For a strip of rows the work is two
//! matrix products around the weight function: terms × coefficients, then termsᵀ × weights. The
//! strip's multipliers and weights stay in the first-level cache throughout.

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate, s};
use serde::{Deserialize, Serialize};

use super::Sums;
use super::dual::Weights;
use crate::bootstrap::Draw;
use crate::kernels::{Mode, PANEL, aligned, corner, corner_mut, line, line_mut, product, update};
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
        let room = |(coefficients, reach): &(Coefficients, usize)| match coefficients {
            Coefficients::Shared(_) => aligned(*reach, TILE, 8),
            Coefficients::Separate(_) => aligned(0, TILE, 8),
        };
        let (mut at, mut weighted) = (Weights::new(), self.calibrations.iter().map(room).collect::<Vec<_>>());
        while let Some(tile) = tiles.next()? {
            let units = self.draw.units(&tile);
            // Weights that all replicates share go into the terms, once.
            for ((coefficients, reach), weighted) in self.calibrations.iter().zip(&mut weighted) {
                let Coefficients::Shared(coefficients) = coefficients else { continue };
                at.evaluate(self.distance, coefficients, &tile, &[1.0; TILE][..tile.weight.len()]);
                for term in 0..*reach {
                    update(
                        line_mut(weighted.view_mut(), term),
                        line(tile.terms, term),
                        at.weight(),
                        |_, b, w| b * w,
                    );
                }
            }
            for (replicates, slots) in &mut panels {
                for start in (0..tile.rows).step_by(STRIP) {
                    let strip = start..tile.rows.min(start + STRIP);
                    let part = |lines, count| {
                        corner(ArrayView2::split_at(lines, Axis(1), start).1, count, strip.len())
                    };
                    let mut drawn = corner_mut(multipliers.view_mut(), strip.len(), PANEL);
                    let mut weights = corner_mut(weights.view_mut(), strip.len(), PANEL);
                    let (units, base) = (&units[strip.clone()], &tile.weight[strip.clone()]);
                    self.draw.fill_panel(units, base, replicates, drawn.as_slice_mut().expect("no gap"));
                    for (Slot { coefficients, moments }, weighted) in slots.iter_mut().zip(&weighted) {
                        let reach = moments.nrows();
                        if coefficients.is_empty() {
                            product(
                                part(weighted.view(), reach),
                                drawn.view(),
                                moments.view_mut(),
                                Mode::Add,
                            );
                            continue;
                        }
                        let terms = part(tile.terms.view(), coefficients.nrows());
                        product(terms.t(), coefficients.view(), weights.view_mut(), Mode::Set);
                        self.distance.weigh(
                            weights.as_slice_mut().expect("no gap"),
                            drawn.as_slice().expect("no gap"),
                        );
                        product(
                            part(tile.terms.view(), reach),
                            weights.view(),
                            moments.view_mut(),
                            Mode::Add,
                        );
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
