//! Reductions of one line. Each keeps sixteen partial results, so that it vectorises.

use super::dispatch::vectorised;

const LANES: usize = 16;

#[inline(always)]
fn fold(mut lanes: [f64; LANES], f: impl Fn(f64, f64) -> f64) -> f64 {
    for half in [8, 4, 2, 1] {
        for lane in 0..half {
            lanes[lane] = f(lanes[lane], lanes[lane + half]);
        }
    }
    lanes[0]
}

/// `Σ f(a[i], b[i])` over two slices of one length.
#[inline]
pub fn sum_of<T: Copy>(a: &[T], b: &[T], f: impl Fn(T, T) -> f64) -> f64 {
    assert_eq!(a.len(), b.len());
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    vectorised!(|_| {
        let mut sums = [0.0; LANES];
        for (a, b) in a.iter().zip(b) {
            for lane in 0..LANES {
                sums[lane] += f(a[lane], b[lane]);
            }
        }
        let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| f(*a, *b)).sum();
        fold(sums, |a, b| a + b) + rest
    })
}

/// The inner product.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_of(a, b, |a, b| a * b)
}

/// The least and the greatest value, passing over NaN.
pub fn extremes<T: Copy + Into<f64>>(values: &[T]) -> (f64, f64) {
    let (chunks, rest) = values.as_chunks::<LANES>();
    vectorised!(|_| {
        let (mut low, mut high) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
        for chunk in chunks {
            for lane in 0..LANES {
                let x: f64 = chunk[lane].into();
                low[lane] = if x < low[lane] { x } else { low[lane] };
                high[lane] = if x > high[lane] { x } else { high[lane] };
            }
        }
        let rest = || rest.iter().map(|&x| x.into());
        (
            rest().fold(fold(low, |a, b| if b < a { b } else { a }), f64::min),
            rest().fold(fold(high, |a, b| if b > a { b } else { a }), f64::max),
        )
    })
}
