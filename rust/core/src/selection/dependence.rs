//! Whether a response depends on any one term.

use super::forward::Sums;
use super::responses::Residual;
use super::sweep::{Sweep, Test};
use crate::basis::{Design, FIRST_TERM, INTERCEPT, Name, OUTCOME, unit};
use crate::distributions::t_tail;
use crate::error::Result;
use crate::pass::{Rows, Scope};
use crate::plan::Grams;

/// The term on which the outcome most clearly depends, and its p-value after Bonferroni's correction.
///
/// The outcome has mean zero in each cell but the first, and those cells share no row.
pub fn strongest_dependence(
    rows: &dyn Rows,
    design: &Design,
    clusters: usize,
) -> Result<Option<(Vec<Name>, f64)>> {
    let residual = |cell| Residual {
        cell,
        stage: 0,
        family: 0,
        combination: unit(OUTCOME, design.width()),
        squares: 0.0,
    };
    let residuals: Vec<_> = (1..design.cells.len()).map(residual).collect();
    let sums = Sums::new(
        rows,
        design.clone(),
        &residuals,
        &[],
        &Grams { design: design.clone(), cells: Vec::new() },
        clusters,
        Scope::All,
    )?;
    let open: Vec<_> = (FIRST_TERM..design.width()).collect();
    let sweep = |(number, residual): (usize, &Residual)| {
        let gram = &sums.grams.cells[residual.cell];
        let size = design.cells[residual.cell].size;
        Sweep::new(
            gram,
            &[INTERCEPT],
            &open,
            vec![sums.response(number, residual)],
            size.effective,
            rows.monitor(),
        )
    };
    let sweeps = residuals.iter().enumerate().map(sweep).collect::<Result<Vec<_>>>()?;
    let evidence = |place: usize| {
        let tests = || sweeps.iter().map(|sweep| sweep.test(0, place));
        tests().chain([Test::pooled(tests())]).map(Test::evidence).fold(0.0, f64::max)
    };
    let strongest = (0..open.len()).map(|place| (evidence(place), place)).max_by(|a, b| a.0.total_cmp(&b.0));
    Ok(strongest.map(|(evidence, place)| {
        let tests = (open.len() * (sweeps.len() + 1)) as f64;
        (
            design.names(&design.terms[place + 1]),
            (2.0 * t_tail(evidence.sqrt(), f64::INFINITY) * tests).min(1.0),
        )
    }))
}
