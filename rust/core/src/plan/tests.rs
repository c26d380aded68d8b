use ndarray::{Array1, Array2};

use super::basis::Basis;
use super::grams::{Grams, Regression};
use super::links::{Link, Plan, SecondParent};
use super::model::{Model, Variance};
use crate::basis::{Change, EVERYONE, FIRST_TERM, INTERCEPT, Name, OUTCOME, polynomial};
use crate::distance::Distance;
use crate::pass::{Rows, Scope};
use crate::samples::{Study, noise};
use crate::schema::Role;

const ROWS: usize = 500;

fn basis(study: &Study, degree: usize) -> Basis {
    let design = study.design();
    let terms = polynomial(&design, degree, true).unwrap();
    Basis::new(&study.rows(), &design, terms, 1, study.schema.rows).unwrap()
}

fn model(study: &Study, links: Vec<Link>) -> Model {
    let model = Model {
        basis: basis(study, 2),
        plan: Plan::of(links),
        views: Vec::new(),
        transfers: Vec::new(),
        weightings: Vec::new(),
        coefficients: Vec::new(),
        prior: None,
        variance: Variance::Hc0,
        inflates_departure: false,
        strata: Vec::new(),
        clusters: 0,
        unit_effects: None,
        denominator: None,
        n_measured: 0,
    };
    model.unsolved(&study.rows(), Distance(0.0)).unwrap()
}

/// The unweighted means of the regressors, in each cell.
fn moments(study: &Study, model: &Model) -> Vec<Array1<f64>> {
    let rows: &dyn Rows = &study.rows();
    rows.grams(model.design(), Scope::All)
        .unwrap()
        .iter()
        .map(|gram| gram.row(INTERCEPT).to_owned())
        .collect()
}

fn regressor(model: &Model, names: &[Name]) -> usize {
    model.design().regressors().find(|(_, term)| model.design().names(term) == names).unwrap().0
}

/// The mean of a standardised column's power over some rows, after a shift.
fn mean(study: &Study, column: usize, rows: std::ops::Range<usize>, shift: f64, power: i32) -> f64 {
    let whole = study.schema.columns[column].summary().unwrap();
    let values = study.column(column)[rows.clone()].iter();
    values.map(|x| ((x + shift - whole.mean) / whole.deviation()).powi(power)).sum::<f64>()
        / rows.len() as f64
}

/// The second covariate is twice the first, but for so much of its own.
fn with_twins(own: f64) -> Study {
    let row = |_, row: usize| {
        let x = noise(row, 1);
        vec![3.0 * x - noise(row, 3), x, 2.0 * x + own * noise(row, 2), noise(row, 3)]
    };
    Study::new(&[Role::Covariate, Role::Covariate, Role::Mediator], &[ROWS], row)
}

/// Two arms, with two mediators that go together.
fn with_two_mediators() -> Study {
    let row = |arm: usize, row: usize| {
        let first = noise(row, 1) + 0.3 * arm as f64;
        vec![noise(row, 0), first, first + noise(row, 2)]
    };
    Study::new(&[Role::Mediator; 2], &[ROWS; 2], row)
}

/// The treated keep their own first mediator, and draw the second as the controls have it.
fn with_second_parent(study: &Study) -> Model {
    let second = Some(SecondParent { link: Some(1), columns: vec![1], drawn: vec![2] });
    let drawn = Link { second, ..Link::plain(2, 1, Some(0)) };
    model(study, vec![Link::plain(1, 0, None), Link::plain(2, 0, None), drawn])
}

#[test]
fn the_later_of_two_dependent_terms_is_dropped() {
    let basis = basis(&with_twins(0.0), 1);
    let names: Vec<_> = basis.staged().iter().flat_map(|one| basis.design.names(&one.term)).collect();
    assert_eq!(names, [Name::Value(1), Name::Value(3)]);
    assert_eq!(basis.widths, [FIRST_TERM + 1, FIRST_TERM + 2]);
}

