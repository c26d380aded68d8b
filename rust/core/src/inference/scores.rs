//! The scores of the means, written as linear forms for the score pass.

use ndarray::{Array1, Array2, Axis, stack};

use crate::Result;
use crate::basis::OUTCOME;
use crate::bootstrap::Resampling;
use crate::model::{Model, Solution, Variance};
use crate::pass::score::{Factor, Keep, POWERS, PRODUCTS, Piece, Scores, Solved};
use crate::pass::{ClusterSums, Pass, Sums, Work};
use crate::rows::{Rows, Scope};

/// The pieces of some outputs, in each arm.
pub(super) struct Forms {
    outputs: usize,
    arms: [Vec<(Factor, usize, Array1<f64>)>; 2],
}

impl Forms {
    pub fn new(outputs: usize) -> Self {
        Self { outputs, arms: Default::default() }
    }

    pub fn add(&mut self, output: usize, arm: usize, factor: Factor, form: Array1<f64>) {
        self.arms[arm].push((factor, output, form));
    }

    /// Adds `π·form`, where π is the population's indicator over its mean.
    pub fn add_population(&mut self, output: usize, model: &Model, form: &Array1<f64>) {
        for (arm, share) in model.shares().into_iter().enumerate().filter(|&(_, share)| share > 0.0) {
            self.add(output, arm, Factor::Base, form * share);
        }
    }

    pub fn work(
        &self,
        model: &Model,
        mut whitenings: Vec<Option<Array2<f64>>>,
        keep: [Keep; 2],
    ) -> [Work; 2] {
        [0, 1].map(|arm| {
            let solved = model.solved().filter(|(index, _)| index % 2 == arm);
            let calibrations = solved.map(|(index, coefficients)| Solved {
                coefficients: coefficients.clone(),
                whitening: whitenings.get_mut(index).and_then(Option::take),
            });
            let mut pieces: Vec<Piece> = Vec::new();
            for &(factor, ..) in &self.arms[arm] {
                if pieces.iter().all(|piece| piece.factor != factor) {
                    let alike = self.arms[arm].iter().filter(|entry| entry.0 == factor);
                    let (outputs, forms): (_, Vec<_>) = alike.map(|entry| (entry.1, entry.2.view())).unzip();
                    pieces.push(Piece {
                        factor,
                        outputs,
                        forms: stack(Axis(0), &forms).expect("forms are alike"),
                    });
                }
            }
            let (distance, outputs) = (model.distance, self.outputs);
            Work::Scores(Scores {
                distance,
                calibrations: calibrations.collect(),
                pieces,
                outputs,
                keep: keep[arm],
            })
        })
    }
}

/// The sampling variability of some estimates.
pub struct Spread {
    /// The sum of products of their scores, by row or by cluster.
    pub covariance: Array2<f64>,
    /// The sums of their scores in each cluster, if there are clusters.
    pub clusters: ClusterSums,
    pub(super) sums: Array1<f64>,
    pub(super) cubes: Array1<f64>,
}

impl Spread {
    pub(super) fn new([control, treated]: &mut [Sums; 2]) -> Self {
        let mut clusters = std::mem::take(&mut control.clusters);
        clusters.merge(&treated.clusters);
        let (table, count) = (clusters.table(), clusters.keys().len() as f64);
        if count > 0.0 {
            let covariance = table.t().dot(&table) * (count / (count - 1.0));
            let (sums, cubes) = (table.sum_axis(Axis(0)), table.powi(3).sum_axis(Axis(0)));
            return Self { covariance, clusters, sums, cubes };
        }
        let [covariance, powers] =
            [PRODUCTS, POWERS].map(|table| &control.tables[table] + &treated.tables[table]);
        Self { covariance, clusters, sums: powers.row(0).to_owned(), cubes: powers.row(1).to_owned() }
    }
}

impl Solution {
    /// Adds the score of `Σ s w·form`, for the weights that make `arm` stand for the population.
    pub(super) fn add_own(
        &self,
        forms: &mut Forms,
        output: usize,
        arm: usize,
        form: &Array1<f64>,
        estimate: f64,
    ) {
        let mut fitted = form.clone();
        if !self.model.population.is_arm(arm) {
            fitted = self.own(arm).regress(form);
            forms.add(output, arm, Factor::Residual(0), form - &fitted);
        }
        forms.add_population(output, &self.model, &(fitted - self.model.basis.constant(estimate)));
    }

