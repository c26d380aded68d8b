//! Our boosted trees beside those of the forust-ml crate, on one thread.
//!
//! Usage: cargo bench --package calmed-core --features forust-ml --bench trees
//!
//! Both get the same bins and settings, and fit two folds that each predict the other.

use std::time::Instant;

use calmed_core::Monitor;
use calmed_core::trees::{BinnedRows, Binning, Boosting, Loss, Response, Strips, cross_fit};
use forust_ml::objective::ObjectiveType;
use forust_ml::sampler::SampleMethod;
use forust_ml::{GradientBooster, Matrix, gradientbooster::GrowPolicy};

const INPUTS: usize = 12;
/// Those of a default fit, with no early stop.
const HOW: Boosting = Boosting {
    trees: 60,
    leaves: 32,
    step: 0.18,
    leaf_rows: 30.0,
    head_start: 6.0,
    share_of_rows: 0.7,
    patience: (60, 60),
};

struct Sample {
    inputs: Vec<Vec<u8>>,
    truth: Vec<f64>,
    outcome: Vec<f64>,
}

/// Seconds to train, seconds to predict every row by one fold's trees, and the held-out squared error.
type Scores = [f64; 3];

/// Friedman's (1991) first function, with uniform noise.
fn sample(rows: usize) -> Sample {
    let mut state = 1u64;
    let mut next = || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 56) as u8
    };
    let inputs: Vec<Vec<_>> = (0..INPUTS).map(|_| (0..rows).map(|_| next()).collect()).collect();
    let at = |row: usize| {
        let x = |input: usize| f64::from(inputs[input][row]) / 255.0;
        let wave = (std::f64::consts::PI * x(0) * x(1)).sin();
        10.0 * wave + 20.0 * (x(2) - 0.5).powi(2) + 10.0 * x(3) + 5.0 * x(4) - 14.4
    };
    let truth: Vec<_> = (0..rows).map(at).collect();
    let outcome = truth.iter().map(|mean| mean + (f64::from(next()) - 127.5) / 16.0).collect();
    Sample { inputs, truth, outcome }
}

fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let found = work();
    (start.elapsed().as_secs_f64(), found)
}

fn squared_error(predictions: impl Iterator<Item = f64>, truth: &[f64]) -> f64 {
    predictions.zip(truth).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / truth.len() as f64
}

fn ours(Sample { inputs, truth, outcome }: &Sample) -> Scores {
    let rows = truth.len();
    let everyone: Vec<_> = (0..rows as u32).collect();
    let values = outcome.iter().map(|&y| y as f32).collect();
    let response = Response { loss: Loss::Squares, values, weights: vec![1.0; rows], start: vec![0.0; rows] };
    let (training, fit) = timed(|| {
        let binned = BinnedRows::new(inputs, &[&Binning::Edges(vec![0.0; 255]); INPUTS], &everyone, None, 2);
        cross_fit(&binned, &response, &[], HOW, &Monitor::default()).unwrap().remove(0)
    });
    let (predicting, ()) = timed(|| {
        let mut out = vec![0.0; rows];
        let mut strips = Strips::default();
        for batch in everyone.chunks(4096) {
            strips.rows = batch.to_vec();
            strips.fill(inputs);
            strips.predict(&fit.trees[0], &mut out);
        }
        std::hint::black_box(out);
    });
    [training, predicting, squared_error(fit.predictions.iter().map(|&y| y.into()), truth)]
}

fn theirs(Sample { inputs, truth, outcome }: &Sample) -> Scores {
    let rows = truth.len();
    let half = rows / 2;
    let columns = |start: usize, count: usize| -> Vec<_> {
        inputs
            .iter()
            .flat_map(|input| input[start..start + count].iter().map(|&bin| f64::from(bin)))
            .collect()
    };
    let folds = [columns(0, half), columns(half, half)];
    let fit = |fold: usize| {
        let mut model = GradientBooster::default()
            .set_objective_type(ObjectiveType::SquaredLoss)
            .set_iterations(HOW.trees)
            .set_learning_rate(HOW.step)
            .set_max_leaves(HOW.leaves)
            .set_max_depth(HOW.leaves)
            .set_min_leaf_weight(HOW.leaf_rows)
            .set_sample_method(SampleMethod::Random)
            .set_subsample(0.7)
            .set_allow_missing_splits(false)
            .set_parallel(false);
        model.grow_policy = GrowPolicy::LossGuide;
        let own = Matrix::new(&folds[fold], half, INPUTS);
        model.fit_unweighted(&own, &outcome[fold * half..][..half], None).unwrap();
        let held_out = model.predict(&Matrix::new(&folds[1 - fold], half, INPUTS), false);
        (model, held_out)
    };
    let (training, [(model, of_second), (_, of_first)]) = timed(|| [0, 1].map(fit));
    let all = columns(0, rows);
    let (predicting, _) = timed(|| model.predict(&Matrix::new(&all, rows, INPUTS), false));
    [training, predicting, squared_error(of_first.into_iter().chain(of_second), truth)]
}

fn main() {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().unwrap();
    println!(
        "{}\n\n| rows | trees | training | prediction | squared error |",
        calmed_core::instruction_set()
    );
    println!("|---|---|---|---|---|");
    for rows in [10_000, 400_000] {
        let sample = sample(rows);
        let laps = [(); 2].map(|()| [ours(&sample), theirs(&sample)]);
        for (rival, name) in ["ours", "forust-ml"].into_iter().enumerate() {
            let [training, predicting, error] =
                [0, 1, 2].map(|at| laps[0][rival][at].min(laps[1][rival][at]));
            println!("| {rows} | {name} | {training:.3} s | {predicting:.4} s | {error:.2} |");
        }
    }
}