#[test]
fn only_nearly_dependent_terms_are_whitened() {
    assert!(basis(&with_twins(1.0), 1).design.whitening.is_none());
    let study = with_twins(1e-4);
    let grams = Grams::new(&study.rows(), basis(&study, 1).design).unwrap();
    let gaps = &grams.cells[EVERYONE].slice(ndarray::s![INTERCEPT.., INTERCEPT..]) - Array2::<f64>::eye(4);
    assert!(gaps.iter().all(|gap| gap.abs() < 1e-4));
}

#[test]
fn a_regression_finds_an_exact_line_and_passes_over_a_twin() {
    let study = with_twins(0.0);
    let rows = study.rows();
    let grams = Grams::new(&rows, study.design()).unwrap();
    let gram = &grams.cells[EVERYONE];
    let slopes = Regression::new(gram, &grams.regressors(1), rows.monitor()).unwrap().fit(gram.row(OUTCOME));
    let deviation = |variable: usize| grams.design.variables[variable].deviation;
    for (column, known) in [(1, 3.0), (2, 0.0), (3, -1.0)] {
        assert!((slopes[INTERCEPT + column] * deviation(OUTCOME) / deviation(column) - known).abs() < 1e-9);
    }
}

#[test]
fn a_shifted_target_has_the_moments_of_the_shifted_column() {
    let study = with_twins(1.0);
    let model = model(&study, vec![Link { view: vec![Change::Shift(1, 0.25)], ..Link::plain(0, 0, None) }]);
    let moments = moments(&study, &model);
    let target = model.target(0, |_| &moments[EVERYONE]);
    for (column, shift, power) in [(1, 0.25, 1), (1, 0.25, 2), (2, 0.0, 2)] {
        let found = target[regressor(&model, &vec![Name::Value(column); power as usize])];
        assert!((found - mean(&study, column, 0..ROWS, shift, power)).abs() < 1e-9);
    }
}

#[test]
fn the_target_of_independent_draws_is_the_product_of_their_means() {
    let study = with_two_mediators();
    let model = with_second_parent(&study);
    let moments = moments(&study, &model);
    let target = model.target(2, |link| &moments[link.map_or(EVERYONE, |arm| 1 + arm)]);
    let own = mean(&study, 1, ROWS..2 * ROWS, 0.0, 1);
    let drawn = mean(&study, 2, 0..ROWS, 0.0, 1);
    let of = |columns: &[usize]| {
        target[regressor(&model, &columns.iter().copied().map(Name::Value).collect::<Vec<_>>())]
    };
    assert!((of(&[1]) - own).abs() < 1e-9 && (of(&[2]) - drawn).abs() < 1e-9);
    assert!((of(&[1, 2]) - own * drawn).abs() < 1e-9);
}

#[test]
fn the_sources_of_a_combination_are_the_transpose_of_the_target() {
    let model = with_second_parent(&with_two_mediators());
    let width = model.design().width();
    let any = [1, 2, 3].map(|stream| Array1::from_shape_fn(width, |regressor| noise(regressor, stream)));
    let moments = |link: Option<usize>| &any[link.map_or(0, |link| 1 + link)];
    let combination = Array1::from_shape_fn(model.width(2), |regressor| noise(regressor, 4));
    let sources = model.sources(model.design(), 2, crate::basis::padded(&combination, width));
    let summed: f64 = sources.iter().map(|(source, share)| share.dot(moments(*source))).sum();
    assert!((summed - combination.dot(&model.target(2, moments))).abs() < 1e-9);
}

#[test]
fn a_selection_keeps_only_the_links_of_its_means_and_numbers_them_afresh() {
    let links = vec![Link::plain(1, 0, None), Link::plain(2, 0, None), Link::plain(1, 1, Some(1))];
    let (selected, kept) = model(&with_two_mediators(), links).select(&[2]);
    assert_eq!(kept, [1, 2]);
    assert!(selected.plan.links == [Link::plain(2, 0, None), Link::plain(1, 1, Some(0))]);
    assert_eq!(selected.plan.means[0].link, 1);
}
