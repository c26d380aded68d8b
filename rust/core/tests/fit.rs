//! The crate on its own, against the mediation formula and a naive twin.

use calmed_core::{
    BasisChoice, Cell, Change, Column, Distance, Error, Fit, Kind, Link, Mean, Memory, Monitor, Outcome,
    Plan, Request, Role, Schema, Size, Summary, Table, Values, Variance, fit,
};
use ndarray::{Array1, Array2, Axis};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// The rows of each section. Column 0 is the outcome, and column `j` enters at stage `stages[j − 1]`.
struct Study {
    sections: Vec<Vec<Vec<f64>>>,
    stages: Vec<usize>,
}

/// Cell 0 is everyone, and cell `1 + s` is section `s`.
fn link(section: usize, stage: usize, parent: Option<usize>, view: &[Change]) -> Link {
    Link { cell: 1 + section, stage, parent, view: view.to_vec(), second: None }
}

impl Study {
    /// Gives the mean at the end of every link.
    fn run(&self, links: &[Link], theta: f64, monitor: &Monitor) -> Result<Fit, Error> {
        let of = |rows: &[Vec<f64>], column: usize| rows.iter().map(|row| row[column]).collect::<Vec<_>>();
        let columns: Vec<_> =
            (0..=self.stages.len()).map(|column| of(&self.sections.concat(), column)).collect();
        let sizes: Vec<_> = self.sections.iter().map(Vec::len).collect();
        let column = |index: usize| Column {
            role: index
                .checked_sub(1)
                .map(|index| [Role::Covariate, Role::Mediator][self.stages[index].min(1)]),
            stage: index.checked_sub(1).map(|index| self.stages[index]),
            kind: Kind::Numeric(self.sections.iter().map(|rows| Summary::of(&of(rows, index))).collect()),
        };
        let schema = Schema {
            columns: (0..columns.len()).map(column).collect(),
            outcomes: vec![Outcome { column: 0, has_gaps: false, censoring: None, denominator: None }],
            sections: sizes.iter().map(|&size| Summary::of(&vec![1.0; size])).collect(),
            rows: columns[0].len() as u64,
            merged: None,
            units: None,
            is_staggered: false,
            has_predictions: false,
            clusters: 0,
            strata: Vec::new(),
        };
        let cells =
            [(0..sizes.len()).collect()].into_iter().chain((0..sizes.len()).map(|section| vec![section]));
        let means =
            (0..links.len()).map(|link| Mean { link, is_confounded: false, baseline: None }).collect();
        let request = Request {
            serves_quantiles: false,
            cells: cells
                .map(|sections| Cell { sections, conditions: Vec::new(), size: Size::default() })
                .collect(),
            plan: Plan { population: 0, links: links.to_vec(), means },
            contrasts: Vec::new(),
            basis: BasisChoice::Polynomial { degree: 1, interactions: false },
            distances: vec![Distance(theta)],
            may_soften: false,
            penalties: None,
            variance: Variance::Hc0,
        };
        let columns = columns.iter().map(|column| Values::F64(column)).collect();
        let offsets = vec![0; sizes.len()];
        let table = Table {
            columns,
            weights: None,
            counts: None,
            clusters: None,
            strata: None,
            sizes,
            offsets,
            learned: Default::default(),
        };
        fit(&Memory { table, monitor }, &schema, &request, None)
    }

    /// The same means for entropy weights, by plain Newton steps on whole matrices. Each row has a sampling
    /// weight.
    fn twin(&self, links: &[Link], sampling: &[f64]) -> Vec<f64> {
        let rows: Vec<_> = (1..)
            .zip(&self.sections)
            .flat_map(|(cell, rows)| rows.iter().map(move |row| (cell, row)))
            .collect();
        let everyone = Array1::from(sampling.to_vec()) / sampling.iter().sum::<f64>();
        let mut weights = Vec::<Array1<f64>>::new();
        for link in links {
            let width = 1 + self.stages.iter().filter(|&&stage| stage <= link.stage).count();
            let terms =
                Array2::from_shape_fn((rows.len(), width), |(i, j)| if j == 0 { 1.0 } else { rows[i].1[j] });
            let mut target = link.parent.map_or(&everyone, |parent| &weights[parent]).dot(&terms);
            for change in &link.view {
                match *change {
                    Change::Shift(column, shift) => target[column] += shift,
                    Change::Set(column, value) => target[column] = value,
                }
            }
            let mut w =
                Array1::from_shape_fn(rows.len(), |i| 3.0 * everyone[i] * f64::from(rows[i].0 == link.cell));
            for _ in 0..12 {
                let hessian = (&terms * &w.view().insert_axis(Axis(1))).t().dot(&terms);
                w *= &terms.dot(&solve(hessian, &target - w.dot(&terms))).exp();
            }
            weights.push(w);
        }
        weights.iter().map(|w| w.iter().zip(&rows).map(|(w, row)| w * row.1[0]).sum()).collect()
    }
}

