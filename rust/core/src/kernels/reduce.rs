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
    let (a, a_rest) = a.as_chunks::<LANES>();
    let (b, b_rest) = b.as_chunks::<LANES>();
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
#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    // A short one would all be left over from the lanes, and a small fit takes thousands.
    if a.len() < LANES && a.len() == b.len() {
        return a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b);
    }
    sum_of(a, b, |a, b| a * b)
}

/// The least and the greatest value, passing over NaN.
pub fn extremes<T: Copy + Into<f64>>(values: &[T]) -> (f64, f64) {
    let (chunks, rest) = values.as_chunks::<LANES>();
    vectorised!(|_| {
        let mut low = [f64::INFINITY; LANES];
        let mut high = [f64::NEG_INFINITY; LANES];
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

/// The least of `values` where `weights` is positive.
pub fn least_where(values: &[f64], weights: &[f64]) -> f64 {
    let values = values.as_chunks::<LANES>();
    let weights = weights.as_chunks::<LANES>().0;
    assert!(values.1.is_empty());
    vectorised!(|_| {
        let mut low = [f64::INFINITY; LANES];
        for (values, weights) in values.0.iter().zip(weights) {
            for lane in 0..LANES {
                low[lane] =
                    if (weights[lane] > 0.0) & (values[lane] < low[lane]) { values[lane] } else { low[lane] };
            }
        }
        fold(low, |a, b| if b < a { b } else { a })
    })
}

/// The least and the greatest value, passing over NaN, and the sum and sum of squares about `origin`.
pub fn describe<T: Copy + Into<f64>>(values: &[T], origin: f64) -> [f64; 4] {
    // Four sums of sixteen lanes would not fit the registers.
    const HALF: usize = LANES / 2;
    let (chunks, rest) = values.as_chunks::<HALF>();
    let mut last = [values.first().map_or(origin, |&x| x.into()); HALF];
    last.iter_mut().zip(rest).for_each(|(last, &x)| *last = x.into());
    let [low, high, sums, squares] = vectorised!(|_| {
        let mut low = [f64::INFINITY; HALF];
        let mut high = [f64::NEG_INFINITY; HALF];
        let mut sums = [0.0; HALF];
        let mut squares = [0.0; HALF];
        for chunk in chunks {
            for lane in 0..HALF {
                let x: f64 = chunk[lane].into();
                low[lane] = if x < low[lane] { x } else { low[lane] };
                high[lane] = if x > high[lane] { x } else { high[lane] };
                sums[lane] += x - origin;
                squares[lane] += (x - origin) * (x - origin);
            }
        }
        [low, high, sums, squares]
    });
    let gaps = || last[..rest.len()].iter().map(|x| x - origin);
    [
        low.into_iter().chain(last).fold(f64::INFINITY, f64::min),
        high.into_iter().chain(last).fold(f64::NEG_INFINITY, f64::max),
        sums.into_iter().chain(gaps()).sum(),
        squares.into_iter().chain(gaps().map(|gap| gap * gap)).sum(),
    ]
}
