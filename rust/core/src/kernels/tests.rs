//! Every kernel against a naive twin, on every instruction set of the machine.

use ndarray::Array2;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::dispatch::{FORCED, available};
use super::elementary::{EXACT, QUICK, asinh_in_place, exp, exp_single, ln, ln_single, mix};
use super::*;

pub fn on_every_instruction_set(test: impl Fn()) {
    for (_, arch) in available() {
        FORCED.set(Some(arch));
        test();
    }
    FORCED.set(None);
}

/// Uniform numbers on (−1, 1).
pub fn noise(rows: usize, columns: usize, seed: u64) -> Array2<f64> {
    Array2::from_shape_fn((rows, columns), |(i, j)| {
        mix(mix(seed).wrapping_add((i * columns + j) as u64)) as i64 as f64 / i64::MAX as f64
    })
}

fn assert_close(got: &Array2<f64>, want: &Array2<f64>) {
    assert!((got - want).iter().all(|x| x.abs() < 1e-12), "{got} against {want}");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn product_is_the_matrix_product(rows in 1..20usize, depth in 1..20usize, panels in 1..4usize, seed: u64) {
        let left = noise(depth, rows, seed);
        let right = noise(depth, panels * PANEL, !seed);
        let want = left.t().dot(&right);
        let square = noise(depth, depth, seed);
        let lower = Array2::from_shape_fn((depth, depth), |(i, j)| square[[i, j]] * f64::from(j <= i));
        on_every_instruction_set(|| {
            let mut out = aligned(rows, right.ncols(), 8);
            product(left.t(), right.view(), out.view_mut(), Mode::Set, &Ahead::default());
            product(left.t(), right.view(), out.view_mut(), Mode::Add, &Ahead::default());
            assert_close(&out, &(&want * 2.0));
            let mut out = Array2::ones(right.dim());
            product(lower.view(), right.view(), out.view_mut(), Mode::Lower, &Ahead::default());
            assert_close(&out, &lower.dot(&right));
        });
        let mut out = aligned(depth, right.ncols(), 8);
        lower_product_in_blocks(lower.view(), right.view(), out.view_mut());
        assert_close(&out, &lower.dot(&right));
    }

    #[test]
    fn a_scatter_sums_the_rows_of_each_slot(count in 1..20usize, panels in 1..4usize, seed: u64) {
        let values = noise(SCATTERED + 1, panels * PANEL, seed).mapv(|x| x as f32);
        let weight = row_of(values.view(), SCATTERED);
        let slots: Vec<_> = (0..weight.len() as u64).map(|row| (mix(seed ^ row) % count as u64) as u16).collect();
        on_every_instruction_set(|| {
            let mut sums = vec![SingleLanes::default(); count];
            scatter_single(std::array::from_fn(|term| row_of(values.view(), term)), weight, &slots, &mut sums);
            for (slot, term) in (0..count).flat_map(|slot| (0..SCATTERED).map(move |term| (slot, term))) {
                let rows = (0..weight.len()).filter(|&row| usize::from(slots[row]) == slot);
                assert_eq!(sums[slot].0[term], rows.map(|row| values[[term, row]] * weight[row]).sum::<f32>());
            }
        });
    }

    #[test]
    fn cross_and_gram_are_sums_of_products(a in 1..45usize, b in 1..45usize, panels in 1..4usize, seed: u64) {
        let left = noise(a, panels * PANEL, seed);
        let right = noise(b, panels * PANEL, !seed);
        on_every_instruction_set(|| {
            let mut out = Array2::ones((a, b));
            cross(left.view(), right.view(), out.view_mut(), &Ahead::default());
            assert_close(&out, &(left.dot(&right.t()) + 1.0));
            let mut out = Array2::zeros((b, b));
            let mut scratch = aligned(BAND, left.ncols(), 0);
            gram(right.view(), row_of(left.view(), 0), out.view_mut(), scratch.view_mut(), &Ahead::default());
            let full = Array2::from_shape_fn((b, b), |(i, j)| out[[i.max(j), i.min(j)]]);
            assert_close(&full, &(&right * &left.row(0)).dot(&right.t()));
            let mut first = Array2::zeros((b, a.min(b)));
            let weight = row_of(left.view(), 0);
            gram(right.view(), weight, first.view_mut(), scratch.view_mut(), &Ahead::default());
            let wanted = |(i, j): (usize, usize)| if i.min(j) < a { full[[i, j]] } else { 0.0 };
            assert_close(&symmetric(&first), &Array2::from_shape_fn((b, b), wanted));
        });
        let mut out = Array2::ones((b, b));
        let mut scratch = aligned(b, 4 * PANEL, 8);
        gram_in_blocks(right.view(), row_of(left.view(), 0), out.view_mut(), scratch.view_mut());
        assert_close(&symmetric(&out), &((&right * &left.row(0)).dot(&right.t()) + 1.0));
    }

    #[test]
    fn single_precision_agrees_with_double(a in 1..30usize, b in 1..30usize, panels in 1..9usize, seed: u64) {
        let left = noise(a, panels * PANEL, seed);
        let right = noise(b, panels * PANEL, !seed);
        let square = noise(a, b, seed);
        let narrow = |x: &Array2<f64>| x.mapv(|x| x as f32);
        let is_close = |got: Array2<f64>, want: Array2<f64>| (got - want).iter().all(|x| x.abs() < 5e-5);
        on_every_instruction_set(|| {
            let mut out = Array2::zeros((a, b));
            cross(narrow(&left).view(), narrow(&right).view(), out.view_mut(), &Ahead::default());
            assert!(is_close(out, left.dot(&right.t())));
            let mut out = aligned(a, right.ncols(), 8);
            product(narrow(&square).view(), narrow(&right).view(), out.view_mut(), Mode::Set, &Ahead::default());
            assert!(is_close(out.mapv(f64::from), square.dot(&right)));
        });
    }

    #[test]
    fn reductions_cover_a_ragged_end(values in prop::collection::vec(-1.0..1.0f64, 1..70)) {
        on_every_instruction_set(|| {
            let (low, high) = extremes(&values);
            assert_eq!(low, values.iter().copied().fold(1.0, f64::min));
            assert_eq!(high, values.iter().copied().fold(-1.0, f64::max));
            assert!((dot(&values, &values) - values.iter().map(|x| x * x).sum::<f64>()).abs() < 1e-12);
        });
    }
}

