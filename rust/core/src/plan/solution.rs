//! A model with the sums that inference needs.

use std::collections::BTreeMap;

use ndarray::{Array1, Array2, s};

use super::model::Model;
use super::ratio::Denominator;
use super::unit_effects::UnitEffects;
use crate::basis::{Design, INTERCEPT, OUTCOME, Variable, padded, unit};
use crate::cholesky::{Cholesky, SmallPivot};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::pass::dual::{Duals, Query};
use crate::pass::{Rows, Scope};

/// One link's sums at its solution.
pub struct Optimum {
    pub moments: Array1<f64>,
    pub gram: Array2<f64>,
    /// Of the leading block of `gram` that the link balances, with its penalty.
    pub factor: Cholesky,
    /// The products of the balanced regressors with each further outcome. Those are the last regressors of a
    /// combination.
    outcomes: Array2<f64>,
}

impl Optimum {
    pub fn new(moments: Array1<f64>, gram: Array2<f64>, factor: Cholesky) -> Self {
        Self { moments, gram, factor, outcomes: Array2::zeros((0, 0)) }
    }

    /// The block of `gram` that a link balances, with its penalty.
    pub fn hessian(gram: &Array2<f64>, width: usize, penalty: Option<&Array2<f64>>) -> Array2<f64> {
        let block = gram.slice(s![..width, ..width]);
        penalty.map_or_else(|| block.to_owned(), |penalty| &block + penalty)
    }

    pub fn factor(
        gram: &Array2<f64>,
        width: usize,
        penalty: Option<&Array2<f64>>,
        monitor: &Monitor,
    ) -> Result<Cholesky> {
        Cholesky::new(Self::hessian(gram, width, penalty).view(), SmallPivot::Drop, monitor)
    }

    /// The fit of a combination on the balanced terms, with weights `s·h`: by least squares, or ridge if they
    /// are soft.
    pub fn regress(&self, combination: &Array1<f64>) -> Array1<f64> {
        let width = self.factor.kept.len();
        let mut products = self.gram.slice(s![..width, ..]).dot(&combination.slice(s![..self.gram.ncols()]));
        for (row, &slope) in self.outcomes.rows().into_iter().rev().zip(combination.iter().rev()) {
            products.scaled_add(slope, &row);
        }
        padded(&self.factor.solve(products.view()), combination.len())
    }
}

pub struct Solution {
    pub model: Model,
    pub optima: Vec<Option<Optimum>>,
    /// The model's, with a regressor at the end for each further outcome.
    pub design: Design,
    /// Each outcome's regressor and variable.
    pub outcomes: Vec<(usize, Variable)>,
    /// For each outcome whose means are wanted, the later one that divides them, if any. Those come first.
    pub denominators: Vec<Option<usize>>,
    /// For each of the first outcomes, if the units' effects were taken out of it.
    pub unit_effects: Vec<UnitEffects>,
}

impl Solution {
    pub fn new(model: Model, optima: Vec<Option<Optimum>>) -> Self {
        let design = model.design().clone();
        let unit_effects = model.unit_effects.iter().cloned().collect();
        Self {
            outcomes: vec![(OUTCOME, design.variables[OUTCOME].clone())],
            denominators: vec![None],
            unit_effects,
            design,
            model,
            optima,
        }
    }

    /// Recovers the sums at a model's solution, in one pass, and another for any denominator.
    pub fn revisit(model: &Model, rows: &dyn Rows) -> Result<Self> {
        let queries = model.solved().map(|(link, solved)| model.query(link, solved.clone(), true)).collect();
        let (mut optima, penalties): (Vec<_>, _) =
            (model.coefficients.iter().map(|_| None).collect(), model.penalties());
        for ((link, _), at) in
            model.solved().zip(rows.evaluate(model.design(), Duals::new(queries), Scope::All)?)
        {
            let gram = at.gram.expect("it was asked for");
            let factor = Optimum::factor(&gram, model.width(link), penalties[link].as_ref(), rows.monitor())?;
            optima[link] = Some(Optimum::new(at.moments, gram, factor));
        }
        Self::new(model.clone(), optima).with_denominator(rows)
    }

    /// Takes up the model's denominator, if it has one. No further outcome can follow it.
    pub fn with_denominator(mut self, rows: &dyn Rows) -> Result<Self> {
        if let Some(Denominator { variable, unit_effects }) = self.model.denominator.clone() {
            self.add_outcomes(rows, &[variable])?;
            self.unit_effects.extend(unit_effects);
            self.denominators = vec![Some(1)];
        }
        Ok(self)
    }

    /// Takes up further outcomes, in one pass. The weights do not depend on them.
    pub fn add_outcomes(&mut self, rows: &dyn Rows, further: &[Variable]) -> Result<()> {
        self.denominators.extend(further.iter().map(|_| None));
        if further.is_empty() || self.model.solved().next().is_none() {
            self.outcomes.extend(further.iter().map(|outcome| (OUTCOME, outcome.clone())));
            return Ok(());
        }
        self.outcomes.extend((self.design.width()..).zip(further.iter().cloned()));
        let terms = self.design.declare(further.iter().cloned());
        self.design = self.design.extended(&terms);
        let query = |(link, solved): (usize, &Array1<f64>)| Query {
            n_moments: self.design.width(),
            ..self.model.query(link, solved.clone(), false)
        };
        let duals = Duals { outcomes: further.len(), ..Duals::new(self.model.solved().map(query).collect()) };
        for (optimum, at) in
            self.optima.iter_mut().flatten().zip(rows.evaluate(&self.design, duals, Scope::All)?)
        {
            optimum.moments = at.moments;
            optimum.outcomes = at.outcomes;
        }
        Ok(())
    }

