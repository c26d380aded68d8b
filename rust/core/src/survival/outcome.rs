//! Chooses the groups, and makes the variable of their pseudo-values.

use std::sync::Arc;

use super::curves::{chance_of_follow_up, exposure_to_censoring, is_censored, mean_square, pseudo_values};
use super::hazard::Hazards;
use super::times::{Ended, Tally, raw};
use crate::basis::{self, Cell, Condition, Curve, Design, EVERYONE, Pseudo, Transform, Variable};
use crate::error::{Error, Result};
use crate::pass::Rows;
use crate::pass::pilot::PilotRows;
use crate::schema::{Censoring, Correction, Schema};
use crate::selection::{Dependence, SEARCH};

/// With more rows than this, times are rounded up to one of this many steps, so that memory stays flat.
const MOST_STEPS: u64 = 1 << 16;
/// The same where each stratum has a curve. Derived: a mean time is then off by under 1/8,000 of the horizon.
const MOST_STEPS_IN_STRATA: u64 = 1 << 12;
/// The chance of correcting for a dependence that is not there. That costs only a little precision.
const FALSE_ALARM: f64 = 0.01;
/// A group needs follow-up to the horizon. Derived: with a smaller chance of that, one row would count for
/// over 50.
const LEAST_FOLLOW_UP: f64 = 0.02;
/// The cell of the rows whose times are counted. Each section's part of it follows.
const COUNTED: usize = 1;

/// What the times show of the censoring. Each list has a share of each section.
#[derive(Clone, Default)]
pub struct FollowUp {
    /// Those who had the event by the horizon.
    pub events: Vec<f64>,
    /// Those who had a competing event by then.
    pub competing: Vec<f64>,
    /// Those who were censored before it.
    pub censored: Vec<f64>,
    /// Those in a group that is hardly followed to the horizon, and so shares the next one's curve.
    pub unfollowed: Vec<f64>,
    /// Unless there is no term, or too few rows are censored to tell.
    pub dependence: Option<Dependence>,
    /// Whether the groups are strata of the hazard of censoring.
    pub is_corrected: bool,
}

struct Survival<'a> {
    rows: &'a dyn Rows,
    schema: &'a Schema,
    time: usize,
    censoring: Censoring,
    /// It has only the cells.
    design: Design,
}

/// The outcome that stands for the times in `column`, on the rows of `everyone` that meet some `conditions`.
pub fn pseudo_outcome(
    rows: &dyn Rows,
    schema: &Schema,
    everyone: &Cell,
    conditions: &[Condition],
    column: usize,
    censoring: Censoring,
) -> Result<(Variable, FollowUp)> {
    let counted = Cell { conditions: conditions.to_vec(), ..everyone.clone() };
    let sections =
        everyone.sections.iter().map(|&section| Cell { sections: vec![section], ..counted.clone() });
    let cells = [everyone.clone(), counted.clone()].into_iter().chain(sections).collect();
    let study = Survival { rows, schema, time: column, censoring, design: Design::new(Vec::new(), cells) };

    let levels = schema.merged.as_ref().map(|merged| merged.column);
    let Censoring { event, horizon, .. } = censoring;
    let grain = study.grain(MOST_STEPS);
    let mut pseudo = Pseudo { event, horizon, grain, curves: Vec::new(), levels, strata: Vec::new() };
    let mut tallies = study.count(&pseudo)?;
    let dependence = study.stratify(&mut pseudo, &tallies)?;
    let is_corrected = !pseudo.strata.is_empty();
    if is_corrected {
        pseudo.grain = study.grain(MOST_STEPS_IN_STRATA);
        tallies = study.count(&pseudo)?;
    }
    let (variable, follow_up) = study.finish(pseudo, &tallies)?;
    Ok((variable, FollowUp { dependence, is_corrected, ..follow_up }))
}

