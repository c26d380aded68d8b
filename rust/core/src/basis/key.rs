//! The key under which a part of the data holds a learned column.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::design::Design;
use super::learner::{Feature, Function};
use super::variable::{Change, LearnedView};
use crate::trees::Binning;

fn hash_numbers(numbers: impl IntoIterator<Item = f64>, digest: &mut DefaultHasher) {
    numbers.into_iter().for_each(|number| digest.write_u64(number.to_bits()));
}

impl Design {
    /// A digest of how a learned column is made. It is the same in every design that has that column.
    pub fn key_of(&self, (learned, view): LearnedView) -> u64 {
        let digest = &mut DefaultHasher::new();
        let predictor = self.learner.predictor_of(learned);
        match self.learner.columns[learned].function {
            Function::Trees => digest.write_u8(0),
            Function::Start => digest.write_u8(3),
            Function::LogChance { share } => (1, share.to_bits()).hash(digest),
            Function::Hinge { knot } => (2, knot.to_bits()).hash(digest),
            Function::Fitted { deviation } => (4, deviation.to_bits()).hash(digest),
            Function::Chance => (5, self.learner.dose).hash(digest),
        }
        for change in view {
            let (Change::Shift(column, value) | Change::Set(column, value)) = *change;
            (std::mem::discriminant(change), column, value.to_bits()).hash(digest);
        }
        for (input, fill) in self.learner.inputs_of(learned).iter().zip(self.input_fills()) {
            (input.column, fill.map(f64::to_bits)).hash(digest);
            match &input.binning {
                _ if predictor.trees.is_empty() => {}
                Binning::Edges(edges) => hash_numbers([edges.iter().sum()], digest),
                Binning::Levels { bins, .. } => bins.hash(digest),
            }
        }
        hash_numbers([predictor.start.intercept], digest);
        let of_inputs = predictor.start.features.iter().map(|(input, feature)| (Some(input), feature));
        for (input, feature) in of_inputs.chain(predictor.start.of_dose.iter().map(|feature| (None, feature)))
        {
            input.hash(digest);
            match feature {
                Feature::Curve { variable, slope } | Feature::Power { variable, slope, .. } => {
                    hash_numbers([variable.centre, *slope], digest)
                }
                Feature::Interpolated(points) => {
                    hash_numbers(points.iter().flat_map(|&(x, y)| [x, y]), digest)
                }
                Feature::Levels(effects) => hash_numbers(effects.iter().copied(), digest),
            }
        }
        predictor.trees.hash(digest);
        digest.finish()
    }

    /// For each of the learner's inputs, what stands for a gap.
    pub fn input_fills(&self) -> Vec<Option<f64>> {
        self.learner.inputs.iter().map(|input| self.fill(input.column?)).collect()
    }
}
