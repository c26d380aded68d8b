//! Gives a solved model its second-order correction, and solves it again.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use crate::basis::{CorrectedLink, Divisions, Round, SecondOrder, SlotSums};
use crate::error::Result;
use crate::pass::pilot::{Pilot, PilotRows};
use crate::pass::{Rows, Scope, Work};
use crate::plan::Model;
use crate::schema::Schema;
use crate::selection::{SEARCH, divisions};
use crate::solver::Attempt;

/// Corrects `attempt`, if its basis calls for that and the corrected links all have weights. It also says
/// whether it was given up for want of those.
///
/// It takes the neighbourhoods of an `inherited` model, so that a mean which the two share is the same. Others
/// are made on the search's `pilot`, which is drawn again if the basis comes from an earlier search.
pub fn corrected(
    rows: &dyn Rows,
    schema: &Schema,
    attempt: Attempt,
    inherited: Option<&Model>,
    pilot: Option<&PilotRows>,
) -> Result<(Attempt, bool)> {
    let design = attempt.model.design();
    let effective_rows =
        (0..attempt.model.plan.links.len()).filter_map(|link| effective_rows(&attempt, link));
    let Some(fewest) = effective_rows.reduce(f64::min).filter(|_| design.learner.wants_correction) else {
        return Ok((attempt, false));
    };
    let divide = |pilot: &Pilot| divisions(pilot, schema, design, fewest);
    let rounds = match (inherited, pilot) {
        (Some(model), _) => {
            model.design().second_order.rounds.iter().map(|round| round.divisions.clone()).collect()
        }
        (_, Some(pilot)) => pilot.visit(rows, divide)?,
        _ => {
            let size = SEARCH.pilot_rows(schema.rows, schema.columns.len(), 1.0);
            PilotRows::draw(rows, schema, design, size)?.visit(rows, divide)?
        }
    };
    if rounds.is_empty() {
        return Ok((attempt, false));
    }
    let mut model = attempt.model.clone();
    model.basis.design.second_order = Arc::new(before_any_round(&attempt));
    for divisions in rounds {
        add_round(rows, &mut model, divisions)?;
    }
    let mut again = attempt.corrected(rows, model.basis.design.second_order)?;
    if again.model.solved().count() < attempt.model.solved().count() {
        return Ok((attempt, true));
    }
    again.system.follow(attempt.system);
    Ok((again, false))
}

/// Of a link that has weights of its own.
fn effective_rows(attempt: &Attempt, link: usize) -> Option<f64> {
    attempt.system.calibrations[link].effective_rows().filter(|_| !attempt.model.plan.is_trivial(link))
}

fn before_any_round(attempt: &Attempt) -> SecondOrder {
    let model = &attempt.model;
    let first = |link: usize| {
        let coefficients = model.coefficients[link].clone()?;
        let mut digest = DefaultHasher::new();
        model.plan.links[link].cell.hash(&mut digest);
        coefficients.iter().for_each(|coefficient| coefficient.to_bits().hash(&mut digest));
        Some(CorrectedLink {
            key: digest.finish(),
            cell: model.plan.links[link].cell,
            mass: model.cell(link).size.mass,
            distance: model.weightings[link].distance,
            coefficients,
            ridge: SEARCH.neighbours.ridge / effective_rows(attempt, link)?,
            excesses: Vec::new(),
        })
    };
    let population = model.plan.population;
    SecondOrder {
        population: (population, model.design().cells[population].size.mass),
        rounds: Vec::new(),
        links: (0..model.plan.links.len()).map(first).collect(),
    }
}

/// Sums the weights in each neighbourhood, in one pass.
fn add_round(rows: &dyn Rows, model: &mut Model, divisions: Arc<Divisions>) -> Result<()> {
    let design = &mut model.basis.design;
    let key = divisions.key;
    let shape = (1, divisions.starts().pop().unwrap_or(0));
    Arc::make_mut(&mut design.second_order).rounds.push(Round { divisions, population: Arc::default() });
    let mut sums = rows.sum(design, Work::Neighbours, Scope::All)?;

    let second_order = Arc::make_mut(&mut design.second_order);
    let population = sums.take(0, shape);
    let round = second_order.rounds.last_mut().expect("it was just added");
    round.population = Arc::new(SlotSums::of(population.iter().copied()));
    for (table, link) in (1..).zip(&mut second_order.links) {
        let Some(link) = link else { continue };
        link.excesses.push(Arc::new(SlotSums::of(sums.take(table, shape) - &population)));
        link.key = link.key.rotate_left(1) ^ key;
    }
    Ok(())
}
