//! Counts the rows of each group by their time and by how it ended.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::basis::{Design, NEVER, Name, Pseudo, Term, Transform, Variable};
use crate::error::Result;
use crate::pass::describe::{ENDINGS, Times};
use crate::pass::{Rows, Scope, Work};

/// A column as it is.
pub fn raw(column: usize) -> Variable {
    Variable::new(Name::Value(column), Transform::Identity, 0.0, 1.0, NEVER)
}

/// The sampling weights of the rows whose time ended at one moment.
#[derive(Clone, Copy, Default)]
pub struct Ended {
    pub censored: f64,
    pub events: f64,
    pub competing: f64,
}

/// The rows of some groups, by the bits of their time. Those order as times do, since none is negative.
#[derive(Clone, Default)]
pub struct Tally(BTreeMap<u64, Ended>);

/// One moment, in shares of a tally's rows.
#[derive(Clone, Copy)]
pub struct Step {
    pub time: f64,
    pub at_risk: f64,
    pub ended: Ended,
}

impl Ended {
    fn all(self) -> f64 {
        self.censored + self.events + self.competing
    }
}

impl Tally {
    /// For each of the `groups` of `pseudo`, in a cell of `design`.
    pub fn count(
        rows: &dyn Rows,
        design: &Design,
        cell: usize,
        time: usize,
        pseudo: &Pseudo,
        groups: usize,
    ) -> Result<Vec<Self>> {
        let group = Variable { transform: Transform::Group(Arc::new(pseudo.clone())), ..raw(time) };
        let design = Design::new(vec![raw(time), raw(pseudo.event), group], design.cells.to_vec());
        let work = Work::Times(Times { cell, groups, pseudo: pseudo.clone() });
        let found =
            rows.sum(&design.with_terms(&[Term::linear(1), Term::linear(2)]), work, Scope::All)?.clusters;
        let mut tallies = vec![Self::default(); groups];
        for (&time, sums) in found.keys().iter().zip(found.table().rows()) {
            for (tally, sums) in tallies.iter_mut().zip(sums.exact_chunks(ENDINGS)) {
                tally.add(time, Ended { censored: sums[0], events: sums[1], competing: sums[2] });
            }
        }
        Ok(tallies)
    }

    pub fn add(&mut self, time: u64, more: Ended) {
        if more.all() > 0.0 {
            let ended = self.0.entry(time).or_default();
            ended.censored += more.censored;
            ended.events += more.events;
            ended.competing += more.competing;
        }
    }

    pub fn merge(&mut self, other: &Self) {
        other.0.iter().for_each(|(&time, &ended)| self.add(time, ended));
    }

    /// The sum of some part of each moment, given its time.
    pub fn sum(&self, part: impl Fn(f64, Ended) -> f64) -> f64 {
        self.0.iter().map(|(&time, &ended)| part(f64::from_bits(time), ended)).sum()
    }

    pub fn mass(&self) -> f64 {
        self.sum(|_, ended| ended.all())
    }

    pub fn steps(&self) -> Vec<Step> {
        let mass = self.mass();
        let mut at_risk = 0.0;
        let mut steps = Vec::new();
        // From the end, so that the last few rows are not the difference of large sums.
        for (&time, all) in self.0.iter().rev() {
            let ended = Ended {
                censored: all.censored / mass,
                events: all.events / mass,
                competing: all.competing / mass,
            };
            at_risk += ended.all();
            steps.push(Step { time: f64::from_bits(time), at_risk, ended });
        }
        steps.reverse();
        steps
    }
}
