//! Whether a response depends on any one of some terms.

use super::forward::TestSums;
use super::responses::Residual;
use super::sweep::{Sweep, Test};
use crate::basis::{Design, INTERCEPT, Name, OUTCOME, Term, unit};
use crate::distributions::t_tail;
use crate::error::Result;
use crate::pass::{Rows, Scope};
use crate::plan::{Grams, Regression};

/// The term on which something most clearly depends.
#[derive(Clone)]
pub struct Dependence {
    /// Its factors.
    pub term: Vec<Name>,
    /// It allows for the choice of the term, by Bonferroni's correction.
    pub p_value: f64,
}

/// Tests each of `terms` in the outcome's regression on those of `given`.
///
/// It is fitted in each cell but the first, and those cells share no row.
pub fn strongest_dependence(
    rows: &dyn Rows,
    given: &Design,
    terms: &[Term],
    clusters: usize,
) -> Result<Option<Dependence>> {
    let known = Grams { cells: rows.grams(given, Scope::All)?, design: given.clone() };
    let inside: Vec<_> = (INTERCEPT..given.width()).collect();
    let residual = |cell: usize| {
        let gram = &known.cells[cell];
        let fitted = Regression::new(gram, &inside, rows.monitor())?.fit(gram.row(OUTCOME));
        Ok(Residual {
            cell,
            stage: 0,
            family: 0,
            combination: unit(OUTCOME, given.width()) - fitted,
            squares: 0.0,
        })
    };
    let residuals = (1..given.cells.len()).map(residual).collect::<Result<Vec<_>>>()?;
    let sums = TestSums::new(rows, given.extended(terms), &residuals, &[], &known, clusters, Scope::All)?;

    let open: Vec<_> = (given.width()..given.width() + terms.len()).collect();
    let sweep = |(number, residual): (usize, &Residual)| {
        let gram = &sums.grams.cells[residual.cell];
        let size = given.cells[residual.cell].size.effective;
        Sweep::new(gram, &inside, &open, vec![sums.response(number, residual)], size, rows.monitor())
    };
    let sweeps = residuals.iter().enumerate().map(sweep).collect::<Result<Vec<_>>>()?;
    let evidence = |place: usize| {
        let tests = || sweeps.iter().map(|sweep| sweep.test(0, place));
        tests().chain([Test::pooled(tests())]).map(Test::evidence).fold(0.0, f64::max)
    };
    let strongest = (0..terms.len()).map(|place| (evidence(place), place)).max_by(|a, b| a.0.total_cmp(&b.0));
    let tests = (terms.len() * (sweeps.len() + 1)) as f64;
    Ok(strongest.map(|(evidence, place)| Dependence {
        term: given.names(&terms[place]),
        p_value: (2.0 * t_tail(evidence.sqrt(), f64::INFINITY) * tests).min(1.0),
    }))
}
