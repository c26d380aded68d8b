//! Random numbers as functions of a key and a position.
//!
//! Each row, or each cluster, has a SplitMix64 stream of its own (Steele, Lea and Flood, 2014),
//! and a replicate's number is its position in that stream. A draw is therefore the same
//! whichever thread, part or pass asks for it.

use std::convert::Infallible;

use rand_core::TryRng;
use rand_distr::{Distribution, Gamma, Poisson};
use serde::{Deserialize, Serialize};

use crate::kernels::elementary::{ln_single, mix};

const GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;
/// A draw of a small shape can underflow, and a stratum's draws must not sum to zero.
const LEAST_GAMMA: f64 = 1e-280;

/// How rows or clusters are reweighted.
#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// By independent Exp(1) draws.
    Bayesian,
    /// By multinomial counts, or by independent Poisson(1) counts where the rows are streamed.
    Resample,
    /// By an Exp(1) draw for each of some random buckets of them.
    Buckets,
}

/// Derived: chance in the dealing then moves a standard error by `1/√(2 · BUCKETS)`, which is 1%.
pub const BUCKETS: usize = 4096;

/// The bucket of the row or the cluster that has this stream.
#[inline]
pub fn bucket_of(stream: u64) -> usize {
    (stream % BUCKETS as u64) as usize
}

/// The value at `position` in the stream that starts from `key`.
#[inline(always)]
pub fn stream(key: u64, position: u64) -> u64 {
    mix(key.wrapping_add(stride_to(position)))
}

/// What is added to a key to give its stream's state at `position`.
#[inline(always)]
pub fn stride_to(position: u64) -> u64 {
    position.wrapping_add(1).wrapping_mul(GAMMA)
}

/// The pick at `position`, among `size` things.
pub fn pick(key: u64, position: usize, size: usize) -> usize {
    ((u128::from(stream(key, position as u64)) * size as u128) >> 64) as usize
}

/// The 31 bits that a draw is made from.
#[inline(always)]
pub fn leading(bits: u64) -> i32 {
    (bits >> 33) as i32
}

/// An Exp(1) draw that is never zero.
#[inline(always)]
pub fn exponential(bits: i32) -> f32 {
    let uniform = (bits | 1) as f32 * (1.0 / (1u64 << 31) as f32);
    f32::EPSILON / 4.0 - ln_single(uniform)
}

/// The distribution function of Poisson(1), scaled to 31 bits.
const POISSON_STEPS: [i32; 12] = {
    let mut steps = [0; 12];
    let mut mass = 1.0 / std::f64::consts::E;
    let mut total = 0.0;
    let mut k = 0;
    while k < 12 {
        total += mass;
        steps[k] = (total * (1u64 << 31) as f64) as i32;
        k += 1;
        mass /= k as f64;
    }
    steps
};

#[inline(always)]
pub fn poisson(bits: i32) -> f32 {
    let mut count = 0;
    for step in POISSON_STEPS {
        count += i32::from(bits >= step);
    }
    count as f32
}

/// A stream as the generator that `rand_distr` draws from.
pub struct Stream {
    key: u64,
    position: u64,
}

impl Stream {
    pub fn new(key: u64) -> Self {
        Self { key, position: 0 }
    }

    /// A whole number below `size`.
    pub fn below(&mut self, size: usize) -> usize {
        self.position += 1;
        pick(self.key, self.position as usize, size)
    }

    /// A number from 0 to below 1.
    pub fn uniform(&mut self) -> f64 {
        self.position += 1;
        (stream(self.key, self.position) >> 11) as f64 / (1u64 << 53) as f64
    }

    /// The place of one of some weights, with a chance in proportion to it.
    pub fn choose(&mut self, weights: &[f64]) -> usize {
        let mut left = self.uniform() * weights.iter().sum::<f64>();
        let is_reached = |weight: &f64| {
            left -= weight;
            left < 0.0
        };
        weights.iter().position(is_reached).unwrap_or(0)
    }
}

impl TryRng for Stream {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok((self.try_next_u64()? >> 32) as u32)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        self.position += 1;
        Ok(stream(self.key, self.position))
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        bytes.iter_mut().try_for_each(|byte| self.try_next_u32().map(|bits| *byte = bits as u8))
    }
}

/// The sum of the draws of `size` people, which need not be a whole number.
pub fn total(method: Method, size: f64, bits: u64) -> f64 {
    let mut source = Stream { key: bits, position: 0 };
    match method {
        Method::Bayesian if size == 1.0 => exponential(leading(bits)).into(),
        Method::Resample if size == 1.0 => poisson(leading(bits)).into(),
        Method::Bayesian | Method::Buckets => {
            Gamma::new(size, 1.0).map_or(0.0, |law| law.sample(&mut source).max(LEAST_GAMMA))
        }
        Method::Resample => Poisson::new(size).map_or(0.0, |law| law.sample(&mut source)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stream_is_splitmix64() {
        let published = [6457827717110365317, 3203168211198807973, 9817491932198370423];
        assert_eq!([0, 1, 2].map(|position| stream(1234567, position)), published);
    }

    #[test]
    fn draws_have_the_moments_of_their_laws() {
        for (law, third) in [(exponential as fn(i32) -> f32, 2.0), (poisson, 1.0)] {
            let centred: Vec<_> = (0..1_000_000)
                .map(|i| f64::from(law(leading(stream(stream(7, i / 1000), i % 1000)))) - 1.0)
                .collect();
            let moment = |power| centred.iter().map(|x| x.powi(power)).sum::<f64>() / 1e6;
            assert!(
                moment(1).abs() < 0.004
                    && (moment(2) - 1.0).abs() < 0.012
                    && (moment(3) - third).abs() < 0.06
            );
        }
        assert!(exponential(i32::MAX) > 0.0 && exponential(0) < 22.0);
    }
}
