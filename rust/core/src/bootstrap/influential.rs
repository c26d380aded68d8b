//! The few rows that make a replicate's Hessian differ from the full sample's.
//!
//! Its multipliers `m` add `Σ (m − 1) s h b bᵀ` to the Hessian, and the variance of that is the sum of the
//! squared leverages. In a real table, a row in a hundred often holds most of that sum. So between its passes
//! over all the rows, a replicate takes some steps in which those few are weighed again, and the moments of the
//! rest move along a line.

use std::sync::Arc;

use ndarray::{Array1, s};

use super::anchor::Anchor;
use super::operator::Operator;
use crate::basis::{EVERYONE, INTERCEPT};
use crate::error::Result;
use crate::pass::dual::Duals;
use crate::pass::influential::{HighLeverage, LinkLeverage, OF_ALL, OF_KEPT};
use crate::pass::pilot::PilotRows;
use crate::pass::sample::joined;
use crate::pass::{Rows, Scope, Work};
use crate::plan::Solution;
use crate::rows::is_tall;

/// A leverage is high from this many times its mean. Tuned on the real tables.
const HIGH: f64 = 8.0;
/// The most of them, as a share of all the rows. Derived: their passes then cost less than they save.
const MOST_SHARE: f64 = 0.02;
/// And as a number. Derived: it bounds the memory.
const MOST_ROWS: f64 = 1e5;
/// They must hold this share of the squared leverages. Derived: with less, a step gains under √2 from them.
const LEAST_SHARE_OF_SQUARES: f64 = 0.5;

pub struct Influential {
    pub rows: PilotRows<'static>,
    /// Where each row was in its section.
    pub places: Arc<[u64]>,
    /// For each link with a solution: how the moments of all the other rows fall with its coefficients.
    pub rest: Vec<Option<Operator>>,
}

impl Influential {
    /// Finds them in one pass, unless they would save no time.
    pub fn find(solution: &Solution, anchor: &Anchor, rows: &dyn Rows) -> Result<Option<Self>> {
        let model = &solution.model;
        let design = model.design();
        let people = design.cells[EVERYONE].size.people;
        // A cluster's rows share one multiplier, so their own leverages say little.
        if model.clusters > 0 || !is_tall(people as u64, design.width()) {
            return Ok(None);
        }
        let leverage = |(link, solved): (usize, &Array1<f64>)| {
            // A link's leverages add up to its number of terms.
            let total = (solved.len() - INTERCEPT) as f64;
            Some(LinkLeverage {
                query: model.query(link, solved.clone(), true),
                root: anchor.links[link].as_ref()?.root.clone(),
                mean: total / model.cell(link).size.people,
            })
        };
        let links: Vec<_> = model.solved().filter_map(leverage).collect();
        let queries = links.iter().map(|link| link.query.clone()).collect();
        let work = HighLeverage {
            links,
            high: HIGH,
            most: MOST_SHARE.min(MOST_ROWS / people),
            is_single: anchor.may_steer_single,
        };
        let mut sums = rows.sum(design, Work::HighLeverage(work), Scope::All)?;
        let squares = sums.take(0, (1, 2));
        let mut samples = sums.samples;
        samples.sort_by_key(|sample| sample.section);
        let places: Arc<[u64]> = samples.iter().flat_map(|sample| sample.places.iter().copied()).collect();
        let would_pay = squares[[0, OF_KEPT]] > LEAST_SHARE_OF_SQUARES * squares[[0, OF_ALL]];
        if !would_pay {
            return Ok(None);
        }
        let sections = samples.last().map_or(0, |sample| sample.section + 1);
        let kept = PilotRows::Gathered(rows.locally(|_| Ok(joined(&samples, sections)))?);
        let own = kept.visit(rows, |kept| kept.rows().evaluate(design, Duals::new(queries), Scope::All))?;
        let mut rest: Vec<_> = solution.optima.iter().map(|_| None).collect();
        for ((link, optimum), at) in solution.solved().zip(own) {
            let gram = &optimum.gram - &at.gram.expect("it was asked for");
            let balanced = gram.slice(s![.., ..model.width(link)]).to_owned();
            rest[link] = Some(Operator::new(balanced, anchor.may_steer_single));
        }
        Ok(Some(Self { rows: kept, places, rest }))
    }
}
