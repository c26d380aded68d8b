//! Where a step or a hinge would explain what is left, from sums over the bins of each column.

use std::collections::BTreeMap;

use ndarray::{Array1, Array2, ArrayView1, Zip, s};

use super::responses::Residual;
use super::settings::SEARCH;
use crate::basis::{Design, EVERYONE, NEVER, Name, Term, Variable};
use crate::pass::search::{BINS, LANES};
use crate::schema::{Role, Schema};

/// The bins span no more than this many standard deviations either side. Few rows lie beyond.
const SPAN: f64 = 3.0;
/// A knot needs this many effective rows of a cell on each side, and this share of them.
const LEAST_SIDE: (f64, f64) = (15.0, 0.01);
/// A function of which the terms leave less than this share is already in their span.
const SPANNED: f64 = 1e-6;
/// A step is placed again on finer bins, within this many of the first ones, if they hold this many rows.
const ZOOM: (f64, f64) = (2.0, 200.0);
/// A knot is rounded to about this share of a standard deviation, which moves no result.
const DIGITS: f64 = 1e-6;

/// The variables to bin, and the residuals to sum in their bins.
#[derive(Clone, Default)]
pub struct Bins {
    pub variables: Vec<usize>,
    pub ranges: Vec<(f64, f64)>,
    /// The numbers of the residuals of each table.
    pub groups: Vec<Vec<usize>>,
}

/// The best place for one kind of knot in one variable.
#[derive(Clone, Copy)]
pub struct Proposal {
    /// The variable's place in the bins.
    binned: usize,
    is_step: bool,
    /// In the variable's own units.
    cut: f64,
    family: usize,
    pub gain: f64,
}

/// The sums from each bin to the last.
fn tails(values: ArrayView1<f64>) -> Array1<f64> {
    let mut sums = values.to_vec();
    let mut total = 0.0;
    for sum in sums.iter_mut().rev() {
        total += *sum;
        *sum = total;
    }
    sums.into()
}

/// The middle of the first run of greatest gains. Empty bins make such runs.
fn peak(gains: &Array1<f64>) -> (f64, f64) {
    let best = gains.fold(0.0, |best, &gain| gain.max(best));
    let is_best = |gain: &f64| *gain >= best * (1.0 - f64::EPSILON.sqrt());
    let first = gains.iter().position(is_best).unwrap_or(0);
    (
        first as f64 + 0.5 * (gains.iter().skip(first).take_while(|gain| is_best(gain)).count() as f64 - 1.0),
        best,
    )
}

/// The residuals of each cell that has rows enough for a knot, as many at a time as one table holds.
fn groups(design: &Design, residuals: &[Residual]) -> Vec<Vec<usize>> {
    let mut groups = Vec::new();
    for cell in (0..design.cells.len()).filter(|&cell| design.cells[cell].size.effective > 4.0 * LEAST_SIDE.0)
    {
        let own: Vec<_> = (0..residuals.len()).filter(|&number| residuals[number].cell == cell).collect();
        groups.extend(own.chunks(LANES - 1).map(<[_]>::to_vec));
    }
    groups
}

impl Bins {
    /// Each column that takes more than two values, by its asinh if it has one.
    pub fn new(schema: &Schema, design: &Design, residuals: &[Residual]) -> Self {
        let mut bins = Self { groups: groups(design, residuals), ..Self::default() };
        for plain in
            design.terms.iter().filter_map(|term| design.variable(term)).filter(|_| !bins.groups.is_empty())
        {
            let (Name::Value(column), false, ..NEVER) = (plain.name, plain.two_valued, plain.stage) else {
                continue;
            };
            if schema.role(Some(column)) == Some(Role::Derived) {
                continue;
            }
            let term = design
                .find(&[Name::Asinh(column)])
                .or_else(|| design.find(&[plain.name]))
                .expect("it is there");
            let index = term.factors()[0];
            let values = schema.columns[column].summary().expect("it is numeric");
            let [low, high] =
                [values.min, values.max].map(|x| design.variables[index].at(x).clamp(-SPAN, SPAN));
            bins.variables.push(index);
            bins.ranges.push((low, high));
        }
        bins
    }

    pub fn terms(&self) -> Vec<Term> {
        self.variables.iter().copied().map(Term::linear).collect()
    }

    /// The variable's value at a position counted in bins.
    fn at(&self, binned: usize, position: f64) -> f64 {
        let (low, high) = self.ranges[binned];
        low + (high - low) * position / BINS as f64
    }

