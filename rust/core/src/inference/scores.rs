//! The scores of the means, written as linear combinations for the score pass.

use ndarray::{Array1, Array2, Axis, stack};

use super::leverage::Leverages;
use super::spread::{Powers, Spread, scale};
use crate::basis::{Design, OUTCOME, UnitValues, padded};
use crate::error::Result;
use crate::pass::score::{Factor, Keep, Piece, Scores, UnitPiece};
use crate::pass::{Rows, Scope, Work};
use crate::plan::{Model, Solution};

/// The share of a coefficient's prior variance that differs from link to link. The rest is common,
/// so that gaps which cancel along a chain, or between two means, cancel in the variance.
const OWN_SHARE: f64 = 0.2;

/// The pieces of some outputs.
pub(crate) struct Pieces {
    outputs: usize,
    entries: Vec<(Factor, usize, Array1<f64>)>,
    unit_pieces: Vec<UnitPiece>,
    multipliers: Vec<(usize, usize)>,
}

impl Pieces {
    pub fn new(outputs: usize) -> Self {
        Self { outputs, entries: Vec::new(), unit_pieces: Vec::new(), multipliers: Vec::new() }
    }

    pub fn add(&mut self, output: usize, factor: Factor, combination: Array1<f64>) {
        // An output's pieces are added one after another, so the search stops at the output before.
        let mut own = self.entries.iter_mut().rev().take_while(|entry| entry.1 == output);
        match own.find(|entry| entry.0 == factor) {
            // Every factor but this one is linear in its combination, so the two can be evaluated as one.
            Some(entry) if !matches!(factor, Factor::BaseTimesCombination(_)) => entry.2 += &combination,
            _ => self.entries.push((factor, output, combination)),
        }
    }

    /// Adds `times` a unit's value to the score of each of its rows.
    pub fn add_by_unit(&mut self, output: usize, times: f64, values: UnitValues) {
        self.unit_pieces.push(UnitPiece { output, times, values });
    }

    /// Makes room for `count` more outputs, and gives the first.
    pub fn reserve(&mut self, count: usize) -> usize {
        self.outputs += count;
        self.outputs - count
    }

    /// Adds `combination` times the square of a signed sum of some links' weights.
    pub fn add_squares(
        &mut self,
        output: usize,
        links: impl Iterator<Item = (usize, f64)> + Clone,
        combination: Array1<f64>,
    ) {
        for (a, sign) in links.clone() {
            for (b, other_sign) in links.clone() {
                self.add(output, Factor::WeightProduct(a, b), &combination * (sign * other_sign));
            }
        }
    }

    /// Multiplies the whole of an output, row by row, by a regressor that is not coded.
    pub fn multiply(&mut self, output: usize, regressor: usize) {
        self.multipliers.push((output, regressor));
    }

    pub(super) fn work(&self, model: &Model, leverages: &Leverages, keep: Keep) -> Work {
        Work::Scores(self.scores(model, leverages, keep))
    }

    pub(super) fn scores(&self, model: &Model, leverages: &Leverages, keep: Keep) -> Scores {
        let mut pieces: Vec<Piece> = Vec::new();
        for &(factor, ..) in &self.entries {
            if pieces.iter().all(|piece| piece.factor != factor) {
                let alike = self.entries.iter().filter(|entry| entry.0 == factor);
                let (outputs, combinations): (_, Vec<_>) =
                    alike.map(|entry| (entry.1, entry.2.view())).unzip();
                pieces.push(Piece {
                    factor,
                    outputs,
                    combinations: stack(Axis(0), &combinations).expect("combinations are alike"),
                });
            }
        }
        let stratum_scales =
            model.strata.iter().filter(|_| model.clusters == 0).map(|&units| scale(units)).collect();
        let links = leverages.links.clone();
        let inflation = leverages.inflation;
        let multipliers = self.multipliers.clone();
        Scores {
            links,
            inflation,
            pieces,
            unit_pieces: self.unit_pieces.clone(),
            multipliers,
            outputs: self.outputs,
            keep,
            stratum_scales,
            dealing: None,
        }
    }

    /// Sums them in one pass.
    pub(super) fn spread(
        &self,
        rows: &dyn Rows,
        model: &Model,
        design: &Design,
        leverages: &Leverages,
    ) -> Result<Spread> {
        let sums = rows.sum(design, self.work(model, leverages, Keep::ProductsAndPowers), Scope::All)?;
        Ok(Spread::new(&sums, 0..self.outputs, &model.strata, model.clusters > 0))
    }

