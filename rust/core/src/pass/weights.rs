//! The weights of several links on a tile, which share one sweep of its regressors.

use ndarray::{Array1, Array2, ArrayView2};

use crate::distance::Distance;
use crate::kernels::{aligned, corner, least_where, row_of, row_of_mut, sum_of};
use crate::rows::{Combinations, Layout, TILE, Tile};

/// Evaluates `s·w` and `s·h` at fixed coefficients.
pub(super) struct Weights {
    /// Each link's distance and its row of `indices`, unless it keeps the sampling weights.
    links: Vec<Option<(Distance, usize)>>,
    combinations: Combinations,
    indices: Array2<f64>,
    weights: Array2<f64>,
    curvatures: Array2<f64>,
    length: usize,
}

impl Weights {
    /// Empty coefficients stand for the sampling weights themselves.
    pub fn new<'a>(layout: &Layout, given: impl IntoIterator<Item = (Distance, &'a Array1<f64>)>) -> Self {
        let mut links = Vec::new();
        let mut combinations = Vec::new();
        for (distance, coefficients) in given {
            let is_plain = coefficients.is_empty();
            links.push((!is_plain).then_some((distance, combinations.len())));
            combinations.extend((!is_plain).then(|| coefficients.view()));
        }
        let [indices, weights, curvatures] =
            [combinations.len(), links.len(), links.len()].map(|rows| aligned(rows, TILE, 8));
        Self {
            links,
            combinations: Combinations::stacked(layout, &combinations),
            indices,
            weights,
            curvatures,
            length: 0,
        }
    }

    /// Finds every link's index `z` on a tile.
    pub fn locate(&mut self, tile: &Tile) {
        self.length = tile.len();
        self.combinations.apply(tile, &mut self.indices);
    }

    /// The least `z` where `base` is positive. Call it before [`Weights::weigh`].
    pub fn least_index(&self, link: usize, base: &[f64]) -> f64 {
        self.links[link]
            .map_or(0.0, |(_, row)| least_where(&row_of(self.indices.view(), row)[..base.len()], base))
    }

    /// Finds one link's weights, where `s` is `base`.
    pub fn weigh(&mut self, link: usize, base: &[f64]) {
        let weight = &mut row_of_mut(self.weights.view_mut(), link)[..base.len()];
        let curvature = &mut row_of_mut(self.curvatures.view_mut(), link)[..base.len()];
        match self.links[link] {
            Some((distance, row)) => {
                distance.evaluate(row_of_mut(self.indices.view_mut(), row), base, weight, curvature)
            }
            None => [weight, curvature].into_iter().for_each(|out| out.copy_from_slice(base)),
        }
    }

    /// `Σ s ρ(z)`, once the link is weighed.
    pub fn objective(&self, link: usize) -> f64 {
        let rho =
            self.links[link].map_or(&[][..], |(_, row)| &row_of(self.indices.view(), row)[..self.length]);
        sum_of(rho, rho, |rho, _| rho)
    }

    /// A regressor for each link.
    pub fn all(&self) -> ArrayView2<'_, f64> {
        corner(self.weights.view(), self.links.len(), self.length)
    }

    pub fn weight(&self, link: usize) -> &[f64] {
        row_of(self.all(), link)
    }

    pub fn curvature(&self, link: usize) -> &[f64] {
        &row_of(self.curvatures.view(), link)[..self.length]
    }

    /// The sum over people of their squared weights.
    pub fn squares(&self, link: usize, tile: &Tile) -> f64 {
        match tile.counts {
            None => sum_of(self.weight(link), self.weight(link), |w, _| w * w),
            Some(counts) => sum_of(self.weight(link), counts, |w, count| w * w / count),
        }
    }
}
