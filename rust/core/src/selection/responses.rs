//! What a basis must explain: each fit along each chain, and what sets the cells apart.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use ndarray::{Array1, Array2, Axis, stack};

use crate::basis::{EVERYONE, INTERCEPT, unit};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::pass::search::Residuals;
use crate::plan::{Grams, Plan, Regression};

/// What is left of one response in one cell, after the terms of one stage.
#[derive(Clone)]
pub struct Residual {
    pub cell: usize,
    pub stage: usize,
    /// Residuals of one family are the same fit in different cells, and pool their evidence.
    pub family: usize,
    pub combination: Array1<f64>,
    /// `Σ s e²`
    pub squares: f64,
}

/// What the weights must undo, as a response over everyone.
#[derive(Clone, Copy, PartialEq)]
pub enum Exposure {
    /// The indicator of a cell.
    Cell(usize),
    /// The regressor of the dose, and its column. No term in the dose may explain it.
    Dose(usize, usize),
}

impl Exposure {
    pub fn all(plan: &Plan, grams: &Grams) -> Vec<Self> {
        let design = &grams.design;
        let mut all = Vec::new();
        for cell in plan
            .links
            .iter()
            .map(|link| link.cell)
            .filter(|&cell| !design.cells[cell].holds(&design.cells[EVERYONE]))
        {
            all.extend((!all.contains(&Self::Cell(cell))).then_some(Self::Cell(cell)));
        }
        // Of two arms, each one's indicator says what the other's does.
        if design.cells[EVERYONE].sections.len() == 2 && !all.is_empty() {
            all.remove(0);
        }
        let dose = plan.dose().and_then(|column| {
            let (regressor, _) =
                design.regressors().find(|(_, term)| design.is_plain(term) && design.uses(term, column))?;
            Some(Self::Dose(regressor, column))
        });
        all.extend(dose);
        all
    }

    /// Its products with every regressor, and its mean square.
    pub fn sums(self, grams: &Grams) -> (Array1<f64>, f64) {
        match self {
            Self::Cell(cell) => {
                let share = grams.design.cells[cell].size.mass / grams.design.cells[EVERYONE].size.mass;
                (&grams.cells[cell].row(INTERCEPT) * share, share)
            }
            Self::Dose(regressor, _) => (
                grams.cells[EVERYONE].row(regressor).to_owned(),
                grams.cells[EVERYONE][[regressor, regressor]],
            ),
        }
    }

    pub fn admits(self, grams: &Grams, regressor: usize) -> bool {
        !matches!(self, Self::Dose(_, column) if grams.design.uses(grams.term(regressor), column))
    }
}

/// The residuals of the backward recursion of every mean and outcome, under the sampling weights.
pub fn residuals(plan: &Plan, grams: &Grams, monitor: &Monitor) -> Result<Vec<Residual>> {
    let mut regressions = BTreeMap::new();
    let mut families = BTreeMap::new();
    let mut all = Vec::new();
    let mut seen = Vec::new();
    for (outcome, mean) in grams
        .outcomes()
        .into_iter()
        .flat_map(|regressor| plan.means.iter().map(move |mean| (regressor, mean)))
    {
        let mut response = unit(outcome, grams.design.width());
        let mut path = Vec::new();
        for link in plan.chain(mean.link).filter(|&link| !plan.is_trivial(link)).map(|link| &plan.links[link])
        {
            let cell = link.cell;
            let stage = link.stage;
            let gram = &grams.cells[link.cell];
            let regression = match regressions.entry((cell, stage)) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(place) => {
                    place.insert(Regression::new(gram, &grams.regressors(stage), monitor)?)
                }
            };
            let fitted = regression.fit(gram.dot(&response).view());
            path.push((cell, stage));
            if !seen.contains(&(outcome, path.clone())) {
                seen.push((outcome, path.clone()));
                let stages: Vec<_> = path.iter().map(|&(_, stage)| stage).collect();
                let count = families.len();
                let family = *families.entry((outcome, stages)).or_insert(count);
                let combination = &response - &fitted;
                all.push(Residual {
                    cell,
                    stage,
                    family,
                    squares: gram.dot(&combination).dot(&combination),
                    combination,
                });
            }
            response = fitted;
        }
    }
    Ok(all)
}

/// `residuals` for a pass, followed by what the terms of `stage` leave of each exposure.
pub fn for_pass(
    residuals: &[Residual],
    exposures: &[Exposure],
    stage: usize,
    grams: &Grams,
    monitor: &Monitor,
) -> Result<Residuals> {
    let mut all = Residuals {
        cells: Vec::new(),
        indicators: vec![None; residuals.len()],
        combinations: Array2::zeros((0, 0)),
    };
    let mut combinations: Vec<_> = residuals.iter().map(|residual| residual.combination.clone()).collect();
    for &exposure in exposures {
        let regressors: Vec<_> = grams
            .regressors(stage)
            .into_iter()
            .filter(|&regressor| exposure.admits(grams, regressor))
            .collect();
        let mut combination = -Regression::new(&grams.cells[EVERYONE], &regressors, monitor)?
            .fit(exposure.sums(grams).0.view());
        if let Exposure::Dose(regressor, _) = exposure {
            combination[regressor] += 1.0;
        }
        all.indicators.push(if let Exposure::Cell(cell) = exposure { Some(cell) } else { None });
        combinations.push(combination);
    }
    all.cells =
        residuals.iter().map(|residual| residual.cell).chain(exposures.iter().map(|_| EVERYONE)).collect();
    all.combinations =
        stack(Axis(0), &combinations.iter().map(|combination| combination.view()).collect::<Vec<_>>())
            .expect("combinations are alike");
    Ok(all)
}
