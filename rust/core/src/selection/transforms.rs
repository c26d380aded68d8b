//! Variables that tame a skewed or heavy-tailed column.
//!
//! Powers of such a column are ruled by a few rows. Powers of its asinh are not. Each transform is
//! placed by the column's own quantiles, so units, offsets and sign change nothing.

use ndarray::ArrayView1;

use crate::basis::{Design, Term, Transform, Variable};
use crate::pass::Work;
use crate::pass::describe::{KNOTS, Shapes};
use crate::rows::{Rows, Scope};
use crate::{Kind, Name, Result, Schema};

/// The distribution of a standardised variable.
struct Shape {
    variable: usize,
    skewness: f64,
    excess_kurtosis: f64,
    quartiles: [f64; 3],
    /// The span of the histogram that gave the quartiles.
    range: (f64, f64),
}

impl Shape {
    fn is_awkward(&self) -> bool {
        self.skewness.abs() > 0.5 || self.excess_kurtosis > 1.5
    }

    fn bin(&self) -> f64 {
        (self.range.1 - self.range.0) / (KNOTS - 1) as f64
    }

    /// The interquartile range, if the histogram is fine enough to show it.
    fn spread(&self) -> Option<f64> {
        Some(self.quartiles[2] - self.quartiles[0]).filter(|&spread| spread > 16.0 * self.bin())
    }

    fn asinh(&self, plain: &Variable) -> Variable {
        let width = 1.5 * plain.deviation * self.spread().map_or(1.0, |spread| (1.1 * spread).min(1.0));
        let transform = Transform::Asinh { origin: plain.restore(self.quartiles[1]), width };
        Variable {
            name: Name::Asinh(plain.column()),
            transform,
            centre: 0.0,
            deviation: 0.7,
            ..plain.clone()
        }
    }

    /// Away from its origin asinh is a logarithm, and at the origin it stays finite.
    fn log(&self, plain: &Variable, schema: &Schema) -> Option<Variable> {
        let Kind::Numeric(summary) = &schema.columns[plain.column()].kind else { return None };
        let origin = if self.skewness >= 0.0 { summary.min } else { summary.max };
        let median = plain.restore(self.quartiles[1]);
        let is_piled_up = (median - origin).abs() < 2.0 * self.bin() * plain.deviation;
        let typical = if is_piled_up { summary.mean } else { median };
        let transform = Transform::Asinh { origin, width: (typical - origin) / 20.0 };
        Some(Variable {
            name: Name::Log(plain.column()),
            transform,
            centre: 20f64.asinh(),
            deviation: 1.0,
            ..plain.clone()
        })
    }
}

/// `design` with the transforms that the shapes of its columns call for.
pub fn for_shapes(rows: &dyn Rows, schema: &Schema, design: &Design) -> Result<Design> {
    let mut variables = design.variables.to_vec();
    for shape in measure(rows, schema, design, |_| true)?.iter().filter(|shape| shape.is_awkward()) {
        let plain = &design.variables[shape.variable];
        variables.push(shape.asinh(plain));
        variables.extend(shape.log(plain, schema).filter(|_| shape.skewness.abs() > 1.0));
    }
    Ok(Design { variables: variables.into(), ..design.clone() })
}

/// `design` with the transforms among `names`.
pub fn with_transforms(rows: &dyn Rows, schema: &Schema, design: &Design, names: &[Name]) -> Result<Design> {
    let is_named = |column| names.contains(&Name::Asinh(column)) || names.contains(&Name::Log(column));
    let mut variables = design.variables.to_vec();
    for shape in measure(rows, schema, design, is_named)? {
        let plain = &design.variables[shape.variable];
        let both = [Some(shape.asinh(plain)), shape.log(plain, schema)];
        variables.extend(both.into_iter().flatten().filter(|variable| names.contains(&variable.name)));
    }
    Ok(Design { variables: variables.into(), ..design.clone() })
}

fn measure(
    rows: &dyn Rows,
    schema: &Schema,
    design: &Design,
    is_wanted: impl Fn(usize) -> bool,
) -> Result<Vec<Shape>> {
    let is_continuous =
        |&index: &usize| !design.variables[index].two_valued && is_wanted(design.variables[index].column());
    // No quartile lies further than √3 standard deviations from the mean.
    let unmeasured = |variable| Shape {
        variable,
        skewness: 0.0,
        excess_kurtosis: 0.0,
        quartiles: [0.0; 3],
        range: (-2.0, 2.0),
    };
    let mut shapes: Vec<_> = (1..design.variables.len()).filter(is_continuous).map(unmeasured).collect();
    let mut open: Vec<_> = shapes.iter_mut().collect();
    // A few outliers can squeeze the bulk into one bin, so the histogram may zoom in twice.
    for zoom in 0..3 {
        if open.is_empty() {
            break;
        }
        for shape in open.iter_mut().filter(|_| zoom > 0) {
            shape.range = (shape.quartiles[0] - 2.0 * shape.bin(), shape.quartiles[2] + 2.0 * shape.bin());
        }
        let terms: Vec<_> = open.iter().map(|shape| Term::linear(shape.variable)).collect();
        let work = Work::Shapes(Shapes { ranges: open.iter().map(|shape| shape.range).collect() });
        let [control, treated] = rows.sum(&design.with_terms(&terms), [work.clone(), work], Scope::All)?;
        let (tables, count) = (control.merge(treated)?.tables, schema.rows() as f64);
        for (i, shape) in open.iter_mut().enumerate() {
            (shape.skewness, shape.excess_kurtosis) =
                (tables[0][[i, 0]] / count, tables[0][[i, 1]] / count - 3.0);
            shape.quartiles = [0.25, 0.5, 0.75]
                .map(|p| shape.range.0 + shape.bin() * position(tables[1].row(i), p * count));
        }
        open.retain(|shape| shape.spread().is_none());
    }
    Ok(shapes)
}

/// Where, in knots, the running count reaches `rank`.
///
/// It can stay there across empty bins, so the answer is the middle of the stretch around it.
fn position(counts: ArrayView1<f64>, rank: f64) -> f64 {
    let reach = |rank: f64| {
        let mut below = 0.0;
        for (knot, &count) in counts.iter().enumerate() {
            if below + count >= rank {
                return knot as f64 - 0.5 + (rank - below) / count;
            }
            below += count;
        }
        KNOTS as f64
    };
    0.5 * (reach(rank - 0.125) + reach(rank + 0.125))
}
