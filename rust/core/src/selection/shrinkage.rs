//! How large the outcome's coefficients are, by empirical Bayes.
//!
//! Each unit's coefficients are normal about zero, with a variance of its own that is drawn toward
//! that of its kind. That is Student's prior, so a unit with clear evidence is hardly shrunk at all.
//! The variances come from MacKay's (1992) fixed point, over all the cells together.

use std::collections::HashMap;

use ndarray::{Array1, Array2, Axis};

use super::softness::SOFT;
use crate::basis::{FIRST_TERM, Name, Term, Variable, unit};
use crate::error::Result;
use crate::monitor::Monitor;
use crate::plan::{Grams, Plan, Regression, Trends, Unit, units};
use crate::schema::{Role, Schema};

/// The least variance of the noise. Derived: with less, a penalty would be lost beside the pivot at which a
/// term counts as dependent, and a level that an arm lacks would then have no weights.
const LEAST_NOISE: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Levels,
    Quantity,
    /// A column whose asinh is there to stand for it.
    Tail,
    Diffuse,
}

struct Member {
    unit: Unit,
    kind: Kind,
    /// The square of a standardised regressor's coefficient, when its indicator's is 1.
    scale: f64,
}

/// The ridge regression of one response in one cell.
struct Ridge {
    slopes: Array1<f64>,
    /// For each member, how many of its coefficients the data determine.
    determined: Vec<f64>,
    /// The sum of squared residuals, and its degrees of freedom.
    residuals: (f64, f64),
}

fn ridge(
    grams: &Grams,
    cell: usize,
    regressors: &[usize],
    penalties: &[(&Unit, f64)],
    response: &Array1<f64>,
    monitor: &Monitor,
) -> Result<Ridge> {
    let gram = &grams.cells[cell];
    let rows = grams.design.cells[cell].size.effective;
    let mut ridged = gram.clone();
    for (unit, ratio) in penalties {
        unit.add_precision((ratio * rows).recip(), &mut ridged);
    }
    let regression = Regression::new(&ridged, regressors, monitor)?;
    let slopes = regression.fit(gram.dot(response).view());
    let root = regression.factor.inverse(monitor)?;
    let mut columns = Array2::zeros((gram.nrows(), root.nrows()));
    regressors
        .iter()
        .zip(root.axis_iter(Axis(1)).skip(1))
        .for_each(|(&regressor, column)| columns.row_mut(regressor).assign(&column));
    let determined = |(unit, ratio): &(&Unit, f64)| {
        // MacKay's count is the size less `tr(precision · inverse)`, and the inverse is `columns · columnsᵀ`.
        let mut own = Array2::zeros((unit.regressors.len(), root.nrows()));
        for (mut row, &(regressor, jump)) in own.rows_mut().into_iter().zip(&unit.regressors) {
            row.scaled_add(jump, &columns.row(regressor));
        }
        let trace = own.pow2().sum() - unit.free.dot(&own).pow2().sum();
        (unit.regressors.len() as f64 - trace / (ratio * rows)).max(0.0)
    };
    let determined: Vec<_> = penalties.iter().map(determined).collect();
    let rest = response - &slopes;
    let freedom = (rows - 1.0 - determined.iter().sum::<f64>()).max(1.0);
    Ok(Ridge { slopes, determined, residuals: (rows * gram.dot(&rest).dot(&rest).max(0.0), freedom) })
}

fn noise(fits: &[Ridge]) -> f64 {
    let (squares, freedom) =
        fits.iter().fold((0.0, 0.0), |all, fit| (all.0 + fit.residuals.0, all.1 + fit.residuals.1));
    (squares / freedom).max(LEAST_NOISE)
}

/// The cells of the links of one stage, with rows.
fn cells(plan: &Plan, grams: &Grams, stage: usize) -> Vec<usize> {
    let is_used = |&cell: &usize| plan.links.iter().any(|link| (link.cell, link.stage) == (cell, stage));
    (0..grams.cells.len()).filter(is_used).filter(|&cell| !grams.design.cells[cell].is_empty()).collect()
}

fn members(schema: &Schema, grams: &Grams, trends: &Trends, stage: usize) -> Vec<Member> {
    let design = &grams.design;
    let member = |unit: Unit| {
        let term = grams.term(unit.regressors[0].0);
        let (kind, scale) = match design.variable(term) {
            Some(linear)
                if linear.is_plain()
                    && !matches!(schema.role(linear.column()), Some(Role::Covariate | Role::Derived)) =>
            {
                (Kind::Diffuse, 1.0)
            }
            Some(_) if unit.is_category() => (Kind::Levels, 1.0),
            Some(linear) if linear.two_valued => {
                let jump = linear
                    .column()
                    .and_then(|column| schema.columns[column].summary())
                    .filter(|_| linear.is_plain())
                    .map_or(1.0, |x| x.max - x.min);
                // The difference of two levels has twice the variance of each.
                (Kind::Levels, 2.0 * (linear.deviation / jump).powi(2))
            }
            Some(&Variable { name: Name::Value(column), .. })
                if design.find(&[Name::Asinh(column)]).is_some() =>
            {
                (Kind::Tail, 1.0)
            }
            _ => (Kind::Quantity, 1.0),
        };
        Member { unit, kind, scale }
    };
    units(design, grams.regressors(stage).into_iter(), trends).into_iter().map(member).collect()
}

