//! Standard errors, intervals and tests for smooth functions of some estimates, each known by its gradient.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use crate::distributions::{t_critical, t_tail};

/// A function this small beside the standard errors of its terms is zero but for rounding.
pub const ROUNDING: f64 = 1e-7;
/// Weights balance only to about this many times that rounding, so an effect of zero may be so large.
const BALANCE: f64 = 30.0;
/// How far a sample understates the skewness when its interval misses. Tuned on zero-inflated revenue.
const SKEW_ALLOWANCE: f64 = 3.0;
/// Derived: it leaves the observed data some degrees of freedom.
const MOST_IMPUTED: f64 = 1.0 - 1e-12;

/// What is known of the errors of some estimates. One that does not exist has no variance.
pub struct DeltaMethod {
    /// Their covariance in complete data.
    pub within: Array2<f64>,
    /// The degrees of freedom in complete data.
    pub df: f64,
    /// Of the intervals.
    pub level: f64,
    /// A standard error below this is rounding, in the outcome's units.
    pub floor: f64,
    /// If they are pooled.
    pub imputed: Option<Imputed>,
    /// With the adjusted variance, one for each estimate.
    pub noises: Vec<Noise>,
    /// The effects whose scores are skewed.
    pub skewed: Vec<Skewed>,
    /// An effect whose bound an earlier result has given. It keeps that, and so its interval.
    pub settled: Option<Skewed>,
}

/// What imputation adds to the errors.
pub struct Imputed {
    /// To the covariance.
    pub between: Array2<f64>,
    /// The number of imputations.
    pub count: usize,
}

/// The part of one estimate's variance that comes from the outcome's noise.
pub struct Noise {
    /// Beside those of the other estimates.
    pub share: f64,
    /// Its degrees of freedom.
    pub df: f64,
}

/// An effect, with a bound on its skewness.
pub struct Skewed {
    /// Lyapunov's ratio.
    pub ratio: f64,
    /// Of the first estimates. Any later ones take no part.
    pub multiples: Array1<f64>,
}

/// Some functions of the estimates.
pub struct Functions<'a> {
    /// A column for each. The first row is at the estimates, and any others are a bootstrap's draws.
    pub values: ArrayView2<'a, f64>,
    /// A row for each.
    pub gradients: ArrayView2<'a, f64>,
}

impl Functions<'_> {
    /// The values and the gradients of these over some others. One function stands beside any number.
    ///
    /// A quotient is NaN where its divisor is zero, and what has no value has no variance.
    pub fn over(&self, below: &Functions) -> (Array2<f64>, Array2<f64>) {
        let divisors = below.values.mapv(|x| if x == 0.0 { f64::NAN } else { x });
        let values = &self.values / &divisors;
        let estimates = |all: &Array2<f64>| all.row(0).insert_axis(Axis(1)).to_owned();
        // The quotient rule: d(a / b) = (da − (a / b) db) / b.
        let gradients = (&self.gradients - &(&estimates(&values) * &below.gradients)) / estimates(&divisors);
        (values, gradients.mapv_into(|x| if x.is_finite() { x } else { 0.0 }))
    }
}

/// `aᵀ M b`, where `b` may stop short of the last estimates.
fn bilinear(a: ArrayView1<f64>, matrix: &Array2<f64>, b: ArrayView1<f64>) -> f64 {
    a.dot(&matrix.slice(s![..a.len(), ..b.len()]).dot(&b))
}

/// Tests an estimate against zero, on both sides.
pub fn p_value(estimate: f64, error: f64, df: f64) -> f64 {
    let size = if estimate == 0.0 { 0.0 } else { (estimate / error).abs() };
    2.0 * t_tail(size, df)
}

/// The standard errors from an estimate to its limit away from zero.
///
/// A skewed effect that comes out too small has too small an error as well. So, as in Wilson's interval, the
/// limit `d` uses the variance that would hold there: `d² = t² + 2 a d`. To first order it moves out by `a`,
/// which is the Cornish–Fisher term of a t statistic, `(2t² + 1) / 6` times the skewness.
fn far_limit(critical: f64, skewness: f64) -> f64 {
    let first_order = SKEW_ALLOWANCE * skewness * (2.0 * critical * critical + 1.0) / 6.0;
    first_order + critical.hypot(first_order)
}

impl DeltaMethod {
    fn between(&self, gradient: ArrayView1<f64>) -> f64 {
        self.imputed.as_ref().map_or(0.0, |imputed| bilinear(gradient, &imputed.between, gradient))
    }

