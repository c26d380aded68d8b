//! Variables that tame a skewed or heavy-tailed column.
//!
//! Powers of such a column are ruled by a few rows. Powers of its asinh are not. Each transform is
//! placed by the column's own quantiles, so units, offsets and sign change nothing.

use ndarray::ArrayView1;

use crate::basis::{Design, NEVER, Name, Term, Transform, Variable};
use crate::error::Result;
use crate::pass::describe::{POINTS, Shapes};
use crate::pass::pilot::PilotRows;
use crate::pass::{Rows, Scope, Work};
use crate::schema::{Role, Schema};

// Stored results name these transforms, so the constants that place them must not change.
/// Past this skewness or this excess kurtosis, a few rows begin to rule a column's powers.
const AWKWARD: [f64; 2] = [0.5, 1.5];
/// Past this skewness, effects are often linear in the logarithm.
const LOPSIDED: f64 = 1.0;
/// No normal sample reaches this many standard deviations, so a column that does has a tail.
const FAR_OUT: f64 = 7.0;
/// The asinh is nearly straight for this many standard deviations either side of the median.
const STRAIGHT: f64 = 1.5;
/// With heavy tails the bulk is narrower, and this many interquartile ranges stand for one.
const BULK: f64 = 1.1;
/// About the standard deviation of such an asinh.
const ASINH_DEVIATION: f64 = 0.7;
/// The logarithm flattens within one part in this many of a typical value, and so stays finite.
const LOG_RANGE: f64 = 20.0;
/// The bins that an interquartile range must span to be well measured.
const FINE: f64 = 16.0;
/// A few outliers can squeeze the bulk into one bin, so the histogram may zoom in this often.
const ZOOMS: usize = 2;
/// A running count within this many people of a rank is at that rank.
const NEAR_RANK: f64 = 0.125;

/// The distribution of a standardised variable.
struct Shape {
    variable: usize,
    column: usize,
    skewness: f64,
    excess_kurtosis: f64,
    quartiles: [f64; 3],
    /// The span of the histogram that gave the quartiles.
    range: (f64, f64),
}

impl Shape {
    fn bin(&self) -> f64 {
        (self.range.1 - self.range.0) / (POINTS - 1) as f64
    }

    /// The interquartile range, if the histogram is fine enough to show it.
    fn spread(&self) -> Option<f64> {
        Some(self.quartiles[2] - self.quartiles[0]).filter(|&spread| spread > FINE * self.bin())
    }

    fn asinh(&self, plain: &Variable) -> Variable {
        let width = STRAIGHT * plain.deviation * self.spread().map_or(1.0, |spread| (BULK * spread).min(1.0));
        let transform = Transform::Asinh { origin: plain.restore(self.quartiles[1]), width };
        Variable {
            name: Name::Asinh(self.column),
            transform,
            centre: 0.0,
            deviation: ASINH_DEVIATION,
            ..plain.clone()
        }
    }

    /// Away from its origin asinh is a logarithm, and at the origin it stays finite.
    fn log(&self, plain: &Variable, schema: &Schema) -> Option<Variable> {
        let summary = schema.columns[self.column].summary()?;
        let origin = if self.skewness >= 0.0 { summary.min } else { summary.max };
        let median = plain.restore(self.quartiles[1]);
        let is_piled_up = (median - origin).abs() < 2.0 * self.bin() * plain.deviation;
        let typical = if is_piled_up { summary.mean } else { median };
        let transform = Transform::Asinh { origin, width: (typical - origin) / LOG_RANGE };
        Some(Variable {
            name: Name::Log(self.column),
            transform,
            centre: LOG_RANGE.asinh(),
            deviation: 1.0,
            ..plain.clone()
        })
    }
}

/// The skewness and excess kurtosis, from the sums of the powers 0 to 4.
fn skewness_and_kurtosis(sums: ArrayView1<f64>) -> (f64, f64) {
    let [mean, second, third, fourth] = [1, 2, 3, 4].map(|power| sums[power] / sums[0]);
    let variance = second - mean * mean;
    let kurtosis =
        (fourth - 4.0 * mean * third + 6.0 * mean * mean * second - 3.0 * mean.powi(4)) / variance.powi(2);
    ((third - 3.0 * mean * second + 2.0 * mean.powi(3)) / variance.powf(1.5), kurtosis - 3.0)
}

fn is_awkward(skewness: f64, excess_kurtosis: f64) -> bool {
    skewness.abs() > AWKWARD[0] || excess_kurtosis > AWKWARD[1]
}

/// The plain variables that take more than two values.
fn continuous(design: &Design) -> Vec<usize> {
    let is_continuous =
        |variable: &Variable| variable.is_plain() && !variable.two_valued && variable.stage != NEVER;
    (1..design.variables.len()).filter(|&index| is_continuous(&design.variables[index])).collect()
}

fn column_of(plain: &Variable) -> usize {
    plain.column().expect("a plain variable has a column")
}

