//! A unit's effect on a mediator whose spread differs by arm.
//!
//! The rows of the wider arm rule a plain mean of the residuals, so units with the same mean differ in their
//! true effects by arm. That confounds an outcome to which a unit's effect does not add, such as a yes/no one.
//! The mean that weighs each row by its precision does not: for a normal mediator, it is a sufficient statistic.

use ndarray::Array1;

use super::moments::{FITTED, WithinUnits};
use crate::basis::{Cell, Design, EVERYONE, FIRST_TERM, Variable};
use crate::distributions::f_tail;
use crate::error::Result;
use crate::pass::{Rows, Scope};

/// The chance that arms with one normal spread are taken to differ. Derived: a difference that is missed at this
/// level changes the rows' weights by under `10/√n`.
const FALSE_ALARM: f64 = 0.002;

/// Each unit's mean of a `residual`, with each row weighted by the precision of its arm.
///
/// It is `None` if the arms' spreads are alike, or if some arm has no unit with two rows to show its own.
pub fn weighted_by_precision(
    rows: &dyn Rows,
    column: usize,
    design: &Design,
    residual: Variable,
) -> Result<Option<Array1<f64>>> {
    let fitted = &design.cells[FITTED];
    if fitted.sections.len() < 2 {
        return Ok(None);
    }
    let mut design = design.with_terms([]);
    let terms = design.declare([residual]);
    let arm = |&section: &usize| {
        let cells = [design.cells[EVERYONE].clone(), Cell { sections: vec![section], ..fitted.clone() }];
        Arm::new(rows, column, &rows.census(&design.with_cells(cells), Scope::All)?.extended(&terms))
    };
    let arms = fitted.sections.iter().map(arm).collect::<Result<Vec<_>>>()?;
    if !spreads_differ(&arms) {
        return Ok(None);
    }
    let mut sums = Array1::zeros(arms[0].means.len());
    let mut precisions = Array1::zeros(sums.len());
    for arm in &arms {
        sums.scaled_add(arm.variance.recip(), &(&arm.masses * &arm.means));
        precisions.scaled_add(arm.variance.recip(), &arm.masses);
    }
    Ok(Some(sums / precisions.mapv(|precision: f64| precision.max(f64::MIN_POSITIVE))))
}

/// The residuals of one arm.
struct Arm {
    /// Each unit's sampling weights.
    masses: Array1<f64>,
    /// Each unit's mean.
    means: Array1<f64>,
    /// Around those means.
    variance: f64,
    freedom: f64,
}

impl Arm {
    fn new(rows: &dyn Rows, column: usize, design: &Design) -> Result<Self> {
        let within = WithinUnits::new(rows, column, design)?;
        let size = design.cells[FITTED].size;
        let freedom = if within.varies[FIRST_TERM] { within.freedom } else { 0.0 };
        Ok(Self {
            masses: &within.masses.column(FITTED) * size.mass,
            means: within.means.column(FIRST_TERM).to_owned(),
            variance: within.mean_square(FIRST_TERM) * size.people / freedom,
            freedom,
        })
    }
}

/// The F test of each pair, with Bonferroni's correction.
fn spreads_differ(arms: &[Arm]) -> bool {
    let tests = (arms.len() * (arms.len() - 1)) as f64;
    let is_wider =
        |a: &Arm, b: &Arm| f_tail(a.variance / b.variance, a.freedom, b.freedom) < FALSE_ALARM / tests;
    arms.iter().all(|arm| arm.freedom >= 1.0) && arms.iter().any(|a| arms.iter().any(|b| is_wider(a, b)))
}
