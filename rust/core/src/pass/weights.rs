//! The weights of several links on a tile, which share one sweep of its regressors.

use ndarray::{Array1, Array2, ArrayView2};

use crate::distance::Distance;
use crate::kernels::{aligned, corner, least_where, row_of, row_of_mut, sum_of, update};
use crate::rows::{Combinations, Layout, TILE, Tile};

/// What gives one link's weights.
pub(super) struct Given<'a> {
    pub distance: Distance,
    /// Empty for the sampling weights themselves.
    pub coefficients: &'a Array1<f64>,
    /// The link whose second-order correction multiplies `s`, if any.
    pub correction: Option<usize>,
}

/// Evaluates `s·w` and `s·h` at fixed coefficients.
pub(super) struct Weights {
    /// Each link's distance and its row of `indices`, unless it keeps the sampling weights.
    links: Vec<Option<(Distance, usize)>>,
    /// Each link's correction, and its factors on the tile.
    corrections: Vec<Option<(usize, [f64; TILE])>>,
    combinations: Combinations,
    indices: Array2<f64>,
    weights: Array2<f64>,
    curvatures: Array2<f64>,
    length: usize,
}

impl Weights {
    pub fn new<'a>(layout: &Layout, given: impl IntoIterator<Item = Given<'a>>) -> Self {
        let mut corrections = Vec::new();
        let mut links = Vec::new();
        let mut combinations = Vec::new();
        for Given { distance, coefficients, correction } in given {
            corrections.push(correction.map(|link| (link, [1.0; TILE])));
            let is_plain = coefficients.is_empty();
            links.push((!is_plain).then_some((distance, combinations.len())));
            combinations.extend((!is_plain).then(|| coefficients.view()));
        }
        let [indices, weights, curvatures] =
            [combinations.len(), links.len(), links.len()].map(|rows| aligned(rows, TILE, 8));
        Self {
            links,
            corrections,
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
        for (link, factors) in self.corrections.iter_mut().flatten() {
            let column = tile.factors[*link].as_ref().expect("the pass has the factors that it needs");
            column.values().read(&(tile.first..tile.first + tile.rows), factors, |_, factor| factor);
        }
    }

    /// What a link's correction multiplies each weight by.
    pub fn factors(&self, link: usize) -> Option<&[f64]> {
        self.corrections[link].as_ref().map(|(_, factors)| &factors[..self.length])
    }

    /// The least `z` where `base` is positive. Call it before [`Weights::weigh`].
    pub fn least_index(&self, link: usize, base: &[f64]) -> f64 {
        self.links[link]
            .map_or(0.0, |(_, row)| least_where(&row_of(self.indices.view(), row)[..base.len()], base))
    }

    /// Finds one link's weights, where `s` is `base`.
    pub fn weigh(&mut self, link: usize, base: &[f64]) {
        let Some(factors) = self.factors(link) else { return self.weigh_from(link, base) };
        let mut corrected = [0.0; TILE];
        update(&mut corrected, base, factors, |_, s, factor| s * factor);
        self.weigh_from(link, &corrected[..base.len()]);
    }

    fn weigh_from(&mut self, link: usize, base: &[f64]) {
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
