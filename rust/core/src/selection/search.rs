//! Grows the bases, from the one with all the mediators down to the one with none.

use ndarray::{Array1, Array2, Axis};

use super::candidates::Candidates;
use super::forward::{Bar, Regressions};
use crate::basis::{Design, INTERCEPT, MAX_TERMS, OUTCOME, Staged, Term, Variable, padded};
use crate::cholesky::{Cholesky, SmallPivot};
use crate::estimate::Estimator;
use crate::pass::dual::plain_grams;
use crate::pass::search::Evidence;
use crate::pass::{Work, symmetric};
use crate::rows::{Rows, Scope};
use crate::{Kind, Name, Result, Schema};

const MAX_ROUNDS: usize = 16;
const CLUSTER_BUCKETS: u64 = 4096;
const FIRST_TERM: usize = INTERCEPT + 1;

pub struct Search<'a> {
    rows: &'a dyn Rows,
    schema: &'a Schema,
    design: &'a Design,
    chosen: Vec<Term>,
    /// Each arm's Gram matrix of the outcome, the intercept and `chosen`.
    grams: [Array2<f64>; 2],
    /// The most that `chosen` may grow to.
    limit: usize,
}

impl<'a> Search<'a> {
    /// The terms to add to the linear ones, in the order that they were chosen.
    pub fn run(
        estimator: &'a Estimator,
        schema: &'a Schema,
        design: &'a Design,
        linear: &[Staged],
    ) -> Result<Vec<Term>> {
        let mut search = Self::new(estimator.rows, schema, design, linear)?;
        let outcome = Array1::from(vec![1.0]);
        // What each arm must balance to stand in for the other: the other arm's regressions.
        let mut carried = [vec![outcome.clone()], vec![outcome.clone()]];
        for stage in (1..=estimator.last_stage).rev() {
            search.grow(stage, &[vec![outcome.clone()], vec![outcome.clone()]])?;
            for arm in 0..2 {
                let gram = &search.grams[arm];
                carried[1 - arm].push(search.regress(gram, gram.row(OUTCOME).to_owned(), stage)?);
            }
        }
        for arm in (0..2).filter(|&arm| estimator.population.is_arm(arm)) {
            carried[arm].clear();
        }
        search.grow(0, &carried)?;
        search.chosen.retain(|term| term.degree() > 1 || !design.variables[term.factors()[0]].is_plain());
        Ok(search.chosen)
    }

    /// Starts from the independent linear terms and the asinh of each awkward column.
    fn new(rows: &'a dyn Rows, schema: &'a Schema, design: &'a Design, linear: &[Staged]) -> Result<Self> {
        let mut chosen: Vec<_> = linear.iter().map(|staged| staged.term.clone()).collect();
        let tamed = (0..design.variables.len())
            .filter(|&index| matches!(design.variables[index].name, Name::Asinh(_)));
        chosen.extend(tamed.map(Term::linear).take(MAX_TERMS - 1 - chosen.len()));
        chosen.sort_by_key(|term| design.stage(term));
        let grams = plain_grams(rows, &design.with_terms(&chosen), Scope::All)?;
        let mut search = Self { rows, schema, design, chosen, grams, limit: 0 };

        let kept = Cholesky::new(search.pooled_gram().view(), SmallPivot::Drop, rows.monitor())?.kept;
        let column = |line: usize| design.variables[search.chosen[line - FIRST_TERM].factors()[0]].column();
        // The transform of a dependent column goes with it.
        let is_of_kept_column = |line: usize| {
            design.variables[search.chosen[line - FIRST_TERM].factors()[0]].is_plain()
                || (FIRST_TERM..line).any(|plain| kept[plain] && column(plain) == column(line))
        };
        let lines: Vec<_> =
            (FIRST_TERM..kept.len()).filter(|&line| kept[line] && is_of_kept_column(line)).collect();
        search.keep(&search.chosen.clone(), search.grams.clone(), &lines);

        let [control, treated] = schema.effective_rows();
        let room = (control.min(treated) / 8.0).min(500.0) as usize;
        search.limit =
            (search.chosen.len() + room).min(MAX_TERMS - 1 - (kept.len() - FIRST_TERM - lines.len()));
        Ok(search)
    }

    /// Makes `lines` of `terms`, whose Gram matrices are given, the chosen terms.
    fn keep(&mut self, terms: &[Term], grams: [Array2<f64>; 2], lines: &[usize]) {
        self.chosen = lines.iter().map(|line| terms[line - FIRST_TERM].clone()).collect();
        let lines = [&[OUTCOME, INTERCEPT], lines].concat();
        self.grams = grams.map(|gram| gram.select(Axis(0), &lines).select(Axis(1), &lines));
    }

    fn pooled_gram(&self) -> Array2<f64> {
        let shares = self.design.arm_shares();
        &self.grams[0] * shares[0] + &self.grams[1] * shares[1]
    }

    /// The intercept and the chosen terms that `stage` may hold.
    fn lines(&self, stage: usize) -> impl Iterator<Item = usize> {
        let terms =
            (FIRST_TERM..).zip(&self.chosen).filter(move |(_, term)| self.design.stage(term) <= stage);
        [INTERCEPT].into_iter().chain(terms.map(|(line, _)| line))
    }