    /// Sums their powers in one pass, with no allowance for leverage.
    pub(super) fn powers(&self, rows: &dyn Rows, model: &Model, design: &Design) -> Result<Powers> {
        let sums = rows.sum(design, self.work(model, &Leverages::none(model), Keep::Powers), Scope::All)?;
        Ok(Powers::new(&sums, 0..self.outputs, model.clusters > 0))
    }
}

impl Solution {
    /// Adds the score of `Σ s w·combination`, for the weights of `link`, or else of the population.
    pub(super) fn add_chain(
        &self,
        pieces: &mut Pieces,
        output: usize,
        link: Option<usize>,
        combination: Array1<f64>,
        estimate: f64,
    ) {
        let plan = &self.model.plan;
        let rest = self.unwind(link, combination, |link, combination, fitted| {
            if !plan.is_trivial(link) {
                pieces.add(output, Factor::Residual(link), combination - fitted);
            }
        });
        pieces.add(output, Factor::Base(plan.population), rest - self.constant(estimate));
    }

    /// Adds `times` the score of one outcome's mean, in that outcome's units.
    pub(crate) fn add_mean(
        &self,
        pieces: &mut Pieces,
        output: usize,
        outcome: usize,
        mean: usize,
        times: f64,
    ) {
        let link = self.model.plan.means[mean].link;
        let Some(optimum) = &self.optima[link] else { return };
        let mut estimate = 0.0;
        for (part, slope) in self.slopes(outcome, optimum) {
            let times = times * slope;
            estimate += times * optimum.moments[self.outcomes[part].0];
            if let Some(effects) = self.unit_effects.get(part) {
                pieces.add_by_unit(output, times, effects.scores[mean].clone());
            }
        }
        self.add_chain(pieces, output, Some(link), self.linearised(outcome, optimum) * times, estimate);
    }

    /// The scores of each outcome's means, followed by `extra` outputs that are still empty.
    pub(super) fn mean_pieces(&self, extra: usize) -> Pieces {
        let means = self.model.plan.means.len();
        let outputs = self.denominators.len() * means;
        let mut pieces = Pieces::new(outputs + extra);
        for output in 0..outputs {
            self.add_mean(&mut pieces, output, output / means, output % means, 1.0);
        }
        pieces
    }

    /// The covariance that soft balance adds to the means, for noise of variance 1: `Σ τ² gap²`.
    pub(super) fn gap_covariance(&self) -> Array2<f64> {
        let model = &self.model;
        let count = self.model.plan.means.len();
        let Some(prior) = &model.prior else { return Array2::zeros((count, count)) };
        // A link's gaps are the precision times its row here, and τ² is the inverse of the precision.
        let mut rows = Array2::zeros((model.coefficients.len(), prior.ratios.len()));
        for (link, solved) in model.solved() {
            rows.row_mut(link)
                .assign(&(padded(solved, prior.ratios.len()) * model.weightings[link].softness));
        }
        let common = rows.dot(&prior.precision(model.design())).dot(&rows.t());
        // A dose's links all weight the same rows, so they share one regression.
        let own = if model.inflates_departure { 0.0 } else { OWN_SHARE };
        let by_link = &common * (1.0 - own) + Array2::from_diag(&common.diag()) * own;
        let is_in_chain = |(mean, link): (usize, usize)| {
            let last = model.plan.means[mean].link;
            f64::from(self.optima[last].is_some() && model.plan.chain(last).any(|other| other == link))
        };
        let chains = Array2::from_shape_fn((count, rows.nrows()), is_in_chain);
        chains.dot(&by_link).dot(&chains.t())
    }

    /// The variance of the first outcome's noise, if any link is soft.
    pub(super) fn noise(&self) -> f64 {
        self.model.prior.as_ref().map_or(0.0, |prior| prior.noise)
            * self.outcomes[OUTCOME].1.deviation.powi(2)
    }

    /// Sums `pieces`, of which the first are the means' scores, and adds what the gaps leave.
    pub(super) fn spread_of_means(&self, rows: &dyn Rows, pieces: &Pieces) -> Result<Spread> {
        let mut spread = pieces.spread(rows, &self.model, &self.design, &Leverages::new(self, rows)?)?;
        let noise = self.noise();
        self.gap_covariance().indexed_iter().for_each(|(at, gap)| spread.covariance[at] += noise * gap);
        Ok(spread)
    }
}
