//! The two legs of each path: how the treatment moves a mediator, and how the outcome goes with it.
//!
//! The first is the total effect with the mediator as the outcome, under the same weights. The second is a
//! least-squares slope. Quadratic weights that move one term's mean and hold the rest move the outcome's
//! mean by exactly that slope, so it is a plan like any other, and has the same variances.

use super::variance::Legs;
use crate::basis::{
    Cell, Change, Condition, Design, EVERYONE, Name, OUTCOME, Staged, Term, Transform, Variable,
};
use crate::distance::Distance;
use crate::error::{Error, Result};
use crate::pass::{Rows, Scope};
use crate::plan::{Basis, Link, Mean, Model, Plan, Solution};
use crate::solver::{Attempt, Effort};

impl Model {
    /// The plan's means of each of some mediators or their levels. It is `None` for one that is constant.
    pub fn first_legs(&self, rows: &dyn Rows, mediators: &[Name]) -> Result<Vec<Option<Legs>>> {
        let as_outcome = |name: &Name| self.variable_named(*name).map(Variable::as_outcome);
        let outcomes: Vec<_> = mediators.iter().map(as_outcome).collect();
        let mut solution = Solution::revisit(&Self { denominator: None, ..self.clone() }, rows)?;
        solution.add_outcomes(rows, &outcomes.iter().flatten().cloned().collect::<Vec<_>>())?;
        let assessment = solution.reassess(rows)?;
        let mut found = assessment.spreads.into_iter().enumerate().skip(1).map(|(outcome, spread)| Legs {
            means: solution.means(outcome),
            covariance: spread.covariance,
            diagnostics: self
                .plan
                .means
                .iter()
                .map(|mean| assessment.diagnostics[mean.link].clone())
                .collect(),
        });
        Ok(outcomes.iter().map(|outcome| outcome.as_ref().and_then(|_| found.next())).collect())
    }

    /// The outcome's mean in some `sections`, and then its least-squares fit's mean under each of some
    /// changes.
    ///
    /// The fit is on the section, the covariates' basis and the mediators as they are. A `later` mediator
    /// takes the outcome's place, and is fitted on those that come before it.
    pub fn second_legs(
        &self,
        rows: &dyn Rows,
        sections: &[usize],
        changes: &[Change],
        later: Option<Name>,
    ) -> Result<Legs> {
        // The last link of any mean is on rows that have all that the fit reads.
        let mut conditions = self.cell(self.plan.means[0].link).conditions.clone();
        conditions.retain(|condition| !matches!(condition, Condition::Equal(..)));
        let everyone = self.design().cells[EVERYONE].clone();
        let fitted = Cell { sections: sections.to_vec(), conditions, ..everyone.clone() };
        let mut design = rows.census(&self.design().with_cells([everyone, fitted]), Scope::All)?;
        use_plain_unit_effects(&mut design);
        let later = later.map(|name| self.variable_named(name).ok_or_else(constant)).transpose()?;
        design.set_variable(
            OUTCOME,
            later.map_or_else(|| self.measured_outcome().clone(), Variable::as_outcome),
        );
        let terms = self.terms_of_slopes(&mut design, sections, changes);
        let is_of_many = |change: &Change| {
            design.variables.iter().any(|one| one.coded && one.column() == Some(change.column()))
        };
        if changes.iter().any(is_of_many) {
            return self.slopes_at_once(rows, &design.with_terms(terms.iter().map(|one| &one.term)), changes);
        }
        // The stages put the mediators last, so that it is they that are dropped if they add nothing.
        let basis = Basis::new(rows, &design, terms, self.basis.widths.len() - 1, 0)?;
        let basis = Basis { widths: vec![basis.scales.len()], ..basis };

        let views = [Vec::new()].into_iter().chain(changes.iter().map(|&change| vec![change]));
        let links: Vec<_> =
            views.map(|view| Link { cell: 1, stage: 0, parent: None, view, second: None }).collect();
        // A mediator that the other columns determine has no slope of its own.
        let is_dropped =
            |change: &Change| !basis.design.terms.iter().any(|term| basis.design.uses(term, change.column()));
        let barred: Vec<_> = links.iter().map(|link| link.view.iter().any(is_dropped)).collect();
        let means =
            (0..links.len()).map(|link| Mean { link, is_confounded: false, baseline: None }).collect();
        let model = Self {
            basis,
            plan: Plan { population: 1, links, means },
            prior: None,
            unit_effects: None,
            denominator: None,
            ..self.clone()
        };

        let attempt =
            Attempt::new(rows, model.unsolved(rows, Distance(1.0))?, &barred, 0, None, Effort::FULL)?;
        let mut solution = attempt.solution();
        let mut assessment = solution.assess(rows, &attempt.system, &[])?;
        let covariance = assessment.spreads.remove(0).covariance;
        Ok(Legs { means: solution.means(0), covariance, diagnostics: assessment.diagnostics })
    }

    /// The arms, any levels within them, the covariates' basis, and the mediators that some changes name.
    fn terms_of_slopes(&self, design: &mut Design, sections: &[usize], changes: &[Change]) -> Vec<Staged> {
        let indicator =
            |&section: &usize| Variable::new(Name::Section(section), Transform::Section, 0.5, 0.5, 0);
        let arms = design.declare(sections[1..].iter().map(indicator));
        let mut terms: Vec<_> = arms.into_iter().map(|term| Staged { term, stage: 0 }).collect();
        let levels = self.plan.links.iter().flat_map(|link| &link.second).flat_map(|second| &second.columns);
        let columns: Vec<_> = changes.iter().map(|change| change.column()).chain(levels.copied()).collect();
        let is_named = |term: &Term| columns.iter().any(|&column| design.uses(term, column));
        let is_wanted = |one: &Staged| one.stage == 0 || (design.is_plain(&one.term) && is_named(&one.term));
        terms.extend(self.basis.staged().into_iter().filter(is_wanted));
        terms
    }
}

/// A least-squares fit pools the arms, so the units' plain means remove their effects. Means that weigh rows by
/// their precision would leave the slope to the noisiest rows. A plain one is the last variable of its name.
fn use_plain_unit_effects(design: &mut Design) {
    for place in 0..design.variables.len() {
        let name @ Name::UnitEffect(_) = design.variables[place].name else { continue };
        let plain =
            design.variables.iter().rfind(|variable| variable.name == name).expect("it has that name");
        design.set_variable(place, plain.clone());
    }
}

fn constant() -> Error {
    Error::Invalid("the mediator is constant".into())
}
