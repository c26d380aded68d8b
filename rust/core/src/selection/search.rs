//! Grows the bases of all stages together, a round at a time.

use ndarray::Array2;

use super::candidates::Candidates;
use super::forward::{Bar, KNOT_COST, Regressions, Sums, may_be_idle};
use super::knots::Bins;
use super::responses::{Exposure, Residual, for_pass, residuals};
use super::transforms::for_shapes;
use crate::basis::{Design, EVERYONE, FIRST_TERM, INTERCEPT, MAX_TERMS, NEVER, Name, Term, Variable, linear};
use crate::error::Result;
use crate::pass::search::{BINS, LANES, Residuals, Screen};
use crate::pass::{Rows, Scope, Work};
use crate::plan::{Grams, Plan, Regression};
use crate::rows::sample_stride;
use crate::schema::Schema;

/// Each round can raise a degree by two, so only a search that is fitting dust goes on longer.
const MAX_ROUNDS: usize = 16;
/// The search adds at most one term for this many rows of the smallest cell, and this many in all.
const ROOM: (f64, f64) = (8.0, 500.0);
/// The highest degree at any size. It rises by one with each tenfold past 10,000 rows.
const LEAST_DEGREE: usize = 4;
/// A column that spans fewer standard deviations has no tails: a uniform one spans 3.5.
const NO_TAILS: f64 = 4.8;
/// If a column spans more, a row or two rule its cube, and the arm that lacks them cannot balance it.
const WILD_TAILS: f64 = 25.0;
/// Higher powers are dependent to double precision.
const HIGHEST_POWER: usize = 12;
/// From this many rows the exact tests, which cost the square of their number, are rationed.
const RATIONED_FROM: f64 = 20_000.0;
/// The fewest powers, and other products, that then get one: at first, and at most.
const RATION: (usize, usize) = (4, 12);

/// The screen's variances only rank the products, and this many rows do that as well as more.
const ROWS_FOR_A_VARIANCE: f64 = 25_000.0;
/// Beyond this they are too small a part of the screen's cost to thin further.
const MOST_THINNING: f64 = 16.0;

/// What the search chose.
pub struct Found {
    /// Of the independent linear terms and the added ones. Its design has their variables.
    pub grams: Grams,
    /// The terms beyond the linear ones, in the order that they were chosen.
    pub added: Vec<Term>,
}

/// Finds the terms that the data call for. `outcomes` are the terms of any further ones.
///
/// With many rows, a subsample finds the plainest terms, and all the rows find the rest.
pub fn search(
    rows: &dyn Rows,
    schema: &Schema,
    plan: &Plan,
    design: &Design,
    outcomes: &[Term],
) -> Result<Found> {
    let mut design = for_shapes(rows, schema, design)?;
    let plain: Vec<_> =
        outcomes.iter().cloned().chain(linear(&design)?.into_iter().map(|staged| staged.term)).collect();
    let mut added = always(plan, &design, &plain);
    let sample = (sample_stride(schema.rows) > 1).then(|| rows.census(&design, Scope::Sample)).transpose()?;
    let sample = sample.filter(|sample| plan.links.iter().all(|link| !sample.cells[link.cell].is_empty()));
    if let Some(sample) = &sample {
        let found = Search::new(rows, schema, plan, sample, [&plain, &added], Scope::Sample)?.run(false)?;
        (design.variables, added) = (found.grams.design.variables, found.added);
    }
    Search::new(rows, schema, plan, &design, [&plain, &added], Scope::All)?.run(sample.is_some())
}

