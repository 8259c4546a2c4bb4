//! NEON, which every AArch64 machine has.

use std::any::Any;
use std::arch::aarch64::*;

use half::{bf16, f16};
use spblock_core::Element;

use super::level::{level, table_for};
use super::portable::{Lanes, stored_by_lanes};
use super::{Stored, Vector, vector};
use crate::strips::Kernels;

/// NEON takes the addend first.
#[inline]
#[target_feature(enable = "neon")]
fn fma_f32(left: float32x4_t, right: float32x4_t, addend: float32x4_t) -> float32x4_t {
    vfmaq_f32(addend, left, right)
}

#[inline]
#[target_feature(enable = "neon")]
fn fma_f64(left: float64x2_t, right: float64x2_t, addend: float64x2_t) -> float64x2_t {
    vfmaq_f64(addend, left, right)
}

vector!(float32x4_t, f32: vdupq_n_f32 vaddq_f32 vmulq_f32 fma_f32);
vector!(float64x2_t, f64: vdupq_n_f64 vaddq_f64 vmulq_f64 fma_f64);
stored_by_lanes!(f16, float32x4_t);
stored_by_lanes!(bf16, float32x4_t);

level!(baseline);
use baseline::{full, strip};

/// The sums take up to 24 of the 32 registers. Half types are widened once, into a panel.
const fn kernels<V: Vector, T: Stored<V>>() -> Kernels<V::Scalar> {
    let strips = const {
        &[
            full::<V, T, 8, 8, 4, false>(),
            full::<V, T, 4, 4, 4, false>(),
            full::<V, T, 2, 2, 2, false>(),
            full::<V, T, 1, 1, 1, true>(),
        ]
    };
    Kernels::new::<T>(V::LANES, strips)
}

pub(super) fn table<T: Element>() -> &'static dyn Any {
    table_for!(T:
        kernels::<float32x4_t, f32>().with_short(const {
            &[
                strip::<Lanes<f32, 1, true>, f32, f32, 1, 1, 1, true>(),
                strip::<Lanes<f32, 2, true>, f32, f32, 2, 2, 2, true>(),
            ]
        }),
        kernels::<float64x2_t, f64>()
            .with_short(const { &[strip::<Lanes<f64, 1, true>, f64, f64, 1, 1, 1, true>()] }),
        kernels::<float32x4_t, f16>(),
        kernels::<float32x4_t, bf16>()
    )
}