/// The continuous variables that look awkward in the pilot, or have a tail that it may have missed.
fn suspects(rows: &dyn Rows, schema: &Schema, design: &Design, pilot: &PilotRows) -> Result<Vec<usize>> {
    let mut variables = continuous(design);
    variables.retain(|&index| schema.role(design.variables[index].column()) != Some(Role::Derived));
    if matches!(pilot, PilotRows::Borrowed(_)) || variables.is_empty() {
        return Ok(variables);
    }
    let terms: Vec<_> = variables.iter().copied().map(Term::linear).collect();
    let work = Work::Shapes(Shapes { ranges: Vec::new() });
    let mut sums =
        pilot.visit(rows, |pilot| pilot.rows().sum(&design.with_terms(&terms), work, Scope::All))?;
    let powers = sums.take(0, (terms.len(), 5));
    let is_suspect = |&(index, powers): &(usize, ArrayView1<f64>)| {
        let plain = &design.variables[index];
        let (skewness, kurtosis) = skewness_and_kurtosis(powers);
        let values = schema.columns[column_of(plain)].summary().expect("it is numeric");
        is_awkward(skewness, kurtosis) || plain.at(values.max).max(-plain.at(values.min)) > FAR_OUT
    };
    Ok(variables.into_iter().zip(powers.rows()).filter(is_suspect).map(|(index, _)| index).collect())
}

/// `design` with the transforms that the shapes of its columns call for.
pub fn for_shapes(rows: &dyn Rows, schema: &Schema, design: &Design, pilot: &PilotRows) -> Result<Design> {
    let suspects = suspects(rows, schema, design, pilot)?;
    let mut design = design.clone();
    for shape in measure(rows, &design, suspects, is_awkward)? {
        let plain = design.variables[shape.variable].clone();
        design.declare(
            [
                Some(shape.asinh(&plain)),
                shape.log(&plain, schema).filter(|_| shape.skewness.abs() > LOPSIDED),
            ]
            .into_iter()
            .flatten(),
        );
    }
    Ok(design)
}

/// `design` with the transforms, knots and learned columns among `names`.
pub fn with_named(rows: &dyn Rows, schema: &Schema, design: &Design, names: &[Name]) -> Result<Design> {
    let mut wanted = continuous(design);
    let mut design = design.clone();
    let is_named = |column| names.contains(&Name::Asinh(column)) || names.contains(&Name::Log(column));
    wanted.retain(|&index| is_named(column_of(&design.variables[index])));
    for shape in measure(rows, &design, wanted, |_, _| true)? {
        let plain = design.variables[shape.variable].clone();
        let both = [Some(shape.asinh(&plain)), shape.log(&plain, schema)];
        design.declare(both.into_iter().flatten().filter(|variable| names.contains(&variable.name)));
    }
    for &name in names {
        let plain = design.variables.iter().find(|plain| Some(plain.name) == name.column().map(Name::Value));
        let knotted = plain.and_then(|plain| plain.knotted(name)).filter(|_| design.find(&[name]).is_none());
        design.declare(knotted);
        if let (Name::Learned(learned), None) = (name, design.find(&[name])) {
            design.declare(design.learner.variable(learned, schema));
        }
    }
    Ok(design)
}

/// The shape of each of `variables` whose skewness and excess kurtosis show that it `is_wanted`.
fn measure(
    rows: &dyn Rows,
    design: &Design,
    variables: Vec<usize>,
    is_wanted: fn(f64, f64) -> bool,
) -> Result<Vec<Shape>> {
    // No quartile lies further than √3 standard deviations from the mean.
    let unmeasured = |variable: usize| Shape {
        variable,
        column: column_of(&design.variables[variable]),
        skewness: 0.0,
        excess_kurtosis: 0.0,
        quartiles: [0.0; 3],
        range: (-2.0, 2.0),
    };
    let is_kept = |shape: &Shape| is_wanted(shape.skewness, shape.excess_kurtosis);
    let mut shapes: Vec<_> = variables.into_iter().map(unmeasured).collect();
    let mut open: Vec<_> = shapes.iter_mut().collect();
    for zoom in 0..=ZOOMS {
        if open.is_empty() {
            break;
        }
        for shape in open.iter_mut().filter(|_| zoom > 0) {
            shape.range = (shape.quartiles[0] - 2.0 * shape.bin(), shape.quartiles[2] + 2.0 * shape.bin());
        }
        let terms: Vec<_> = open.iter().map(|shape| Term::linear(shape.variable)).collect();
        let work = Work::Shapes(Shapes { ranges: open.iter().map(|shape| shape.range).collect() });
        let tables = rows.sum(&design.with_terms(&terms), work, Scope::All)?.tables;
        for (i, shape) in open.iter_mut().enumerate() {
            let count = tables[0][[i, 0]];
            (shape.skewness, shape.excess_kurtosis) = skewness_and_kurtosis(tables[0].row(i));
            if is_kept(shape) {
                shape.quartiles = [0.25, 0.5, 0.75]
                    .map(|p| shape.range.0 + shape.bin() * position(tables[1].row(i), p * count));
            }
        }
        open.retain(|shape| is_kept(shape) && shape.spread().is_none());
    }
    shapes.retain(is_kept);
    Ok(shapes)
}

/// Where, in points, the running count reaches `rank`.
///
/// It can stay there across empty bins, so the answer is the middle of the stretch around it.
fn position(counts: ArrayView1<f64>, rank: f64) -> f64 {
    let place_of = |rank: f64| {
        let mut below = 0.0;
        for (point, &count) in counts.iter().enumerate() {
            if below + count >= rank {
                return point as f64 - 0.5 + (rank - below) / count;
            }
            below += count;
        }
        POINTS as f64
    };
    0.5 * (place_of(rank - NEAR_RANK) + place_of(rank + NEAR_RANK))
}
