//! What a step or a hinge at each edge of a column's bins would explain.

use crate::kernels::{dot, extremes, sum_of, update};
use crate::pass::search::BINS;

/// A function of which the terms leave less than this share is already in their span.
const SPANNED: f64 = 1e-6;

/// A number for each bin.
pub type Line = [f64; BINS];

pub fn product(a: &Line, b: &Line) -> Line {
    let mut product = [0.0; BINS];
    update(&mut product, a, b, |_, a, b| a * b);
    product
}

fn subtract(rest: &mut Line, times: f64, line: &Line) {
    update(rest, line, line, move |rest, x, _| rest - times * x);
}

/// The products of `values` with the step and with the hinge below each bin.
pub fn with_knots(values: &Line) -> [Line; 2] {
    let mut both = [[0.0; BINS]; 2];
    let mut above = 0.0;
    let mut summed_again = 0.0;
    for bin in (0..BINS).rev() {
        above += values[bin];
        summed_again += above;
        both[0][bin] = above;
        both[1][bin] = summed_again - 0.5 * above;
    }
    both
}

/// The middle of the first run of greatest gains, and their size. Empty bins make such runs.
pub fn peak(gains: &[f64]) -> (f64, f64) {
    let best = extremes(gains).1.max(0.0);
    let is_best = |gain: &f64| *gain >= best * (1.0 - f64::EPSILON.sqrt());
    let first = gains.iter().position(is_best).unwrap_or(0);
    let run = gains[first..].iter().take_while(|gain| is_best(gain)).count();
    (first as f64 + 0.5 * (run as f64 - 1.0), best)
}

/// What some functions of a column explain of some residuals.
pub struct Gains {
    /// Its next two powers together.
    pub powers: f64,
    /// The step, and the hinge, below each bin.
    pub knots: [Line; 2],
}

impl Gains {
    pub const NONE: Self = Self { powers: 0.0, knots: [[0.0; BINS]; 2] };
}

/// The steps and hinges below each bin, in one cell, with the column's own terms projected out.
pub struct Cuts {
    /// The own terms and then the next powers, orthonormal under the bins' weights.
    functions: Vec<Line>,
    /// For each own term, its products with the steps and with the hinges.
    products: Vec<[Line; 2]>,
    /// For steps and for hinges: the inverse of what those terms leave of their squares. It is zero where no knot
    /// may go.
    precisions: [Line; 2],
}

/// By Gram and Schmidt's method. A function that the earlier ones span becomes zero.
fn orthonormal(given: &[Line], mass: &Line) -> Vec<Line> {
    let mut functions = given.to_vec();
    for number in 0..functions.len() {
        let (function, later) = functions[number..].split_first_mut().expect("it is in range");
        let mean_square = |line: &Line| sum_of(line, mass, |x, mass| x * mass * x);
        let squares = mean_square(function);
        let is_new = squares > SPANNED * mean_square(&given[number]);
        let scale = if is_new { squares.sqrt().recip() } else { 0.0 };
        function.iter_mut().for_each(|x| *x *= scale);
        let weighted = product(function, mass);
        later.iter_mut().for_each(|rest| subtract(rest, dot(rest, &weighted), function));
    }
    functions
}

impl Cuts {
    /// The first `own` of `given` are the column's terms. A knot needs the `least` mass on each side.
    pub fn new(mass: &Line, given: &[Line], own: usize, least: f64) -> Self {
        let functions = orthonormal(given, mass);
        let products: Vec<_> =
            functions[..own].iter().map(|function| with_knots(&product(function, mass))).collect();
        let [above, distances] = with_knots(mass);
        // A bin's centre is j + ½ from the knot. Summing again gives (j + 1)²/2, and so the square.
        let mut hinge_squares = with_knots(&distances)[0];
        update(&mut hinge_squares, &distances, &above, |summed, distance, above| {
            2.0 * summed - distance - 0.25 * above
        });
        let whole = above[0];
        let precisions = [(0, &above), (1, &hinge_squares)].map(|(kind, squares)| {
            let mut left = *squares;
            products
                .iter()
                .for_each(|both| update(&mut left, &both[kind], &both[kind], |left, x, _| left - x * x));
            update(&mut left, &above, squares, move |left, above, squares| {
                let is_open = (above >= least) & (whole - above >= least) & (left > SPANNED * squares);
                if is_open { left.recip() } else { 0.0 }
            });
            left
        });
        Self { functions, products, precisions }
    }

    /// Adds the gains for a residual that has these `sums`, and one over whose variance is `precision`.
    pub fn add_gains(&self, sums: &Line, precision: f64, gains: &mut Gains) {
        let mut scores = with_knots(sums);
        for (number, function) in self.functions.iter().enumerate() {
            let slope = dot(function, sums);
            match self.products.get(number) {
                Some(both) => {
                    scores.iter_mut().zip(both).for_each(|(scores, own)| subtract(scores, slope, own))
                }
                None => gains.powers += precision * slope * slope,
            }
        }
        for ((gains, scores), inverses) in gains.knots.iter_mut().zip(&scores).zip(&self.precisions) {
            update(gains, scores, inverses, move |gain, score, inverse| {
                gain + precision * score * score * inverse
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_knot_explains_all_of_a_residual_that_has_its_shape() {
        let mass = [1.0 / BINS as f64; BINS];
        let shapes: [fn(f64) -> f64; 2] = [|x| f64::from(x > 100.0), |x| (x - 100.0).max(0.0)];
        for (kind, shape) in shapes.into_iter().enumerate() {
            let values: Line = std::array::from_fn(|bin| shape(bin as f64 + 0.5));
            let mean = dot(&values, &mass);
            let residuals = values.map(|x| x - mean);
            let sums = product(&residuals, &mass);
            let mut gains = Gains::NONE;
            Cuts::new(&mass, &[[1.0; BINS]], 1, 0.01).add_gains(
                &sums,
                dot(&sums, &residuals).recip(),
                &mut gains,
            );
            let (place, gain) = peak(&gains.knots[kind]);
            assert!(place == 100.0 && (gain - 1.0).abs() < 1e-9);
        }
    }
}
