//! Our kernels beside faer's, on one thread. Usage: cargo bench --package calmed-core

use std::hint::black_box;
use std::time::Instant;

use calmed_core::Monitor;
use calmed_core::arithmetic::*;
use ndarray::Array2;

const TILE: usize = 256;

/// Takes turns, and prints the best time of each.
fn race(work: &str, terms: usize, mut ours: impl FnMut(), mut theirs: impl FnMut()) {
    let time = |call: &mut dyn FnMut()| {
        let start = Instant::now();
        call();
        1e3 * start.elapsed().as_secs_f64()
    };
    let laps = (0..3 + 20_000 / terms.pow(2).div_ceil(100)).map(|_| [time(&mut ours), time(&mut theirs)]);
    let [ours, theirs] = laps.fold([f64::MAX; 2], |best, lap| [best[0].min(lap[0]), best[1].min(lap[1])]);
    println!("| {work} | {terms} | {ours:.3} ms | {theirs:.3} ms | {:.2} |", ours / theirs);
}

fn main() {
    println!(
        "{}\n\n| work | terms | ours | faer | ours / faer |\n|---|---|---|---|---|",
        calmed_core::instruction_set()
    );
    let ahead = Ahead::default();
    let monitor = Monitor::default();
    for terms in [100, 300, 600, 2000] {
        let mut regressors = aligned::<f64>(terms, TILE, 8);
        let mut scaled = aligned::<f64>(terms, TILE, 8);
        regressors.indexed_iter_mut().for_each(|((i, j), x)| *x = ((i * 7919 + j * j) as f64).sin());
        let mut band = aligned(BAND, TILE, 8);
        let mut sums = [(); 2].map(|()| Array2::zeros((terms, terms)));
        let [ours, theirs] = &mut sums;
        race(
            "Gram matrix of a tile",
            terms,
            || gram(regressors.view(), &[0.5; TILE], ours.view_mut(), band.view_mut(), &ahead),
            || gram_in_blocks(regressors.view(), &[0.5; TILE], theirs.view_mut(), scaled.view_mut()),
        );

        let square = regressors.dot(&regressors.t()) + Array2::<f64>::eye(terms) * TILE as f64;
        race(
            "Cholesky factor",
            terms,
            || drop(black_box(Cholesky::in_blocks(square.view(), SmallPivot::Drop, terms, &monitor))),
            || drop(black_box(Cholesky::new(square.view(), SmallPivot::Drop, &monitor))),
        );
        let factor = Cholesky::new(square.view(), SmallPivot::Drop, &monitor).unwrap();
        race(
            "its inverse",
            terms,
            || drop(black_box(factor.inverse_by_rows())),
            || drop(black_box(factor.inverse_in_blocks())),
        );

        let root = factor.inverse_by_rows();
        let mut forms = aligned(terms, TILE, 8);
        race(
            "leverages of a tile",
            terms,
            || product(root.view(), regressors.view(), scaled.view_mut(), Mode::Lower, &ahead),
            || lower_product_in_blocks(root.view(), regressors.view(), forms.view_mut()),
        );
    }
}