    /// Takes one Newton step from each link's measured `moments`, with the Gram matrices at hand.
    pub fn settle(&mut self, population: &Array1<f64>, mut moments: Vec<Array1<f64>>) {
        for (link, penalty) in self.model.penalties().iter().enumerate() {
            let Some(optimum) = &mut self.optima[link] else { continue };
            let mut gaps =
                -self.model.target(link, |source| source.map_or(population, |link| &moments[link]));
            let Some(solved) = &mut self.model.coefficients[link] else { continue };
            gaps += &moments[link].slice(s![..solved.len()]);
            penalty.iter().for_each(|penalty| gaps -= &penalty.dot(solved));
            let step = optimum.factor.solve(gaps.view());
            moments[link] -= &optimum.gram.slice(s![.., ..step.len()]).dot(&step);
            optimum.moments.slice_mut(s![..moments[link].len()]).assign(&moments[link]);
            for (mean, products) in
                optimum.moments.iter_mut().rev().zip(optimum.outcomes.rows().into_iter().rev())
            {
                *mean -= products.dot(&step);
            }
            *solved += &step;
        }
    }

    pub fn solved(&self) -> impl Iterator<Item = (usize, &Optimum)> {
        self.optima.iter().enumerate().filter_map(|(link, optimum)| Some((link, optimum.as_ref()?)))
    }

    /// One outcome's means in its own units, or NaN where no weights exist.
    pub fn means(&self, outcome: usize) -> Vec<f64> {
        let (regressor, variable) = &self.outcomes[outcome];
        let of = |at: &Optimum| variable.restore(at.moments[*regressor] / self.divisor(outcome, at));
        let mean = |link: usize| self.optima[link].as_ref().map_or(f64::NAN, of);
        self.model.plan.means.iter().map(|wanted| mean(wanted.link)).collect()
    }

    fn divisor(&self, outcome: usize, at: &Optimum) -> f64 {
        self.denominators[outcome].map_or(1.0, |denominator| at.moments[self.outcomes[denominator].0])
    }

    /// How an outcome's mean at a link changes with that of its own regressor, and of any denominator's. Each
    /// slope comes with the number of its outcome.
    pub fn slopes(&self, outcome: usize, at: &Optimum) -> Vec<(usize, f64)> {
        let (regressor, variable) = &self.outcomes[outcome];
        let divisor = self.divisor(outcome, at);
        let slope = variable.deviation / divisor;
        // The quotient rule: d(z / d) = (dz − (z / d) dd) / d.
        let of_denominator = |denominator| (denominator, -slope * at.moments[*regressor] / divisor);
        [(outcome, slope)].into_iter().chain(self.denominators[outcome].map(of_denominator)).collect()
    }

    /// The combination whose mean moves as an outcome's does at a link, in that outcome's units.
    pub fn linearised(&self, outcome: usize, at: &Optimum) -> Array1<f64> {
        let mut combination = self.constant(0.0);
        for (part, slope) in self.slopes(outcome, at) {
            combination[self.outcomes[part].0] += slope;
        }
        combination
    }

    /// The combination of one regressor.
    pub fn unit(&self, regressor: usize) -> Array1<f64> {
        unit(regressor, self.design.width())
    }

    /// The combination of a constant.
    pub fn constant(&self, value: f64) -> Array1<f64> {
        self.unit(INTERCEPT) * value
    }

    /// The backward recursion. It fits `combination` at `link`, or else leaves it to the population, and
    /// hands each fit on to that link's sources. Calls `visit` with each link, its combination and its fit,
    /// and returns what comes to the population.
    pub fn unwind(
        &self,
        link: Option<usize>,
        combination: Array1<f64>,
        mut visit: impl FnMut(usize, &Array1<f64>, &Array1<f64>),
    ) -> Array1<f64> {
        // A link comes after its sources, so the last one waiting has been handed all that it will get.
        let mut waiting = BTreeMap::from([(link, combination)]);
        loop {
            let (source, combination) = waiting.pop_last().expect("every link starts from the population");
            let Some(link) = source else { return combination };
            let optimum = self.optima[link].as_ref().expect("a solved link has solved ancestors");
            let fitted = optimum.regress(&combination);
            visit(link, &combination, &fitted);
            let handed_on = if self.model.plan.is_trivial(link) { combination } else { fitted };
            for (source, share) in self.sources(link, handed_on) {
                waiting.entry(source).and_modify(|sum| *sum += &share).or_insert(share);
            }
        }
    }

    /// [`Model::sources`], in this design.
    pub fn sources(&self, link: usize, combination: Array1<f64>) -> Vec<(Option<usize>, Array1<f64>)> {
        self.model.sources(&self.design, link, combination)
    }
}
