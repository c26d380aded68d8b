//! The terms that make weights balance the units, besides each unit's means of the columns.

use ndarray::{Array1, Axis};

use crate::basis::{Design, EVERYONE, FIRST_TERM, Name, Term, UnitValues, Variable};
use crate::error::Result;
use crate::pass::Rows;
use crate::pass::by_unit::ByUnit;
use crate::plan::{Basis, Plan};

/// A standardised quantity with less variance than this is constant but for rounding.
const CONSTANT: f64 = 1e-12;

/// Declares them in `design`. `column` holds the units' codes.
///
/// - The logarithm of the share of a unit's rows that are in each arm. Entropy weights can then be its
///   inverse, which gives every unit the same weight in both arms.
/// - A unit's mean of each of the covariates' terms beyond the linear ones. Given its share of treated rows, a
///   row is the less likely to be treated the more its mates are.
pub fn unit_terms(
    rows: &dyn Rows,
    column: usize,
    plan: &Plan,
    design: &mut Design,
    basis: &Basis,
) -> Result<Vec<Term>> {
    let staged = basis.staged().into_iter().filter(|one| one.stage == 0 && !design.is_plain(&one.term));
    let added: Vec<_> = staged.map(|one| one.term).collect();
    let summed = design.with_terms(&added);
    let sums =
        ByUnit { column, cell: EVERYONE, n_moments: summed.width(), links: Vec::new() }.run(rows, &summed)?;
    let masses = sums.masses.column(EVERYONE);
    let standardised = |name: Name, values: Array1<f64>| {
        let centre = values.dot(&masses);
        let variance = (&values - centre).pow2().dot(&masses);
        let values = UnitValues::new(column, &sums.codes, values.to_vec());
        let variable = Variable { name, centre, deviation: variance.sqrt(), ..Variable::of_unit(values) };
        // A unit with no row in a cell gives NaN, and no weights could make up for it.
        (variance > CONSTANT).then_some(variable)
    };
    let mut cells: Vec<_> =
        plan.links.iter().filter(|link| link.parent.is_none()).map(|link| link.cell).collect();
    cells.dedup();
    let shares = cells.iter().map(|&cell| (&sums.masses.column(cell) / &masses).ln());
    let shares =
        cells.iter().zip(shares).filter_map(|(&cell, logs)| standardised(Name::LogShare(cell), logs));
    let means = sums.moments.axis_iter(Axis(1)).skip(FIRST_TERM).map(|totals| &totals / &masses);
    let means = means.enumerate().filter_map(|(number, means)| standardised(Name::UnitMean(number), means));
    Ok(design.declare(shares.chain(means)))
}
