//! A plan with its basis, and the coefficients that solve its links.

use std::sync::Arc;

use ndarray::{Array1, Array2, s};
use serde::{Deserialize, Serialize};

use super::basis::Basis;
use super::links::{Mean, Plan};
use super::prior::Prior;
use super::ratio::Denominator;
use super::transfer::{Builder, Transfer};
use super::unit_effects::UnitEffects;
use super::view::View;
use crate::basis::{Cell, Design, FIRST_TERM, Learner, Name, OUTCOME, Variable};
use crate::distance::Distance;
use crate::error::Result;
use crate::pass::Rows;
use crate::pass::score::{Leverage, Solved};

/// How residuals enter the variance.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Variance {
    /// As they are, as in the paper.
    Hc0,
    /// Divided by one minus their leverage.
    Hc3,
    /// Inflated less than that, by the leverage of their row or cluster, with degrees of freedom to match.
    Adjusted,
}

/// How one link finds its weights.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
pub struct Weighting {
    /// What keeps them near to uniform.
    pub distance: Distance,
    /// What multiplies the prior's precision to give the penalty. With 0 the balance is exact.
    pub softness: f64,
}

/// The least from which a fit's weights can be made again. Saved results hold it as JSON.
#[derive(Clone, Deserialize, Serialize)]
pub struct Model {
    pub(crate) basis: Basis,
    pub(crate) plan: Plan,
    /// For each link.
    pub(crate) views: Vec<View>,
    #[serde(default)]
    pub(crate) transfers: Vec<Vec<Transfer>>,
    pub(crate) weightings: Vec<Weighting>,
    /// For each link, unless it has no solution.
    pub(crate) coefficients: Vec<Option<Array1<f64>>>,
    pub(crate) prior: Option<Prior>,
    pub(crate) variance: Variance,
    /// Whether a link on the population's own cell has only its departure from the sampling weights inflated
    /// for leverage. A shifted mean is compared with the plain mean of the same rows, which no fit inflates.
    #[serde(default)]
    pub(crate) inflates_departure: bool,
    /// The number of clusters, or else of people, in each stratum.
    pub(crate) strata: Vec<f64>,
    /// The number of clusters, or a number past which it does not matter.
    pub(crate) clusters: usize,
    /// If each unit's effect has been taken out of the outcome.
    #[serde(default)]
    pub(crate) unit_effects: Option<UnitEffects>,
    /// If each mean is a ratio.
    #[serde(default)]
    pub(crate) denominator: Option<Denominator>,
    /// The regressors whose moments every link must give, though none balances them.
    #[serde(skip)]
    pub(crate) n_measured: usize,
}

impl Model {
    /// Models from before there were second parents have no list of them.
    pub(crate) fn transfers(&self, link: usize) -> &[Transfer] {
        self.transfers.get(link).map_or(&[], Vec::as_slice)
    }

    /// Gives each link of the plan its view and its transfers, with no weights as yet.
    pub(crate) fn unsolved(mut self, rows: &dyn Rows, distance: Distance) -> Result<Self> {
        let links = &self.plan.links;
        let design = &mut self.basis.design;
        design.second_order = Arc::default();
        self.views.clear();
        for (index, link) in links.iter().enumerate() {
            let alike = links.iter().filter(|other| other.view == link.view);
            let width = self.basis.widths[alike.map(|other| other.stage).max().unwrap_or(0)];
            let earlier = links[..index].iter().position(|other| other.view == link.view);
            self.views.push(
                earlier
                    .map_or_else(|| View::new(design, width, &link.view), |other| self.views[other].clone()),
            );
        }
        let mut builder = Builder::new(rows, &self.plan, &mut self.basis)?;
        let transfers = self.views.iter().enumerate().map(|(link, view)| builder.transfers(link, view));
        self.transfers = transfers.collect::<Result<_>>()?;
        self.inflates_departure = self.plan.dose().is_some();
        self.weightings = vec![Weighting { distance, softness: 0.0 }; links.len()];
        self.coefficients = vec![None; links.len()];
        Ok(self)
    }

    /// The terms after the intercept, each with the stage at which it enters.
    pub fn terms(&self) -> Vec<(usize, Vec<Name>)> {
        self.basis.staged().iter().map(|staged| (staged.stage, self.design().names(&staged.term))).collect()
    }

    /// What makes its learned columns.
    pub fn learner(&self) -> &Learner {
        &self.design().learner
    }

    /// Whether its weights have the second-order correction.
    pub fn is_corrected(&self) -> bool {
        !self.design().second_order.rounds.is_empty()
    }

    /// How each link finds its weights.
    pub fn weightings(&self) -> &[Weighting] {
        &self.weightings
    }

    /// The prior's variance for each of [`Model::terms`], if any link is soft.
    pub fn ratios(&self) -> Option<&[f64]> {
        self.prior.as_ref().map(|prior| &prior.ratios[FIRST_TERM..])
    }