    /// The size below which a function's value or standard error is only rounding.
    fn rounding(&self, gradient: ArrayView1<f64>) -> f64 {
        let between = |at: usize| self.imputed.as_ref().map_or(0.0, |imputed| imputed.between[[at, at]]);
        let of_term =
            |(at, slope): (usize, &f64)| slope.abs() * (self.within[[at, at]] + between(at)).abs().sqrt();
        let largest = gradient.fold(0.0, |largest, slope| slope.abs().max(largest));
        ROUNDING * gradient.iter().enumerate().map(of_term).sum::<f64>() + self.floor * largest
    }

    /// A function's standard error, or zero if that is only rounding.
    pub fn error(&self, gradient: ArrayView1<f64>) -> f64 {
        let error = (bilinear(gradient, &self.within, gradient) + self.between(gradient)).abs().sqrt();
        if error <= self.rounding(gradient) { 0.0 } else { error }
    }

    /// What gives a function's values as zero, if they are only rounding and it has no variance.
    fn zeroing(&self, gradient: ArrayView1<f64>) -> impl Fn(f64) -> f64 {
        let most = if self.error(gradient) == 0.0 { BALANCE * self.rounding(gradient) } else { 0.0 };
        move |value| if value.abs() <= most { 0.0 } else { value }
    }

    /// The values and the gradients of some sums of `terms`. `multiples` has a row for each sum.
    ///
    /// A sum is NaN only if it uses a missing value, and is zero if it is so but for rounding.
    pub fn sums(&self, multiples: &[Vec<f64>], terms: Functions) -> (Array2<f64>, Array2<f64>) {
        let mut sums = Array2::zeros((terms.values.nrows(), multiples.len()));
        let mut slopes = Array2::zeros((multiples.len(), terms.gradients.ncols()));
        for ((multiples, mut sum), mut slope) in
            multiples.iter().zip(sums.columns_mut()).zip(slopes.rows_mut())
        {
            for (term, &multiple) in multiples.iter().enumerate().filter(|(_, multiple)| **multiple != 0.0) {
                sum.scaled_add(multiple, &terms.values.column(term));
                slope.scaled_add(multiple, &terms.gradients.row(term));
            }
            sum.mapv_inplace(self.zeroing(slope.view()));
        }
        (sums, slopes)
    }

    /// The share of a function's variance that is due to the missing values.
    pub fn imputed_share(&self, gradient: ArrayView1<f64>) -> f64 {
        let variance = self.error(gradient).powi(2);
        if variance > 0.0 { (self.between(gradient) / variance).clamp(0.0, MOST_IMPUTED) } else { 0.0 }
    }

    /// The degrees of freedom in complete data: Satterthwaite's, if each estimate has its own.
    pub fn complete_freedom(&self, gradient: ArrayView1<f64>) -> f64 {
        let parts = || {
            gradient.iter().zip(&self.noises).map(|(slope, noise)| (slope * slope * noise.share, noise.df))
        };
        let whole = parts().map(|(part, _)| part).sum::<f64>().max(f64::MIN_POSITIVE);
        let inverse: f64 = parts().map(|(part, df)| (part / whole).powi(2) / df).sum();
        if inverse > 0.0 { inverse.recip().min(self.df) } else { self.df }
    }

    /// The degrees of freedom, by Barnard and Rubin (1999) where there are imputations.
    pub fn freedom(&self, gradient: ArrayView1<f64>) -> f64 {
        let df = self.complete_freedom(gradient);
        let Some(imputed) = &self.imputed else { return df };
        let share = self.imputed_share(gradient);
        let observed = (df + 1.0) / (df + 3.0) * df * (1.0 - share);
        (share * share / (imputed.count as f64 - 1.0) + observed.recip()).recip()
    }

    /// A bound on a function's skewness. One that has the correlation `ρ` with a skewed effect, and is otherwise
    /// normal, has `ρ³` of that effect's.
    pub fn skewness(&self, gradient: ArrayView1<f64>) -> f64 {
        if let Some(settled) = self.settled.as_ref().filter(|settled| settled.multiples == gradient) {
            return settled.ratio;
        }
        let from_effect = |effect: &Skewed| {
            let scale = self.error(gradient) * self.error(effect.multiples.view());
            let covariance = bilinear(gradient, &self.within, effect.multiples.view()).abs();
            if scale > 0.0 { (covariance / scale).powi(3) * effect.ratio } else { 0.0 }
        };
        self.skewed.iter().map(from_effect).fold(0.0, f64::max)
    }

