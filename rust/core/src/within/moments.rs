//! The sums that a regression within units needs.

use ndarray::{Array1, Array2, Axis};

use crate::basis::{Design, EVERYONE, Name, Term, Transform, Variable};
use crate::error::Result;
use crate::pass::by_unit::ByUnit;
use crate::pass::{Rows, Scope};
use crate::plan::Regression;

/// The number of the cell that is fitted, in the design of such a regression.
pub const FITTED: usize = 1;
/// A term with less than this share of its mean square within units is fixed for them, but for rounding.
const FIXED: f64 = 1e-9;
/// The degrees of freedom within units for each regressor, beyond which no covariate gets a slope for each
/// arm. Derived: the regression's own leverage then moves a standard error by under a twentieth.
pub const FREEDOM_FOR_A_REGRESSOR: f64 = 10.0;
/// An arm's effect may follow what is fixed about a unit if units average this many rows. Derived: with two,
/// that cannot be told from a difference between the arms' slopes, and half of a sample's having three can.
const ROWS_FOR_OWN_EFFECTS: f64 = 2.5;

/// Of every regressor of a design, on the rows of its cell [`FITTED`].
pub struct WithinUnits {
    pub codes: Vec<u32>,
    /// Each unit's share of the sampling weights of each cell.
    pub masses: Array2<f64>,
    /// A row for each unit.
    pub means: Array2<f64>,
    /// Of the departures from those means.
    gram: Array2<f64>,
    /// Whether each regressor changes within units.
    pub varies: Vec<bool>,
    /// The units that have a row which is fitted.
    units: f64,
    /// The people, less those units.
    pub freedom: f64,
}

impl WithinUnits {
    /// `column` holds the units' codes. It takes two passes.
    pub fn new(rows: &dyn Rows, column: usize, design: &Design) -> Result<Self> {
        let sums = ByUnit::moments(column, FITTED, design).run(rows, design)?;
        let masses = sums.masses.column(FITTED);
        let means = &sums.moments / &masses.mapv(|mass| mass.max(f64::MIN_POSITIVE)).insert_axis(Axis(1));
        let whole = rows.grams(&design.with_cells(&design.cells[..=FITTED]), Scope::All)?.swap_remove(FITTED);
        let mut gram = &whole - sums.moments.t().dot(&means);
        let varies =
            gram.diag().iter().zip(whole.diag()).map(|(within, all)| *within > FIXED * all).collect();
        // The subtraction leaves rounding, which a dependent term would otherwise be fitted to.
        gram.diag_mut().scaled_add(FIXED, &whole.diag());
        let units = masses.iter().filter(|&&mass| mass > 0.0).count() as f64;
        let freedom = design.cells[FITTED].size.people - units;
        Ok(Self { codes: sums.codes, masses: sums.masses, means, gram, varies, units, freedom })
    }

    /// Whether a regressor's product with an arm can be told from the others.
    pub fn tells_slopes_by_arm(&self, regressor: usize) -> bool {
        self.varies[regressor] || self.freedom + self.units >= ROWS_FOR_OWN_EFFECTS * self.units
    }

    /// Of a regressor's departures from the units' means.
    pub fn mean_square(&self, regressor: usize) -> f64 {
        self.gram[[regressor, regressor]]
    }

    pub fn regression(&self, rows: &dyn Rows, regressors: &[usize]) -> Result<Regression> {
        Regression::new(&self.gram, regressors, rows.monitor())
    }

    /// The slopes of a `response`, and each unit's mean residual.
    pub fn fit(&self, regression: &Regression, response: usize) -> (Array1<f64>, Array1<f64>) {
        let slopes = regression.fit(self.gram.row(response));
        let effects = &self.means.column(response) - self.means.dot(&slopes);
        (slopes, effects)
    }
}

/// Declares each arm but the first, and gives its product with each term, beside that term's regressor. The
/// levels of a large category get none.
pub fn products_with_arms(design: &mut Design) -> Vec<(usize, Term)> {
    let indicator = |&section: &usize| Variable::new(Name::Section(section), Transform::Section, 0.0, 1.0, 0);
    let indicators: Vec<_> = design.cells[EVERYONE].sections[1..].iter().map(indicator).collect();
    let arms = design.declare(indicators);
    let is_dense = |(_, term): &(usize, &Term)| !design.variable(term).is_some_and(|level| level.coded);
    let mut products = Vec::new();
    for (regressor, term) in design.regressors().filter(is_dense) {
        products
            .extend(arms.iter().map(|arm| (regressor, Term::of([term.factors(), arm.factors()].concat()))));
    }
    products
}