/// Each member's ratio for one response, and the response's mean coefficients over the cells.
fn learn(
    grams: &Grams,
    cells: &[usize],
    regressors: &[usize],
    members: &[Member],
    response: &Array1<f64>,
    monitor: &Monitor,
) -> Result<(Vec<f64>, Array1<f64>)> {
    let count =
        |kinds: &[Kind]| members.iter().filter(|member| kinds.contains(&member.kind)).count().max(1) as f64;
    let quantities = count(&[Kind::Quantity, Kind::Tail]);
    let diffuse = SOFT.diffuse / count(&[Kind::Diffuse]);
    let guess = |kind: Kind| match kind {
        Kind::Levels => SOFT.levels,
        Kind::Quantity | Kind::Tail => SOFT.quantities / quantities,
        Kind::Diffuse => diffuse,
    };
    let (mut own, mut kinds): (Vec<_>, Vec<_>) =
        members.iter().map(|member| (guess(member.kind), guess(member.kind))).unzip();
    let mut slopes = Array1::zeros(response.len());
    for _ in 0..SOFT.rounds {
        let penalties: Vec<_> =
            members.iter().zip(&own).map(|(member, ratio)| (&member.unit, ratio * member.scale)).collect();
        let fits = cells
            .iter()
            .map(|&cell| ridge(grams, cell, regressors, &penalties, response, monitor))
            .collect::<Result<Vec<_>>>()?;
        let noise = noise(&fits);
        let found = |(index, member): (usize, &Member)| {
            let squares: f64 = fits.iter().map(|fit| member.unit.size(&fit.slopes)).sum();
            (squares / (noise * member.scale), fits.iter().map(|fit| fit.determined[index]).sum::<f64>())
        };
        let found: Vec<_> = members.iter().enumerate().map(found).collect();
        for kind in [Kind::Levels, Kind::Quantity, Kind::Tail] {
            let alike = || (0..members.len()).filter(|&index| members[index].kind == kind);
            let (squares, count) = alike().fold((guess(kind), 1.0), |all, i| {
                (all.0 + found[i].0 * kinds[i] / own[i], all.1 + found[i].1)
            });
            for index in alike() {
                kinds[index] = squares / count;
                own[index] = (found[index].0 + SOFT.prior_freedom * kinds[index])
                    / (found[index].1 + SOFT.prior_freedom);
            }
        }
        for index in (0..members.len()).filter(|&index| members[index].kind == Kind::Diffuse) {
            own[index] = diffuse + found[index].0;
        }
        slopes = fits.iter().fold(Array1::zeros(response.len()), |sum, fit| sum + &fit.slopes);
    }
    Ok((members.iter().zip(own).map(|(member, ratio)| ratio * member.scale).collect(), slopes))
}

/// Each term's prior variance over the noise's: the largest that any outcome, or its mediators, call for.
pub fn estimate_ratios(
    schema: &Schema,
    plan: &Plan,
    grams: &Grams,
    trends: &Trends,
    monitor: &Monitor,
) -> Result<HashMap<Term, f64>> {
    let mut ratios = HashMap::new();
    for outcome in grams.outcomes() {
        let mut response = unit(outcome, grams.design.width());
        for stage in [schema.last_stage(), 0] {
            let members = members(schema, grams, trends, stage);
            let regressors = grams.regressors(stage);
            let (found, slopes) =
                learn(grams, &cells(plan, grams, stage), &regressors, &members, &response, monitor)?;
            for (member, ratio) in members.iter().zip(found) {
                for &(regressor, _) in &member.unit.regressors {
                    ratios
                        .entry(grams.term(regressor).clone())
                        .and_modify(|known: &mut f64| *known = known.max(ratio))
                        .or_insert(ratio);
                }
            }
            // The covariates must also balance what the mediators bring to the outcome.
            let is_of_mediator = |&factor: &usize| {
                let mut columns = grams.design.columns(&grams.design.variables[factor]);
                columns.any(|column| schema.role(Some(column)) == Some(Role::Mediator))
            };
            let is_mediator = |regressor: usize| {
                regressor >= FIRST_TERM && grams.term(regressor).factors().iter().any(is_of_mediator)
            };
            response = Array1::from_shape_fn(slopes.len(), |regressor| {
                if is_mediator(regressor) { slopes[regressor] } else { 0.0 }
            });
            response /= response.dot(&response).sqrt().max(f64::MIN_POSITIVE);
        }
    }
    Ok(ratios)
}

/// The variance of each standardised outcome's noise, under the prior that `ratio` gives.
pub fn noises(
    schema: &Schema,
    plan: &Plan,
    grams: &Grams,
    trends: &Trends,
    ratio: impl Fn(&Term) -> f64,
    monitor: &Monitor,
) -> Result<Vec<f64>> {
    let regressors = grams.regressors(schema.last_stage());
    let units = units(&grams.design, regressors.iter().copied(), trends);
    let penalties: Vec<_> =
        units.iter().map(|unit| (unit, ratio(grams.term(unit.regressors[0].0)))).collect();
    let of = |outcome: usize| {
        let fit =
            |cell| ridge(grams, cell, &regressors, &penalties, &unit(outcome, grams.design.width()), monitor);
        Ok(noise(&cells(plan, grams, schema.last_stage()).into_iter().map(fit).collect::<Result<Vec<_>>>()?))
    };
    grams.outcomes().into_iter().map(of).collect()
}