#[test]
fn elementary_functions_match_the_standard_library() {
    for fused in [false, true] {
        for x in (-300_000..=300_000).map(|i| f64::from(i) * 0.999_999e-3) {
            assert!((exp::<EXACT>(fused, x) / x.exp() - 1.0).abs() < 5e-16, "exp {x}");
            assert!((exp::<QUICK>(fused, x) / x.exp() - 1.0).abs() < 3e-10, "exp {x}");
            assert!((ln(fused, x.exp()) - x.exp().ln()).abs() <= 6e-16 * x.abs(), "ln {x}");
        }
        for x in (-2000..2000).map(|i| i as f32 / 100.0) {
            assert!((exp_single(fused, x) / x.exp() - 1.0).abs() < 4e-7 + 5e-8 * x.abs(), "exp {x}");
        }
        assert!(exp::<EXACT>(fused, f64::NAN).is_nan() && exp_single(fused, f32::NAN).is_nan());
    }
    for x in (1..100_000).map(|i| i as f32 / 1e5) {
        assert!((ln_single(x) / x.ln() - 1.0).abs() < 1e-6, "ln {x}");
    }
}

#[test]
fn asinh_is_the_standard_librarys() {
    on_every_instruction_set(|| {
        let values: Vec<_> = (-3000..3000).map(|i| f64::from(i) / 100.0).collect();
        let mut found = values.clone();
        asinh_in_place(&mut found, |x| x);
        assert!(found.iter().zip(values).all(|(found, x)| (found - x.asinh()).abs() < 2e-15));
    });
}
