//! How each mean changes with a numeric covariate `W`.
//!
//! Given `W`, a mean's score plus its estimate has that mean's conditional value as its expectation. So its
//! regression on some functions `z(W)` is the best fit to that value (Semenova and Chernozhukov, 2021):
//! `β = Z⁻¹ Σ s z φ`, with `Z` the population's Gram matrix. The variance is that regression's sandwich.

use ndarray::linalg::kron;
use ndarray::{Array1, Array2, s};

use super::leverage::Leverages;
use super::scores::Pieces;
use super::unit_steps::UnitStep;
use crate::basis::{Design, EVERYONE, FIRST_TERM, INTERCEPT, Name, OUTCOME, Term, Variable};
use crate::cholesky::{Cholesky, SmallPivot};
use crate::error::{Error, Result};
use crate::pass::describe::{POINTS, Shapes};
use crate::pass::score::Factor;
use crate::pass::{Rows, Scope, Work};
use crate::plan::{Model, Solution};

/// The curve has `n^(1/5)` functions less this many as knots. Derived: that rate balances a smooth curve's
/// bias and noise, and the three functions of a parabola need no knot.
const FUNCTIONS_OF_A_PARABOLA: f64 = 3.0;
/// Derived: with more, each piece holds under a tenth of the rows.
const MOST_KNOTS: f64 = 9.0;
/// The knots are placed within this many standard deviations. Derived: by Cantelli's bound, so are the
/// deciles.
const SPAN: f64 = 3.0;

/// A straight line and a curve for each mean, in `x = (W − centre) / deviation`.
#[allow(missing_docs)]
pub struct Moderation {
    pub centre: f64,
    pub deviation: f64,
    /// The curve's functions are 1, `x`, `x²`, and the square of the excess of `x` over each of these.
    pub knots: Vec<f64>,
    /// For the line's two functions and then the curve's, the coefficient in each mean. It is NaN with no
    /// weights.
    pub coefficients: Array1<f64>,
    pub covariance: Array2<f64>,
}

impl Model {
    /// Regresses each mean on a numeric column.
    pub fn moderation(&self, rows: &dyn Rows, column: usize) -> Result<Moderation> {
        let mut design = self.design().clone();
        let lacking = || Error::Invalid("the moderator is constant".into());
        let line = design.find(&[Name::Value(column)]).ok_or_else(lacking)?;
        let moderator = design.variables[line.factors()[0]].clone();
        let knots = knots(rows, &design, &line, &moderator)?;
        let hinges =
            knots.iter().filter_map(|&knot| moderator.knotted(Name::Hinge(column, moderator.restore(knot))));
        let roots = [vec![line.clone()], design.declare(hinges)].concat();
        let squares = roots.iter().map(|root| Term::of([root.factors()[0]; 2]));
        let terms: Vec<_> = [line].into_iter().chain(squares).collect();

        let gram = rows.grams(&design.with_terms(&terms), Scope::All)?.swap_remove(self.plan.population);
        let mut solution = Solution::revisit(self, rows)?;
        solution.design = design.extended(&terms);
        let curve: Vec<_> = [INTERCEPT].into_iter().chain(design.width()..solution.design.width()).collect();
        let steps = solution.unit_steps(rows)?;
        let (coefficients, covariance) =
            solution.regress_means(rows, &gram, &[&curve[..2], &curve], &steps)?;
        Ok(Moderation {
            centre: moderator.centre,
            deviation: moderator.deviation,
            knots,
            coefficients,
            covariance,
        })
    }
}

