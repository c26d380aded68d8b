//! How strong a confounder some observed covariates would be, if they were hidden.

use ndarray::{Array1, s};

use super::leverage::Leverages;
use super::scores::Pieces;
use crate::basis::{Design, FIRST_TERM, INTERCEPT, Name, Staged, Term, padded, unit};
use crate::distance::Distance;
use crate::error::{Error, Result};
use crate::pass::Rows;
use crate::plan::{Basis, Model, View};
use crate::solver::{Attempt, Effort};

impl Model {
    /// For each mean, the shares that `columns` account for: of the outcome's residual variance,
    /// and of the weights' mean square. `strengths` are those of [`Model::sensitivity`].
    pub fn benchmark(
        &self,
        rows: &dyn Rows,
        columns: &[usize],
        strengths: &[[f64; 2]],
    ) -> Result<Vec<[f64; 2]>> {
        let (design, old, kept) = self.without(columns);
        let basis = Basis::new(rows, &design, kept, self.basis.widths.len() - 1, 0)?;
        let prior = self.prior.as_ref().map(|prior| prior.moved(&old, &basis.design.terms, 1.0));
        let unsolved = Self { basis, prior, ..self.clone() }.unsolved(rows, Distance::ENTROPY)?;
        let barred: Vec<_> = self.coefficients.iter().map(Option::is_none).collect();
        let hidden = Attempt::new(
            rows,
            Self { weightings: self.weightings.clone(), ..unsolved },
            &barred,
            0,
            None,
            Effort::FULL,
        )?;
        if self.solved().any(|(link, _)| hidden.model.coefficients[link].is_none()) {
            return Err(Error::Unbalanced);
        }
        let short = hidden.solution().with_denominator(rows)?.sensitivity_parts(rows)?;
        // The noise in the second-order correction would pass for something that the columns explain.
        let gaps = self.uncorrected().weight_gaps(rows, &hidden.model)?;
        let shares = |(mean, [residual, weights]): (usize, &[f64; 2])| {
            let shares =
                short[mean].as_ref().map(|short| [1.0 - residual / short.strength[0], gaps[mean] / weights]);
            shares.unwrap_or_default().map(|share| if share > 0.0 { share } else { 0.0 })
        };
        Ok(strengths.iter().enumerate().take(short.len()).map(shares).collect())
    }

    /// The design with `columns` hidden, what becomes of each term, and the terms that are left.
    ///
    /// A learned column stays, with those inputs held at their mean or their commonest level. To drop
    /// it would credit the hidden columns with all that it knows of the others.
    fn without(&self, columns: &[usize]) -> (Design, Vec<Term>, Vec<Staged>) {
        let mut design = self.design().clone();
        let held = design.holding_typical(columns);
        let seen = View::of_terms(&mut design, &self.basis.balanced().terms, &held);
        let is_hidden = |name: &Name| name.column().is_some_and(|column| columns.contains(&column));
        let staged = self.basis.staged().into_iter().zip(&seen[1..]);
        let kept = staged.filter(|(staged, _)| !design.names(&staged.term).iter().any(is_hidden));
        let kept = kept.map(|(staged, term)| Staged { term: term.clone(), ..staged }).collect();
        (design, seen, kept)
    }

    /// `Σ s (w − w')²` between each mean's weights and another model's.
    ///
    /// It has the same limit as the fall in the mean square, but noise cannot take it to zero.
    fn weight_gaps(&self, rows: &dyn Rows, other: &Self) -> Result<Array1<f64>> {
        let theirs = other.basis.balanced();
        let first = self.design().width();
        let design = self.design().extended(&theirs.terms[1..]);
        let mut both = Leverages::none(self);
        // The other model has all of these variables, and some of its own after them.
        let design = Design { variables: theirs.variables.clone(), ..design };
        both.links.extend(Leverages::none(other).links.into_iter().map(|mut solved| {
            let coefficients = &mut solved.as_mut()?.coefficients;
            let raw = theirs.in_raw_terms(&padded(coefficients, theirs.width()));
            *coefficients = unit(INTERCEPT, design.width()) * raw[INTERCEPT];
            coefficients.slice_mut(s![first..]).assign(&raw.slice(s![FIRST_TERM..]));
            solved
        }));
        let mut pieces = Pieces::new(self.plan.means.len());
        for (output, mean) in self.plan.means.iter().enumerate() {
            let twins = mean.signed_links().map(|(link, sign)| (link + self.plan.links.len(), -sign));
            pieces.add_squares(output, mean.signed_links().chain(twins), unit(INTERCEPT, FIRST_TERM));
        }
        Ok(pieces.spread(rows, self, &design, &both)?.powers.sums)
    }
}