    /// The knots that explain clearly more than the next two powers of their variable would.
    pub fn propose(&self, design: &Design, residuals: &[Residual], tables: &[Array2<f64>]) -> Vec<Proposal> {
        let mut proposals = Vec::new();
        for (binned, &index) in self.variables.iter().enumerate() {
            let variable = &design.variables[index];
            let centres = Array1::from_shape_fn(BINS, |bin| self.at(binned, bin as f64 + 0.5));
            let is_own = |term: &&Term| {
                term.factors().iter().all(|&own| design.variables[own].column() == variable.column())
            };
            let value = |term: &Term, centre| {
                term.factors()
                    .iter()
                    .map(|&own| design.variables[own].at(variable.column_at(centre)))
                    .product()
            };
            let mut functions: Vec<_> = design
                .terms
                .iter()
                .filter(is_own)
                .map(|term| centres.mapv(|centre| value(term, centre)))
                .collect();
            let own = functions.len();
            let degree = design
                .terms
                .iter()
                .filter(|term| term.factors().iter().all(|&own| own == index))
                .map(Term::degree)
                .max();
            let next_power = (0..degree.unwrap_or(0)).fold(centres.clone(), |power, _| power * &centres);
            functions.extend([next_power.clone(), next_power * &centres]);
            // For each family: the gain of the powers, and of a step and a hinge below each bin.
            let mut families = BTreeMap::<usize, (f64, [Array1<f64>; 2])>::new();
            for (group, table) in self.groups.iter().zip(tables) {
                // A copy of a column is contiguous, and so is summed along the vector lanes.
                let column =
                    |lane: usize| table.slice(s![binned * BINS..(binned + 1) * BINS, lane]).to_owned();
                let rows = design.cells[residuals[group[0]].cell].size.effective;
                let cuts = Cuts::new(column(0).view(), &functions, own, rows);
                for (lane, residual) in (1..).zip(group.iter().map(|&number| &residuals[number])) {
                    if residual.stage >= variable.stage && residual.squares > f64::EPSILON.sqrt() {
                        let (powers, knots) = families
                            .entry(residual.family)
                            .or_insert_with(|| (0.0, [(); 2].map(|()| Array1::zeros(BINS))));
                        cuts.add_gains(column(lane).view(), rows / residual.squares, powers, knots);
                    }
                }
            }
            for kind in 0..if variable.is_plain() { 2 } else { 1 } {
                let found = families.iter().filter_map(|(&family, (powers, knots))| {
                    let (place, gain) = peak(&knots[kind]);
                    (gain > powers + SEARCH.knot_cost).then(|| Proposal {
                        binned,
                        is_step: kind == 0,
                        cut: self.at(binned, place),
                        family,
                        gain,
                    })
                });
                proposals.extend(found.max_by(|a, b| a.gain.total_cmp(&b.gain)));
            }
        }
        proposals.sort_by(|a, b| b.gain.total_cmp(&a.gain));
        proposals.truncate(SEARCH.knots_tested);
        proposals
    }

    /// Finer bins around each step among `proposals`, if the rows are enough to tell them apart. They come with
    /// those `residuals` that the steps explain.
    pub fn zoom(
        &self,
        design: &Design,
        proposals: &[Proposal],
        residuals: &[Residual],
    ) -> Option<(Self, Vec<Residual>)> {
        let rows = design.cells[EVERYONE].size.effective;
        let steps =
            proposals.iter().filter(|knot| knot.is_step && 2.0 * ZOOM.0 * rows / BINS as f64 > ZOOM.1);
        let around = |knot: &Proposal| {
            let half_width = self.at(knot.binned, ZOOM.0) - self.at(knot.binned, 0.0);
            (self.variables[knot.binned], (knot.cut - half_width, knot.cut + half_width))
        };
        let is_explained = |residual: &&Residual| steps.clone().any(|knot| knot.family == residual.family);
        let explained: Vec<_> = residuals.iter().filter(is_explained).cloned().collect();
        let (variables, ranges): (Vec<_>, _) = steps.map(around).unzip();
        (!variables.is_empty())
            .then(|| (Self { variables, ranges, groups: groups(design, &explained) }, explained))
    }

    /// Moves each step to where the mean residual changes most, on these finer bins.
    pub fn refine(&self, proposals: &mut [Proposal], residuals: &[Residual], tables: &[Array2<f64>]) {
        for (binned, knot) in proposals.iter_mut().filter(|knot| knot.is_step).enumerate() {
            let mut gains = Array1::zeros(BINS - 2);
            for (group, table) in self.groups.iter().zip(tables) {
                // The end bins hold all the rows outside the window.
                let table = table.slice(s![binned * BINS + 1..(binned + 1) * BINS - 1, ..]);
                let above = tails(table.column(0));
                for (lane, _) in
                    (1..).zip(group).filter(|&(_, &number)| residuals[number].family == knot.family)
                {
                    let sums = tails(table.column(lane));
                    for (gain, (&mass, sum)) in gains
                        .iter_mut()
                        .zip(above.iter().zip(&sums))
                        .filter(|(_, (mass, _))| **mass > 0.0 && **mass < above[0])
                    {
                        *gain += (sum - sums[0] * mass / above[0]).powi(2) / (mass * (1.0 - mass / above[0]));
                    }
                }
            }
            let (place, gain) = peak(&gains);
            if gain > 0.0 {
                knot.cut = self.at(binned, place + 1.0);
            }
        }
    }

