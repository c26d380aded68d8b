use proptest::prelude::*;

use super::tree::{Branch, Leaf};
use super::*;
use crate::kernels::elementary::mix;
use crate::monitor::Monitor;

const ROWS: usize = 6000;
const HOW: Boosting = Boosting {
    trees: 100,
    leaves: 8,
    step: 0.3,
    leaf_rows: 20.0,
    head_start: 6.0,
    share_of_rows: 0.5,
    patience: (8, 8),
};

fn uniform(row: usize, column: u64) -> f32 {
    (mix(mix(column) ^ row as u64) >> 40) as f32 / (1 << 24) as f32
}

fn inputs() -> Vec<Vec<u8>> {
    (1..=3).map(|column| (0..ROWS).map(|row| (64.0 * uniform(row, column)) as u8).collect()).collect()
}

fn everyone() -> Vec<u32> {
    (0..ROWS as u32).collect()
}

fn binned(inputs: &[Vec<u8>]) -> BinnedRows {
    BinnedRows::new(inputs, &vec![&Binning::Edges(vec![0.0; 63]); inputs.len()], &everyone(), None, 2)
}

fn response(loss: Loss, values: Vec<f32>) -> Response {
    Response { loss, values, weights: vec![1.0; ROWS], start: vec![0.0; ROWS] }
}

fn fit(inputs: &[Vec<u8>], loss: Loss, values: Vec<f32>) -> CrossFit {
    cross_fit(&binned(inputs), &response(loss, values), &[], HOW, &Monitor::default()).unwrap().remove(0)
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
    let tree = Tree::new(
        &leaves,
        &[
            Branch { leaf: 0, input: 2, bin: 10, is_level: false },
            Branch { leaf: 1, input: 0, bin: 40, is_level: true },
        ],
    );
    let mut strips = Strips::default();
    strips.rows.extend(0..ROWS as u32);
    strips.fill(&inputs);
    let mut predictions = vec![0.0; ROWS];
    strips.predict(&[tree], &mut predictions);
    for (row, prediction) in predictions.into_iter().enumerate() {
        let walked = match (inputs[2][row] > 10, inputs[0][row] == 40) {
            (false, _) => 0.5,
            (true, false) => -1.0,
            (true, true) => 0.25,
        };
        assert!((prediction - walked).abs() < 0.005);
    }
}

#[test]
fn a_contrast_finds_what_the_arms_do_not_share() {
    let inputs = inputs();
    let truth = corner(&inputs);
    let signs: Vec<_> = (0..ROWS).map(|row| [-1.0, 1.0][row % 2]).collect();
    let values = (0..ROWS).map(|row| signs[row] * truth[row] + uniform(row, 9) - 0.5).collect();
    let fits =
        cross_fit(&binned(&inputs), &response(Loss::Squares, values), &[signs], HOW, &Monitor::default());
    let [pooled, contrast] = &fits.unwrap()[..] else { panic!("there is a fit for each") };
    assert!(pooled.gain < 2.0 && mean_squared_error(&contrast.predictions, &truth) < 0.02);
}

#[test]
fn a_trial_tells_a_faint_corner_from_noise() {
    let inputs = inputs();
    let truth = corner(&inputs);
    let mean = truth.iter().sum::<f32>() / ROWS as f32;
    let evidence = |size: f32| {
        let values = (0..ROWS).map(|row| size * (truth[row] - mean) + uniform(row, 9) - 0.5).collect();
        try_out(&binned(&inputs), 3, &response(Loss::Squares, values), None, Boosting { trees: 8, ..HOW })
            .evidence
    };
    assert!(evidence(0.0) < 2.0 && evidence(0.05) > 4.0);
}

#[test]
fn a_jump_gets_finer_bins_than_the_rest() {
    let values: Vec<_> = (0..10_000).map(f64::from).collect();
    let coarse = Binning::of_numbers(values.clone(), 100, |_| 1.0);
    let mut importances = vec![0.0; 100];
    importances[49] = 1.0;
    let Binning::Edges(edges) = Binning::of_numbers(values, 100, coarse.focus(&importances)) else {
        unreachable!()
    };
    assert!(edges.iter().filter(|edge| (4900.0..5100.0).contains(*edge)).count() > 45);
}

#[test]
fn levels_are_ranked_by_size_and_the_rare_ones_share_a_bin() {
    let Binning::Levels { bins, unseen } = Binning::of_levels(&[5, 300, 2, 900], 50) else { unreachable!() };
    assert_eq!((bins, unseen), (vec![2, 1, 2, 0], 2));
}

#[test]
fn neighbourhoods_are_small_and_about_as_many_as_asked() {
    let inputs: Vec<Vec<f32>> =
        (1..=2).map(|column| (0..ROWS).map(|row| uniform(row, column)).collect()).collect();
    let points = Points { inputs: &inputs, people: &everyone(), chances: &[1.0, 2.0] };
    let division = Neighbourhoods::new(points, 300, u16::MAX, 0);
    assert!((240..360).contains(&division.count()));
    let found =
        division.locator().locate(&Ranked::new(2, ROWS, |input, out| out.copy_from_slice(&inputs[input])));
    let first_of = |row: usize| found.iter().position(|&other| other == found[row]).unwrap();
    let distance =
        |row: usize| inputs.iter().map(|input| (input[row] - input[first_of(row)]).abs()).sum::<f32>();
    // Two rows drawn at random are 2/3 apart.
    assert!((0..ROWS).map(distance).sum::<f32>() / (ROWS as f32) < 0.12);
    assert_eq!(Neighbourhoods::new(points, 300, 50, 0).count(), 50);
}

proptest! {
    #[test]
    fn two_clusters_never_share_a_fold(first: u64, gap in 1..u64::MAX) {
        let keys = [first, first.wrapping_add(gap)];
        let salt = salt_for_even_folds(&keys, 2);
        prop_assert_ne!(fold_of(keys[0].wrapping_add(salt), 2), fold_of(keys[1].wrapping_add(salt), 2));
    }

    #[test]
    fn a_bin_counts_the_edges_below_a_value(values in prop::collection::vec(-400..400_i32, 1..900)) {
        let values: Vec<_> = values.into_iter().map(f64::from).collect();
        let binning = Binning::of_numbers(values.clone(), 256, |_| 1.0);
        let Binning::Edges(edges) = &binning else { unreachable!() };
        let mut bins = vec![0; values.len()];
        binning.apply(&values, &mut bins);
        for (value, bin) in values.iter().zip(bins) {
            prop_assert_eq!(usize::from(bin), edges.iter().filter(|&edge| edge < value).count());
        }
    }
}
