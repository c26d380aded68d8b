//! Chooses, on the pilot, which rows count as neighbours in the second-order correction.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use rayon::prelude::*;

use super::settings::SEARCH;
use crate::basis::{Coordinate, Design, Divisions, Input, Learner, Name, Scale};
use crate::error::Result;
use crate::kernels::elementary::mix;
use crate::memory::ensure;
use crate::pass::pilot::{Pilot, people};
use crate::schema::Schema;
use crate::trees::{Binning, Neighbourhoods, Points};

/// The divisions of each round. There are none without covariates.
///
/// `effective_rows` are those of the weights that have fewest.
pub fn divisions(
    pilot: &Pilot,
    schema: &Schema,
    design: &Design,
    effective_rows: f64,
) -> Result<Vec<Arc<Divisions>>> {
    let design = pilot.adapt(design)?;
    let covariate = |input: &Input| {
        let column = input.column.filter(|&column| schema.columns[column].stage == Some(0))?;
        Some(coordinate(&design, column, &input.binning))
    };
    let coordinates: Vec<_> = design.learner.inputs.iter().map_while(covariate).collect();
    if coordinates.is_empty() {
        return Ok(Vec::new());
    }
    let rows = 0..pilot.table.rows();
    ensure(rows.len() * size_of::<f32>() * (coordinates.len() + 2 * rayon::current_num_threads()))?;
    let read = |coordinate: &Coordinate| {
        let mut values = vec![0.0; rows.len()];
        coordinate.read(pilot.table, &rows, &mut values);
        values
    };
    let inputs: Vec<_> = coordinates.par_iter().map(read).collect();
    let people = in_order_of_values(people(&pilot.copies(SEARCH.pilot.least_rows)), &inputs);
    let chances = cumulative_chances(&design.learner, coordinates.len());
    let points = Points { inputs: &inputs, people: &people, chances: &chances };

    let settings = &SEARCH.neighbours;
    let by_cluster = schema.clusters > 0;
    let slots = (effective_rows / settings.effective_rows).min(settings.most);
    let folds = SEARCH.folds;
    let slots_of_one = folds << usize::from(by_cluster);
    let count = (slots as usize / slots_of_one).max(1);
    // The number of a slot must fit in two bytes.
    let most = u16::MAX / slots_of_one as u16;
    // The slots depend on the trees' columns and folds too.
    let trees: Vec<_> =
        (0..design.learner.columns.len()).map(|column| design.key_of((column, &[]))).collect();
    let of_round = |round: u64| {
        let seeds = (0..settings.divisions).into_par_iter().map(|number| round << 32 | number);
        let each: Vec<_> = seeds.map(|seed| Neighbourhoods::new(points, count, most, seed)).collect();
        let mut digest = DefaultHasher::new();
        (&each, &trees).hash(&mut digest);
        Arc::new(Divisions {
            key: digest.finish(),
            coordinates: coordinates.clone(),
            each,
            folds,
            by_cluster,
        })
    };
    Ok((0..settings.rounds).into_par_iter().map(of_round).collect())
}

fn coordinate(design: &Design, column: usize, binning: &Binning) -> Coordinate {
    let value = design.variables.iter().find(|variable| variable.name == Name::Value(column));
    let scale = match (binning, value) {
        (Binning::Edges(_), Some(value)) => {
            Scale::Standardised { centre: value.centre, deviation: value.deviation }
        }
        (binning, _) => Scale::Binned(binning.clone()),
    };
    Coordinate { column, fill: design.fill(column), scale }
}

/// Sorts them by a sum of their values that only twins share.
fn in_order_of_values(mut people: Vec<u32>, inputs: &[Vec<f32>]) -> Vec<u32> {
    let mut sums = vec![0.0; inputs[0].len()];
    for (number, values) in (1..).zip(inputs) {
        let multiple = mix(number) as f64 / u64::MAX as f64;
        sums.iter_mut().zip(values).for_each(|(sum, &value)| *sum += multiple * f64::from(value));
    }
    let mut keyed: Vec<_> = people.iter().map(|&row| (sums[row as usize], row)).collect();
    keyed.par_sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    people.iter_mut().zip(keyed).for_each(|(out, (_, row))| *out = row);
    people
}

/// Each of the first `inputs` is split in proportion to the spread that the trees found along it: where they
/// found most, their shrinkage has left most.
fn cumulative_chances(learner: &Learner, inputs: usize) -> Vec<f64> {
    let mut chances = vec![f64::MIN_POSITIVE; inputs];
    for predictor in &learner.predictors {
        let mut own = vec![0.0; predictor.inputs.max(inputs)];
        for (input, _, importance) in predictor.trees.iter().flatten().flat_map(|tree| tree.importances()) {
            own[input] += importance;
        }
        let total = own.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        chances.iter_mut().zip(own).for_each(|(chance, own)| *chance += own / total);
    }
    let add = |sum: &mut f64, chance: f64| {
        *sum += chance.sqrt();
        Some(*sum)
    };
    chances.into_iter().scan(0.0, add).collect()
}
