use super::Overlap;
use super::settings::OVERLAP;
use crate::basis::{Change, Name};
use crate::inference::Failure;
use crate::plan::{Grams, Link, Plan};
use crate::samples::{Study, evenly, noise};
use crate::schema::Role;

const ROWS: usize = 1000;
/// Of a column that is uniform from 0 to 1.
const DEVIATION: f64 = 0.288_675;

fn each_arm() -> Plan {
    Plan::of(vec![Link::plain(1, 0, None), Link::plain(2, 0, None)])
}

fn judged(study: &Study, plan: &Plan, may_soften: bool) -> (Vec<Overlap>, Vec<Failure>) {
    let rows = study.rows();
    let grams = Grams::new(&rows, study.design()).unwrap();
    Overlap::judge(&rows, &study.schema, plan, &grams.design, may_soften.then_some(&grams)).unwrap()
}

/// The covariate runs from 0 to 1 in the controls, and is higher by `gap` in the treated.
fn apart(gap: f64) -> Study {
    let row = |arm: usize, row: usize| vec![noise(row, arm), evenly(row, ROWS) + gap * arm as f64];
    Study::new(&[Role::Covariate], &[ROWS; 2], row)
}

/// Only the treated have the last level, in so many rows.
fn with_own_level(rows: usize) -> Study {
    let level = |arm: usize, row: usize| if arm == 1 && row < rows { 2 } else { row % 2 };
    let row = |arm: usize, row: usize| vec![noise(row, arm), level(arm, row) as f64];
    Study::new(&[Role::Covariate], &[ROWS; 2], row).with_levels(1)
}

/// The dose is column 1.
fn shifted(study: &Study, shift: f64) -> Overlap {
    let link = Link { view: vec![Change::Shift(1, shift)], ..Link::plain(0, 0, None) };
    judged(study, &Plan::of(vec![link]), true).0.remove(0)
}

#[test]
fn like_arms_lack_nothing() {
    let (overlaps, failures) = judged(&apart(0.0), &each_arm(), true);
    assert!(failures.is_empty());
    assert!(overlaps.iter().all(|one| one.worst.is_none() && one.separation == Some(0.0)));
}

#[test]
fn the_separation_is_the_gap_in_standard_deviations() {
    let (overlaps, _) = judged(&apart(0.5), &each_arm(), true);
    assert!(overlaps.iter().all(|one| (one.separation.unwrap() - 0.5 / DEVIATION).abs() < 0.005));
}

#[test]
fn the_share_outside_is_of_the_other_arm_past_a_margin() {
    let (overlaps, failures) = judged(&apart(0.5), &each_arm(), true);
    let margin = OVERLAP.margin * DEVIATION.hypot(0.25);
    let outside = overlaps[0].worst.as_ref().unwrap().outside.unwrap();
    assert!((outside - (0.5 - margin)).abs() < 0.002);
    assert!(failures.is_empty() && !overlaps[0].by_chance);
}

#[test]
fn arms_that_never_meet_are_refused_where_the_solver_could_not_tell() {
    let study = apart(2.0);
    let (_, failures) = judged(&study, &each_arm(), true);
    assert_eq!(failures.iter().map(|one| one.link).collect::<Vec<_>>(), [0, 1]);
    assert_eq!(failures[0].culprits[0].term, [Name::Value(1)]);
    assert!(judged(&study, &each_arm(), false).1.is_empty());
}

#[test]
fn the_search_gives_up_only_on_arms_that_are_far_apart() {
    let is_lost = |gap: f64| {
        let study = apart(gap);
        let grams = Grams::new(&study.rows(), study.design()).unwrap();
        Overlap::is_lost(&study.rows(), &study.schema, &each_arm(), &grams).unwrap()
    };
    assert_eq!([0.5, 2.0].map(is_lost), [false, true]);
}

#[test]
fn an_arm_may_lack_a_rare_level_by_chance() {
    let (overlaps, failures) = judged(&with_own_level(3), &each_arm(), true);
    assert!(failures.is_empty() && overlaps[0].by_chance);
    assert!(overlaps[1].worst.is_none());
}

#[test]
fn an_arm_that_lacks_a_common_level_is_refused() {
    let (_, failures) = judged(&with_own_level(200), &each_arm(), true);
    let [Failure { link: 0, culprits, .. }] = &failures[..] else { panic!("only the controls lack it") };
    assert_eq!(culprits[0].term, [Name::Level(1, 2)]);
    assert!((culprits[0].outside.unwrap() - 0.2).abs() < 1e-9);
}

#[test]
fn a_heap_counts_only_if_the_shift_moves_it_inward() {
    // Three fifths have none, and the rest run evenly up to 4.
    let row = |_, row: usize| vec![noise(row, 0), (10.0 * evenly(row, ROWS) - 6.0).max(0.0)];
    let study = Study::new(&[Role::Dose], &[ROWS], row);
    let heap = shifted(&study, 0.2).heap.unwrap();
    assert!((heap.share - 0.6).abs() < 1e-9 && (heap.share_at_new_dose - 0.02).abs() < 1e-9);
    assert!(shifted(&study, -0.2).heap.is_none());
}

#[test]
fn a_small_shift_can_leave_the_doses_of_like_rows() {
    let row = |_, row: usize| {
        let x = evenly(row, ROWS);
        vec![noise(row, 0), x + 0.01 * noise(row, 1), x]
    };
    let found = shifted(&Study::new(&[Role::Dose, Role::Covariate], &[ROWS], row), 0.02);
    assert!(found.among_like_rows && found.worst.unwrap().outside.unwrap() > 0.999);
}
