//! The standard deviations by which effects are standardised, with their sampling variability.

use ndarray::{Array1, Array2};

use super::scores::Pieces;
use crate::basis::{Cell, Condition, Design, EVERYONE, FIRST_TERM, INTERCEPT, Name, Term, Variable};
use crate::error::{Error, Result};
use crate::pass::score::Factor;
use crate::pass::{Rows, Scope};
use crate::plan::{Model, Solution};

/// The logarithms of the standard deviation of the outcome, and then of any dose.
pub struct Deviations {
    #[allow(missing_docs)]
    pub logarithms: Array1<f64>,
    /// Of the means, followed by these.
    pub covariance: Array2<f64>,
}

/// A column whose deviation is wanted, under the sampling weights of the rows that have it.
pub(crate) struct Scale {
    pub variable: Variable,
    pub cell: Cell,
    /// Of the standardised variable.
    pub mean: f64,
    pub variance: f64,
}

impl Scale {
    /// The logarithm of the column's deviation, where the standardised variable has this `variance`.
    pub fn logarithm(&self, variance: f64) -> f64 {
        let people = self.cell.size.people;
        0.5 * (variance * people / (people - 1.0)).ln() + self.variable.deviation.ln()
    }
}

/// Adds each scale's cell to a design, and a regressor for each of some `powers` of it.
pub(crate) fn with_scales(design: &Design, scales: &[Scale], powers: usize) -> Design {
    let cells = design.cells.iter().cloned().chain(scales.iter().map(|scale| scale.cell.clone()));
    let mut design = design.with_cells(cells.collect::<Vec<_>>());
    let terms = design.declare(scales.iter().map(|scale| scale.variable.clone()));
    let raised =
        terms.iter().flat_map(|term| (1..=powers).map(|power| Term::of(term.factors().repeat(power))));
    design.extended(&raised.collect::<Vec<_>>())
}

impl Model {
    pub(crate) fn scales(&self, rows: &dyn Rows) -> Result<Vec<Scale>> {
        let dose = self.plan.dose().and_then(|column| self.variable_named(Name::Value(column)));
        let scale = |variable: &Variable| {
            let column = variable.column().ok_or(Error::Invalid("the outcome is no column".into()))?;
            let everyone = self.design().cells[EVERYONE].clone();
            let cell = Cell { conditions: vec![Condition::Observed(column)], ..everyone.clone() };
            let mut design =
                rows.census(&self.design().with_terms([]).with_cells([everyone, cell]), Scope::All)?;
            let terms = design.declare([variable.clone()]);
            let gram = rows.grams(&design.extended(&terms), Scope::All)?.swap_remove(1);
            let mean = gram[[INTERCEPT, FIRST_TERM]];
            let variance = gram[[FIRST_TERM, FIRST_TERM]] - mean * mean;
            Ok(Scale { variable: variable.clone(), cell: design.cells[1].clone(), mean, variance })
        };
        [self.measured_outcome()].into_iter().chain(dose).map(scale).collect()
    }

    /// Measures the deviations, and how they go with the means.
    pub fn deviations(&self, rows: &dyn Rows) -> Result<Deviations> {
        let scales = self.scales(rows)?;
        let mut solution = Solution::revisit(self, rows)?;
        solution.design = with_scales(&solution.design, &scales, 1);
        let mut pieces = solution.mean_pieces(scales.len());
        solution.add_deviations(&mut pieces, self.plan.means.len(), &scales);
        Ok(Deviations {
            logarithms: scales.iter().map(|scale| scale.logarithm(scale.variance)).collect(),
            covariance: solution.spread_of_means(rows, &pieces)?.covariance,
        })
    }
}

impl Solution {
    /// Adds the score of each logarithm, `((z − z̄)² / V − 1) / 2`. The design must end with the scales.
    pub(crate) fn add_deviations(&self, pieces: &mut Pieces, first: usize, scales: &[Scale]) {
        for (number, scale) in scales.iter().enumerate() {
            let cell = self.design.cells.len() - scales.len() + number;
            let centred = self.unit(self.design.width() - scales.len() + number) - self.constant(scale.mean);
            pieces.add(
                first + number,
                Factor::BaseTimesCombination(cell),
                centred / (2.0 * scale.variance).sqrt(),
            );
            pieces.add(first + number, Factor::Base(cell), self.constant(-0.5));
        }
    }
}
