//! The sums of one Newton step of a logistic regression over everyone.

use ndarray::{Array1, Axis};
use serde::{Deserialize, Serialize};

use super::sums::Sums;
use crate::basis::EVERYONE;
use crate::error::Result;
use crate::kernels::elementary::{EXACT, exp};
use crate::kernels::{aligned, convert, corner, row_of, row_of_mut, update};
use crate::rows::{Combinations, GramSum, MomentSum, TILE, Tiles};

/// With `p` the fitted chance, the tables are `Σ s p b` and `Σ s p (1 − p) b bᵀ`.
#[derive(Clone, Deserialize, Serialize)]
pub struct Logistic {
    pub log_odds: Array1<f64>,
}

impl Logistic {
    pub(super) fn sum(&self, tiles: &mut Tiles) -> Result<Sums> {
        let layout = tiles.layout();
        let combinations = Combinations::new(layout, self.log_odds.view().insert_axis(Axis(0)));
        let mut moments = MomentSum::new(layout, 1, layout.width());
        let mut gram = GramSum::new(layout, layout.width());
        let mut log_odds = aligned(1, TILE, 0);
        let mut weighted = aligned(1, TILE, 0);
        let mut chances = [0.0; TILE];
        while let Some(tile) = tiles.next()? {
            let base = tile.base(EVERYONE).unwrap_or_default();
            convert(
                row_of(combinations.apply(&tile, &mut log_odds), 0),
                &mut chances,
                #[inline(always)]
                |fused, z| 1.0 / (1.0 + exp::<EXACT>(fused, -z)),
            );
            update(row_of_mut(weighted.view_mut(), 0), &chances, base, |_, p, s| s * p);
            moments.add(&tile, corner(weighted.view(), 1, tile.len()));
            update(&mut chances, base, base, |p, s, _| s * p * (1.0 - p));
            gram.add(&tile, None, &chances[..tile.len()]);
        }
        Ok(Sums::of(vec![moments.finish(layout), gram.finish(layout)]))
    }
}
