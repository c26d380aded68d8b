//! The crate on its own, against the mediation formula for one binary mediator.

use calmed_core::{
    BasisChoice, Column, Distance, Error, Fit, Kind, Memory, Monitor, Options, Population, Schema, Summary,
    Table, Values, Variance, fit,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// The outcomes of the rows in each arm, at each value of the mediator.
type Cells = [[Vec<f64>; 2]; 2];

fn run(cells: &Cells, theta: f64, monitor: &Monitor) -> Result<Fit, Error> {
    let outcome: Vec<f64> = cells.iter().flatten().flatten().copied().collect();
    let mediator: Vec<i8> =
        cells.iter().flat_map(|[low, high]| [vec![0; low.len()], vec![1; high.len()]].concat()).collect();
    let counts = [0, 1].map(|arm| cells[arm][0].len() + cells[arm][1].len());
    let schema = Schema {
        columns: vec![
            Column { stage: 0, kind: Kind::Numeric(Summary::of(&outcome)) },
            Column { stage: 1, kind: Kind::Numeric(Summary::of(&mediator)) },
        ],
        arms: counts.map(|count| Summary::of(&vec![1.0; count])),
        many_clusters: false,
    };
    let columns = vec![Values::F64(&outcome), Values::I8(&mediator)];
    let table = Table { columns, weights: None, clusters: None, counts, offsets: [0; 2] };
    let options = Options {
        basis: BasisChoice::Automatic,
        distance: Distance(theta),
        population: Population::All,
        variance: Variance::Hc0,
    };
    fit(&Memory { table, monitor }, &schema, &options)
}

fn cells() -> impl Strategy<Value = Cells> {
    prop::array::uniform2(prop::array::uniform2(prop::collection::vec(-5.0..5.0, 1..300)))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_distance_gives_the_mediation_formula(cells in cells(), theta in prop::sample::select(vec![-1.0, -0.5, 0.0, 0.5, 1.0])) {
        let means = run(&cells, theta, &Monitor::default()).unwrap().means;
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
    let Err(Error::NoWeights(failures)) = run(&cells, 0.0, &Monitor::default()) else {
        panic!("there are weights")
    };
    assert!(failures.len() == 2 && failures.iter().all(|failure| failure.proven && failure.alone));
}

#[test]
fn a_stopped_monitor_stops_the_fit() {
    let monitor = Monitor::default();
    monitor.stop();
    assert!(matches!(
        run(&[[vec![1.0], vec![2.0]], [vec![3.0], vec![5.0]]], 0.0, &monitor),
        Err(Error::Stopped)
    ));
}