    /// For each function: its estimate, standard error, lower and upper limits, and p-value.
    pub fn infer(&self, estimates: ArrayView1<f64>, gradients: ArrayView2<f64>) -> Array2<f64> {
        let of_function = |(&estimate, gradient): (&f64, ArrayView1<f64>)| {
            let gradient = gradient.mapv(|slope| if slope.is_nan() { 0.0 } else { slope });
            let gradient = gradient.view();
            let error = if estimate.is_nan() { f64::NAN } else { self.error(gradient) };
            let estimate = self.zeroing(gradient)(estimate);
            let df = self.freedom(gradient);
            let critical = t_critical((1.0 - self.level) / 2.0, df);
            let far = far_limit(critical, self.skewness(gradient));
            let low = estimate - error * if estimate < 0.0 { far } else { critical };
            let high = estimate + error * if estimate > 0.0 { far } else { critical };
            [estimate, error, low, high, p_value(estimate, error, df)]
        };
        estimates.iter().zip(gradients.rows()).map(of_function).collect::<Vec<_>>().into()
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    fn independent(variances: [f64; 2], df: f64) -> DeltaMethod {
        DeltaMethod {
            within: Array2::from_diag(&Array1::from(variances.to_vec())),
            df,
            level: 0.95,
            floor: 0.0,
            imputed: None,
            noises: Vec::new(),
            skewed: Vec::new(),
            settled: None,
        }
    }

    fn difference(method: &DeltaMethod, estimate: f64) -> Vec<f64> {
        method.infer(array![estimate].view(), array![[1.0, -1.0]].view()).into_iter().collect()
    }

    #[test]
    fn an_estimate_at_the_critical_value_has_zero_for_a_limit() {
        let found = difference(&independent([9.0, 16.0], 30.0), 5.0 * 2.042_272_456);
        assert!(found[1] == 5.0 && found[2].abs() < 1e-7 && (found[4] - 0.05).abs() < 1e-9);
    }

    #[test]
    fn two_samples_have_welchs_degrees_of_freedom() {
        let noises = vec![Noise { share: 1.0, df: 4.0 }, Noise { share: 3.0, df: 9.0 }];
        let method = DeltaMethod { noises, ..independent([1.0, 3.0], f64::INFINITY) };
        assert!((method.freedom(array![1.0, -1.0].view()) - 16.0 / (1.0 / 4.0 + 9.0 / 9.0)).abs() < 1e-12);
    }

    #[test]
    fn a_large_pool_has_rubins_degrees_of_freedom() {
        let imputed = Some(Imputed { between: Array2::eye(2), count: 5 });
        let method = DeltaMethod { imputed, ..independent([3.0; 2], 1e12) };
        assert!((method.freedom(array![1.0, 0.0].view()) - 4.0 * (1.0_f64 + 3.0).powi(2)).abs() < 1e-6);
    }

    #[test]
    fn a_skew_moves_only_the_limit_away_from_zero() {
        let plain = independent([1.0; 2], f64::INFINITY);
        let before = difference(&plain, -1.0);
        let skewed = vec![Skewed { ratio: 0.2, multiples: array![1.0] }];
        let method = DeltaMethod { skewed, ..plain };
        assert!((method.skewness(array![1.0, -1.0].view()) - 0.2 * 0.5_f64.powf(1.5)).abs() < 1e-12);
        let after = difference(&method, -1.0);
        assert!(after[2] < before[2] - 0.1 && after[3..] == before[3..]);
    }

    #[test]
    fn a_sum_is_missing_only_if_it_uses_a_missing_value() {
        let values = array![[1.0, f64::NAN]];
        let gradients = Array2::eye(2);
        let terms = Functions { values: values.view(), gradients: gradients.view() };
        let (sums, slopes) = independent([1.0, 0.0], 30.0).sums(&[vec![2.0, 0.0], vec![1.0, 1.0]], terms);
        assert!(sums[[0, 0]] == 2.0 && sums[[0, 1]].is_nan());
        assert_eq!(slopes, array![[2.0, 0.0], [1.0, 1.0]]);
    }

    #[test]
    fn a_quotient_has_the_gradient_of_its_rule_and_none_over_zero() {
        let [six, six_slopes] = [array![[6.0]], array![[1.0, 0.0]]];
        let [divisors, their_slopes] = [array![[2.0, 0.0]], array![[0.0, 1.0], [0.0, 1.0]]];
        let above = Functions { values: six.view(), gradients: six_slopes.view() };
        let (values, slopes) =
            above.over(&Functions { values: divisors.view(), gradients: their_slopes.view() });
        assert!(values[[0, 0]] == 3.0 && values[[0, 1]].is_nan());
        assert_eq!(slopes, array![[0.5, -1.5], [0.0, 0.0]]);
    }

    #[test]
    fn a_difference_of_twins_is_zero_but_for_rounding() {
        let method = DeltaMethod { within: Array2::ones((2, 2)), ..independent([1.0; 2], 30.0) };
        assert_eq!(difference(&method, 1e-9), [0.0, 0.0, 0.0, 0.0, 1.0]);
        assert_eq!(difference(&method, 1.0), [1.0, 0.0, 1.0, 1.0, 0.0]);
    }
}
