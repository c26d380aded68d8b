use super::chances::chances;
use super::estimate::{Fit, fit};
use super::request::{BasisChoice, Inheritance, Request};
use crate::basis::{Condition, Name};
use crate::bootstrap::{Accuracy, Bootstrap};
use crate::distance::Distance;
use crate::plan::{Link, Plan, Variance};
use crate::random::{Method, Resampling};
use crate::samples::{Study, noise};
use crate::schema::{MergedLevels, Role};

const ROWS: usize = 1000;
const ROLES: [Role; 2] = [Role::Covariate, Role::Mediator];
const X: Name = Name::Value(1);
const M: Name = Name::Value(2);
const LINEAR: BasisChoice = BasisChoice::Polynomial { degree: 1, interactions: false };

/// Asks for y00, y11 and y10.
fn request(study: &Study, basis: BasisChoice) -> Request {
    Request {
        cells: study.cells(),
        plan: Plan::of(vec![Link::plain(1, 0, None), Link::plain(2, 0, None), Link::plain(2, 1, Some(0))]),
        contrasts: Vec::new(),
        basis,
        serves_quantiles: false,
        distances: vec![Distance(0.0), Distance(1.0)],
        may_soften: true,
        penalties: None,
        variance: Variance::Hc0,
    }
}

fn fitted(study: &Study, request: &Request) -> Fit {
    fit(&study.rows(), &study.schema, request, None).unwrap()
}

fn terms(found: &Fit) -> Vec<Vec<Name>> {
    found.estimates[0].model.terms().into_iter().map(|(_, names)| names).collect()
}

/// The outcome, a covariate that the treated have more widely, and the mediator. The direct effect is 1.
fn person(arm: usize, row: usize, bend: f64) -> Vec<f64> {
    let [x, m, y] = [0, 1, 2].map(|column| noise(row, 3 * arm + column) - 0.5);
    let x = if arm == 1 { x } else { x * x.abs() * 2.0 };
    vec![arm as f64 + x + bend * x * x + m + 0.1 * y, x, m]
}

fn bent(bend: f64) -> Study {
    Study::new(&ROLES, &[ROWS; 2], |arm, row| person(arm, row, bend))
}

fn direct_effect(found: &Fit) -> f64 {
    found.estimates[0].means[2] - found.estimates[0].means[0]
}

#[test]
fn the_automatic_basis_adds_nothing_to_a_straight_line() {
    let study = bent(0.0);
    assert_eq!(terms(&fitted(&study, &request(&study, BasisChoice::Automatic))), [[X], [M]]);
}

#[test]
fn the_automatic_basis_takes_out_a_curve_that_biases_the_linear_one() {
    let study = bent(3.0);
    let found = fitted(&study, &request(&study, BasisChoice::Automatic));
    assert!(terms(&found).contains(&vec![X, X]));
    assert!((direct_effect(&found) - 1.0).abs() < 0.005);
    assert!(direct_effect(&fitted(&study, &request(&study, LINEAR))) > 1.05);
}

#[test]
fn balance_is_soft_only_where_exact_weights_do_not_exist() {
    let is_soft = |study: &Study| {
        let found = fitted(study, &request(study, LINEAR));
        assert!(found.failures.is_empty());
        found.estimates[0].model.weightings().iter().any(|weighting| weighting.softness > 0.0)
    };
    let with_lone_level = |arm: usize, row: usize| {
        let level = if (arm, row) == (1, 0) { 2 } else { row % 2 };
        [person(arm, row, 0.0), vec![level as f64]].concat()
    };
    let lacking =
        Study::new(&[ROLES[0], ROLES[1], Role::Covariate], &[100; 2], with_lone_level).with_levels(3);
    assert!(is_soft(&lacking) && !is_soft(&bent(0.0)));
}

