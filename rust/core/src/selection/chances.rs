//! Each row's chance of being in each arm, given its covariates: ridge logistic regression, and trees on top.

use std::sync::Arc;

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};

use super::automatic::starting_design;
use super::binned::BinnedPilot;
use super::direction::{Direction, declare_learned, empty_learner};
use super::learned::Learning;
use super::search::independent_regressors;
use super::settings::SEARCH;
use super::transforms::for_shapes;
use crate::basis::{Design, EVERYONE, FIRST_TERM, Function};
use crate::error::Result;
use crate::pass::pilot::{Pilot, PilotRows};
use crate::pass::score::{Factor, Inflation, Keep, Piece, Scores};
use crate::pass::{Pass, Rows, Work};
use crate::plan::{Grams, Plan};
use crate::schema::Schema;

/// The log-odds of each arm against the rest. They are functions of a row's covariates and cluster alone.
#[derive(Deserialize, Serialize)]
pub struct Chances {
    design: Design,
    /// For each arm, a combination of the design's terms.
    log_odds: Array2<f64>,
}

impl Chances {
    /// `plan` has a link for each arm, and `design` holds only covariates. `None` if none of those varies.
    pub(crate) fn learn(
        rows: &dyn Rows,
        schema: &Schema,
        plan: &Plan,
        design: &Design,
    ) -> Result<Option<Self>> {
        let size = SEARCH.pilot_rows(schema.rows, schema.columns.len(), SEARCH.pilot.times_for_trees);
        let pilot = PilotRows::draw(rows, schema, design, size)?;
        let mut design = for_shapes(rows, schema, design, &pilot)?;
        design.learner = Arc::new(empty_learner(schema, plan, &design));
        if design.learner.inputs.is_empty() {
            return Ok(None);
        }
        pilot.visit(rows, |pilot| Self::of_pilot(pilot, schema, plan, &design, size).map(Some))
    }

    fn of_pilot(pilot: &Pilot, schema: &Schema, plan: &Plan, design: &Design, size: f64) -> Result<Self> {
        let grams = Grams::new(pilot, starting_design(pilot, schema, plan, design, &[])?)?;
        let grams = grams.select(&independent_regressors(&grams, pilot)?);
        let arms = plan.links.len();
        // Of two arms, each one's log-odds are the other's negative.
        let first = usize::from(arms == 2);
        let mut directions = Vec::new();
        for link in &plan.links[first..] {
            let mut direction = Direction::new(&grams, link.cell, 0, plan, pilot.monitor())?;
            direction.refit_with_own_ridge(pilot, &grams)?;
            directions.push(direction);
        }
        let binned = BinnedPilot::new(pilot, schema, &grams.design, size, None)?;
        let (mut design, predictors) =
            Learning::new(pilot, schema, plan, grams, binned).chances(directions)?;
        design = design.with_terms([]).with_cells([design.cells[EVERYONE].clone()]);
        let mut log_odds = Array2::zeros((arms, FIRST_TERM + 2 * predictors.len()));
        for (arm, predictor) in (first..).zip(predictors) {
            let parts = [Function::Start, Function::Trees].map(|function| (function, 0.0, 1.0));
            let regressor = design.width();
            let terms = declare_learned(&mut design, schema, predictor, &parts);
            design = design.extended(&terms);
            (regressor..design.width()).for_each(|part| log_odds[[arm, part]] = 1.0);
        }
        if arms == 2 {
            let negative: Array1<f64> = -&log_odds.row(1);
            log_odds.row_mut(0).assign(&negative);
        }
        Ok(Self { design, log_odds })
    }

    /// A pass that leaves each row's log-odds in [`Sums::records`](crate::Sums::records).
    pub fn pass(self) -> Pass {
        let outputs = self.log_odds.len_of(Axis(0));
        let piece = Piece {
            factor: Factor::Base(EVERYONE),
            outputs: (0..outputs).collect(),
            combinations: self.log_odds,
        };
        let work = Work::Scores(Scores {
            links: Vec::new(),
            inflation: Inflation::HC3,
            pieces: vec![piece],
            unit_pieces: Vec::new(),
            multipliers: Vec::new(),
            outputs,
            keep: Keep::Unweighted,
            stratum_scales: Vec::new(),
            dealing: None,
        });
        Pass { design: self.design, work }
    }
}
