//! The sums of one Newton step of a Poisson regression in each section.

use ndarray::{Array1, Axis};
use serde::{Deserialize, Serialize};

use super::sums::{Sums, nothing};
use crate::basis::{FIRST_TERM, OUTCOME};
use crate::error::Result;
use crate::kernels::elementary::{EXACT, exp};
use crate::kernels::{aligned, convert, corner, row_of, row_of_mut, update};
use crate::rows::{Combinations, GramSum, MomentSum, TILE, Tiles};

/// A straight line can give an outlier any rate. Derived: past this, one row would outweigh a whole pilot.
const MOST_LOG_RATE: f64 = 12.0;

/// The outcome's regressor holds each row's exposure, and the first term its count `δ`.
///
/// With `μ` the expected count, the tables are each section's `Σ s (δ − μ) b`, and then each one's
/// `Σ s μ b bᵀ`.
#[derive(Clone, Deserialize, Serialize)]
pub struct Poisson {
    /// For each section, its cell and its combination.
    pub log_rates: Vec<(usize, Array1<f64>)>,
}

impl Poisson {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let layout = tiles.layout();
        let (cell, log_rate) = &self.log_rates[tiles.section()];
        let combinations = Combinations::new(layout, log_rate.view().insert_axis(Axis(0)));
        let mut score = MomentSum::new(layout, 1, layout.width());
        let mut information = GramSum::new(layout, layout.width());
        let mut log_rates = aligned(1, TILE, 0);
        let mut residuals = aligned(1, TILE, 0);
        let mut expected = [0.0; TILE];
        while let Some(tile) = tiles.next()? {
            let Some(base) = tile.base(*cell) else { continue };
            convert(
                row_of(combinations.apply(&tile, &mut log_rates), 0),
                &mut expected,
                #[inline(always)]
                |fused, z| exp::<EXACT>(fused, z.min(MOST_LOG_RATE)),
            );
            update(&mut expected, base, row_of(tile.dense, OUTCOME), |rate, s, exposure| s * rate * exposure);
            let out = row_of_mut(residuals.view_mut(), 0);
            update(out, base, row_of(tile.dense, FIRST_TERM), |_, s, count| s * count);
            update(out, &expected, &expected, |observed, expected, _| observed - expected);
            score.add(&tile, corner(residuals.view(), 1, tile.len()));
            information.add(&tile, None, &expected[..tile.len()]);
        }
        let mut tables = vec![nothing(); 2 * self.log_rates.len()];
        tables[tiles.section()] = score.finish(layout);
        tables[self.log_rates.len() + tiles.section()] = information.finish(layout);
        Ok(Sums::of(tables))
    }
}