/// The asinh of each awkward column. A dose also gets its square and its products with the
/// mediators, as two arms get a fit each: a test could miss them while they still bias an effect.
fn always(plan: &Plan, design: &Design, plain: &[Term]) -> Vec<Term> {
    let tamed =
        (0..design.variables.len()).filter(|&index| matches!(design.variables[index].name, Name::Asinh(_)));
    let mut terms: Vec<_> = tamed.map(Term::linear).collect();
    let named = |column| design.find(&[Name::Asinh(column)]).or_else(|| design.find(&[Name::Value(column)]));
    if let Some(dose) = plan.dose().and_then(named) {
        let mediators = plain.iter().filter(|term| (1..NEVER).contains(&design.stage(term)));
        let products =
            mediators.chain([&dose]).filter_map(|term| term.times(dose.factors()[0], &design.variables));
        terms.extend(products.take((design.cells[EVERYONE].size.effective / (4.0 * ROOM.0)) as usize));
    }
    terms.truncate((MAX_TERMS - 1).saturating_sub(plain.len()));
    terms
}

/// Removes the later, and so weaker, half of the terms of the highest degree. None divides another.
pub fn step_back(added: &mut Vec<Term>) -> Vec<Term> {
    added.sort_by_key(Term::degree);
    let top = added.last().map_or(0, Term::degree);
    let first = added.partition_point(|term| term.degree() < top);
    added.split_off(first + (added.len() - first) / 2)
}

struct Search<'a> {
    rows: &'a dyn Rows,
    schema: &'a Schema,
    plan: &'a Plan,
    scope: Scope,
    /// Of the terms chosen so far.
    grams: Grams,
    /// The most lines that they may grow to.
    limit: usize,
}

impl<'a> Search<'a> {
    /// Starts from those of the terms that are independent.
    fn new(
        rows: &'a dyn Rows,
        schema: &'a Schema,
        plan: &'a Plan,
        design: &Design,
        [plain, added]: [&[Term]; 2],
        scope: Scope,
    ) -> Result<Self> {
        let mut terms = [plain, added].concat();
        terms.sort_by_key(|term| design.stage(term));
        let design = design.with_terms(&terms);
        let grams = Grams { cells: rows.grams(&design, scope)?, design };
        let mut kept =
            Regression::new(&grams.cells[EVERYONE], &grams.lines(NEVER - 1), rows.monitor())?.kept();
        // The transform of a dependent column goes with it.
        let columns: Vec<_> = kept
            .iter()
            .filter(|&&line| grams.design.is_plain(grams.term(line)))
            .map(|&line| grams.design.names(grams.term(line))[0].column())
            .collect();
        kept.retain(|&line| {
            grams.design.names(grams.term(line)).iter().all(|name| columns.contains(&name.column()))
        });
        kept.extend(&grams.outcomes()[1..]);

        let smallest = plan
            .links
            .iter()
            .map(|link| grams.design.cells[link.cell].size.effective)
            .fold(f64::INFINITY, f64::min);
        let (room, dropped) =
            ((smallest / ROOM.0).min(ROOM.1) as usize, terms.len() + INTERCEPT - kept.len());
        let limit = (INTERCEPT + kept.len() + room).min(MAX_TERMS.saturating_sub(dropped));
        Ok(Self { rows, schema, plan, scope, grams: grams.select(&kept), limit })
    }

    fn added(&self) -> Vec<Term> {
        self.grams.design.terms[1..]
            .iter()
            .filter(|term| !self.grams.design.is_plain(term))
            .cloned()
            .collect()
    }

