//! The sums of one Newton step of a generalised linear model: logistic, or Poisson.

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};

use super::sums::{Sums, nothing};
use crate::basis::{FIRST_TERM, OUTCOME};
use crate::error::Result;
use crate::kernels::elementary::{EXACT, exp};
use crate::kernels::{aligned, convert, corner, row_of, row_of_mut, update};
use crate::rows::{Combinations, GramSum, MomentSum, TILE, Tile, Tiles};

/// A straight line can give an outlier any rate. Derived: past this, one row would outweigh a whole pilot.
const MOST_LOG_RATE: f64 = 12.0;

/// One tile of a cell, as a model reads it, and the two weights that the model gives each row.
struct TileFit<'a, 'rows> {
    tile: &'a Tile<'rows>,
    /// The sampling weights `s`.
    base: &'a [f64],
    linear_predictor: &'a [f64],
    in_score: &'a mut [f64],
    in_information: &'a mut [f64],
}

/// The score `Σ in_score b` and the information `Σ in_information b bᵀ`, over the rows of a cell.
fn score_and_information(
    tiles: &mut Tiles,
    cell: usize,
    coefficients: &Array1<f64>,
    weigh: impl Fn(TileFit),
) -> Result<[Array2<f64>; 2]> {
    let layout = tiles.layout();
    let combinations = Combinations::new(layout, coefficients.view().insert_axis(Axis(0)));
    let mut score = MomentSum::new(layout, 1, layout.width());
    let mut information = GramSum::new(layout, layout.width());
    let mut predictors = aligned(1, TILE, 0);
    let mut in_score = aligned(1, TILE, 0);
    let mut in_information = [0.0; TILE];
    while let Some(tile) = tiles.next()? {
        let Some(base) = tile.base(cell) else { continue };
        weigh(TileFit {
            tile: &tile,
            base,
            linear_predictor: row_of(combinations.apply(&tile, &mut predictors), 0),
            in_score: row_of_mut(in_score.view_mut(), 0),
            in_information: &mut in_information,
        });
        score.add(&tile, corner(in_score.view(), 1, tile.len()));
        information.add(&tile, None, &in_information[..tile.len()]);
    }
    Ok([score.finish(layout), information.finish(layout)])
}

/// Over a cell. With `p` the fitted chance, the tables are `Σ s p b` and `Σ s p (1 − p) b bᵀ`.
#[derive(Clone, Deserialize, Serialize)]
pub struct Logistic {
    pub cell: usize,
    pub log_odds: Array1<f64>,
}

impl Logistic {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        Ok(Sums::of(score_and_information(tiles, self.cell, &self.log_odds, Self::weigh)?.into()))
    }

    fn weigh(TileFit { base, linear_predictor, in_score, in_information, .. }: TileFit) {
        convert(
            linear_predictor,
            in_information,
            #[inline(always)]
            |fused, z| 1.0 / (1.0 + exp::<EXACT>(fused, -z)),
        );
        update(in_score, in_information, base, |_, p, s| s * p);
        update(in_information, base, base, |p, s, _| s * p * (1.0 - p));
    }
}

/// In each section. The outcome's regressor holds each row's exposure, and the first term its count `δ`.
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
        let section = tiles.section();
        let sections = self.log_rates.len();
        let (cell, log_rate) = &self.log_rates[section];
        let [score, information] = score_and_information(tiles, *cell, log_rate, Self::weigh)?;
        let mut tables = vec![nothing(); 2 * sections];
        tables[section] = score;
        tables[sections + section] = information;
        Ok(Sums::of(tables))
    }

    fn weigh(TileFit { tile, base, linear_predictor, in_score, in_information: expected }: TileFit) {
        convert(
            linear_predictor,
            expected,
            #[inline(always)]
            |fused, z| exp::<EXACT>(fused, z.min(MOST_LOG_RATE)),
        );
        update(expected, base, row_of(tile.dense, OUTCOME), |rate, s, exposure| s * rate * exposure);
        update(in_score, base, row_of(tile.dense, FIRST_TERM), |_, s, count| s * count);
        update(in_score, expected, expected, |observed, expected, _| observed - expected);
    }
}
