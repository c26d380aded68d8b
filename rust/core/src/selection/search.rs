//! Forward selection on the pilot: grows the bases of all stages together, a round at a time.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::candidates::{Candidates, Sought};
use super::direction::hinges_where_arms_differ;
use super::dose::is_seldom_crossed;
use super::forward::{Regressions, TestSums};
use super::knots::Bins;
use super::responses::{Exposure, Residual, residuals};
use super::screen::{Screening, Shortlist};
use super::settings::SEARCH;
use super::threshold::{Threshold, may_be_idle};
use crate::basis::{Design, EVERYONE, INTERCEPT, MAX_TERMS, NEVER, Name, Term};
use crate::error::Result;
use crate::overlap::Overlap;
use crate::pass::{Rows, Scope};
use crate::plan::{Grams, Plan, Regression};
use crate::schema::Schema;

pub struct Search<'a> {
    /// The pilot.
    rows: &'a dyn Rows,
    schema: &'a Schema,
    plan: &'a Plan,
    /// The effective rows of all the data.
    all_rows: f64,
    /// Of the terms chosen so far.
    grams: Grams,
    /// The most regressors that they may grow to.
    limit: usize,
    sought: Sought,
}

/// A candidate after its divisors, each as its place among the terms that are tested.
type Family = Vec<usize>;

impl<'a> Search<'a> {
    /// Starts from those terms of `grams` that are independent.
    pub fn new(
        rows: &'a dyn Rows,
        schema: &'a Schema,
        plan: &'a Plan,
        all_rows: f64,
        grams: Grams,
        sought: Sought,
    ) -> Result<Self> {
        let kept = independent_regressors(&grams, rows)?;
        let cell_rows = plan.links.iter().map(|link| grams.design.cells[link.cell].size.effective);
        let room = cell_rows.fold(f64::INFINITY, f64::min) / SEARCH.rows_per_term;
        let unused = MAX_TERMS.saturating_sub(grams.design.width());
        // Many rows leave most of the work to trees, but those never read a dose, which the second search is for.
        let most = match sought {
            Sought::TimesFitted => SEARCH.terms.1 as usize,
            _ => SEARCH.most_terms(schema.people()),
        };
        let limit = INTERCEPT + kept.len() + unused.min(most).min(room as usize);
        Ok(Self { rows, schema, plan, all_rows, grams: grams.select(&kept), limit, sought })
    }

    /// The design of the terms chosen so far, in the order that they were chosen.
    pub fn design(&self) -> &Design {
        &self.grams.design
    }

    pub fn into_grams(self) -> Grams {
        self.grams
    }

    /// Says whether any term entered.
    pub fn run(&mut self) -> Result<bool> {
        let first = self.design().width();
        for _ in 0..SEARCH.rounds {
            let residuals = residuals(self.plan, &self.grams, self.rows.monitor())?;
            if self.design().width() >= self.limit || residuals.is_empty() || !self.round(&residuals)? {
                break;
            }
            if self.sought == Sought::AmongFitted
                || Overlap::is_lost(self.rows, self.schema, self.plan, &self.grams)?
            {
                break;
            }
        }
        Ok(self.design().width() > first)
    }

    /// Lets the basis bend along the direction that parts the arms, if they are far apart on it.
    pub fn add_hinges(&mut self) -> Result<()> {
        let hinges = hinges_where_arms_differ(self.schema, self.plan, &mut self.grams, self.rows)?;
        if !hinges.is_empty() {
            let grams = Grams::new(self.rows, self.design().extended(&hinges))?;
            self.grams = grams.select(&independent_regressors(&grams, self.rows)?);
            self.limit = MAX_TERMS.min(self.limit + hinges.len());
        }
        Ok(())
    }

    /// Says whether any term entered.
    fn round(&mut self, residuals: &[Residual]) -> Result<bool> {
        let design = self.design();
        let mut candidates = Candidates::new(self.schema, design);
        candidates.narrow(design, self.sought);
        let threshold = self.threshold(candidates.count());
        let Self { rows, schema, plan, ref grams, .. } = *self;
        let screening = Screening { rows, schema, plan, grams, residuals };
        let bins = match self.sought {
            Sought::AmongFitted => Bins::default(),
            _ => Bins::new(schema, design, residuals),
        };
        let Shortlist { mut terms, knots } = screening.shortlist(candidates, &bins, threshold)?;
        let knots =
            knots.into_iter().filter(|knot| !is_seldom_crossed(plan, &grams.design, knot, self.all_rows));
        for knot in knots.collect::<Vec<_>>() {
            let known = self.design().find(&[knot.name]);
            terms.push(known.unwrap_or_else(|| self.grams.design.declare([knot]).remove(0)));
        }
        self.admit(&terms, residuals, threshold)
    }

    fn threshold(&self, candidates: usize) -> Threshold {
        let tests = candidates.max(1) * self.grams.outcomes().len();
        Threshold::new(self.design().cells[EVERYONE].size.effective, self.all_rows, tests)
    }