    pub fn variable(&self, design: &Design, knot: &Proposal) -> Option<Variable> {
        let binned = &design.variables[self.variables[knot.binned]];
        let column = binned.column()?;
        let plain = design.variables.iter().find(|plain| plain.name == Name::Value(column))?;
        let place = binned.column_at(knot.cut);
        let unit = binned.column_at(knot.cut + DIGITS) - binned.column_at(knot.cut);
        let digits = (place.abs() / unit).log10().ceil().clamp(0.0, f64::DIGITS.into()) as usize;
        let place = format!("{place:.digits$e}").parse().ok()?;
        plain.knotted(if knot.is_step { Name::Step(column, place) } else { Name::Hinge(column, place) })
    }
}

/// The steps and hinges below each bin, in one cell, with the column's own terms projected out.
struct Cuts {
    /// The own terms and then the next powers, orthonormal under the bins' weights.
    functions: Vec<Array1<f64>>,
    own: usize,
    /// For steps and for hinges: their products with each own term, and the inverse of what those leave of
    /// their squares, which is zero where no knot may go.
    kinds: [(Vec<Array1<f64>>, Array1<f64>); 2],
}

/// The products of `values` with the step and with the hinge below each bin.
fn with_knots(values: ArrayView1<f64>) -> [Array1<f64>; 2] {
    let mut steps = values.to_vec();
    let mut hinges = vec![0.0; steps.len()];
    let mut above = 0.0;
    let mut summed_again = 0.0;
    for (step, hinge) in steps.iter_mut().zip(&mut hinges).rev() {
        above += *step;
        summed_again += above;
        *step = above;
        *hinge = summed_again - 0.5 * above;
    }
    [steps.into(), hinges.into()]
}

impl Cuts {
    fn new(mass: ArrayView1<f64>, given: &[Array1<f64>], own: usize, rows: f64) -> Self {
        let mut functions = Vec::<Array1<f64>>::new();
        for function in given {
            let mut rest = function.clone();
            for earlier in &functions {
                let slope = (&rest * earlier).dot(&mass);
                rest.scaled_add(-slope, earlier);
            }
            let squares = (&rest * &rest).dot(&mass);
            functions.push(
                rest * if squares > SPANNED * (function * function).dot(&mass) {
                    squares.sqrt().recip()
                } else {
                    0.0
                },
            );
        }
        let [above, distances] = with_knots(mass);
        // A bin's centre is j + ½ from the knot. Summing again gives (j + 1)²/2, and so the square.
        let hinge_squares = tails(distances.view()) * 2.0 - &distances - &above * 0.25;
        let least = (LEAST_SIDE.0 / rows).max(LEAST_SIDE.1);
        let products: Vec<_> =
            functions[..own].iter().map(|function| with_knots((function * &mass).view())).collect();
        let kinds = [(0, above.clone()), (1, hinge_squares)].map(|(kind, squares)| {
            let products: Vec<_> = products.iter().map(|both| both[kind].clone()).collect();
            let left = products.iter().fold(squares.clone(), |left, product| left - product.pow2());
            let whole = above[0];
            let precisions =
                Zip::from(&above).and(&left).and(&squares).map_collect(|&above, &left, &squares| {
                    let is_open = (above.min(whole - above) >= least) & (left > SPANNED * squares);
                    if is_open { left.recip() } else { 0.0 }
                });
            (products, precisions)
        });
        Self { functions, own, kinds }
    }

    fn add_gains(
        &self,
        sums: ArrayView1<f64>,
        precision: f64,
        powers: &mut f64,
        knots: &mut [Array1<f64>; 2],
    ) {
        let slopes: Vec<_> = self.functions.iter().map(|function| function.dot(&sums)).collect();
        *powers += precision * slopes[self.own..].iter().map(|slope| slope * slope).sum::<f64>();
        for ((gains, mut scores), (products, inverses)) in
            knots.iter_mut().zip(with_knots(sums)).zip(&self.kinds)
        {
            products.iter().zip(&slopes).for_each(|(product, &slope)| scores.scaled_add(-slope, product));
            Zip::from(gains)
                .and(&scores)
                .and(inverses)
                .for_each(|gain, score, inverse| *gain += precision * score * score * inverse);
        }
    }
}
