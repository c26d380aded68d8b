//! What the levels of a large category may follow, under soft balance.
//!
//! The prior takes the levels' coefficients to be independent of the gaps that the weights leave. But
//! where a level's effect confounds, it goes with that level's share of the treated, and so with those
//! gaps. Mundlak's (1978) device is to let the effects follow each level's means of the other columns.
//! Those means are sums of the levels' indicators, so that is a change to the prior and needs no new term.

use ndarray::{Array1, Axis};

use super::responses::Exposure;
use super::softness::SOFT;
use crate::basis::{EVERYONE, INTERCEPT, NEVER};
use crate::plan::{Grams, Plan, Trends, Unit, units};
use crate::schema::{Role, Schema};

/// A trend of which the earlier ones leave less than this share of its length is one of them.
const SPANNED: f64 = 1e-6;

pub fn level_trends(schema: &Schema, plan: &Plan, grams: &Grams) -> Trends {
    let design = &grams.design;
    let regressors = grams.regressors(NEVER - 1);
    let role = |regressor: usize| {
        let plain = design.variable(grams.term(regressor)).filter(|one| one.is_plain() && !one.coded);
        schema.role(plain?.column())
    };
    // Each one's products with every regressor, the most needed first.
    let mut columns: Vec<_> = Exposure::all(plan, grams).into_iter().map(|one| one.sums(grams).0).collect();
    for wanted in [Role::Mediator, Role::Covariate] {
        let own = regressors.iter().filter(|&&regressor| role(regressor) == Some(wanted));
        columns.extend(own.map(|&regressor| grams.cells[EVERYONE].row(regressor).to_owned()));
    }

    let is_large_covariate = |unit: &Unit| {
        let level = design.variable(grams.term(unit.regressors[0].0)).filter(|level| level.coded);
        level.is_some_and(|level| schema.role(level.column()) == Some(Role::Covariate))
    };
    let mut trends = Trends::new();
    for unit in
        units(design, regressors.iter().copied(), &Trends::new()).into_iter().filter(is_large_covariate)
    {
        let levels: Vec<_> = unit.regressors.iter().map(|&(regressor, _)| regressor).collect();
        let shares = by_level(&grams.cells[EVERYONE].row(INTERCEPT).to_owned(), &levels);
        let means = columns.iter().map(|products| by_level(products, &levels) / &shares);
        let directions = orthonormal(means, shares.len() / SOFT.levels_for_a_trend);
        for (level, &regressor) in levels.iter().enumerate() {
            trends
                .push((grams.term(regressor).clone(), directions.iter().map(|trend| trend[level]).collect()));
        }
    }
    trends
}

/// A column's sum in each level, and last in the level that has no term.
fn by_level(products: &Array1<f64>, levels: &[usize]) -> Array1<f64> {
    let sums = products.select(Axis(0), levels);
    sums.iter().copied().chain([products[INTERCEPT] - sums.sum()]).collect()
}

/// Gram and Schmidt's basis of the first `most` independent vectors, once each is centred.
fn orthonormal(vectors: impl Iterator<Item = Array1<f64>>, most: usize) -> Vec<Array1<f64>> {
    let mut found = Vec::<Array1<f64>>::new();
    for vector in vectors {
        if found.len() == most {
            break;
        }
        let mut rest = &vector - vector.mean().unwrap_or(0.0);
        for earlier in &found {
            let slope = rest.dot(earlier);
            rest.scaled_add(-slope, earlier);
        }
        // The columns are standardised, so a trend of rounding errors is short beside 1 for each level.
        let length = rest.dot(&rest).sqrt();
        if length > SPANNED * (vector.len() as f64).sqrt() {
            found.push(rest / length);
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn constant_and_repeated_means_make_no_trend() {
        let vectors = [array![0.5, 0.5, 0.5], array![1.0, 2.0, 3.0], array![2.0, 4.0, 6.0]];
        let root = 2f64.sqrt();
        assert_eq!(orthonormal(vectors.into_iter(), 2), [array![-1.0 / root, 0.0, 1.0 / root]]);
    }
}