    /// The least-squares fit on the lines of `stage`, given a response's products with all lines.
    fn regress(&self, gram: &Array2<f64>, products: Array1<f64>, stage: usize) -> Result<Array1<f64>> {
        let lines: Vec<_> = [OUTCOME].into_iter().chain(self.lines(stage)).collect();
        let block = gram.select(Axis(0), &lines).select(Axis(1), &lines);
        let slopes = Cholesky::new(block.view(), SmallPivot::Drop, self.rows.monitor())?
            .solve(products.select(Axis(0), &lines).view());
        let mut form = Array1::zeros(gram.nrows());
        lines.iter().zip(slopes).for_each(|(&line, slope)| form[line] = slope);
        Ok(form)
    }

    /// Each arm's residual forms, a row for each response and a last one for the treatment.
    fn residuals(&self, stage: usize, responses: &[Vec<Array1<f64>>; 2]) -> Result<[Array2<f64>; 2]> {
        let (width, shares) = (self.grams[0].nrows(), self.design.arm_shares());
        let propensity =
            self.regress(&self.pooled_gram(), &self.grams[1].row(INTERCEPT) * shares[1], stage)?;
        let mut forms = [0, 1].map(|arm| Array2::zeros((responses[arm].len() + 1, width)));
        for (arm, (gram, forms)) in self.grams.iter().zip(&mut forms).enumerate() {
            for (index, response) in responses[arm].iter().enumerate() {
                let response = padded(response, width);
                forms.row_mut(index).assign(&(&response - self.regress(gram, gram.dot(&response), stage)?));
            }
            let mut treatment = -&propensity;
            treatment[INTERCEPT] += arm as f64;
            forms.row_mut(responses[arm].len()).assign(&(treatment * shares[arm]));
        }
        Ok(forms)
    }

    fn grow(&mut self, stage: usize, responses: &[Vec<Array1<f64>>; 2]) -> Result<()> {
        let rows: f64 = self.schema.effective_rows().iter().sum();
        let max_degree = (rows.log10() as usize + 1).max(4);
        // High powers of a column with no tails can follow a step or a wave, and no row rules them.
        let max_power =
            |variable: &Variable| match (variable.name, &self.schema.columns[variable.column()].kind) {
                (Name::Value(_), Kind::Numeric(values))
                    if values.max - values.min < 4.8 * variable.deviation =>
                {
                    (rows.powf(0.25) as usize + 2).min(12).max(max_degree)
                }
                _ => max_degree,
            };
        for _ in 0..MAX_ROUNDS {
            let candidates = Candidates::new(self.design, &self.chosen, stage, max_degree, max_power);
            if candidates.count() == 0 || self.chosen.len() >= self.limit {
                break;
            }
            let residuals = self.residuals(stage, responses)?;
            let bar = Bar::new(rows, candidates.count());
            // Exact tests cost the square of their number, which starts to matter with many rows.
            let least = if rows < 1e5 {
                usize::MAX
            } else {
                4 + self.chosen.iter().filter(|term| term.degree() > 1).count().min(8)
            };
            let shortlist = candidates.shortlist(
                self.rows,
                &self.design.with_terms(&self.chosen),
                &residuals,
                bar,
                least,
            )?;
            if !self.test(stage, &shortlist, &residuals, bar)? {
                break;
            }
        }
        Ok(())
    }

    /// Adds the terms of `shortlist` that pass their tests, and says whether any did.
    fn test(
        &mut self,
        stage: usize,
        shortlist: &[Term],
        residuals: &[Array2<f64>; 2],
        bar: Bar,
    ) -> Result<bool> {
        let mut terms = self.chosen.clone();
        let mut line_of = |term: Term| {
            let position = terms.iter().position(|known| *known == term).unwrap_or_else(|| {
                terms.push(term);
                terms.len() - 1
            });
            FIRST_TERM + position
        };
        let families: Vec<Vec<_>> =
            shortlist.iter().map(|term| term.divisors().into_iter().map(&mut line_of).collect()).collect();
        let buckets = self.schema.many_clusters.then_some(CLUSTER_BUCKETS);
        let work = residuals.clone().map(|residuals| Work::Evidence(Evidence { residuals, buckets }));
        let sums = self.rows.sum(&self.design.with_terms(&terms), work, Scope::All)?;

        let mut regressions =
            Regressions::new(&sums, residuals, self.design.arm_shares(), self.schema.effective_rows());
        for line in self.lines(stage) {
            self.rows.monitor().check()?;
            regressions.enter(line);
        }
        let mut lines: Vec<_> = (FIRST_TERM..FIRST_TERM + self.chosen.len()).collect();
        loop {
            self.rows.monitor().check()?;
            let fits = |family: &&Vec<usize>| {
                lines.len() + family.iter().filter(|line| !lines.contains(line)).count() <= self.limit
            };
            let open = families.iter().filter(fits).filter_map(|family| family.last().copied());
            let Some(best) = regressions.best(open.filter(|line| !lines.contains(line)), bar) else {
                break;
            };
            for &line in families.iter().find(|family| family.last() == Some(&best)).into_iter().flatten() {
                if !lines.contains(&line) && (line == best || !regressions.spans(line)) {
                    regressions.enter(line);
                    lines.push(line);
                }
            }
        }
        let has_grown = lines.len() > self.chosen.len();
        self.keep(&terms, sums.map(|sums| symmetric(&sums.tables[0])), &lines);
        Ok(has_grown)
    }
}
