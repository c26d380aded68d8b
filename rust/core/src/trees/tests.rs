use proptest::prelude::*;

use super::tree::{Branch, Leaf};
use super::*;
use crate::kernels::elementary::mix;
use crate::monitor::Monitor;

const ROWS: usize = 6000;
const HOW: Boosting =
    Boosting { trees: 100, leaves: 8, step: 0.3, leaf_rows: 20.0, share_of_rows: 0.5, patience: 8 };

fn uniform(row: usize, column: u64) -> f32 {
    (mix(mix(column) ^ row as u64) >> 40) as f32 / (1 << 24) as f32
}

fn inputs() -> Vec<Vec<u8>> {
    (1..=3).map(|column| (0..ROWS).map(|row| (64.0 * uniform(row, column)) as u8).collect()).collect()
}

fn fit(inputs: &[Vec<u8>], loss: Loss, values: Vec<f32>) -> boost::CrossFit {
    let rows = BinnedRows::new(inputs, vec![64; inputs.len()], None, 2);
    let response = Response { loss, values, weights: vec![1.0; ROWS], start: vec![0.0; ROWS] };
    cross_fit(&rows, &response, HOW, &Monitor::default()).unwrap()
}

/// 1 in a corner of the first two inputs, and -1 elsewhere.
fn corner(inputs: &[Vec<u8>]) -> Vec<f32> {
    (0..ROWS).map(|row| if inputs[0][row] > 20 && inputs[1][row] > 30 { 1.0 } else { -1.0 }).collect()
}

fn mean_squared_error(predictions: &[f32], truth: &[f32]) -> f32 {
    predictions.iter().zip(truth).map(|(a, b)| (a - b).powi(2)).sum::<f32>() / ROWS as f32
}

#[test]
fn they_learn_an_interaction_through_noise() {
    let inputs = inputs();
    let truth = corner(&inputs);
    let fit = fit(&inputs, Loss::Squares, (0..ROWS).map(|row| truth[row] + uniform(row, 9) - 0.5).collect());
    assert!(mean_squared_error(&fit.predictions, &truth) < 0.01);
}

#[test]
fn they_learn_the_log_odds_of_an_event() {
    let inputs = inputs();
    let truth = corner(&inputs);
    let event = |row: usize| f32::from(uniform(row, 9) < 1.0 / (1.0 + (-truth[row]).exp()));
    let fit = fit(&inputs, Loss::Logistic, (0..ROWS).map(event).collect());
    assert!(mean_squared_error(&fit.predictions, &truth) < 0.1);
}

#[test]
fn pure_noise_shows_no_gain() {
    let noise = (0..ROWS).map(|row| uniform(row, 9) - 0.5).collect();
    assert!(fit(&inputs(), Loss::Squares, noise).gain < 2.0);
}

#[test]
fn the_order_of_the_rows_changes_no_prediction() {
    let inputs = inputs();
    let reversed: Vec<Vec<u8>> = inputs.iter().map(|bins| bins.iter().rev().copied().collect()).collect();
    let mut backward = fit(&reversed, Loss::Squares, corner(&reversed)).predictions;
    backward.reverse();
    assert!(mean_squared_error(&fit(&inputs, Loss::Squares, corner(&inputs)).predictions, &backward) < 1e-6);
}

#[test]
fn a_tree_predicts_as_a_walk_from_its_root_does() {
    let inputs = inputs();
    let leaves = [0.5, -1.0, 0.25].map(|value| Leaf { value, weight: 1.0 });
    let tree =
        Tree::new(&leaves, &[Branch { leaf: 0, input: 2, bin: 10 }, Branch { leaf: 1, input: 0, bin: 40 }]);
    let mut strips = Strips::default();
    strips.rows.extend(0..ROWS as u32);
    strips.fill(&inputs);
    let mut predictions = vec![0.0; ROWS];
    strips.predict(&[tree], &mut predictions);
    for (row, prediction) in predictions.into_iter().enumerate() {
        let walked = match (inputs[2][row] > 10, inputs[0][row] > 40) {
            (false, _) => 0.5,
            (true, false) => -1.0,
            (true, true) => 0.25,
        };
        assert!((prediction - walked).abs() < 0.005);
    }
}

proptest! {
    #[test]
    fn a_bin_counts_the_edges_below_a_value(values in prop::collection::vec(-400..400_i32, 1..900)) {
        let values: Vec<_> = values.into_iter().map(f64::from).collect();
        let binning = Binning::of_numbers(values.clone());
        let Binning::Edges(edges) = &binning else { unreachable!() };
        let mut bins = vec![0; values.len()];
        binning.apply(&values, &mut bins);
        for (value, bin) in values.iter().zip(bins) {
            prop_assert_eq!(usize::from(bin), edges.iter().filter(|&edge| edge < value).count());
        }
    }
}
