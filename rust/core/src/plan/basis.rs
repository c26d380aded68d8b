//! Drops dependent terms, and orthonormalises the rest where conditioning calls for it.
//!
//! Newton's method is the same in any coordinates, so well-conditioned terms are left as they are
//! and only their sums are transformed. A Gram matrix squares the condition number, however. Past
//! a limit the rows themselves are whitened and summed again, as in Cholesky QR with repeats.
//!
//! In a large table that would double the cost of every pass. So there only the few terms that earlier ones
//! nearly determine are replaced, by what those leave of them.

use std::sync::Arc;

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};

use crate::basis::{Design, EVERYONE, FIRST_TERM, INTERCEPT, OUTCOME, Staged};
use crate::cholesky::{Cholesky, DEPENDENT, SmallPivot};
use crate::error::{Error, Result};
use crate::pass::dual::{Duals, Query};
use crate::pass::{Rows, Scope};
use crate::rows::is_tall;

/// The largest variance inflation that the sums can bear.
const INFLATION: f64 = 1e5;
/// A term is dependent when the earlier ones leave less than this share of its norm.
const NEGLIGIBLE: f64 = 1e-7;
/// With less, the passes over a large table can multiply in single precision, and need no help. Derived: uneven
/// weights may raise it a few times before it reaches the solver's limit.
const SLIGHT_INFLATION: f64 = 200.0;
/// In a large table, a term is replaced if the earlier ones leave less than this share of its squares. Derived:
/// the terms that stay are then seldom inflated past that together.
const NEARLY_DETERMINED: f64 = 0.1;
/// Derived: with more, a Gram matrix has too few digits left to show what the replaced terms would be.
const MOST_TO_REPAIR: f64 = 1e9;
/// Each round gains about five digits, so terms that need more than these are past double precision.
const MOST_ROUNDS: usize = 6;

/// Independent terms, ordered so that each stage's basis is a prefix of the next.
#[derive(Clone, Deserialize, Serialize)]
pub struct Basis {
    /// The regressors of views follow those of the last stage.
    pub design: Design,
    /// The number of regressors at each stage.
    pub widths: Vec<usize>,
    /// The root mean square of each regressor, against which imbalance is measured.
    pub scales: Array1<f64>,
}

impl Basis {
    /// The terms after the intercept, each with the stage at which it enters.
    pub fn staged(&self) -> Vec<Staged> {
        let stage = |regressor| self.widths.partition_point(|&width| width <= regressor);
        let terms =
            self.design.regressors().take_while(|&(regressor, _)| regressor < self.scales.len()).skip(1);
        terms.map(|(regressor, term)| Staged { term: term.clone(), stage: stage(regressor) }).collect()
    }

    /// The design without the regressors of any view.
    pub fn balanced(&self) -> Design {
        Design { terms: self.design.terms[..self.scales.len() - INTERCEPT].into(), ..self.design.clone() }
    }

    /// Makes a basis of `terms` for the stages up to `last_stage`.
    ///
    /// Terms that are independent in the subsample are so in all rows, so that is tried first, unless
    /// the `size` of the data is given as 0.
    pub fn new(
        rows: &dyn Rows,
        design: &Design,
        mut terms: Vec<Staged>,
        last_stage: usize,
        size: u64,
    ) -> Result<Self> {
        terms.sort_by_key(|staged| (staged.stage, staged.term.degree()));
        let finish = |design: Design, terms: &[Staged], gram: &Array2<f64>| {
            let width = |stage| FIRST_TERM + terms.partition_point(|staged| staged.stage <= stage);
            Self { design, widths: (0..=last_stage).map(width).collect(), scales: gram.diag().sqrt() }
        };
        let design_of = |terms: &[Staged]| design.with_terms(terms.iter().map(|staged| &staged.term));
        if terms.len() as f64 >= design.cells[EVERYONE].size.people {
            // So few rows make any terms dependent, and to drop the last would let their order decide.
            return Ok(finish(
                design_of(&terms),
                &terms,
                &pooled_gram(rows, &design_of(&terms), Scope::All)?,
            ));
        }
        let subsamples = rows.subsamples(size, terms.len() + FIRST_TERM);
        for &scope in subsamples {
            let gram = pooled_gram(rows, &design_of(&terms), scope)?;
            if let Some((design, gram)) = made_sound(rows, design_of(&terms), gram, MOST_TO_REPAIR)? {
                return Ok(finish(design, &terms, &gram));
            }
        }
        let mut raw = pooled_gram(rows, &design_of(&terms), Scope::All)?;
        // Below the size that has a subsample, terms that must be whitened anyway are whitened in full.
        let most_to_repair = if subsamples.is_empty() { INFLATION } else { MOST_TO_REPAIR };
        'terms: loop {
            let mut design = design_of(&terms);
            if (!subsamples.is_empty() || is_tall(size, design.width()))
                && let Some((design, gram)) = made_sound(rows, design.clone(), raw.clone(), most_to_repair)?
            {
                return Ok(finish(design, &terms, &gram));
            }
            let mut gram = raw.clone();
            for _ in 0..MOST_ROUNDS {
                let round = Round::new(rows, &gram)?;
                let kept = round.independent_regressors(&design, &gram, &raw);
                if kept.len() < design.width() {
                    terms = kept[FIRST_TERM..]
                        .iter()
                        .map(|regressor| terms[regressor - FIRST_TERM].clone())
                        .collect();
                    raw = raw.select(Axis(0), &kept).select(Axis(1), &kept);
                    continue 'terms;
                }
                if round.is_sound() {
                    return Ok(finish(design, &terms, &gram));
                }
                design.whitening = Some(Arc::new(round.refine(&design)));
                gram = pooled_gram(rows, &design, Scope::All)?;
            }
            return Err(Error::Invalid(
                "the terms are too nearly dependent to separate. Lower the degree".into(),
            ));
        }
    }

    /// Combinations that are orthonormal under the sampling weights, a row for each regressor.
    pub fn orthonormal(&self, rows: &dyn Rows) -> Result<(Array2<f64>, Array2<f64>)> {
        let gram = pooled_gram(rows, &self.balanced(), Scope::All)?;
        Ok((Round::new(rows, &gram)?.inverse, gram))
    }
}