impl Survival<'_> {
    /// A power of two keeps whole-number times as they are.
    fn grain(&self, steps: u64) -> f64 {
        if self.schema.rows > steps {
            (self.censoring.horizon / steps as f64).log2().ceil().exp2()
        } else {
            0.0
        }
    }

    /// The groups of one section, by level and then from the highest hazard down.
    fn groups_of(&self, section: usize, pseudo: &Pseudo) -> Vec<usize> {
        let levels = match &self.schema.merged {
            Some(merged) => merged.codes[section].iter().map(|&code| code as usize).collect(),
            None => vec![section],
        };
        let strata = pseudo.most_strata();
        levels.into_iter().flat_map(|level| (level * strata..(level + 1) * strata).rev()).collect()
    }

    fn count(&self, pseudo: &Pseudo) -> Result<Vec<Tally>> {
        let groups =
            (0..self.schema.sections.len()).map(|section| self.groups_of(section, pseudo).len()).sum();
        Tally::count(self.rows, &self.design, COUNTED, self.time, pseudo, groups)
    }

    fn variable(&self, pseudo: &Pseudo, curves: Vec<Curve>) -> Variable {
        Variable {
            transform: Transform::Pseudo(Arc::new(Pseudo { curves, ..pseudo.clone() })),
            ..raw(self.time)
        }
    }

    /// Tests whether censoring depends on the columns, and gives `pseudo` strata if it should have them.
    fn stratify(&self, pseudo: &mut Pseudo, tallies: &[Tally]) -> Result<Option<Dependence>> {
        let Censoring { horizon, correction, .. } = self.censoring;
        if tallies.iter().all(|tally| chance_of_follow_up(&tally.steps(), horizon) == 1.0) {
            return Ok(None);
        }
        let exposures = tallies.iter().map(|tally| exposure_to_censoring(&tally.steps(), horizon)).collect();
        let variables = basis::variables(self.schema, self.variable(pseudo, exposures));
        let mut design = Design::new(variables, self.design.cells.to_vec());
        let censored =
            design.declare([self.variable(pseudo, vec![is_censored(horizon); tallies.len()])]).remove(0);
        let cells: Vec<_> = (COUNTED + 1..design.cells.len()).collect();

        let size = SEARCH.pilot_rows(self.schema.rows, self.schema.columns.len(), 1.0);
        let (dependence, strata) =
            PilotRows::draw(self.rows, self.schema, &design, size)?.visit(self.rows, |pilot| {
                let hazards = Hazards::new(pilot, &design, &censored, &cells)?;
                let dependence = hazards.dependence()?;
                let is_clear = dependence.as_ref().is_some_and(|found| found.p_value < FALSE_ALARM);
                let is_wanted =
                    correction == Correction::Dependent || (correction == Correction::Auto && is_clear);
                let scale_up = (self.schema.rows as f64 / size).max(1.0);
                Ok((dependence, if is_wanted { hazards.strata(scale_up)? } else { Vec::new() }))
            })?;
        pseudo.strata = strata;
        Ok(dependence)
    }

    /// Joins each of some groups that lacks follow-up to the next, or at the end to the one before.
    fn joined(&self, groups: &[usize], tallies: &[Tally]) -> Vec<(Vec<usize>, Tally)> {
        let mut runs = Vec::<(Vec<usize>, Tally)>::new();
        for &group in groups {
            if runs.last().is_none_or(|(_, tally)| self.is_followed(tally)) {
                runs.push(Default::default());
            }
            let (members, tally) = runs.last_mut().expect("there is one");
            members.push(group);
            tally.merge(&tallies[group]);
        }
        if let [.., before, last] = &mut runs[..]
            && !self.is_followed(&last.1)
        {
            before.0.append(&mut last.0);
            before.1.merge(&last.1);
            runs.pop();
        }
        runs
    }

    fn is_followed(&self, tally: &Tally) -> bool {
        tally.mass() > 0.0 && chance_of_follow_up(&tally.steps(), self.censoring.horizon) >= LEAST_FOLLOW_UP
    }

    fn finish(&self, pseudo: Pseudo, tallies: &[Tally]) -> Result<(Variable, FollowUp)> {
        let Censoring { horizon, measure, .. } = self.censoring;
        let all: f64 = tallies.iter().map(Tally::mass).sum();
        let mut curves = vec![Curve::default(); tallies.len()];
        let mut mean = 0.0;
        let mut square = 0.0;
        let mut follow_up = FollowUp::default();
        for &section in &self.design.cells[EVERYONE].sections {
            let groups = self.groups_of(section, &pseudo);
            for (members, tally) in self.joined(&groups, tallies) {
                let steps = tally.steps();
                let (estimate, curve) = pseudo_values(&steps, horizon, measure);
                mean += tally.mass() / all * estimate;
                square += tally.mass() / all * mean_square(&steps, &curve);
                members.into_iter().for_each(|group| curves[group] = curve.clone());
            }
            self.describe(&groups.iter().map(|&group| &tallies[group]).collect::<Vec<_>>(), &mut follow_up);
        }
        let variance = square - mean * mean;
        if variance <= f64::EPSILON.sqrt() * square {
            return Err(Error::Invalid(
                "nobody, or everybody alike, has the event by the horizon. Choose another horizon".into(),
            ));
        }
        Ok((
            Variable { centre: mean, deviation: variance.sqrt(), ..self.variable(&pseudo, curves) },
            follow_up,
        ))
    }

    /// Adds the shares of one section, which has these groups.
    fn describe(&self, groups: &[&Tally], follow_up: &mut FollowUp) {
        let horizon = self.censoring.horizon;
        let mass = groups.iter().map(|tally| tally.mass()).sum::<f64>().max(f64::MIN_POSITIVE);
        let share =
            |part: &dyn Fn(f64, Ended) -> f64| groups.iter().map(|tally| tally.sum(part)).sum::<f64>() / mass;
        follow_up.events.push(share(&|time, ended| f64::from(time <= horizon) * ended.events));
        follow_up.competing.push(share(&|time, ended| f64::from(time <= horizon) * ended.competing));
        follow_up.censored.push(share(&|time, ended| f64::from(time < horizon) * ended.censored));
        let unfollowed = groups.iter().filter(|tally| !self.is_followed(tally));
        follow_up.unfollowed.push(unfollowed.map(|tally| tally.mass()).sum::<f64>() / mass);
    }
}