/// By Gauss and Jordan's elimination.
fn solve(mut matrix: Array2<f64>, mut right: Array1<f64>) -> Array1<f64> {
    for j in 0..right.len() {
        let row = matrix.row(j).to_owned();
        let value = right[j];
        for i in (0..row.len()).filter(|&i| i != j) {
            let times = matrix[[i, j]] / row[j];
            matrix.row_mut(i).scaled_add(-times, &row);
            right[i] -= times * value;
        }
    }
    right / matrix.diag()
}

#[test]
fn a_chain_of_three_cells_with_views_agrees_with_a_naive_twin() {
    let row = |section: usize, i: usize| {
        let [x, a, b, e] =
            [1.0, 2.0, 3.0, 4.0].map(|k: f64| (k.sqrt() * (i * i + 977 * section) as f64).sin());
        let first = a + 0.1 * section as f64 + 0.3 * x;
        vec![x + first * first + b + e + section as f64, x, first, b + 0.2 * first]
    };
    let sections = (0..3).map(|section| (0..30 + 5 * section).map(|i| row(section, i)).collect()).collect();
    let study = Study { sections, stages: vec![0, 1, 2] };
    let links = [
        link(2, 0, None, &[Change::Shift(1, 0.1)]),
        link(0, 1, Some(0), &[]),
        link(1, 2, Some(1), &[Change::Shift(2, -0.1), Change::Set(3, 0.2)]),
    ];
    let got = &study.run(&links, 0.0, &Monitor::default()).unwrap().estimates[0];
    let n = study.sections.concat().len();
    assert!(
        got.means.iter().zip(study.twin(&links, &vec![1.0; n])).all(|(got, want)| (got - want).abs() < 1e-10)
    );

    // The covariance is the sum of products of the derivatives in each row's weight.
    let nudged = |row: usize, step: f64| {
        study.twin(&links, &(0..n).map(|i| 1.0 + step * f64::from(i == row)).collect::<Vec<_>>())
    };
    let ends: Vec<_> = (0..n).map(|row| [nudged(row, 1e-4), nudged(row, -1e-4)]).collect();
    let slopes = Array2::from_shape_fn((n, links.len()), |(row, mean)| {
        (ends[row][0][mean] - ends[row][1][mean]) / 2e-4
    });
    let want = slopes.t().dot(&slopes);
    assert!(got.spread.covariance.indexed_iter().all(|(at, got)| (got - want[at]).abs() < 1e-8));
}

/// The outcomes of the rows in each arm, at each value of one binary mediator.
type Cells = [[Vec<f64>; 2]; 2];

/// Gives y00, y11, y01 and y10.
fn two_arms(cells: &Cells, theta: f64, monitor: &Monitor) -> Result<Fit, Error> {
    let rows =
        |arm: &[Vec<f64>; 2]| (0..2).flat_map(|m| arm[m].iter().map(move |&y| vec![y, m as f64])).collect();
    let links =
        [link(0, 0, None, &[]), link(1, 0, None, &[]), link(0, 1, Some(1), &[]), link(1, 1, Some(0), &[])];
    Study { sections: cells.iter().map(rows).collect(), stages: vec![1] }.run(&links, theta, monitor)
}

fn cells() -> impl Strategy<Value = Cells> {
    prop::array::uniform2(prop::array::uniform2(prop::collection::vec(-5.0..5.0, 1..300)))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_distance_gives_the_mediation_formula(cells in cells(), theta in prop::sample::select(vec![-1.0, -0.5, 0.0, 0.5, 1.0])) {
        let means = &two_arms(&cells, theta, &Monitor::default()).unwrap().estimates[0].means;
        for (index, (arm, source)) in [(0, 0), (1, 1), (0, 1), (1, 0)].into_iter().enumerate() {
            let rows = (cells[source][0].len() + cells[source][1].len()) as f64;
            let part = |m: usize| cells[arm][m].iter().sum::<f64>() / cells[arm][m].len() as f64 * cells[source][m].len() as f64 / rows;
            prop_assert!((means[index] - part(0) - part(1)).abs() < 1e-8);
        }
    }
}

#[test]
fn arms_that_share_no_mediator_value_have_no_weights() {
    let cells = [[vec![1.0, 2.0], vec![]], [vec![], vec![3.0, 5.0]]];
    let failures = two_arms(&cells, 0.0, &Monitor::default()).unwrap().failures;
    assert!(failures.len() == 2 && failures.iter().all(|failure| failure.proven && failure.alone));
}

#[test]
fn a_link_cannot_come_before_its_parent() {
    let study = Study { sections: vec![vec![vec![1.0, 0.0], vec![2.0, 1.0]]], stages: vec![1] };
    let links = [link(0, 1, Some(1), &[]), link(0, 0, None, &[])];
    assert!(matches!(study.run(&links, 0.0, &Monitor::default()), Err(Error::Invalid(_))));
}

#[test]
fn a_stopped_monitor_stops_the_fit() {
    let monitor = Monitor::default();
    monitor.stop();
    assert!(matches!(
        two_arms(&[[vec![1.0], vec![2.0]], [vec![3.0], vec![5.0]]], 0.0, &monitor),
        Err(Error::Stopped)
    ));
}