    /// `is_rehearsed` says that a subsample has had its turn.
    fn run(mut self, is_rehearsed: bool) -> Result<Found> {
        let rows = self.grams.design.cells[EVERYONE].size.effective;
        let all_rows = self.schema.people() * rows / self.grams.design.cells[EVERYONE].size.people;
        let max_degree = (all_rows.log10() as usize + 1).max(LEAST_DEGREE);
        let span = |variable: &Variable| match variable.name {
            Name::Value(column) => self.schema.columns[column]
                .summary()
                .map(|values| (values.max - values.min) / variable.deviation),
            _ => None,
        };
        // High powers of a column with no tails can follow a wave, and no row rules them.
        let max_power = |variable: &Variable| match span(variable) {
            Some(..NO_TAILS) => (all_rows.powf(0.25) as usize + 2).min(HIGHEST_POWER).max(max_degree),
            _ => max_degree,
        };
        let is_wild = |variable: &Variable| !variable.two_valued && span(variable) > Some(WILD_TAILS);
        for _ in 0..MAX_ROUNDS {
            let residuals = residuals(self.plan, &self.grams, self.rows.monitor())?;
            if self.grams.design.width() >= self.limit || residuals.is_empty() {
                break;
            }
            let candidates = Candidates::new(&self.grams.design, max_degree, max_power, is_wild);
            let bar = Bar::new(rows, candidates.count().max(1) * self.grams.outcomes().len());
            // The screen is a fair guide to a term of linear ones. Once there are others, it understates many.
            let least = match self.added().len() {
                _ if all_rows < RATIONED_FROM => usize::MAX,
                0 if is_rehearsed => 0,
                added => (RATION.0 + added).min(RATION.1),
            };
            let shortlist = self.screen(candidates, &residuals, bar, least)?;
            if shortlist.is_empty() || !self.test(&shortlist, &residuals, bar)? {
                break;
            }
        }
        Ok(Found { added: self.added(), grams: self.grams })
    }

    /// One pass of the screen. Returns the tables of the products, and those of the bins.
    fn look(
        &self,
        residuals: &Residuals,
        products: Option<&Candidates>,
        bins: &Bins,
    ) -> Result<[Vec<Array2<f64>>; 2]> {
        let mut design = self.grams.design.clone();
        let mut dense_line = |term: &Term| {
            let level = design
                .variable(term)
                .filter(|level| level.coded)
                .map(|level| Variable { coded: false, ..level.clone() });
            let term = level.map_or_else(|| term.clone(), |level| design.declare([level]).remove(0));
            if !design.terms.contains(&term) {
                design = design.extended([&term]);
            }
            design.lines().find(|(_, known)| **known == term).map_or(INTERCEPT, |(line, _)| line)
        };
        let parents: Vec<_> = products.iter().flat_map(|all| &all.parents).map(&mut dense_line).collect();
        let (variables, shape) = (
            bins.terms().iter().map(dense_line).collect(),
            (parents.len(), products.map_or(0, |all| all.multipliers.len())),
        );
        let rows = design.cells[EVERYONE].size.people.min(self.schema.rows as f64);
        let work = Screen {
            residuals: residuals.clone(),
            parents,
            multipliers: shape.1,
            thinning: (rows / ROWS_FOR_A_VARIANCE).clamp(1.0, MOST_THINNING) as usize,
            variables,
            spans: products.map(Candidates::spans).unwrap_or_default(),
            ranges: bins.ranges.clone(),
            binned: bins.groups.clone(),
            scale: design.cells[EVERYONE].size.effective,
        };
        let (mut sums, count) =
            (self.rows.sum(&design, Work::Screen(work), self.scope)?, 2 * residuals.cells.len());
        let tables = (0..count).map(|table| sums.take(table, shape)).collect();
        Ok([
            tables,
            (0..bins.groups.len())
                .map(|table| sums.take(count + table, (bins.ranges.len() * BINS, LANES)))
                .collect(),
        ])
    }

