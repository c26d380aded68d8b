//! A unit's effect on a mediator whose spread changes with the treatment.
//!
//! The rows of the wider arm rule a plain mean of the residuals, so units with the same mean differ in their
//! true effects by arm. That confounds an outcome to which a unit's effect does not add, such as a yes/no one or
//! a ratio. The mean that weighs each row by its precision does not: for a normal mediator, it is a sufficient
//! statistic. A dose's low, middle and high rows stand for three arms.

use ndarray::Array1;

use super::moments::{FITTED, WithinUnits};
use crate::basis::{Cell, Condition, Design, EVERYONE, FIRST_TERM, Variable};
use crate::distributions::{FALSE_ALARM, f_tail};
use crate::error::Result;
use crate::pass::{Rows, Scope};

/// Where a dose is cut, in standard deviations. Derived: they are the normal terciles.
const CUTS: [f64; 2] = [-0.43, 0.43];

/// The arms of the rows that `design` fits, or else the three ranges of their `dose`, each as a design that fits
/// it alone.
pub fn arms(rows: &dyn Rows, design: &Design, dose: Option<&Variable>) -> Result<Vec<Design>> {
    let fitted = &design.cells[FITTED];
    let cells: Vec<_> = match dose.and_then(|dose| Some((dose.column()?, CUTS.map(|cut| dose.restore(cut)))))
    {
        Some((column, [low, high])) => {
            let range = |ends: &[f64]| {
                let conditions = [&fitted.conditions[..], &[Condition::Between(column, ends[0], ends[1])]];
                Cell { conditions: conditions.concat(), ..fitted.clone() }
            };
            [f64::MIN, low, high, f64::MAX].windows(2).map(range).collect()
        }
        None => fitted.sections.iter().map(|&arm| Cell { sections: vec![arm], ..fitted.clone() }).collect(),
    };
    let everyone = &design.cells[EVERYONE];
    let all: Vec<_> = [everyone].into_iter().chain(&cells).cloned().collect();
    let counted = rows.census(&design.with_terms([]).with_cells(all), Scope::All)?;
    let alone = |cell: &Cell| counted.with_cells([everyone.clone(), cell.clone()]);
    Ok(counted.cells[FITTED..].iter().filter(|cell| !cell.is_empty()).map(alone).collect())
}

/// Each unit's mean of a `residual`, with each row weighted by the precision of its arm.
///
/// It is `None` if the [`arms`] are alike in their spreads, or if one has no unit with two rows to show its own.
pub fn weighted_by_precision(
    rows: &dyn Rows,
    column: usize,
    arms: &[Design],
    residual: &Variable,
) -> Result<Option<Array1<f64>>> {
    let arms = arms.iter().map(|arm| Arm::new(rows, column, arm, residual)).collect::<Result<Vec<_>>>()?;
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
    fn new(rows: &dyn Rows, column: usize, arm: &Design, residual: &Variable) -> Result<Self> {
        let mut design = arm.clone();
        let terms = design.declare([residual.clone()]);
        let within = WithinUnits::new(rows, column, &design.extended(&terms))?;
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
    let tests = (arms.len() * arms.len().saturating_sub(1)).max(1) as f64;
    let is_wider =
        |a: &Arm, b: &Arm| f_tail(a.variance / b.variance, a.freedom, b.freedom) < FALSE_ALARM / tests;
    arms.iter().all(|arm| arm.freedom >= 1.0) && arms.iter().any(|a| arms.iter().any(|b| is_wider(a, b)))
}