fn pooled_gram(rows: &dyn Rows, design: &Design, scope: Scope) -> Result<Array2<f64>> {
    let duals = Duals::new(vec![Query::plain(EVERYONE, design.width(), true)]);
    let mut gram = rows.evaluate(design, duals, scope)?.remove(0).gram.expect("it was asked for");
    gram /= gram[[INTERCEPT, INTERCEPT]];
    if scope == Scope::All && !gram.iter().all(|x| x.is_finite()) {
        return Err(Error::Invalid("the powers of a column overflow. Lower the degree".into()));
    }
    Ok(gram)
}

/// The design with its nearly determined terms replaced, and its Gram matrix, if that makes it sound.
fn made_sound(
    rows: &dyn Rows,
    mut design: Design,
    gram: Array2<f64>,
    most_to_repair: f64,
) -> Result<Option<(Design, Array2<f64>)>> {
    let before = Round::new(rows, &gram)?;
    if (SLIGHT_INFLATION..most_to_repair).contains(&before.inflation) {
        let whitening = remainders(rows, &design, &gram)?;
        let replaced = whitening.dot(&gram).dot(&whitening.t());
        if Round::new(rows, &replaced)?.inflation < before.inflation.min(INFLATION) {
            design.whitening = Some(Arc::new(whitening));
            return Ok(Some((design, replaced)));
        }
    }
    Ok(before.is_sound().then_some((design, gram)))
}

/// A combination for each regressor: itself, or what the earlier ones leave of it if that is little. The levels
/// of a large category take no part, so that they can stay as codes.
fn remainders(rows: &dyn Rows, design: &Design, gram: &Array2<f64>) -> Result<Array2<f64>> {
    let is_coded = |term| design.variable(term).is_some_and(|level| level.coded);
    let others = design.regressors().filter(|&(_, term)| !is_coded(term)).map(|(regressor, _)| regressor);
    let dense: Vec<_> = [OUTCOME].into_iter().chain(others).collect();
    let round = Round::new(rows, &gram.select(Axis(0), &dense).select(Axis(1), &dense))?;
    let mut combinations = Array2::eye(gram.nrows());
    for (place, &regressor) in dense.iter().enumerate().skip(FIRST_TERM) {
        if round.factor.pivot(place).powi(2) < NEARLY_DETERMINED * gram[[regressor, regressor]] {
            for (&earlier, &multiple) in dense.iter().zip(round.inverse.row(place)) {
                combinations[[regressor, earlier]] = multiple;
            }
        }
    }
    Ok(combinations)
}

struct Round {
    factor: Cholesky,
    inverse: Array2<f64>,
    /// The greatest of any term, and infinity if one is dependent.
    inflation: f64,
}

impl Round {
    fn new(rows: &dyn Rows, gram: &Array2<f64>) -> Result<Self> {
        let factor = Cholesky::new(gram.view(), SmallPivot::Drop, rows.monitor())?;
        let inverse = factor.inverse(rows.monitor())?;
        let each: Array1<f64> = inverse.pow2().sum_axis(Axis(0)) * gram.diag();
        let of_term = |regressor: usize| {
            if factor.kept[regressor] && each[regressor].is_finite() {
                each[regressor]
            } else {
                f64::INFINITY
            }
        };
        let inflation = (INTERCEPT..gram.nrows()).map(of_term).fold(0.0, f64::max);
        Ok(Self { factor, inverse, inflation })
    }

    fn is_sound(&self) -> bool {
        self.inflation < INFLATION
    }

    /// The regressors not yet shown to be dependent.
    fn independent_regressors(&self, design: &Design, gram: &Array2<f64>, raw: &Array2<f64>) -> Vec<usize> {
        let is_independent = |&regressor: &usize| {
            let at_most = self.factor.pivot(regressor).max((DEPENDENT * gram[[regressor, regressor]]).sqrt());
            let stretch =
                design.whitening.as_ref().map_or(1.0, |combinations| combinations[[regressor, regressor]]);
            regressor <= INTERCEPT || at_most / stretch > NEGLIGIBLE * raw[[regressor, regressor]].sqrt()
        };
        (0..gram.nrows()).filter(is_independent).collect()
    }

    /// Better combinations. A term too close to call becomes its remainder, which the next pass measures.
    fn refine(mut self, design: &Design) -> Array2<f64> {
        for regressor in (FIRST_TERM..design.width()).filter(|&regressor| !self.factor.kept[regressor]) {
            self.inverse.row_mut(regressor).assign(&self.factor.remainder(regressor));
        }
        self.inverse[[OUTCOME, OUTCOME]] = 1.0;
        self.inverse[[INTERCEPT, INTERCEPT]] = 1.0;
        match &design.whitening {
            Some(earlier) => self.inverse.dot(&**earlier),
            None => self.inverse,
        }
    }
}
