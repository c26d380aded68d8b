//! The variates of one cell's donors, made uncorrelated there by Gram and Schmidt's method.
//!
//! Over all the rows their residuals are uncorrelated already, but in one cell they need not be. In a tail a
//! column and its square move as one, and a weight for each would move the gap twice as far as it should.

use super::ridge::{add_multiple, dot};

pub struct LocalVariates {
    variates: Vec<Variate>,
}

/// What the earlier variates leave of one. Each list of values has one for each member of the cell.
struct Variate {
    /// Its slope on each earlier one.
    slopes: Vec<f32>,
    predictions: Vec<f32>,
    /// Centred.
    residuals: Vec<f32>,
    /// Of the residuals, but no less than the usual 1: a few donors may agree by chance. Where it is larger,
    /// as in a long tail, the same weight moves the mean further.
    variance: f32,
}

impl LocalVariates {
    pub fn new(predictions: &[Vec<f32>], residuals: &[Vec<f32>], members: &[u32]) -> Self {
        let of_members = |values: &[f32]| members.iter().map(|&member| values[member as usize]).collect();
        let mut variates = Vec::with_capacity(residuals.len());
        for (predictions, residuals) in predictions.iter().zip(residuals) {
            variates.push(Variate::new(of_members(predictions), of_members(residuals), &variates));
        }
        Self { variates }
    }

    /// Multiplies each candidate's chance by `exp(δr − δ²/2)` for each variate, up to a constant. `point`
    /// starts with a gap's predictions, and is used up.
    pub fn tilt(&self, point: &mut [f32], candidates: &[usize], chances: &mut [f64]) {
        let mut logs = vec![0.0_f32; candidates.len()];
        for (place, variate) in self.variates.iter().enumerate() {
            point[place] -= dot(&variate.slopes, &point[..place]) as f32;
            let precision = variate.variance.recip();
            for (log, &member) in logs.iter_mut().zip(candidates) {
                let shortfall = point[place] - variate.predictions[member];
                *log += precision * shortfall * (variate.residuals[member] - 0.5 * shortfall);
            }
        }
        let greatest = logs.iter().copied().fold(f32::NEG_INFINITY, f32::max);
        chances.iter_mut().zip(logs).for_each(|(chance, log)| *chance *= f64::from((log - greatest).exp()));
    }
}

impl Variate {
    fn new(mut predictions: Vec<f32>, mut residuals: Vec<f32>, earlier: &[Self]) -> Self {
        let count = residuals.len() as f32;
        let mean = residuals.iter().sum::<f32>() / count;
        residuals.iter_mut().for_each(|residual| *residual -= mean);
        let mut slopes = Vec::with_capacity(earlier.len());
        for other in earlier {
            let slope = dot(&residuals, &other.residuals) as f32 / (count * other.variance);
            add_multiple(&mut residuals, -slope, &other.residuals);
            add_multiple(&mut predictions, -slope, &other.predictions);
            slopes.push(slope);
        }
        let variance = (dot(&residuals, &residuals) as f32 / count).max(1.0);
        Self { slopes, predictions, residuals, variance }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The mean residual of the first variate, among donors that are weighed for a gap.
    fn shift(predictions: &[Vec<f32>], residuals: &[Vec<f32>], mut point: Vec<f32>) -> f64 {
        let members: Vec<_> = (0..residuals[0].len() as u32).collect();
        let candidates: Vec<_> = (0..members.len()).collect();
        let mut chances = vec![1.0; members.len()];
        LocalVariates::new(predictions, residuals, &members).tilt(&mut point, &candidates, &mut chances);
        let sum: f64 = chances.iter().zip(&residuals[0]).map(|(chance, &r)| chance * f64::from(r)).sum();
        sum / chances.iter().sum::<f64>()
    }

    #[test]
    fn a_variate_that_repeats_another_moves_the_gap_no_further() {
        let residuals = vec![-1.0, 1.0, -1.0, 1.0];
        let predictions = vec![0.0; 4];
        let twice = shift(&[predictions.clone(), predictions], &[residuals.clone(), residuals], vec![0.3; 2]);
        // Weights of exp(±δ) on ±1 have the mean tanh(δ).
        assert!((twice - 0.3_f64.tanh()).abs() < 1e-6, "{twice}");
    }
}