#[test]
fn an_inherited_basis_gains_a_further_term_with_its_divisors() {
    let study = bent(0.0);
    let earlier = fitted(&study, &request(&study, LINEAR));
    let further = vec![vec![M; 3]];
    let wanted = Inheritance { keeps_links: true, further, blocks: Vec::new(), without: Vec::new() };
    let request = request(&study, BasisChoice::Inherited(wanted));
    let later = fit(&study.rows(), &study.schema, &request, Some(&earlier.estimates[0].model)).unwrap();
    assert_eq!(terms(&later), [vec![X], vec![M], vec![M; 2], vec![M; 3]]);
    assert!(fit(&study.rows(), &study.schema, &request, None).is_err());
}

#[test]
fn the_levels_of_a_merged_arm_get_terms_only_if_they_differ() {
    let has_level = |difference: f64| {
        let with_level = |arm: usize, row: usize| {
            let code = arm * (1 + row % 2);
            let mut values = person(arm, row, 0.0);
            values[0] += difference * f64::from(code == 2);
            [values, vec![code as f64]].concat()
        };
        let mut study =
            Study::new(&[ROLES[0], ROLES[1], Role::Derived], &[ROWS; 2], with_level).with_levels(3);
        study.schema.columns[3].role = None;
        study.schema.columns[3].stage = None;
        study.schema.merged = Some(MergedLevels { column: 3, codes: vec![vec![0], vec![1, 2]] });
        terms(&fitted(&study, &request(&study, LINEAR))).contains(&vec![Name::Level(3, 2)])
    };
    assert_eq!([0.0, 0.5].map(has_level), [false, true]);
}

#[test]
fn a_gap_in_a_mediator_is_telling_only_if_it_follows_the_outcome() {
    let p_value = |follows_outcome: bool| {
        let with_gap = |arm: usize, row: usize| {
            let mut values = person(arm, row, 0.0);
            let is_lost = if follows_outcome { values[0] - arm as f64 > 0.4 } else { row.is_multiple_of(5) };
            values[2] = if is_lost { f64::NAN } else { values[2] };
            values
        };
        let study = Study::new(&ROLES, &[ROWS; 2], with_gap);
        let mut request = request(&study, LINEAR);
        request.cells[1..].iter_mut().for_each(|cell| cell.conditions.push(Condition::Observed(2)));
        fitted(&study, &request).estimates.remove(0).telling_gap.unwrap().p_value
    };
    assert!(p_value(true) < 1e-6 && p_value(false) > 0.01);
}

#[test]
fn a_few_far_rows_cost_the_replicates_no_further_pass() {
    let passes = |far: f64| {
        let with_far_rows = |arm: usize, row: usize| {
            let apart = f64::from(row.is_multiple_of(2000)) * far * (noise(row, 9) - 0.5);
            [person(arm, row, 0.0), vec![noise(row, 7 + arm) - 0.5 + apart]].concat()
        };
        let study = Study::new(&[ROLES[0], ROLES[1], Role::Covariate], &[20 * ROWS; 2], with_far_rows);
        let model = fitted(&study, &request(&study, LINEAR)).estimates.remove(0).model;
        let how = Bootstrap {
            resampling: Resampling { method: Method::Bayesian, seed: 1 },
            replicates: 64,
            accuracy: Accuracy { resolution: 1.0, may_round: true },
        };
        let rows = study.rows();
        let before = rows.monitor.progress().0;
        assert!(model.bootstrap(&rows, how).unwrap().iter().all(|draw| draw.is_finite()));
        rows.monitor.progress().0 - before
    };
    assert!(passes(100.0) <= passes(0.0));
}

#[test]
fn the_chance_of_treatment_reads_no_mediator() {
    let has_chances = |roles: &[Role]| {
        let study = Study::new(roles, &[ROWS; 2], |arm, row| person(arm, row, 0.0));
        let mut request = request(&study, BasisChoice::Automatic);
        request.plan = Plan::of(request.plan.links[..2].to_vec());
        chances(&study.rows(), &study.schema, &request).unwrap().is_some()
    };
    assert!(has_chances(&ROLES) && !has_chances(&[Role::Mediator; 2]));
}
