//! One completed table, with the values of its features.

use super::data::Incomplete;
use super::features::{Curves, Factor, Feature, Features};
use super::gaps::Gaps;
use crate::error::Result;
use crate::monitor::Monitor;
use crate::random::Stream;
use crate::rows::{LearnedColumns, Predictions, Table, Values};

/// What stays the same from sweep to sweep.
pub struct Study<'a> {
    pub data: &'a Incomplete<'a>,
    pub gaps: Vec<Gaps>,
    pub curves: &'a [Curves],
    pub features: Features,
}

impl<'a> Study<'a> {
    pub fn new(data: &'a Incomplete<'a>, curves: &'a [Curves]) -> Self {
        let gaps: Vec<_> = (0..data.columns.len()).map(|column| Gaps::of(data, column)).collect();
        Self { features: Features::new(data, &gaps, curves), data, gaps, curves }
    }

    /// The code of each row's smallest unit, if there are units.
    pub fn units(&self) -> Option<&[u32]> {
        self.data.clusters.last().copied()
    }
}

#[derive(Clone)]
pub struct Chain {
    /// For each column with gaps and each row, the row whose seen value it has. Other columns have none.
    pub sources: Vec<Vec<u32>>,
    /// Each feature's value on each row.
    pub values: Vec<Vec<f32>>,
    /// For each feature, whether it is a learned column whose inputs have changed since it was made.
    is_stale: Vec<bool>,
}

impl Chain {
    /// Fills each gap from a random row.
    pub fn start(study: &Study, random: &mut Stream, monitor: &Monitor) -> Result<Self> {
        let rows = study.data.rows();
        let filled = |gaps: &Gaps| {
            let known: Vec<_> = (0..gaps.sources.len()).filter(|&row| gaps.is_known(row)).collect();
            let mut sources = gaps.sources.clone();
            gaps.drawn
                .iter()
                .for_each(|&row| sources[row as usize] = sources[known[random.below(known.len())]]);
            gaps.followers.iter().for_each(|&(row, leader)| sources[row as usize] = sources[leader as usize]);
            sources
        };
        let features = &study.features.all;
        let mut chain = Self {
            sources: study.gaps.iter().map(filled).collect(),
            values: vec![vec![0.0; rows]; features.len()],
            is_stale: features.iter().map(|feature| matches!(feature, Feature::Learned(_))).collect(),
        };
        let all: Vec<_> = (0..rows as u32).collect();
        (0..features.len()).for_each(|feature| chain.renew(study, feature, &all));
        chain.refresh(study, 0..features.len(), monitor)?;
        Ok(chain)
    }

    pub fn source(&self, column: usize, row: usize) -> usize {
        self.sources[column].get(row).map_or(row, |&source| source as usize)
    }

    pub fn value(&self, study: &Study, column: usize, row: usize) -> f64 {
        study.data.columns[column][self.source(column, row)]
    }

    /// A factor's values on some rows.
    pub fn factor(&self, factor: &Factor, rows: &[u32]) -> Vec<f32> {
        rows.iter().map(|&row| factor.values[self.source(factor.column, row as usize)]).collect()
    }

    /// A feature's values on some rows.
    pub fn feature(&self, feature: usize, rows: &[u32]) -> Vec<f32> {
        let values = &self.values[feature];
        rows.iter().map(|&row| values[row as usize]).collect()
    }

    /// Gives each of `rows` its donor's values of some columns, which have the same gaps.
    pub fn give(&mut self, study: &Study, columns: &[usize], rows: &[u32], donors: &[u32]) {
        let followers = &study.gaps[columns[0]].followers;
        for &column in columns {
            let sources = &mut self.sources[column];
            rows.iter()
                .zip(donors)
                .for_each(|(&row, &donor)| sources[row as usize] = sources[donor as usize]);
            followers.iter().for_each(|&(row, leader)| sources[row as usize] = sources[leader as usize]);
        }
        let changed: Vec<_> = rows.iter().copied().chain(followers.iter().map(|pair| pair.0)).collect();
        for (index, feature) in study.features.all.iter().enumerate() {
            let is_of_mates = matches!(feature, Feature::Mates(factor) if columns.contains(&factor.column));
            if is_of_mates || columns.iter().any(|&column| feature.reads(column)) {
                self.renew(study, index, &changed);
            }
        }
    }

    /// Brings a feature up to date with a change in some rows. A learned one waits until it is needed.
    fn renew(&mut self, study: &Study, feature: usize, changed: &[u32]) {
        match &study.features.all[feature] {
            Feature::Product(factors) => {
                for row in changed.iter().map(|&row| row as usize) {
                    let at = |factor: &Factor| factor.values[self.source(factor.column, row)];
                    self.values[feature][row] = factors.iter().map(at).product();
                }
            }
            Feature::Learned(_) => self.is_stale[feature] = true,
            Feature::Mates(factor) => {
                let units = study.units().expect("mates share a unit");
                let own = |row: usize| factor.values[self.source(factor.column, row)];
                let mut totals = vec![[0.0; 2]; units.len()];
                for (row, &unit) in units.iter().enumerate() {
                    let [size, sum] = &mut totals[unit as usize];
                    *size += 1.0;
                    *sum += f64::from(own(row));
                }
                let of_mates = |(row, &unit): (usize, &u32)| {
                    let [size, sum] = totals[unit as usize];
                    ((sum - f64::from(own(row))) / size) as f32
                };
                self.values[feature] = units.iter().enumerate().map(of_mates).collect();
            }
        }
    }

    /// Makes again those of some features that are stale.
    pub fn refresh(
        &mut self,
        study: &Study,
        features: impl Iterator<Item = usize> + Clone,
        monitor: &Monitor,
    ) -> Result<()> {
        for (fit, curves) in study.curves.iter().enumerate() {
            let stale = |feature: usize| match &study.features.all[feature] {
                Feature::Learned(learned) if learned.fit == fit && self.is_stale[feature] => {
                    Some((feature, learned.number))
                }
                _ => None,
            };
            let wanted: Vec<_> = features.clone().filter_map(stale).collect();
            if !wanted.is_empty() {
                self.predict(study, curves, &wanted, monitor)?;
            }
        }
        Ok(())
    }

    /// `wanted` holds each feature with the number of its learned column.
    fn predict(
        &mut self,
        study: &Study,
        curves: &Curves,
        wanted: &[(usize, usize)],
        monitor: &Monitor,
    ) -> Result<()> {
        let rows = study.data.rows();
        let completed = |place: &Option<usize>| -> Vec<f64> {
            place
                .iter()
                .flat_map(|&column| (0..rows).map(move |row| (column, row)))
                .map(|(column, row)| self.value(study, column, row))
                .collect()
        };
        let columns: Vec<_> = curves.places.iter().map(completed).collect();
        let table = Table {
            columns: columns.iter().map(|values| Values::F64(values)).collect(),
            weights: None,
            counts: None,
            clusters: None,
            strata: None,
            sizes: vec![rows],
            offsets: vec![0],
            learned: LearnedColumns::default(),
        };
        let views: Vec<_> = wanted.iter().map(|&(_, number)| (number, &[][..])).collect();
        let predictions = Predictions::new(&table, &curves.basis.design, &views, monitor)?;
        for (&(feature, number), view) in wanted.iter().zip(views) {
            let column = curves.basis.design.learner.columns[number];
            let standardised = move |_, x: f64| ((x - column.centre) / column.deviation) as f32;
            predictions.values(view).read(&(0..rows), &mut self.values[feature], standardised);
            self.is_stale[feature] = false;
        }
        Ok(())
    }
}