    /// The terms that are worth an exact test.
    fn screen(
        &mut self,
        candidates: Candidates,
        residuals: &[Residual],
        bar: Bar,
        least: usize,
    ) -> Result<Vec<Term>> {
        let (design, need_screen) = (&self.grams.design, candidates.need_screen(least));
        let exposures = if need_screen { Exposure::all(self.plan, &self.grams) } else { Vec::new() };
        let work = for_pass(residuals, &exposures, NEVER - 1, &self.grams, self.rows.monitor())?;
        let bins = Bins::new(self.schema, design, residuals);
        let [products, tables] = match need_screen || !bins.variables.is_empty() {
            true => self.look(&work, need_screen.then_some(&candidates), &bins)?,
            false => Default::default(),
        };
        let mut proposals = bins.propose(design, residuals, &tables);
        if least < usize::MAX {
            proposals.retain(|knot| knot.gain > bar.for_knot());
        }
        if let Some(finer) = bins.zoom(&proposals, design.cells[EVERYONE].size.effective) {
            finer.refine(&mut proposals, residuals, &self.look(&work, None, &finer)?[1]);
        }
        let knots: Vec<_> = proposals.iter().filter_map(|knot| bins.variable(design, knot)).collect();
        let mut shortlist = candidates.logarithms.clone();
        shortlist.extend(candidates.shortlist(design, residuals, &products, bar, least, self.plan.dose()));
        for knot in knots {
            let known = self.grams.design.find(&[knot.name]);
            shortlist.push(known.unwrap_or_else(|| self.grams.design.declare([knot]).remove(0)));
        }
        Ok(shortlist)
    }

    /// Adds the terms of `shortlist` that pass their tests, and says whether any did.
    fn test(&mut self, shortlist: &[Term], residuals: &[Residual], bar: Bar) -> Result<bool> {
        let (old, mut open) = (&self.grams.design, Vec::<Term>::new());
        let mut place = |term: Term| {
            open.iter().position(|known| *known == term).unwrap_or_else(|| {
                open.push(term);
                open.len() - 1
            })
        };
        // Each term with its divisors, as places among the open terms. The term itself is last.
        let family = |term: &Term| {
            term.divisors().into_iter().filter(|term| !old.terms.contains(term)).map(&mut place).collect()
        };
        let families: Vec<Vec<usize>> =
            shortlist.iter().filter(|term| !old.terms.contains(term)).map(family).collect();
        let exposures = Exposure::all(self.plan, &self.grams);
        let sums = Sums::new(
            self.rows,
            old.extended(&open),
            residuals,
            &exposures,
            &self.grams,
            self.schema.clusters,
            self.scope,
        )?;
        let lines: Vec<_> = (old.width()..old.width() + open.len()).collect();
        let cost = |place: usize| {
            if old.variable(&open[place]).is_some_and(|linear| linear.name.has_knot()) {
                KNOT_COST
            } else {
                0.0
            }
        };

        let mut entered = Vec::<usize>::new();
        for stage in
            (0..=self.schema.last_stage()).rev().filter(|&stage| residuals.iter().any(|at| at.stage == stage))
        {
            let mut regressions = Regressions::new(
                &sums,
                residuals,
                &exposures,
                stage,
                [&self.grams.lines(stage), &lines],
                self.rows.monitor(),
            )?;
            entered
                .iter()
                .filter(|&&place| old.stage(&open[place]) <= stage)
                .for_each(|&place| regressions.enter(place));
            loop {
                self.rows.monitor().check()?;
                let merit = |family: &'_ Vec<usize>| {
                    let (last, new) =
                        (*family.last()?, family.iter().filter(|place| !entered.contains(place)).count());
                    let is_open = old.stage(&open[last]) <= stage
                        && !entered.contains(&last)
                        && old.width() + entered.len() + new <= self.limit;
                    is_open
                        .then(|| {
                            regressions.merit(
                                last,
                                bar,
                                cost(last),
                                may_be_idle(old, &open[last], self.plan.dose()),
                            )
                        })
                        .flatten()
                };
                let merits = families.iter().filter_map(|family| Some((merit(family)?, family)));
                let Some((_, family)) = merits.max_by(|a, b| a.0.total_cmp(&b.0)) else { break };
                for place in family {
                    if !entered.contains(place)
                        && (Some(place) == family.last() || !regressions.spans(*place))
                    {
                        regressions.enter(*place);
                        entered.push(*place);
                    }
                }
            }
        }
        let kept: Vec<_> = (INTERCEPT..old.width().max(FIRST_TERM))
            .chain(entered.iter().map(|&place| lines[place]))
            .collect();
        self.grams = sums.grams.select(&kept);
        Ok(!entered.is_empty())
    }
}