/// Evenly spaced quantiles of the standardised moderator.
fn knots(rows: &dyn Rows, design: &Design, line: &Term, moderator: &Variable) -> Result<Vec<f64>> {
    let size = design.cells[EVERYONE].size.effective;
    let count = (size.powf(0.2) - FUNCTIONS_OF_A_PARABOLA).clamp(0.0, MOST_KNOTS) as usize;
    if count == 0 || moderator.two_valued {
        return Ok(Vec::new());
    }
    let work = Work::Shapes(Shapes { ranges: vec![(-SPAN, SPAN)] });
    let mut below =
        rows.sum(&design.with_terms([line]), work, Scope::All)?.take(1, (1, POINTS + 1)).row(0).to_vec();
    (1..below.len()).for_each(|point| below[point] += below[point - 1]);
    let quantile = |knot: usize| {
        below.partition_point(|&people| people < below[POINTS] * knot as f64 / (count + 1) as f64)
    };
    let mut points: Vec<_> = (1..=count).map(quantile).collect();
    points.dedup();
    Ok(points.into_iter().map(|point| SPAN * (2.0 * point as f64 / (POINTS - 1) as f64 - 1.0)).collect())
}

impl Solution {
    /// The coefficients of some regressions, one after another, and their covariance.
    ///
    /// Each of `fits` lists its regressors, the intercept first. Their Gram matrices are the leading blocks
    /// of `gram`.
    fn regress_means(
        &self,
        rows: &dyn Rows,
        gram: &Array2<f64>,
        fits: &[&[usize]],
        steps: &[UnitStep],
    ) -> Result<(Array1<f64>, Array2<f64>)> {
        let means = self.model.plan.means.len();
        let functions = fits.concat();
        let mut inverse = Array2::zeros((functions.len(), functions.len()));
        let mut pieces = Pieces::new(functions.len() * means);
        let mut spans = Vec::new();
        for fit in fits {
            let first = spans.last().map_or(0, |last: &std::ops::Range<usize>| last.end);
            let span = first..first + fit.len();
            let block = gram.slice(s![..INTERCEPT + fit.len(), ..INTERCEPT + fit.len()]);
            let root = Cholesky::new(block, SmallPivot::Drop, rows.monitor())?.inverse(rows.monitor())?;
            inverse
                .slice_mut(s![span.clone(), span.clone()])
                .assign(&root.t().dot(&root).slice(s![INTERCEPT.., INTERCEPT..]));
            spans.push(span);
        }
        for output in 0..functions.len() * means {
            self.add_mean(&mut pieces, output, OUTCOME, output % means, 1.0);
            if functions[output / means] >= FIRST_TERM {
                pieces.multiply(output, functions[output / means]);
            }
        }
        // Each step adds an output for each function and mean, which is summed with that one's own.
        for (step, &function) in steps.iter().flat_map(|step| functions.iter().map(move |one| (step, one))) {
            step.add_outputs(rows, self, &mut pieces, function)?;
        }
        let bread = kron(&Array2::ones((1, 1 + steps.len())), &kron(&inverse, &Array2::eye(means)));
        let mut coefficients = bread.dot(&pieces.powers(rows, &self.model, &self.design)?.sums);

        // The residuals: each score less its fit, on the rows of the population.
        for (span, mean) in spans.iter().flat_map(|span| (0..means).map(move |mean| (span, mean))) {
            let mut fitted = self.constant(0.0);
            span.clone()
                .for_each(|function| fitted[functions[function]] = coefficients[function * means + mean]);
            for function in span.clone() {
                pieces.add(function * means + mean, Factor::Base(self.model.plan.population), -&fitted);
            }
        }
        let meat = pieces.spread(rows, &self.model, &self.design, &Leverages::new(self, rows)?)?.covariance;
        let mut covariance = bread.dot(&meat).dot(&bread.t());

        // The scores were centred, and they lack what soft balance adds.
        let estimates = Array1::from(self.means(OUTCOME));
        for intercepts in spans.iter().map(|span| span.start * means..(span.start + 1) * means) {
            coefficients.slice_mut(s![intercepts.clone()]).scaled_add(1.0, &estimates);
            covariance
                .slice_mut(s![intercepts.clone(), intercepts])
                .scaled_add(self.noise(), &self.gap_covariance());
        }
        for (index, coefficient) in
            coefficients.iter_mut().enumerate().filter(|(index, _)| estimates[index % means].is_nan())
        {
            *coefficient = estimates[index % means];
        }
        Ok((coefficients, covariance))
    }
}
