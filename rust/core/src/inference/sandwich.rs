//! The paper's `L_K` and `P_K`.

use ndarray::{Array2, s};

use super::leverage::Leverages;
use super::scores::Pieces;
use crate::basis::{INTERCEPT, OUTCOME, padded};
use crate::error::Result;
use crate::pass::Rows;
use crate::pass::score::Factor;
use crate::plan::{Model, Solution};

/// The two factors of the hc0 covariance of some means.
///
/// The moment conditions are those of each link on the orthonormal basis, and then those of the means.
pub struct Sandwich {
    /// The paper's `L_K`. A mean with no weights has a row of NaN.
    pub left: Array2<f64>,
    /// The covariance of the summed moment conditions, which is the paper's `P_K` over `n`.
    pub middle: Array2<f64>,
    /// The links in the order of their conditions, each with the number of those.
    pub links: Vec<(usize, usize)>,
}

impl Model {
    /// Accumulates the sandwich matrices of `means`.
    pub fn sandwich(&self, rows: &dyn Rows, means: &[usize]) -> Result<Sandwich> {
        let solution = Solution::revisit(self, rows)?;
        let (orthonormal, gram) = self.basis.orthonormal(rows)?;
        // The paper's order is p, q, r, w: by stage, and the treated first.
        let mut links = self.select(means).1;
        links.sort_by_key(|&link| (self.plan.links[link].stage, std::cmp::Reverse(link)));
        let size = |link: usize| self.width(link) - INTERCEPT;
        let start = |link: usize| {
            links.iter().take_while(|&&other| other != link).map(|&other| size(other)).sum::<usize>()
        };
        let first_mean = start(usize::MAX);
        let population = Factor::Base(self.plan.population);

        let mut pieces = Pieces::new(first_mean + means.len());
        for &link in links.iter().filter(|&&link| self.coefficients[link].is_some()) {
            for term in 0..size(link) {
                let combination =
                    padded(&orthonormal.row(INTERCEPT + term).to_owned(), self.design().width());
                for (source, share) in solution.sources(link, combination.clone()) {
                    pieces.add(start(link) + term, source.map_or(population, Factor::Weight), -share);
                }
                pieces.add(start(link) + term, Factor::Weight(link), combination);
            }
        }

        let outcome =
            solution.unit(OUTCOME) * self.outcome_deviation() + solution.constant(self.restore(0.0));
        let mut left = Array2::from_elem((means.len(), first_mean + means.len()), f64::NAN);
        for (row, link) in means.iter().map(|&mean| self.plan.means[mean].link).enumerate() {
            let Some(optimum) = &solution.optima[link] else { continue };
            pieces.add(first_mean + row, Factor::Weight(link), outcome.clone());
            pieces.add(
                first_mean + row,
                population,
                solution.constant(-self.restore(optimum.moments[OUTCOME])),
            );
            let mut left = left.row_mut(row);
            left.fill(0.0);
            left[first_mean + row] = -1.0;
            solution.unwind(Some(link), outcome.clone(), |link, _, fitted| {
                let coordinates = orthonormal.dot(&gram.dot(&padded(fitted, gram.nrows())));
                left.slice_mut(s![start(link)..start(link) + size(link)])
                    .assign(&coordinates.slice(s![INTERCEPT..INTERCEPT + size(link)]));
            });
        }
        let middle = pieces.spread(rows, self, self.design(), &Leverages::none(self))?.covariance;
        Ok(Sandwich { left, middle, links: links.iter().map(|&link| (link, size(link))).collect() })
    }
}
