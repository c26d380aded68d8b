//! Finds the neighbourhoods of a part's rows.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::learned::LearnedValues;
use super::table::Table;
use crate::basis::{Coordinate, Divisions, Learner, Scale};
use crate::error::Result;
use crate::kernels::elementary::mix;
use crate::memory::ensure;
use crate::monitor::Monitor;
use crate::trees::{Binning, Locator, Neighbourhoods, Ranked, fold_of, pattern_keys};

/// The values of all the coordinates that are located together. Derived: they fill a quarter of a
/// second-level cache, and leave the rest to a division's nodes.
const VALUES_IN_A_BATCH: usize = 1 << 15;

impl Coordinate {
    fn filled(&self) -> impl Fn(f64) -> f64 + Copy + use<> {
        let fill = self.fill.unwrap_or(0.0);
        move |x| if x.is_nan() { fill } else { x }
    }

    fn bins(&self, table: &Table, rows: &Range<usize>, binning: &Binning) -> Vec<u8> {
        let filled = self.filled();
        let mut values = vec![0.0; rows.len()];
        let mut bins = vec![0; rows.len()];
        table.columns[self.column].read(rows, &mut values, move |_, x| filled(x));
        binning.apply(&values, &mut bins);
        bins
    }

    /// Puts its value on some rows in `out`.
    pub(crate) fn read(&self, table: &Table, rows: &Range<usize>, out: &mut [f32]) {
        let filled = self.filled();
        match &self.scale {
            &Scale::Standardised { centre, deviation } => {
                table.columns[self.column]
                    .read(rows, out, move |_, x| ((filled(x) - centre) * deviation.recip()) as f32)
            }
            Scale::Binned(binning) => {
                out.iter_mut().zip(self.bins(table, rows, binning)).for_each(|(out, bin)| *out = bin.into())
            }
        }
    }
}

impl Divisions {
    /// Takes the rows' slots from `table`, which first gets them if it lacks them. Their slots in an
    /// `earlier` round show their folds.
    pub(crate) fn slots(
        &self,
        table: &Table,
        learner: &Learner,
        earlier: Option<&LearnedValues>,
        monitor: &Monitor,
    ) -> Result<Arc<LearnedValues>> {
        table.learned.get_or_make(self.key, || {
            let count = self.each.len();
            let batch = VALUES_IN_A_BATCH.div_ceil(self.coordinates.len());
            ensure(table.rows() * count * size_of::<u16>())?;
            let locators: Vec<_> = self.each.iter().map(Neighbourhoods::locator).collect();
            let mut slots = vec![0; table.rows() * count];
            slots.par_chunks_mut(batch * count).enumerate().try_for_each(|(number, out)| {
                monitor.check()?;
                let rows = number * batch..number * batch + out.len() / count;
                let folds = match earlier {
                    Some(earlier) => self.folds_in(&earlier.slots()[rows.start * count..rows.end * count]),
                    None => self.folds(table, learner, &rows),
                };
                self.locate(&locators, table, rows, &folds, out);
                Ok(())
            })?;
            Ok(LearnedValues::Slots(slots))
        })
    }

    /// The fold of each row that has these slots.
    fn folds_in(&self, slots: &[u16]) -> Vec<u16> {
        let fold = |slot: &u16| (slot >> u16::from(self.by_cluster)) % self.folds as u16;
        slots.iter().step_by(self.each.len()).map(fold).collect()
    }

    /// The fold in which the trees of the covariates hold each row out.
    fn folds(&self, table: &Table, learner: &Learner, rows: &Range<usize>) -> Vec<u16> {
        let mut keys = vec![0; rows.len()];
        match table.clusters.filter(|_| learner.folds_by_cluster) {
            Some(clusters) => keys = learner.fold_keys(&clusters[rows.clone()]),
            None => {
                let inputs = self.coordinates.iter().zip(&learner.inputs);
                let bins: Vec<_> = inputs.map(|(own, input)| own.bins(table, rows, &input.binning)).collect();
                pattern_keys(&bins, &mut keys);
            }
        }
        keys.into_iter().map(|key| fold_of(key, self.folds) as u16).collect()
    }

    fn locate(
        &self,
        locators: &[Locator],
        table: &Table,
        rows: Range<usize>,
        folds: &[u16],
        out: &mut [u16],
    ) {
        let read = |input: usize, out: &mut [f32]| self.coordinates[input].read(table, &rows, out);
        let ranked = Ranked::new(self.coordinates.len(), rows.len(), read);
        for (number, locator) in locators.iter().enumerate() {
            let mut slots = locator.locate(&ranked);
            slots.iter_mut().zip(folds).for_each(|(slot, fold)| *slot = *slot * self.folds as u16 + fold);
            if let Some(clusters) = table.clusters.filter(|_| self.by_cluster) {
                for (slot, &key) in slots.iter_mut().zip(&clusters[rows.clone()]) {
                    *slot = 2 * *slot + (mix(key) >> number & 1) as u16;
                }
            }
            out.chunks_exact_mut(self.each.len()).zip(slots).for_each(|(out, slot)| out[number] = slot);
        }
    }
}
