//! How strong a confounder some observed covariates would be, if they were hidden.

use ndarray::{Array1, s};

use super::Spread;
use super::scores::Forms;
use crate::basis::{INTERCEPT, padded};
use crate::estimate::Estimator;
use crate::pass::score::{Factor, Keep};
use crate::rows::{Rows, Scope};
use crate::{Error, Model, Result};

impl Model {
    /// For each calibration, the shares that `columns` account for: of the outcome's residual
    /// variance, and of the weights' mean square. Both are zero but for the cross-world ones.
    pub fn benchmark(&self, rows: &dyn Rows, columns: &[usize]) -> Result<Vec<[f64; 2]>> {
        let design = &self.basis.design;
        let mut terms = self.basis.staged();
        terms
            .retain(|staged| design.names(&staged.term).iter().all(|name| !columns.contains(&name.column())));
        let estimator = Estimator {
            rows,
            last_stage: self.basis.widths.len() - 1,
            has_sample: false,
            distance: self.distance,
            population: self.population,
            variance: self.variance,
        };
        let hidden = estimator.calibrate(design, terms)?;
        if self.solved().any(|(index, _)| hidden.model.coefficients[index].is_none()) {
            return Err(Error::NoWeights(hidden.model.explain(rows, &hidden.system)?));
        }
        let (long, short) =
            (self.revisit(rows)?.sensitivity_parts(rows)?, hidden.solution(rows)?.sensitivity_parts(rows)?);
        let gaps = self.weight_gaps(rows, &hidden.model)?;
        let shares = |index: usize| {
            let (long, short) = (long[index].as_ref()?.strength, short[index].as_ref()?.strength);
            Some(
                [1.0 - long.residual / short.residual, gaps[index] / long.weights]
                    .map(|share| if share > 0.0 { share } else { 0.0 }),
            )
        };
        Ok((0..long.len()).map(|index| shares(index).unwrap_or_default()).collect())
    }

    /// `Σ s (w − w')²` between our weights and another model's.
    ///
    /// It has the same limit as the fall in the mean square, but noise cannot take it to zero.
    fn weight_gaps(&self, rows: &dyn Rows, other: &Self) -> Result<Array1<f64>> {
        let (mut both, theirs) = (self.clone(), &other.basis.design);
        both.basis.design = self.basis.design.extended(&theirs.terms[1..]);
        let (first, width) = (self.basis.design.width(), both.basis.design.width());
        both.coefficients.extend(other.coefficients.iter().map(|solved| {
            let (raw, mut form) =
                (theirs.in_raw_terms(padded(solved.as_ref()?, theirs.width())), Array1::zeros(width));
            form[INTERCEPT] = raw[INTERCEPT];
            form.slice_mut(s![first..]).assign(&raw.slice(s![INTERCEPT + 1..]));
            Some(form)
        }));
        let mut forms = Forms::new(self.coefficients.len());
        for (index, _) in self.solved() {
            let (arm, ours) = (index % 2, index / 2);
            let twin = ours + self.solved().filter(|(other, _)| other % 2 == arm).count();
            for (a, b, times) in [(ours, ours, 1.0), (ours, twin, -2.0), (twin, twin, 1.0)] {
                forms.add(index, arm, Factor::WeightProduct(a, b), self.basis.constant(times));
            }
        }
        let work = forms.work(&both, Vec::new(), [Keep::Sums; 2]);
        Ok(Spread::new(&mut rows.sum(&both.basis.design, work, Scope::All)?).sums)
    }
}
