//! A cheap test of whether trees have anything to learn.

use std::collections::BTreeMap;
use std::ops::Range;

use super::boost::Boosting;
use super::grow::Grower;
use super::inputs::BinnedRows;
use super::response::Response;
use super::tree::{Tree, add_predictions};

/// Trees go on being added while their evidence is above this. Derived: pure noise stops five times in six.
const WORTH_GOING_ON: f64 = 1.0;

/// A few trees that were grown on half of the rows.
pub struct Trial {
    pub trees: Vec<Tree>,
    /// How clearly their predictions go with the other half's response, in standard errors. This has more
    /// power than the fall in the loss, which also charges the trees for their noise.
    pub evidence: f64,
}

/// The trees read the first `inputs`. `response` must be a residual, and `clusters` has a key for each of
/// its rows.
pub fn try_out(
    rows: &BinnedRows,
    inputs: usize,
    response: &Response,
    clusters: Option<&[u64]>,
    how: Boosting,
) -> Trial {
    let response = response.reordered(rows);
    let [training, held_out] = halves(&rows.folds);
    let mut grower = Grower::new(rows, inputs, how.shape(&response));
    let mut derivatives = vec![[0.0; 2]; response.values.len()];
    let mut predictions = rows.strips.zeros();
    let mut trees = Vec::new();
    loop {
        for _ in 0..how.patience.0 {
            for range in &training {
                response.derivatives(range, predictions.as_flattened(), &mut derivatives);
            }
            trees.push(grower.grow(&training, &derivatives));
            add_predictions(&trees[trees.len() - 1..], &rows.strips.bins, &mut predictions);
        }
        let person = |place: usize| Person {
            cluster: clusters.map(|keys| keys[rows.strips.rows[place] as usize]),
            weight: response.weights[place].into(),
            residual: response.values[place].into(),
            prediction: predictions.as_flattened()[place].into(),
        };
        let evidence = covariance_test(held_out.iter().cloned().flatten().map(person));
        if evidence < WORTH_GOING_ON || trees.len() >= how.trees {
            return Trial { trees, evidence };
        }
    }
}

/// Deals the folds into two sets of about equal size. With a few clusters, some folds are empty.
fn halves(folds: &[Range<usize>]) -> [Vec<Range<usize>>; 2] {
    let mut folds = folds.to_vec();
    folds.sort_by_key(|fold| std::cmp::Reverse(fold.len()));
    [0, 1].map(|first| folds.iter().skip(first).step_by(2).cloned().collect())
}

struct Person {
    cluster: Option<u64>,
    weight: f64,
    residual: f64,
    prediction: f64,
}

/// The weighted covariance of the residuals and the predictions, over its standard error.
fn covariance_test(people: impl Iterator<Item = Person> + Clone) -> f64 {
    let sum = |of: fn(&Person) -> f64| people.clone().map(|one| one.weight * of(&one)).sum::<f64>();
    let mass = sum(|_| 1.0);
    let mean = sum(|one| one.prediction) / mass;
    let mut score = 0.0;
    let mut by_person = 0.0;
    let mut clusters = BTreeMap::<u64, [f64; 2]>::new();
    for one in people.clone() {
        let centred = one.weight * (one.prediction - mean);
        score += centred * one.residual;
        by_person += (centred * one.residual).powi(2);
        if let Some(key) = one.cluster {
            let [scores, predictions] = clusters.entry(key).or_default();
            *scores += centred * one.residual;
            *predictions += centred;
        }
    }
    let [by_cluster, shared] = [0, 1].map(|which| clusters.values().map(|sums| sums[which].powi(2)).sum());
    let noise = sum(|one| one.residual.powi(2)) / mass;
    let evidence = score / variance_of_score(by_person, by_cluster, noise * shared).sqrt();
    if evidence.is_finite() { evidence } else { 0.0 }
}

/// The variance of a score `Σ s e x`, from its squares by person and by cluster.
///
/// The squares of `G` clusters hold the signal too, so no score could be more than `√G` errors from zero.
/// They are therefore capped at what the noise would give if each cluster shared all of it, which adds
/// `if_shared`, or `σ² Σ (Σ s x)²`.
pub fn variance_of_score(by_person: f64, by_cluster: f64, if_shared: f64) -> f64 {
    by_cluster.min(by_person + if_shared).max(by_person)
}