    /// Adds `times` the score of a mean, in the outcome's units.
    fn add_mean(&self, forms: &mut Forms, output: usize, index: usize, times: f64) {
        let Some(optimum) = &self.optima[index] else { return };
        let (arm, stage, times) = (index % 2, index / 2, times * self.model.outcome_deviation());
        let (outcome, estimate) = (self.model.basis.unit(OUTCOME) * times, optimum.mean() * times);
        if stage == 0 {
            return self.add_own(forms, output, arm, &outcome, estimate);
        }
        let fitted = optimum.regress(&outcome);
        forms.add(output, arm, Factor::Residual(stage), outcome - &fitted);
        self.add_own(forms, output, 1 - arm, &fitted, estimate);
    }

    /// The scores of the means, followed by `extra` outputs that are still empty.
    pub(super) fn mean_forms(&self, extra: usize) -> Forms {
        let mut forms = Forms::new(self.optima.len() + extra);
        (0..self.optima.len()).for_each(|index| self.add_mean(&mut forms, index, index, 1.0));
        forms
    }

    fn work(&self, rows: &dyn Rows, forms: &Forms, keep: [Keep; 2]) -> Result<[Work; 2]> {
        let mut whitenings = vec![None; self.optima.len()];
        for (index, optimum) in self.solved().filter(|_| self.model.variance == Variance::Hc3) {
            if forms.arms[index % 2].iter().any(|piece| piece.0 == Factor::Residual(index / 2)) {
                whitenings[index] = Some(optimum.factor.inverse(rows.monitor())?);
            }
        }
        Ok(forms.work(&self.model, whitenings, keep))
    }

    pub(super) fn sum_scores(&self, rows: &dyn Rows, forms: &Forms) -> Result<[Sums; 2]> {
        rows.sum(&self.model.basis.design, self.work(rows, forms, [Keep::Sums; 2])?, Scope::All)
    }

    pub(super) fn spread(&self, rows: &dyn Rows, forms: &Forms) -> Result<Spread> {
        Ok(Spread::new(&mut self.sum_scores(rows, forms)?))
    }
}

/// Something to compute for each row.
#[derive(Clone, Copy, serde::Deserialize)]
pub enum Record {
    /// Each calibration's `s·w`, which sums to 1.
    Weights,
    /// Each mean's score.
    Influence,
    /// The multiplier in one bootstrap replicate.
    Multipliers(Resampling, u64),
}

impl Model {
    /// A pass that leaves a record for each row in [`Sums::records`].
    pub fn record(&self, rows: &dyn Rows, record: Record) -> Result<Pass> {
        let design = self.basis.design.clone();
        let work = match record {
            Record::Weights => {
                let mut forms = Forms::new(self.coefficients.len());
                for (index, _) in self.solved() {
                    forms.add(index, index % 2, Factor::Weight(index / 2), self.basis.constant(1.0));
                }
                forms.work(self, Vec::new(), [Keep::Weighted; 2])
            }
            Record::Influence => {
                let solution = self.revisit(rows)?;
                let keep = design.arm_shares().map(|share| Keep::Unweighted { share });
                solution.work(rows, &solution.mean_forms(0), keep)?
            }
            Record::Multipliers(resampling, replicate) => resampling.multipliers(rows, replicate)?,
        };
        Ok(Pass { design, work })
    }

    /// The acceleration of a BCa interval for each row of `gradients`, a contrast of the means.
    pub fn accelerations(&self, rows: &dyn Rows, gradients: &Array2<f64>) -> Result<Vec<f64>> {
        let solution = self.revisit(rows)?;
        let mut forms = Forms::new(gradients.nrows());
        for (output, gradient) in gradients.rows().into_iter().enumerate() {
            // The ratio has no units, and cubes in the outcome's units could overflow.
            let size = gradient.fold(0.0, |size, x| x.abs().max(size)) * self.outcome_deviation();
            for (index, &slope) in
                gradient.iter().enumerate().take(self.coefficients.len()).filter(|(_, x)| x.is_normal())
            {
                solution.add_mean(&mut forms, output, index, slope / size);
            }
        }
        let spread = solution.spread(rows, &forms)?;
        let ratio = |(cubes, squares): (&f64, &f64)| {
            if *squares > 0.0 { cubes / (6.0 * squares.powf(1.5)) } else { 0.0 }
        };
        Ok(spread.cubes.iter().zip(spread.covariance.diag()).map(ratio).collect())
    }
}
