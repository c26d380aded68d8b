//! The two precisions in which the kernels work.

use std::ops::{Add, Mul};

use pulp::Simd;
use pulp::bytemuck::Pod;

/// `f64`, or `f32` for sums that only steer or that are added into `f64` a tile at a time.
pub trait Real:
    Pod + Default + PartialOrd + Send + Sync + Into<f64> + Add<Output = Self> + Mul<Output = Self>
{
    type Vector<S: Simd>: Copy;
    const IS_SINGLE: bool;

    fn from_f64(x: f64) -> Self;
    fn from_f32(x: f32) -> Self;
    fn to_f32(self) -> f32;
    fn vectors<S: Simd>(values: &[Self]) -> &[Self::Vector<S>];
    fn vectors_mut<S: Simd>(values: &mut [Self]) -> &mut [Self::Vector<S>];
    fn splat<S: Simd>(simd: S, x: Self) -> Self::Vector<S>;
    fn plus<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    fn times<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    fn mul_add<S: Simd>(
        simd: S,
        a: Self::Vector<S>,
        b: Self::Vector<S>,
        c: Self::Vector<S>,
    ) -> Self::Vector<S>;
    /// The sum of each vector's lanes.
    fn across_lanes<S: Simd, const C: usize>(simd: S, vectors: [Self::Vector<S>; C]) -> [f64; C];

    #[inline(always)]
    fn lanes<S: Simd>() -> usize {
        size_of::<Self::Vector<S>>() / size_of::<Self>()
    }
}

macro_rules! real {
    ($real:ty, $vector:ident, $view:ident, $view_mut:ident, $splat:ident, $add:ident, $mul:ident,
     $mul_add:ident, $sum:ident, $sum_four:ident) => {
        impl Real for $real {
            type Vector<S: Simd> = S::$vector;
            const IS_SINGLE: bool = size_of::<Self>() == 4;

            #[inline(always)]
            fn from_f64(x: f64) -> Self {
                x as Self
            }
            #[inline(always)]
            fn from_f32(x: f32) -> Self {
                x.into()
            }
            #[inline(always)]
            fn to_f32(self) -> f32 {
                self as f32
            }
            #[inline(always)]
            fn vectors<S: Simd>(values: &[Self]) -> &[S::$vector] {
                S::$view(values).0
            }
            #[inline(always)]
            fn vectors_mut<S: Simd>(values: &mut [Self]) -> &mut [S::$vector] {
                S::$view_mut(values).0
            }
            #[inline(always)]
            fn splat<S: Simd>(simd: S, x: Self) -> S::$vector {
                simd.$splat(x)
            }
            #[inline(always)]
            fn plus<S: Simd>(simd: S, a: S::$vector, b: S::$vector) -> S::$vector {
                simd.$add(a, b)
            }
            #[inline(always)]
            fn times<S: Simd>(simd: S, a: S::$vector, b: S::$vector) -> S::$vector {
                simd.$mul(a, b)
            }
            #[inline(always)]
            fn mul_add<S: Simd>(simd: S, a: S::$vector, b: S::$vector, c: S::$vector) -> S::$vector {
                simd.$mul_add(a, b, c)
            }
            #[inline(always)]
            fn across_lanes<S: Simd, const C: usize>(simd: S, vectors: [S::$vector; C]) -> [f64; C] {
                let mut totals = [0.0; C];
                #[cfg(target_arch = "x86_64")]
                if let &[a, b, c, d] = vectors.as_slice()
                    && let Some(sums) = super::x86::$sum_four(simd, [a, b, c, d])
                {
                    totals.copy_from_slice(&sums);
                    return totals;
                }
                for j in 0..C {
                    totals[j] = simd.$sum(vectors[j]).into();
                }
                totals
            }
        }
    };
}

#[rustfmt::skip]
real!(f64, f64s, as_simd_f64s, as_mut_simd_f64s, splat_f64s, add_f64s, mul_f64s, mul_add_e_f64s, reduce_sum_f64s, sum_four_f64);
#[rustfmt::skip]
real!(f32, f32s, as_simd_f32s, as_mut_simd_f32s, splat_f32s, add_f32s, mul_f32s, mul_add_e_f32s, reduce_sum_f32s, sum_four_f32);
