//! Vectors as plain arrays, for any machine.

#![allow(clippy::needless_range_loop, reason = "constant bounds unroll into registers")]

use std::any::Any;

use half::{bf16, f16};
use spblock_core::Element;

use super::level::{level, table_for};
use super::{Stored, Vector};
use crate::strips::Kernels;

/// Without `FUSED`, products are rounded before they are added: where the hardware has no FMA,
/// `mul_add` is a slow library call.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Lanes<T, const COUNT: usize, const FUSED: bool = false>(pub [T; COUNT]);

macro_rules! lanes {
    ($scalar:ty) => {
        impl<const COUNT: usize, const FUSED: bool> Vector for Lanes<$scalar, COUNT, FUSED> {
            type Scalar = $scalar;
            const LANES: usize = COUNT;

            #[inline(always)]
            unsafe fn splat(value: $scalar) -> Self {
                Self([value; COUNT])
            }

            #[inline(always)]
            unsafe fn add(self, other: Self) -> Self {
                Self(each_lane!(lane => self.0[lane] + other.0[lane]))
            }

            #[inline(always)]
            unsafe fn mul(self, other: Self) -> Self {
                Self(each_lane!(lane => self.0[lane] * other.0[lane]))
            }

            #[inline(always)]
            unsafe fn mul_add(self, factor: Self, addend: Self) -> Self {
                Self(each_lane!(lane => match FUSED {
                    true => self.0[lane].mul_add(factor.0[lane], addend.0[lane]),
                    false => self.0[lane] * factor.0[lane] + addend.0[lane],
                }))
            }
        }
    };
}

/// An array of up to four lanes. Written out, it compiles several times faster than a loop.
macro_rules! each_lane {
    ($lane:ident => $value:expr) => {{
        let mut lanes = [0.0; COUNT];
        each_lane!(lanes, $lane => $value; 0 1 2 3);
        lanes
    }};
    ($lanes:ident, $lane:ident => $value:expr; $($index:literal)+) => {
        $(if const { $index < COUNT } {
            let $lane = $index % COUNT;
            $lanes[$lane] = $value;
        })+
    };
}
lanes!(f32);
lanes!(f64);

/// Has `$half` converted lane by lane for `$vector`, which holds four numbers.
macro_rules! stored_by_lanes {
    ($half:ty, $vector:ty) => {
        impl $crate::simd::Stored<$vector> for $half {
            #[inline(always)]
            unsafe fn read(from: *const Self) -> $vector {
                // SAFETY: the caller vouches for four elements.
                unsafe { <$vector>::load((*from.cast::<[Self; 4]>()).map(Self::to_f32).as_ptr()) }
            }

            #[inline(always)]
            unsafe fn write(vector: $vector, to: *mut Self) {
                let mut lanes = [0.0; 4];
                // SAFETY: the caller vouches for four elements.
                unsafe {
                    vector.store(lanes.as_mut_ptr());
                    *to.cast() = lanes.map(Self::from_f32);
                }
            }
        }
    };
}
#[cfg(target_arch = "aarch64")]
pub(super) use stored_by_lanes;
stored_by_lanes!(f16, Lanes<f32, 4>);
stored_by_lanes!(bf16, Lanes<f32, 4>);

level!(baseline);
use baseline::{full, paired, strip};

pub(super) static PAIRS: Kernels<f32> = Kernels::for_pairs(
    4,
    &[
        paired::<Lanes<f32, 4>, 8, 2, 2, false>(),
        paired::<Lanes<f32, 4>, 4, 2, 2, false>(),
        paired::<Lanes<f32, 4>, 2, 2, 2, false>(),
        paired::<Lanes<f32, 4>, 1, 1, 1, true>(),
    ],
);

/// Half types are widened once, into a panel, since converting them takes many instructions here.
const fn kernels<V: Vector, T: Stored<V>>() -> Kernels<V::Scalar> {
    let strips = const {
        &[
            full::<V, T, 8, 2, 2, false>(),
            full::<V, T, 4, 2, 2, false>(),
            full::<V, T, 2, 2, 2, false>(),
            full::<V, T, 1, 1, 1, true>(),
        ]
    };
    Kernels::new::<T>(V::LANES, strips)
}

pub(super) fn table<T: Element>() -> &'static dyn Any {
    table_for!(T:
        kernels::<Lanes<f32, 4>, f32>()
            .with_short(const { &[strip::<Lanes<f32, 1>, f32, f32, 1, 1, 1, true>()] }),
        kernels::<Lanes<f64, 2>, f64>()
            .with_short(const { &[strip::<Lanes<f64, 1>, f64, f64, 1, 1, 1, true>()] }),
        kernels::<Lanes<f32, 4>, f16>(),
        kernels::<Lanes<f32, 4>, bf16>()
    )
}