    /// The model of some of the means, with only the links that they need, and the numbers that those had.
    pub fn select(&self, means: &[usize]) -> (Self, Vec<usize>) {
        let mut kept: Vec<_> =
            means.iter().flat_map(|&mean| self.plan.ancestors(self.plan.means[mean].link)).collect();
        kept.sort_unstable();
        kept.dedup();
        let place = |link: usize| kept.partition_point(|&other| other < link);
        let link = |&index: &usize| {
            let mut link = self.plan.links[index].clone();
            link.parent = link.parent.map(place);
            link.second.iter_mut().for_each(|second| second.link = second.link.map(place));
            link
        };
        let transfer = |old: &Transfer| Transfer { source: old.source.map(place), ..*old };
        let mean = |&index: &usize| {
            let old = self.plan.means[index];
            Mean { link: place(old.link), baseline: old.baseline.map(place), ..old }
        };
        let mut model = Self {
            plan: Plan {
                links: kept.iter().map(link).collect(),
                means: means.iter().map(mean).collect(),
                ..self.plan
            },
            views: kept.iter().map(|&link| self.views[link].clone()).collect(),
            transfers: kept.iter().map(|&link| self.transfers(link).iter().map(transfer).collect()).collect(),
            weightings: kept.iter().map(|&link| self.weightings[link]).collect(),
            coefficients: kept.iter().map(|&link| self.coefficients[link].clone()).collect(),
            unit_effects: self.unit_effects.as_ref().map(|effects| effects.select(means)),
            ..self.clone()
        };
        model.basis.design.second_order = Arc::new(self.design().second_order.select(&kept));
        if let Some(Denominator { unit_effects: Some(effects), .. }) = &mut model.denominator {
            *effects = effects.select(means);
        }
        (model, kept)
    }

    /// The model as it was solved before any second-order correction.
    pub(crate) fn uncorrected(&self) -> Self {
        let mut model = self.clone();
        let second_order = std::mem::take(&mut model.basis.design.second_order);
        for (coefficients, link) in model.coefficients.iter_mut().zip(&second_order.links) {
            link.iter().for_each(|link| *coefficients = Some(link.coefficients.clone()));
        }
        model
    }

    pub(crate) fn design(&self) -> &Design {
        &self.basis.design
    }

    pub(crate) fn variable_named(&self, name: Name) -> Option<&Variable> {
        self.design().variables.iter().find(|variable| variable.name == name)
    }

    pub(crate) fn cell(&self, link: usize) -> &Cell {
        &self.design().cells[self.plan.links[link].cell]
    }

    /// The links that have a solution, with their numbers.
    pub(crate) fn solved(&self) -> impl Iterator<Item = (usize, &Array1<f64>)> {
        self.coefficients.iter().enumerate().filter_map(|(link, solved)| Some((link, solved.as_ref()?)))
    }

    /// Each link that has a solution, as a pass takes it, with no leverage.
    pub(crate) fn solved_links(&self) -> Vec<Option<Solved>> {
        let solved = |(link, coefficients): (usize, &Option<_>)| {
            let cell = self.plan.links[link].cell;
            Some(Solved {
                cell,
                distance: self.weightings[link].distance,
                coefficients: coefficients.clone()?,
                leverage: Leverage::None,
                inflates_departure: self.inflates_departure && cell == self.plan.population,
                n_moments: 0,
                correction: self.design().second_order.of(link),
            })
        };
        self.coefficients.iter().enumerate().map(solved).collect()
    }

    /// The regressors that a link balances.
    pub(crate) fn width(&self, link: usize) -> usize {
        self.basis.widths[self.plan.links[link].stage]
    }

    /// For each soft link, the matrix `Λ` for which `½ cᵀΛc` comes off its dual.
    pub(crate) fn penalties(&self) -> Vec<Option<Array2<f64>>> {
        let precision = self.prior.as_ref().map(|prior| prior.precision(self.design()));
        let penalty = |(link, weighting): (usize, &Weighting)| {
            let precision = precision.as_ref().filter(|_| weighting.softness > 0.0)?;
            Some(&precision.slice(s![..self.width(link), ..self.width(link)]) * weighting.softness)
        };
        self.weightings.iter().enumerate().map(penalty).collect()
    }

    /// The outcome, with any unit's effect left in.
    pub(crate) fn measured_outcome(&self) -> &Variable {
        self.unit_effects.as_ref().map_or(&self.design().variables[OUTCOME], |effects| &effects.measured)
    }

    /// A mean in the outcome's units.
    pub(crate) fn restore(&self, standardised: f64) -> f64 {
        self.design().variables[OUTCOME].restore(standardised)
    }

    pub(crate) fn outcome_deviation(&self) -> f64 {
        self.design().variables[OUTCOME].deviation
    }
}