    /// Adds the terms of `shortlist` that pass their exact tests, and says whether any did.
    fn admit(&mut self, shortlist: &[Term], residuals: &[Residual], threshold: Threshold) -> Result<bool> {
        let old = self.design();
        let (open, families) = with_divisors(old, shortlist);
        if open.is_empty() {
            return Ok(false);
        }
        let exposures = Exposure::all(self.plan, &self.grams);
        let tested = old.extended(&open);
        let residuals = &match self.grams.outcomes().len() {
            1 => residuals.to_vec(),
            _ => self.telling(&tested, residuals, &exposures, threshold)?,
        };
        if residuals.is_empty() {
            return Ok(false);
        }
        let sums = TestSums::new(
            self.rows,
            tested,
            residuals,
            &exposures,
            &self.grams,
            self.schema.clusters,
            Scope::All,
        )?;
        let open_regressors: Vec<_> = (old.width()..old.width() + open.len()).collect();
        let mut entered = Vec::<usize>::new();
        let has_residuals = |&stage: &usize| residuals.iter().any(|residual| residual.stage == stage);
        let stages: Vec<_> = (0..=self.schema.last_stage()).rev().filter(has_residuals).collect();
        let regress = |&stage: &usize| {
            let regressors = [&self.grams.regressors(stage)[..], &open_regressors];
            Regressions::new(&sums, residuals, &exposures, stage, regressors, self.rows.monitor())
        };
        let of_stages = stages.par_iter().map(regress).collect::<Result<Vec<_>>>()?;
        for (stage, mut regressions) in stages.into_iter().zip(of_stages) {
            let is_in_stage = |place: usize| old.stage(&open[place]) <= stage;
            entered.iter().filter(|&&place| is_in_stage(place)).for_each(|&place| regressions.enter(place));
            let mut waiting: Vec<_> = families.iter().filter(|family| is_in_stage(head(family))).collect();
            loop {
                self.rows.monitor().check()?;
                let room = self.limit.saturating_sub(old.width() + entered.len());
                waiting.retain(|family| !entered.contains(&head(family)));
                waiting
                    .retain(|family| family.iter().filter(|place| !entered.contains(place)).count() <= room);
                let merit = |family: &Family| {
                    let merits = self.merits(&regressions, &open[head(family)], head(family), threshold);
                    merits.map(|(_, merit)| merit).max_by(f64::total_cmp)
                };
                let merits = waiting.iter().filter_map(|&family| Some((merit(family)?, family)));
                let Some((_, best)) = merits.max_by(|a, b| a.0.total_cmp(&b.0)) else { break };
                for &place in best {
                    if !entered.contains(&place) && (place == head(best) || !regressions.spans(place)) {
                        regressions.enter(place);
                        entered.push(place);
                    }
                }
            }
        }
        let kept: Vec<_> =
            (INTERCEPT..old.width()).chain(entered.iter().map(|&place| open_regressors[place])).collect();
        self.grams = sums.grams.select(&kept);
        Ok(!entered.is_empty())
    }

    /// Those `residuals` in whose family some new term of `tested` passes a classical test.
    ///
    /// A robust test takes a Gram matrix of its own for each residual, and never finds more evidence.
    fn telling(
        &self,
        tested: &Design,
        residuals: &[Residual],
        exposures: &[Exposure],
        threshold: Threshold,
    ) -> Result<Vec<Residual>> {
        let sums = TestSums::classical(self.rows, tested.clone())?;
        let open: Vec<_> = (self.design().width()..tested.width()).collect();
        let mut telling = BTreeSet::new();
        for stage in residuals.iter().map(|residual| residual.stage).collect::<BTreeSet<_>>() {
            let regressors = [&self.grams.regressors(stage)[..], &open];
            let regressions =
                Regressions::new(&sums, residuals, exposures, stage, regressors, self.rows.monitor())?;
            let terms = open.iter().map(|&regressor| sums.grams.term(regressor)).enumerate();
            for (place, term) in terms.filter(|(_, term)| tested.stage(term) <= stage) {
                telling.extend(self.merits(&regressions, term, place, threshold).map(|(family, _)| family));
            }
        }
        Ok(residuals.iter().filter(|residual| telling.contains(&residual.family)).cloned().collect())
    }

    /// How much a term explains in each family of residuals that gives it the evidence that it needs.
    fn merits(
        &self,
        regressions: &Regressions,
        term: &Term,
        place: usize,
        threshold: Threshold,
    ) -> impl Iterator<Item = (usize, f64)> {
        let has_knot = self.design().variable(term).is_some_and(|variable| variable.name.has_knot());
        let cost = if has_knot { SEARCH.knot_cost } else { 0.0 };
        let needed =
            regressions.needed(place, threshold, cost, may_be_idle(self.design(), term, self.plan.dose()));
        regressions.gains(place, needed).map(move |(family, gain)| (family, gain - cost))
    }
}

fn head(family: &Family) -> usize {
    family[family.len() - 1]
}

/// The terms to test for `shortlist`, which are its own and their divisors that `design` lacks.
fn with_divisors(design: &Design, shortlist: &[Term]) -> (Vec<Term>, Vec<Family>) {
    let is_new = |term: &Term| !design.terms.contains(term);
    let mut open = Vec::<Term>::new();
    let mut families = Vec::new();
    for term in shortlist.iter().filter(|term| is_new(term)) {
        let mut family = Family::new();
        for divisor in design.divisors(term).into_iter().filter(is_new) {
            let place = open.iter().position(|known| *known == divisor).unwrap_or(open.len());
            if place == open.len() {
                open.push(divisor);
            }
            family.push(place);
        }
        families.push(family);
    }
    (open, families)
}

/// The regressors that do not depend on earlier ones. The transform of a dependent column goes with it.
pub fn independent_regressors(grams: &Grams, rows: &dyn Rows) -> Result<Vec<usize>> {
    let mut kept =
        Regression::new(&grams.cells[EVERYONE], &grams.regressors(NEVER - 1), rows.monitor())?.kept();
    let columns_of =
        |regressor: usize| grams.design.names(grams.term(regressor)).into_iter().filter_map(Name::column);
    let plain = kept.iter().filter(|&&regressor| grams.design.is_plain(grams.term(regressor)));
    let columns: Vec<_> = plain.flat_map(|&regressor| columns_of(regressor)).collect();
    kept.retain(|&regressor| columns_of(regressor).all(|column| columns.contains(&column)));
    kept.extend(&grams.outcomes()[1..]);
    Ok(kept)
}
