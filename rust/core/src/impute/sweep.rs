//! Draws all of a chain's gaps again.

use ndarray::Array2;
use rand_distr::{Distribution, StandardNormal};

use super::chain::{Chain, Study};
use super::matching::Donors;
use super::prediction::{Fitted, Inputs, Prediction};
use super::ridge::moments;
use super::settings::IMPUTE;
use crate::error::Result;
use crate::monitor::Monitor;
use crate::random::Stream;

/// The gaps of one unit are drawn in turn, so that each sees the others' new values. Derived: in a unit with
/// more gaps than this, those that are drawn together make little of each other's means.
const TURNS: usize = 8;
/// The leverage that a gap's noise is restored for. Derived: past this the fit is mostly its ridge.
const MOST_LEVERAGE: f64 = 0.75;

pub struct Sweeper<'a> {
    pub study: &'a Study<'a>,
    pub steps: &'a [Inputs<'a>],
    pub chain: Chain,
    /// Of each row, as a donor and in the regressions.
    pub weights: Vec<f32>,
    pub random: Stream,
    /// The columns with a regression that was not solved.
    pub unsolved: Vec<usize>,
    pub monitor: &'a Monitor,
}

impl Sweeper<'_> {
    pub fn sweep(&mut self, times: usize) -> Result<()> {
        for _ in 0..times {
            let arms = self.by_arm(0..self.study.data.rows() as u32);
            let of_arms: Vec<_> = arms.iter().map(|rows| self.moments(rows)).collect();
            for inputs in self.steps {
                self.monitor.check()?;
                self.chain.refresh(self.study, inputs.features.iter().copied(), self.monitor)?;
                self.take(inputs, &of_arms)?;
            }
            self.chain.refresh(self.study, 0..self.study.features.all.len(), self.monitor)?;
        }
        Ok(())
    }

    fn by_arm(&self, rows: impl Iterator<Item = u32>) -> Vec<Vec<u32>> {
        let Some(arm) = self.study.data.arm() else { return vec![rows.collect()] };
        let mut members = vec![Vec::new(); self.study.data.kinds.levels[arm]];
        rows.for_each(|row| members[self.chain.value(self.study, arm, row as usize) as usize].push(row));
        members
    }

    /// Those of the features, in enough of `rows` to precondition a regression.
    fn moments(&self, rows: &[u32]) -> Array2<f64> {
        let width = self.chain.values.len();
        let stride = rows.len().div_ceil(IMPUTE.least_sample.max(IMPUTE.rows_for_each * width)).max(1);
        let some: Vec<_> = rows.iter().copied().step_by(stride).collect();
        let values: Vec<_> = (0..width).map(|feature| self.chain.feature(feature, &some)).collect();
        moments(&values, &vec![1.0; some.len()])
    }

    fn take(&mut self, inputs: &Inputs, of_arms: &[Array2<f64>]) -> Result<()> {
        let column = inputs.step.columns[0];
        let gaps = &self.study.gaps[column];
        let known: Vec<_> =
            (0..self.study.data.rows() as u32).filter(|&row| gaps.is_known(row as usize)).collect();
        if Some(column) == self.study.data.arm() {
            return self.fill(inputs, &inputs.step.rows, &known, &self.moments(&known));
        }
        let lacking = self.by_arm(inputs.step.rows.iter().copied());
        for ((lacking, own), moments) in lacking.iter().zip(self.by_arm(known.iter().copied())).zip(of_arms) {
            if own.is_empty() {
                // The analysis does not read this column in this arm, or the caller would have been refused.
                self.fill_at_random(inputs, lacking, &known);
            } else if !lacking.is_empty() {
                self.fill(inputs, lacking, &own, moments)?;
            }
        }
        Ok(())
    }

    fn fill_at_random(&mut self, inputs: &Inputs, lacking: &[u32], known: &[u32]) {
        let donors: Vec<_> = lacking.iter().map(|_| known[self.random.below(known.len())]).collect();
        self.chain.give(self.study, &inputs.step.columns, lacking, &donors);
    }

    fn fill(&mut self, inputs: &Inputs, lacking: &[u32], known: &[u32], moments: &Array2<f64>) -> Result<()> {
        let wanted = IMPUTE.least_sample.max(IMPUTE.rows_for_each * lacking.len().max(inputs.width()));
        let share = wanted as f64 / known.len() as f64;
        let rows: Vec<_> =
            known.iter().copied().filter(|_| share >= 1.0 || self.random.uniform() < share).collect();
        let mean =
            rows.iter().map(|&row| f64::from(self.weights[row as usize])).sum::<f64>() / rows.len() as f64;
        let weights: Vec<_> = rows.iter().map(|&row| self.weights[row as usize] / mean as f32).collect();
        let Some((prediction, fitted)) =
            Prediction::fit(inputs, &self.chain, &rows, &weights, moments, self.monitor)?
        else {
            self.fill_at_random(inputs, lacking, known);
            return Ok(());
        };
        if !prediction.is_solved {
            self.unsolved.extend(&inputs.step.columns);
        }
        let Fitted { predictions: mut coordinates, residuals } = fitted;
        coordinates.extend(inputs.nearby(&self.chain, &rows));
        let donors = Donors::new(&coordinates, &residuals, &weights);
        for turn in self.turns(lacking) {
            let mut own = prediction.of(inputs, &self.chain, &turn);
            own.extend(inputs.nearby(&self.chain, &turn));
            let noises = self.noises(&prediction, turn.len());
            let drawn = donors.draw(&own, &noises, turn.len(), &mut self.random);
            let drawn: Vec<_> = drawn.iter().map(|&donor| rows[donor]).collect();
            self.chain.give(self.study, &inputs.step.columns, &turn, &drawn);
        }
        Ok(())
    }

    /// For each variate and gap, the noise that the donors' residuals lack, since the regression was fitted to them.
    fn noises(&mut self, prediction: &Prediction, count: usize) -> Vec<Vec<f32>> {
        let leverage = prediction.leverage.min(MOST_LEVERAGE);
        let of_variate = |noise: &f64| {
            let deviation = (noise * leverage / (1.0 - leverage)).sqrt() as f32;
            let draw = |_| deviation * Distribution::<f32>::sample(&StandardNormal, &mut self.random);
            (0..count).map(draw).collect()
        };
        prediction.variates.noises.iter().map(of_variate).collect()
    }

    /// Deals some gaps into turns, each with one gap of a unit if it can.
    fn turns(&self, rows: &[u32]) -> Vec<Vec<u32>> {
        let Some(units) = self.study.units() else { return vec![rows.to_vec()] };
        let mut dealt = vec![0; units.len()];
        let mut turns = vec![Vec::new(); TURNS];
        for &row in rows {
            let count = &mut dealt[units[row as usize] as usize];
            turns[*count % TURNS].push(row);
            *count += 1;
        }
        turns.retain(|turn| !turn.is_empty());
        turns
    }
}
