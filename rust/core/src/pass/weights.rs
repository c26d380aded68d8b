//! One link's weights on a tile.

use ndarray::{Array1, Array2, Axis};

use crate::distance::Distance;
use crate::kernels::{aligned, corner_mut, extremes, line, line_mut, sum_of, update};
use crate::rows::{Forms, Layout, TILE, Tile};

/// Evaluates `s·w` and `s·h` at fixed coefficients.
pub(super) struct Weights {
    distance: Distance,
    /// `None` for the sampling weights themselves.
    index_form: Option<Forms>,
    index: Array2<f64>,
    lines: Array2<f64>,
    length: usize,
}

impl Weights {
    pub fn new(layout: &Layout, distance: Distance, coefficients: &Array1<f64>) -> Self {
        let index_form =
            (!coefficients.is_empty()).then(|| Forms::new(layout, coefficients.view().insert_axis(Axis(0))));
        Self { distance, index_form, index: aligned(1, TILE, 0), lines: aligned(2, TILE, 8), length: 0 }
    }

    /// Returns `Σ s ρ(z)` and the least `z`, where `s` is `base`.
    pub fn evaluate(&mut self, tile: &Tile, base: &[f64]) -> (f64, f64) {
        self.length = base.len();
        let (weight, curvature) = corner_mut(self.lines.view_mut(), 2, base.len()).split_at(Axis(0), 1);
        let (weight, curvature) = (line_mut(weight, 0), line_mut(curvature, 0));
        let Some(form) = &self.index_form else {
            weight.copy_from_slice(base);
            curvature.copy_from_slice(base);
            return (0.0, 0.0);
        };
        form.apply(tile, &mut self.index);
        let index = &mut line_mut(self.index.view_mut(), 0)[..base.len()];
        update(index, base, base, |z, s, _| if s > 0.0 { z } else { f64::INFINITY });
        let least = extremes(index).0;
        self.distance.evaluate(index, base, weight, curvature);
        (sum_of(index, index, |rho, _| rho), least)
    }

    pub fn weight(&self) -> &[f64] {
        &line(self.lines.view(), 0)[..self.length]
    }

    pub fn curvature(&self) -> &[f64] {
        &line(self.lines.view(), 1)[..self.length]
    }

    /// The sum over people of their squared weights.
    pub fn squares(&self, tile: &Tile) -> f64 {
        match tile.counts {
            None => sum_of(self.weight(), self.weight(), |w, _| w * w),
            Some(counts) => sum_of(self.weight(), counts, |w, count| w * w / count),
        }
    }
}
